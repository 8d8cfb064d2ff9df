"""Law 4, first part. An instrument's holdings, with the debts in it, equal what is outstanding."""

from collections.abc import Iterator
from datetime import date, timedelta

import polars as pl

from contracts import accounts
from contracts.accounts import MARGIN, POSITIONS, REGISTER, SECURITIES, Nature
from contracts.custody import STRIP_CODE
from contracts.kinds.bonds import BOND_CALLS, HOLDINGS
from contracts.kinds.reference import INSTRUMENTS
from contracts.kinds.trading import FUNDING
from contracts.money import show_amount
from contracts.reports.auctions import AUCTION_RESULTS, AWARD_SETTLEMENTS
from contracts.reports.bonds import BOND_EXCHANGES
from workers.auditor.bonds import listed_bonds
from workers.auditor.books import COUNTS_FROM, Books, dues, is_cash, ledger
from workers.auditor.laws import IS_DELIVERY, Breach, by_participant, law, negated, sums

SOURCES = (HOLDINGS, AWARD_SETTLEMENTS, BOND_EXCHANGES)
_IS_HELD = pl.col("account").is_in(POSITIONS)


def issued(books: Books) -> pl.DataFrame:
    """Each change of what is outstanding, with its `day`: opening balances, settled awards and exchanges."""
    openings = books.rows(HOLDINGS).filter(books.progress.before > COUNTS_FROM)
    found = [openings.select(day="date", asset="instrument", amount="quantity", source=pl.lit(HOLDINGS.name))]
    if books.parts(AWARD_SETTLEMENTS):
        auctions = books.report(AUCTION_RESULTS).select("auction_id", "operation", "instrument")
        awards = books.report(AWARD_SETTLEMENTS).filter(status="settled").join(auctions, on="auction_id")
        face = books.config.setting("bonds.face", books.progress.today).value
        amount = pl.col("bonds") * pl.when(operation="buyback").then(-face).otherwise(face)
        found.append(awards.select(day="settlement_date", asset="instrument", amount=amount, source="operation"))
    if books.parts(BOND_EXCHANGES):
        done = books.report(BOND_EXCHANGES).filter(status="exchanged").with_columns(day="settlement_date")
        found.append(done.select("day", asset="instrument", amount=-pl.col("quantity"), source="offer_id"))
        found.append(done.select("day", asset="new_instrument", amount="new_quantity", source="offer_id"))
    return pl.concat(each.with_columns(pl.col("amount").cast(pl.Decimal(38, 2))) for each in found)


def held_on(books: Books, day: date, asset: str) -> pl.DataFrame:
    """Each holder's position when that day closed."""
    later = negated(books.postings(day + timedelta(1), REGISTER))
    both = (
        rows.filter(_IS_HELD, asset=asset)["participant", "holder", "amount"]
        for rows in (books.balances(REGISTER), later)
    )
    return pl.concat(both).group_by("participant", "holder").agg(pl.sum("amount"))


def _as_bonds(positions: pl.DataFrame) -> pl.DataFrame:
    """A principal strip stands for its bond, and coupon strips for nothing."""
    bonds = positions.with_columns(pl.col("asset").str.strip_suffix("-P"))
    return bonds.filter(~pl.col("asset").str.contains(STRIP_CODE))


def ended(books: Books) -> dict[str, date]:
    """The bonds that have been redeemed or called, each with its last day. An indexed one may wait for its index."""
    found = {
        code: bond.ends for code, bond in listed_bonds(books).items() if bond.coupon is not None and not bond.is_indexed
    }
    return {code: day for code, day in found.items() if day <= books.progress.today and is_paid(books, day)}


def is_paid(books: Books, due_date: date) -> bool:
    """Whether the hour has passed at which the issuer pays what falls due on that date."""
    return books.config.calendar.following(due_date) < books.progress.today


@law(4, *SOURCES, ledger(REGISTER), dues(REGISTER))
def holdings_equal_what_is_outstanding(books: Books) -> Iterator[Breach]:
    """The register has what was opened, issued and bought back. Only a deposit or a pledge brings in more."""
    changes = issued(books)
    held = _as_bonds(books.balances(REGISTER).filter(_IS_HELD))
    owed = _as_bonds(by_participant(books.open_dues.filter(~is_cash(), book=REGISTER)))
    today = books.progress.today
    matured, called = books.rows(INSTRUMENTS).filter(pl.col("maturity") <= today), books.rows(BOND_CALLS)
    dead = pl.col("asset").is_in([*matured["instrument"], *called.filter(pl.col("date") <= today)["instrument"]])
    suspects = sums(["asset"], (pl.col("held") == pl.col("issued")) | dead, held=[held, owed], issued=changes)
    if not suspects:
        return
    is_suspect = pl.col("asset").is_in([row["asset"] for row in suspects])
    trust = books.postings(None, MARGIN).filter(is_suspect)
    converted = negated(trust.filter(account=accounts.ISSUER))
    pledged = trust.filter(Nature.PLEDGED.is_posted(), account=accounts.TRUST)
    assumed = books.postings(None, *accounts.DAY_BOOKS).filter(
        is_suspect, Nature.ASSUMED.is_posted(), account=accounts.FUNDS
    )
    deposited = books.rows(FUNDING).filter(is_suspect)
    for row in sums(
        ["asset"],
        ~is_suspect | (pl.col("held") - pl.col("issued")).is_between(0, "brought"),
        held=[held, owed],
        issued=[changes, converted],
        brought=[deposited, assumed, pledged, negated(changes.filter(source="buyback"))],
    ):
        asset = row["asset"]
        has, should = show_amount(row["held"], asset), show_amount(row["issued"], asset)
        yield Breach(
            row["subject"],
            f"The register holds {has}, net of debts, and {should} is outstanding.",
            row["held"] - row["issued"],
            {"balances": held, "dues": owed, "outstanding": changes, "ledger": converted},
        )


@law(4, INSTRUMENTS, BOND_CALLS, ledger(REGISTER), dues(REGISTER))
def nobody_holds_a_redeemed_bond(books: Books) -> Iterator[Breach]:
    """Once a bond is redeemed or called, nobody holds or owes any: a debt in it has turned into cash (1.14, 1.16)."""
    over = ended(books)
    if not over:
        return
    is_over = pl.col("asset").is_in(list(over))
    held = books.balances(REGISTER).filter(is_over, pl.col("account").is_in(POSITIONS))
    owed = by_participant(books.open_dues.filter(is_over))
    for row in sums(["asset", "participant"], (pl.col("held") == 0) & (pl.col("owed") == 0), held=held, owed=owed):
        party, asset, amount = row["participant"], row["asset"], row["held"] or row["owed"]
        text = f"{party} still holds, owes or is owed {show_amount(abs(amount), asset)}, which ended on {over[asset]}."
        yield Breach(row["subject"], text, amount, {"balances": held, "dues": owed})


@law(4, ledger(SECURITIES), waits=False)
def nothing_is_delivered_once_redeemed(books: Books) -> Iterator[Breach]:
    """No trade settles in a bond or a strip that the books have already redeemed (1.15, 1.16)."""
    if not books.parts(ledger(REGISTER)):
        return
    is_delivery = IS_DELIVERY & ~is_cash() & (pl.col("amount") > 0)
    delivered = books.new_postings.filter(is_delivery, book=SECURITIES)
    redeemed = books.postings(books.first_day(ledger(SECURITIES)), REGISTER)
    redeemed = redeemed.filter(Nature.REDEEMED.is_posted(), account=accounts.ISSUER)
    redeemed = redeemed.group_by("asset").agg(known=pl.max("seq"), ended=pl.max("at"), gone=pl.sum("amount"))
    late = delivered.join(redeemed.filter(pl.col("gone") > 0), on="asset")
    for row in late.filter(pl.col("seq") > pl.col("known"), pl.col("at") > pl.col("ended")).iter_rows(named=True):
        buyer, day, asset = row["participant"], row["day"], row["asset"]
        yield Breach(
            {"day": day, "participant": buyer, "asset": asset},
            f"{buyer} was delivered {show_amount(row['amount'], asset)} on {day}, after its redemption.",
            row["amount"],
            {"ledger": delivered},
        )
