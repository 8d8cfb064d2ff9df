"""Law 6, for the two funds: what has left their accounts is owed to them by the defaulter, or has been handed over."""

from collections.abc import Iterator

import polars as pl

from contracts import accounts
from contracts.accounts import FUND, GUARANTEE, MARGIN, REGISTER, SECURITIES
from contracts.causes import (
    FUND_CLAIM,
    FUND_OVERDRAWN,
    FUND_USE,
    GUARANTEE_DEBT,
    GUARANTEE_DRAW,
    OVERPAYMENT,
    REALISATION,
)
from contracts.dues import Change
from contracts.kinds.collateral import RLT_DEFAULTS
from contracts.kinds.fund import FUND_DECISIONS, FUND_EVENTS
from contracts.kinds.guarantee import GUARANTEE_DRAWS
from contracts.money import show_amount
from workers.auditor.books import Books, Table, dues, ledger
from workers.auditor.laws import Breach, by_participant, differences, law, negated, sums

_SOURCE = pl.col("cause").str.splitn("/", 2).struct[1]
_IS_DEBT = FUND_USE.is_of() | GUARANTEE_DEBT.is_of()


@law(6, ledger(FUND), ledger(GUARANTEE), dues(FUND), dues(GUARANTEE))
def what_a_fund_has_lent_is_owed(books: Books) -> Iterator[Breach]:
    """A defaulter owes at least the principal that a fund's accounts lack on its behalf (Cap. IX, art. 11)."""
    lent = pl.concat(books.balances(book) for book in (FUND, GUARANTEE)).filter(account=accounts.OWED)
    owed = negated(by_participant(books.open_dues.filter(_IS_DEBT)))
    if lent.height:  # a debt follows a merger or a split, so those who took part in one count as one (art. 15)
        successions = books.rows(FUND_DECISIONS).drop_nulls("successor")
        joined = sorted({*successions["participant"], *successions["successor"]})
        as_one = pl.col("participant").replace(dict.fromkeys(joined, min(joined, default="")))
        lent, owed = lent.with_columns(as_one), owed.with_columns(as_one)
    for row in sums(["book", "participant", "asset"], pl.col("lent") <= pl.col("owed"), lent=lent, owed=owed):
        debtor, asset = row["participant"], row["asset"]
        lacking, debt = show_amount(row["lent"], asset), show_amount(row["owed"], asset)
        text = f"The fund has lent {lacking} for {debtor}, which owes it {debt}."
        yield Breach(row["subject"], text, row["lent"] - row["owed"], {"balances": lent, "dues": owed})


def _use_of(part: str, uses: set[str]) -> str:
    use = part
    while use and use not in uses:
        use = use.rpartition("/")[0]
    return use or part


@law(6, ledger(SECURITIES), dues(SECURITIES), dues(FUND), dues(GUARANTEE))
def what_a_fund_pays_is_charged(books: Books) -> Iterator[Breach]:
    """What a fund puts into a cycle, or pays to a counterparty, is charged to the defaulter (Cap. IX, art. 10)."""
    is_new = pl.col("seq") > books.snapshot.database.inherited_through
    claims = books.new_movements.filter(is_new, FUND_CLAIM.is_of() | GUARANTEE_DRAW.is_of(), change=Change.STATED.value)
    drawn = books.new_postings.filter(is_new, pl.col("amount") < 0, account=accounts.FUND_COVER)
    drawn = negated(drawn.filter(pl.col("reference").is_null()))  # one with a reference puts a repayment right
    if claims.is_empty() and drawn.is_empty():
        return
    use = pl.concat_str("day", "participant", "asset", separator="/")
    paid = [claims.with_columns(source=_SOURCE), drawn.with_columns(source=use)]
    charged = books.new_movements.filter(_IS_DEBT | FUND_OVERDRAWN.is_of(), change=Change.STATED.value)
    charged = charged.filter(pl.col("amount") > 0)  # a write-off or a succession takes it off again
    sources = {
        *paid[0]["source"],
        *paid[1]["source"],
    }  # a second process's use, or a successor's part, adds to its name
    whole = {part: _use_of(part, sources) for part in charged.select(_SOURCE).to_series()}
    charged = charged.with_columns(source=_SOURCE.replace(whole))
    holds = (pl.col("paid") <= pl.col("charged")) | (pl.col("paid") <= 0)
    for row in sums(["source", "asset"], holds, paid=paid, charged=charged):
        source, asset = row["subject"].values()
        amount, debt = show_amount(row["paid"], asset), show_amount(row["charged"], asset)
        evidence = {"dues": pl.concat([paid[0], charged]), "ledger": paid[1]}
        text = f"The fund paid {amount} for {source}, and charged the defaulter {debt}."
        yield Breach(row["subject"], text, row["paid"] - row["charged"], evidence)


@law(6, dues(GUARANTEE), dues(MARGIN))
def a_default_pays_its_beneficiary(books: Books) -> Iterator[Breach]:
    """A draw on FOGABONA, or on a defaulter's collateral, goes to the party that the operator's row names."""
    for ground, kind in ((GUARANTEE_DRAW, GUARANTEE_DRAWS), (REALISATION, RLT_DEFAULTS)):
        stated = books.new_movements.filter(ground.is_of(), change=Change.STATED.value)
        if stated.is_empty():
            continue
        rows = books.rows(kind)
        cancelled = books.versions(kind).join(rows, on=ground.key, how="anti")  # what they handed over stands
        rows = pl.concat([rows, cancelled]).with_columns(cause=ground.column(*ground.key))
        unnamed = stated.join(rows, left_on=["cause", "creditor"], right_on=["cause", "beneficiary"], how="anti")
        for row in sums(["cause", "creditor", "asset"], pl.col("due") <= 0, due=unnamed):
            cause, creditor, asset = row["subject"].values()
            text = f"{show_amount(row['due'], asset)} of {cause} is for {creditor}, whom its row does not name."
            yield Breach(row["subject"], text, row["due"], {"dues": stated, kind.name: rows}, {"cause": cause})


@law(6, dues(SECURITIES))
def the_fund_never_pays_the_defaulter(books: Books) -> Iterator[Breach]:
    """A claim is paid to the party that the defaulter failed (Cap. IX, DV 02 A.2)."""
    stated = books.new_movements.filter(FUND_CLAIM.is_of(), change=Change.STATED.value)
    if stated.is_empty():
        return
    claims = books.rows(FUND_EVENTS).with_columns(cause=FUND_CLAIM.column("event_id"))
    own = stated.join(claims, left_on=["cause", "creditor"], right_on=["cause", "participant"], how="semi")
    for row in sums(["cause", "creditor", "asset"], pl.col("due") <= 0, due=own):
        cause, creditor, asset = row["subject"].values()
        text = f"{show_amount(row['due'], asset)} of {cause} is for {creditor}, whom its row names as the defaulter."
        yield Breach(row["subject"], text, row["due"], {"dues": stated, FUND_EVENTS.name: claims}, {"cause": cause})


@law(6, ledger(FUND), waits=False)
def a_repayment_meets_a_debt(books: Books) -> Iterator[Breach]:
    """What leaves `unapplied` repays a use of the fund, or goes back to its payer (Cap. IX, art. 11)."""
    restatements = [part.seq for part in books.new_parts(Table("state", "restated_postings"))]
    is_first_made = (pl.col("seq") > books.snapshot.database.inherited_through) & ~pl.col("seq").is_in(restatements)
    taken = negated(books.new_postings.filter(is_first_made, pl.col("amount") < 0, account=accounts.UNAPPLIED))
    is_repaid = FUND_USE.is_of() & (pl.col("change") == Change.APPLIED.value)
    is_returned = OVERPAYMENT.is_of() & (pl.col("change") == Change.STATED.value)
    met = books.new_movements.filter(is_first_made, is_repaid | is_returned)
    for row in differences(["seq", "asset"], taken=taken, met=met):
        took, repaid = show_amount(row["taken"], row["asset"]), show_amount(row["met"], row["asset"])
        text = f"The fund took {took} of repayments, and {repaid} met a debt or went back."
        yield Breach(row["subject"], text, row["gap"], {"ledger": taken, "dues": met})


@law(6, dues(FUND))
def securities_are_blocked_only_for_a_debt(books: Books) -> Iterator[Breach]:
    """They are released once the fund is repaid (Cap. IX, DV 02 B.3). A debt may have passed to a successor."""
    if books.new_movements.filter(FUND_USE.is_of()).is_empty():
        return
    blocked = pl.concat(books.balances(book) for book in (SECURITIES, REGISTER)).filter(account=accounts.BLOCKED)
    debtors = books.open_dues.filter(FUND_USE.is_of())["debtor"]
    succeeded = books.rows(FUND_DECISIONS).drop_nulls("successor")["participant"] if len(debtors) else debtors
    free = blocked.filter(~pl.col("participant").is_in([*debtors, *succeeded]))
    for row in sums(["participant", "asset"], pl.col("blocked") == 0, blocked=free):
        shown, owner = show_amount(row["blocked"], row["asset"]), row["participant"]
        text = f"{shown} of {owner} is blocked, and it owes the fund nothing."
        yield Breach(row["subject"], text, row["blocked"], {"balances": blocked})


@law(6, ledger(FUND), waits=False)
def a_dissolution_is_final(books: Books) -> Iterator[Breach]:
    """What a dissolved fund has handed over has left, and never counts as its own again (Cap. IX, art. 16)."""
    handed = books.new_postings.filter(pl.col("account").is_in([accounts.CAVALI, accounts.SUCCESSOR_FUND]))
    for row in sums(["seq", "asset"], pl.col("handed") >= 0, handed=handed):
        text = f"The fund took back {show_amount(-row['handed'], row['asset'])} that it had handed over."
        yield Breach({"asset": row["asset"]}, text, row["handed"], {"ledger": handed})
