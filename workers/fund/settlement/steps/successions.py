"""A participant leaves, merges or splits (Cap. IX, art. 15), or CAVALI itself is dissolved (art. 16)."""

from collections.abc import Mapping
from decimal import Decimal

import polars as pl

from contracts.money import ZERO
from contracts.reports.fund import FUND_DISSOLUTION
from workers.fund.settlement.accounts import Amounts, NotDone, in_currency, negated, shared, summed
from workers.fund.settlement.dissolution import Sort, own_part
from workers.fund.settlement.steps.treasury import BOOK, REVERSED, WORLD, Movement, Treasury
from workers.store.ledger import Account

_WHOLE = Decimal(100)
_SORTS: dict[str, Sort] = {
    Movement.CAVALI: "own",
    Movement.DEBT: "own",
    Movement.INCOME: "return",
    Movement.FEE: "return",
    Movement.EXPENSE: "return",
}


def hand_over(fund: Treasury, reference: str, participant: str, successors: Mapping[str, Decimal] | None) -> None:
    """Give each successor its percent of the account; the participant keeps any rest.

    With no successor, or for the part of one that is no direct participant, all the other members share equally.
    """
    members = fund.members()
    if participant not in members:
        raise NotDone(f"{participant} is no member of the fund")
    others = [member for member in members if member != participant]
    if unknown := sorted(set(successors or ()) - {*members, *fund.books.participants()["participant"]}):
        raise NotDone(f"{unknown[0]} is not known; list it among the participants, with its type")
    successors = successors or {"": _WHOLE}
    if (kept := _WHOLE - sum(successors.values())) < 0:
        raise NotDone("the successors' parts add up to more than 100%")
    unclaimed = sum((percent for successor, percent in successors.items() if successor not in others), ZERO)
    if not others:
        raise NotDone("there is no other member to take the account")
    weights = {member: successors.get(member, ZERO) * len(others) + unclaimed for member in others}
    weights = {member: weight for member, weight in (weights | {participant: kept * len(others)}).items() if weight}
    held: Amounts = {holding: amount for holding, amount in fund.balances.items() if holding[0] == participant}
    parts = (part for (_, currency), amount in held.items() for part in shared(amount, currency, weights).items())
    fund.post(Movement.SUCCESSION, summed([*negated(held).items(), *parts]), reference)
    if kept:
        return
    fund.status.heirs[participant] = weights
    fund.save_status()
    heirs = sorted((successor for successor in successors if successor in others), key=lambda name: -successors[name])
    for use in fund.uses:
        if heirs and use.debtor == participant:
            fund.keep(use.model_copy(update={"debtor": heirs[0]}))


def dissolve(fund: Treasury, reference: str) -> None:
    books = fund.books
    if fund.uses:
        raise NotDone("some uses of the fund are unpaid; see fund_debts")
    postings = fund.postings().with_columns(pl.col("memo").str.strip_suffix(REVERSED))
    for currency in sorted({currency for (_, currency), held in fund.balances.items() if held}):
        moves = postings.filter(asset=currency).group_by("seq", "memo", "reference", maintain_order=True)
        history = moves.agg(pl.col("amount").sum()).filter(~pl.col("memo").is_in([Movement.USE, Movement.REPAYMENT]))
        contributed, earned = own_part((_SORTS.get(memo, "other"), amount) for _, memo, _, amount in history.rows())
        held = in_currency(fund.balances, currency)
        total = sum(held.values(), ZERO)
        fund.post(Movement.DISSOLUTION, {(member, currency): -part for member, part in held.items()}, reference)
        parts = {"cavali": contributed + earned, "successor_fund": total - contributed - earned}
        for account, amount in parts.items():
            books.ledger.transfer(BOOK, "fund handed over", WORLD, Account(account), currency, amount, reference)
        figures = {"own_contributions": contributed, "own_return": earned, "transferred": parts["successor_fund"]}
        books.publish(FUND_DISSOLUTION, [{"at": books.now, "currency": currency, "fund": total} | figures])
    fund.status.dissolved = True
    fund.save_status()
