"""Law 6. What a test counts as cover came into the trust and has not left."""

from collections.abc import Iterator

import polars as pl

from contracts import accounts
from contracts.accounts import MARGIN, TRUST, Nature
from contracts.causes import MARGIN_CALL, UNUSED_FUNDING
from contracts.dues import Change
from contracts.kinds.collateral import CONTRACT_EVENTS, FORWARDS, REPOS, RLT_DEFAULTS, SECURITIES_LOANS
from contracts.money import show_amount
from contracts.reports.collateral import RLT_REALISATIONS
from workers.auditor.books import IS_STATED, Books, dues, is_cash, ledger
from workers.auditor.laws import Breach, by_participant, law, negated, sums


@law(6, ledger(MARGIN), waits=False)
def cover_is_not_merely_owed(books: Books) -> Iterator[Breach]:
    """No entry puts into the trust what its owner has been paid and only owes back (Cap. 1, Sec. 9)."""
    posted = books.new_postings.filter(book=MARGIN)
    of_issuers = posted.filter(account=accounts.ISSUER)  # one of its payments may grow as another shrinks
    posted = posted.join(of_issuers, on=["seq", "entry"], how="anti")
    debts = negated(posted.filter(account=accounts.ADJUSTMENTS))
    if debts.is_empty():
        return
    holds = (pl.col("added") <= 0) | (pl.col("owed") <= 0)
    added = posted.filter(account=TRUST).drop_nulls("holder")
    for row in sums(["seq", "participant", "asset"], holds, added=added, owed=debts):
        owner, asset, amount = row["participant"], row["asset"], min(row["added"], row["owed"])
        yield Breach(
            {"participant": owner, "asset": asset},
            f"The trust counted {show_amount(amount, asset)} of {owner} as cover, which had left it and was only owed.",
            amount,
            {"ledger": posted.filter(seq=row["seq"])},
            {"book": MARGIN, "participant": owner, "currency": asset},
        )


@law(6, ledger(MARGIN))
def pledged_cash_is_not_returned_as_unused(books: Books) -> Iterator[Breach]:
    """The cash that opens a loan stays in the trust. It is not also sent back that night (Cap. 1, Sec. 5)."""
    first = books.first_day(ledger(MARGIN))
    is_opening = Nature.PLEDGED.is_posted() | Nature.RELEASED.is_posted()
    pledged = negated(books.postings(first, MARGIN).filter(is_opening, is_cash(), account=accounts.OUTSIDE))
    if pledged.is_empty():
        return
    unused = by_participant(books.movements(first, MARGIN).filter(UNUSED_FUNDING.is_of(), IS_STATED))
    cut_offs = pledged.group_by("day").agg(cut_off=pl.max("at"))
    deposits = books.postings(first, MARGIN).filter(accounts.Nature.DEPOSIT.is_posted(), account=accounts.FUNDS)
    too_late = negated(deposits.join(cut_offs, on="day").filter(pl.col("at") > pl.col("cut_off")))
    holds = (pl.col("pledged") <= 0) | (pl.col("unused") < pl.col("pledged"))
    for row in sums(["day", "participant", "asset"], holds, pledged=pledged, unused=[unused, too_late]):
        day, owner, asset = row["subject"].values()
        amount = show_amount(row["pledged"], asset)
        yield Breach(
            row["subject"],
            f"The trust holds {amount} that {owner} pledged on {day}, yet that day's deposit went back unused.",
            row["pledged"],
            {"ledger": pledged, "dues": unused},
            {"cause": UNUSED_FUNDING.of(MARGIN, day, owner), "currency": asset},
        )


@law(6, RLT_REALISATIONS, waits=False)
def nothing_goes_back_while_a_default_is_uncovered(books: Books) -> Iterator[Breach]:
    """A contract's whole guarantee answers for it, so a default that leaves a debt releases none (Cap. 1, Sec. 4)."""
    for part in books.new_parts(RLT_REALISATIONS):
        defaults = books.snapshot.load(part, RLT_REALISATIONS.schema)
        others = defaults.unique("default_id")["at"].to_list()
        for default in defaults.filter(pl.col("asset").is_null(), pl.col("value") > 0).iter_rows(named=True):
            at, id, debt = default["at"], default["default_id"], show_amount(default["value"], default["currency"])
            if others.count(at) > 1 or at.time() == books.config.setting("margins.closes", at.date()).value:
                continue  # other contracts end at that moment
            posted = books.new_postings.filter(Nature.RELEASED.is_posted(), account=TRUST, at=at, seq=part.seq)
            posted = posted.filter(pl.col("participant") != default["beneficiary"])  # it may take its own pledge back
            for row in sums(["participant", "asset"], pl.col("released") <= 0, released=negated(posted)):
                owner, amount = row["participant"], show_amount(row["released"], row["asset"])
                text = f"{amount} went back to {owner} while {debt} of default {id} was uncovered."
                evidence = {RLT_REALISATIONS.name: defaults, "ledger": posted}
                yield Breach({"default_id": id, "asset": row["asset"]}, text, row["released"], evidence)


@law(6, dues(MARGIN), waits=False)
def a_call_is_met_by_collateral(books: Books) -> Iterator[Breach]:
    """A call counts as met only in the entry that brings its debtor's collateral into the trust (Cap. 1, Sec. 9)."""
    is_new = pl.col("seq") > books.snapshot.database.inherited_through
    met = books.new_movements.filter(is_new, MARGIN_CALL.is_of(), change=Change.APPLIED.value)
    if met.is_empty():
        return
    came_in = books.new_postings.filter(pl.col("amount") > 0, account=accounts.TRUST)
    unbacked = met.join(came_in, left_on=["seq", "debtor"], right_on=["seq", "participant"], how="anti")
    for row in sums(["cause", "debtor", "asset"], pl.col("met") <= 0, met=unbacked):
        cause, debtor, asset = row["subject"].values()
        text = (
            f"{show_amount(row['met'], asset)} of {cause} counts as met, and nothing of {debtor} came into the trust."
        )
        yield Breach(row["subject"], text, row["met"], {"dues": met})


@law(6, ledger(MARGIN))
def collateral_goes_back_when_its_contract_ends(books: Books) -> Iterator[Breach]:
    """Unless a default or an event names the contract, nothing stays for it past the next day (Cap. 1, Sec. 9)."""
    held = books.balances(MARGIN).filter(account=accounts.TRUST).drop_nulls("holder")
    if held.is_empty():
        return
    long_ago = books.config.calendar.add(books.progress.today, -1)
    named = [*books.rows(RLT_DEFAULTS)["contract"].drop_nulls(), *books.rows(CONTRACT_EVENTS)["contract"]]
    for product, kind in (("repo", REPOS), ("forward", FORWARDS), ("loan", SECURITIES_LOANS)):
        id, is_over = pl.col(kind.identity[0]), pl.max_horizontal("end_date", pl.col("effective").dt.date()) < long_ago
        ended = books.rows(kind).filter(is_over, ~id.is_in(named)).with_columns(holder=pl.format(f"{product} {{}}", id))
        for row in sums(
            ["holder", "participant", "asset"], pl.col("held") == 0, held=held.join(ended, on="holder", how="semi")
        ):
            contract, owner, asset = row["subject"].values()
            text = (
                f"The trust still holds {show_amount(row['held'], asset)} of {owner} for {contract}, which has ended."
            )
            yield Breach(row["subject"], text, row["held"], {"balances": held, kind.name: ended})
