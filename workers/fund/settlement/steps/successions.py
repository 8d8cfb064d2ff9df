"""A participant leaves, merges or splits (Cap. IX, art. 15), or CAVALI itself is dissolved (art. 16)."""

from collections.abc import Mapping
from decimal import Decimal

import polars as pl

from contracts.accounts import CAVALI, SUCCESSOR_FUND
from contracts.lifecycles import CLAIM
from contracts.money import ZERO, split_amount
from contracts.reports.fund import FUND_DISSOLUTION
from workers.fund.settlement.accounts import Amounts, NotDone, in_currency, negated, shared, summed
from workers.fund.settlement.dissolution import Sort, own_part
from workers.fund.settlement.repayment import split_loans
from workers.fund.settlement.steps.contributions import drop_unpaid_contributions
from workers.fund.settlement.steps.repayments import DEADLINE
from workers.fund.settlement.steps.treasury import BOOK, WORLD, Movement, Treasury
from workers.store.ledger import Account

_WHOLE = Decimal(100)
_SORTS: dict[str, Sort] = {
    Movement.CAVALI.nature: "own",
    Movement.DEBT.nature: "own",
    Movement.INCOME.nature: "return",
    Movement.FEE.nature: "return",
    Movement.EXPENSE.nature: "return",
}


def hand_over(fund: Treasury, reference: str, participant: str, successors: Mapping[str, Decimal] | None) -> None:
    """Give each successor its percent of the account; the participant keeps any rest.

    With no successor, or for the part of one known to be no direct participant, the other members share equally.
    """
    members, listed = fund.members(), fund.books.participants()
    if participant not in members:
        raise NotDone(f"{participant} is no member of the fund")
    named = set(successors or ())
    if gone := sorted(named & fund.status.heirs.keys()):
        raise NotDone(f"{gone[0]} has itself left the fund")
    if unknown := sorted(named - {*members, *listed["participant"]}):
        raise NotDone(f"{unknown[0]} is not known; list it among the participants, with its type")
    untyped = named.intersection(listed.filter(pl.col("type").is_null())["participant"])
    others = sorted({*members, *untyped} - {participant})
    successors = successors or {"": _WHOLE}
    kept = _WHOLE - sum(successors.values())
    if kept < 0:
        raise NotDone("the successors' parts add up to more than 100%")
    unclaimed = sum((percent for successor, percent in successors.items() if successor not in others), ZERO)
    if not others:
        raise NotDone("there is no other member to take the account")
    weights = {member: successors.get(member, ZERO) * len(others) + unclaimed for member in others}
    weights = {member: weight for member, weight in (weights | {participant: kept * len(others)}).items() if weight}
    held: Amounts = {(owner, code): amount for (owner, code), amount in fund.balances.items() if owner == participant}
    parts = (part for (_, currency), amount in held.items() for part in shared(amount, currency, weights).items())
    fund.post(Movement.SUCCESSION, summed([*negated(held).items(), *parts]), reference)
    heirs = {successor: percent for successor, percent in successors.items() if successor in others}
    if kept:
        _split_loans(fund, participant, weights)
        _split_debts(fund, participant, heirs | {participant: _WHOLE - sum(heirs.values())})
        return
    fund.status.heirs[participant] = weights
    fund.status.successors[participant] = largest = max(heirs, key=lambda name: heirs[name], default=None)
    if largest:
        for use in fund.uses:
            if use.debtor == participant:
                fund.keep(use.model_copy(update={"debtor": largest}))
        _split_debts(fund, largest, heirs, among=[use.use_id for use in fund.uses if use.participant == participant])
    fund.save_status()


def _split_loans(fund: Treasury, participant: str, weights: Mapping[str, Decimal]) -> None:
    """What its account has lent is part of the account."""
    for use in fund.uses:
        theirs = [loan for loan in use.loans if loan.lender == participant]
        parts = split_loans(theirs, weights)
        loans = [loan for loan in use.loans if loan.lender != participant]
        loans += [loan.model_copy(update={"lender": heir}) for heir, some in parts.items() for loan in some]
        fund.keep(use.model_copy(update={"loans": loans}))


def _split_debts(fund: Treasury, debtor: str, weights: Mapping[str, Decimal], among: list[str] | None = None) -> None:
    """Each successor owes its part as a use of its own. Blocked securities stay with the debtor's."""
    for use in fund.uses:
        if use.debtor != debtor or (among is not None and use.use_id not in among):
            continue
        loans, penalty, interest = (
            split_loans(use.loans, weights),
            split_amount(use.penalty, weights),
            split_amount(use.interest, weights),
        )
        for heir in weights:
            if not loans[heir]:
                continue
            part = use.model_copy(update={"loans": loans[heir], "penalty": penalty[heir], "interest": interest[heir]})
            if heir != debtor:
                status = "overdue" if use.status != CLAIM.first else use.status
                named = {"use_id": f"{use.use_id}/{heir}", "debtor": heir, "status": status}
                part = part.model_copy(update=named | {"blocked": {}, "purchases": [], "unpriced": []})
                fund.books.schedule(DEADLINE, part.due, f"due {part.use_id}")
            fund.keep(part)


def dissolve(fund: Treasury, reference: str) -> None:
    books = fund.books
    if fund.uses:
        raise NotDone("some uses of the fund are unpaid; see fund_debts")
    drop_unpaid_contributions(fund, reference)
    postings = fund.postings()
    for currency in sorted({currency for (_, currency), held in fund.balances.items() if held}):
        moves = (
            postings.filter(asset=currency)
            .sort("at", maintain_order=True)
            .group_by("at", "nature", "reference", maintain_order=True)
        )
        history = moves.agg(pl.col("amount").sum()).filter(
            ~pl.col("nature").is_in([Movement.USE.nature, Movement.REPAYMENT.nature])
        )
        contributed, earned = own_part((_SORTS.get(nature, "other"), amount) for _, nature, _, amount in history.rows())
        held = in_currency(fund.balances, currency)
        total = sum(held.values(), ZERO)
        fund.post(Movement.DISSOLUTION, {(member, currency): -part for member, part in held.items()}, reference)
        parts = {CAVALI: contributed + earned, SUCCESSOR_FUND: total - contributed - earned}
        for account, amount in parts.items():
            books.ledger.transfer(BOOK, "fund handed over", WORLD, Account(account), currency, amount, reference)
        figures = {"own_contributions": contributed, "own_return": earned, "transferred": parts[SUCCESSOR_FUND]}
        books.publish(FUND_DISSOLUTION, [{"at": books.now, "currency": currency, "fund": total} | figures])
    fund.status.dissolved = True
    fund.save_status()
