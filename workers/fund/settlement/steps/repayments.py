"""After a use: its deadlines and notices, repayment, and the blocked securities (Cap. IX, arts. 11, 12 and DV 02)."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from typing import Any

from pydantic import BaseModel

from contracts.amending import Restatable
from contracts.calendar import DAY
from contracts.causes import OVERPAYMENT
from contracts.cover import FUND_COVER, SECURITIES_BOOK
from contracts.deadlines import Deadline
from contracts.dues import Due
from contracts.lifecycles import CLAIM, SALE_ORDER
from contracts.money import ZERO, plain, show_amount
from contracts.reports.fund import FUND_DEBTS, FUND_REPAYMENTS
from workers.fund.settlement.accounts import NotDone
from workers.fund.settlement.repayment import Applied, FundUse, interest_owed, paid_in_full, repay
from workers.fund.settlement.steps.blocked import BlockedSale, release, sales_ahead, sell, unsold
from workers.fund.settlement.steps.receipts import apply_receipt, receipt_of
from workers.fund.settlement.steps.treasury import (
    BOOK,
    EXCHANGE,
    REGULATOR,
    SERVICE,
    UNAPPLIED,
    WORLD,
    Movement,
    Treasury,
    interest_in,
    interest_series,
)
from workers.fund.settlement.waterfall import total_value
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.funding import OUTSIDE
from workers.runtime.toolkit.overdue import overdue, watch
from workers.runtime.toolkit.payments import pay
from workers.runtime.toolkit.registry import step, view
from workers.runtime.toolkit.settlement_day import is_cavali
from workers.runtime.toolkit.staleness import note_stale_rate
from workers.store.ledger import Account

DEADLINE = Flow(
    "fund_deadline", SERVICE, "Deadline to repay the settlement fund", after=("securities",), restated=Restatable.FUND
)
RETRY = Flow(
    "fund_retry", SERVICE, "Repayment that waits for an interest rate", after=("securities",), restated=Restatable.FUND
)
_RELEASED = "securities released by the settlement fund"


class HeldPayment(BaseModel):
    event_id: str
    participant: str
    currency: str
    amount: Decimal


def _debts(fund: Treasury, participant: str, currency: str) -> list[FundUse]:
    return [use for use in fund.uses if use.debtor == fund.answering_for(participant) and use.currency == currency]


def take_repayment(fund: Treasury, event_id: str, participant: str, currency: str, amount: Decimal) -> None:
    debts = _debts(fund, participant, currency)
    if not debts:
        raise NotDone(f"{participant} owes the fund no {currency}")
    _receive(fund, HeldPayment(event_id=event_id, participant=participant, currency=currency, amount=amount), debts)


def take_sale(
    fund: Treasury,
    event_id: str,
    participant: str,
    currency: str,
    proceeds: Decimal,
    sold: dict[str, int] | None = None,
) -> None:
    """The exchange has sold securities of the oldest use for which that was asked (DV 02 B.3.3).

    `sold` says which and how many; without it they are all gone, and their proceeds may still come in parts.
    """
    debts = _debts(fund, participant, currency)
    if fund.books.recall(BlockedSale, event_id):  # a late repayment has met its debt, so only the proceeds are left
        if debts:
            take_repayment(fund, event_id, participant, currency, proceeds)
        return
    on_sale = [use for use in debts if use.status in CLAIM.allowing("sell")]
    if not on_sale:
        raise NotDone(f"no sale of securities blocked for {participant} in {currency} has been requested")
    use = next((each for each in on_sale if each.blocked), on_sale[0])
    for instrument, quantity in (sold or {}).items():
        if quantity > use.blocked.get(instrument, 0):
            raise NotDone(f"only {show_amount(use.blocked.get(instrument, 0), instrument)} is blocked")
    sell(fund.books, use, event_id, sold or use.blocked)
    use.purchases = []  # once a sale has begun, only repayment in full frees the rest
    use.status = CLAIM.after(use.status, "sell_part" if use.blocked else "sell")
    payment = HeldPayment(event_id=event_id, participant=participant, currency=currency, amount=proceeds)
    _receive(fund, payment, [use, *(each for each in debts if each is not use)])
    if not use.is_closed:
        text = f"Selling the blocked securities brought {show_amount(proceeds, currency)}. {_still_owes(fund, use)}"
        fund.notify(participant, "price_difference", text)
        fund.attention("price_difference", text)


def _receive(fund: Treasury, payment: HeldPayment, debts: list[FundUse]) -> None:
    books, account = fund.books, Account(UNAPPLIED, payment.participant)
    apply_receipt(books, receipt_of(books, payment.model_dump()), payment.amount, account)
    _apply(fund, payment, debts)
    if any(use.unpriced for use in debts):
        fund.attention(
            "missing_rate",
            f"There is no {interest_series(books, payment.currency)} for {books.today - DAY}, so the late interest of "
            f"{payment.participant} is not known yet. Its payment has gone to principal and penalty; the rest is held.",
        )


def _apply(fund: Treasury, payment: HeldPayment, debts: list[FundUse]) -> None:
    """Pay the debts in their order. What is over is returned, unless some interest is still unknown."""
    books, account = fund.books, Account(UNAPPLIED, payment.participant)
    for use in debts:
        applied = repay(use, payment.amount, books.today, interest_in(books, use.currency))
        if applied.left != payment.amount:
            _post(fund, use, applied, payment)
        fund.keep(use, payment.amount - applied.left)
        payment.amount = applied.left
    if any(use.unpriced for use in debts):
        books.save(payment.event_id, payment)
        books.schedule(RETRY, books.moment("fund.billing_time", books.calendar.add(books.today, 1)), payment.event_id)
    elif payment.amount:
        over = show_amount(payment.amount, payment.currency)
        due = Due(OVERPAYMENT.of(payment.event_id), None, payment.participant, payment.currency)
        pay(books, BOOK, due, payment.amount, account, "overpayment returned", payment.event_id)
        fund.notify(payment.participant, "overpaid", f"You paid the fund {over} more than you owed. It is returned.")
        fund.attention("overpaid", f"{payment.participant} paid the fund {over} too much; return it.")


def _post(fund: Treasury, use: FundUse, applied: Applied, payment: HeldPayment) -> None:
    books, source, principal = fund.books, Account(UNAPPLIED, payment.participant), total_value(applied.restored)
    fund.post_loans(use, applied.restored, Movement.REPAYMENT)
    # The cash takes the place of the debt among the fund's assets.
    books.ledger.transfer(BOOK, "principal received", source, WORLD, use.currency, principal, use.use_id)
    charges = {(lender, use.currency): part for lender, part in applied.charges.items() if part}
    fund.post(Movement.CHARGES, charges, use.use_id, source)
    if use.in_cycle:
        accounts = Account(OUTSIDE, use.participant), Account(FUND_COVER, use.participant)
        books.ledger.transfer(SECURITIES_BOOK, "settlement fund repaid", *accounts, use.currency, principal, use.use_id)
    own = total_value([loan for loan in applied.restored if loan.lender == use.participant])
    row = {
        **payment.model_dump(),
        **{"at": books.now, "use_id": use.use_id, "to_others": principal - own, "to_own": own},
        **{"penalty": applied.penalty, "interest": applied.interest, "late": books.now > use.due},
    }
    books.publish(FUND_REPAYMENTS, [row])
    was_blocked = bool(unsold(books, use))
    _release_purchases(fund, use)
    if use.blocked and not (use.principal or use.penalty):
        _release_to_debtor(fund, use)
    released = was_blocked and not use.blocked
    if is_cavali(books) and use.status != CLAIM.first and use.is_closed:
        for party in (use.debtor, EXCHANGE):
            fund.notify(
                party, "lifted", f"{use.debtor} has repaid use {use.use_id} of the fund, which ends that suspension."
            )
    if applied.interest:
        resting = f"the late interest of {use.debtor}"
        note_stale_rate(books, interest_series(books, use.currency), books.today - DAY, resting, SERVICE)
    text = f"Use {use.use_id} of the fund is repaid in full." if use.is_closed else _still_owes(fund, use)
    fund.notify(use.debtor, "fund_repaid", f"{text} Your securities are available again." if released else text)
    asked = books.trace.focus(FUND_REPAYMENTS)
    if asked and all(asked[name] == row[name] for name in FUND_REPAYMENTS.key):
        parts = (show_amount(row[name], use.currency) for name in ("to_others", "to_own", "penalty", "interest"))
        books.trace.say(
            "The payment went to the other accounts ({}), its own ({}), the penalty ({}) and interest ({}).".format(
                *parts
            )
        )
        _explain_interest(books, use)


def _release_purchases(fund: Treasury, use: FundUse) -> None:
    purchases, freed = paid_in_full(use), Counter[str]()
    for each in purchases:
        if quantity := min(each.blocked, unsold(fund.books, use)[each.instrument]):
            release(fund.books, use, {each.instrument: quantity}, _RELEASED, of=each.holder)
            freed[each.instrument] += quantity
        use.freed += each.covered
    use.purchases = use.purchases[len(purchases) :]
    listed = ", ".join(show_amount(quantity, instrument) for instrument, quantity in freed.items())
    if freed and use.status == "sale_requested":
        fund.notify(EXCHANGE, "sale_withdrawn", f"Do not sell {listed}: {use.debtor} has repaid the fund.")
        use.status = use.status if use.blocked else CLAIM.after(use.status, "repay_principal")
    if freed and use.blocked:
        fund.notify(use.debtor, "fund_repaid", f"Your repayment frees {listed}. The rest stays blocked.")


def _release_to_debtor(fund: Treasury, use: FundUse) -> None:
    for event_id, sold in sales_ahead(fund.books, use).items():
        sell(fund.books, use, event_id, Counter(sold) & Counter(use.blocked))
    if use.status == "sale_requested":
        use.status = CLAIM.after(use.status, "repay_principal")
        order = SALE_ORDER.after(SALE_ORDER.first, "repay")
        if use.blocked:
            fund.notify(EXCHANGE, f"sale_{order}", f"Do not sell {_blocked(use)}: {use.debtor} has repaid the fund.")
    release(fund.books, use, use.blocked, _RELEASED)


def _still_owes(fund: Treasury, use: FundUse) -> str:
    interest = interest_owed(use, fund.books.today, interest_in(fund.books, use.currency))
    total = show_amount(use.principal + use.penalty + (interest or ZERO), use.currency)
    if interest is None:
        return f"{use.debtor} owes the fund {total} plus interest for its use of {use.at.date()}."
    return f"{use.debtor} owes the fund {total} for its use of {use.at.date()}."


def _blocked(use: FundUse) -> str:
    return ", ".join(show_amount(quantity, instrument) for instrument, quantity in use.blocked.items())


@step(RETRY)
def apply_held_payment(books: Context) -> None:
    if payment := books.recall(HeldPayment, books.run.subject):
        fund = Treasury(books)
        books.forget(HeldPayment, payment.event_id)
        _apply(fund, payment, _debts(fund, payment.participant, payment.currency))


@step(DEADLINE)
def chase_repayment(books: Context) -> None:
    deadline, _, use_id = books.run.subject.partition(" ")
    use, fund = books.recall(FundUse, use_id), Treasury(books)
    if use is None or not (use.principal or use.penalty):
        return
    owes = _still_owes(fund, use)
    if deadline == "notice":
        if use.at.date() == books.today:
            for recipient in (EXCHANGE, REGULATOR):
                fund.notify(recipient, "fund_not_repaid", f"The settlement fund has not been repaid. {owes}")
        return
    if use.status != CLAIM.first or books.now < use.due:  # booked for a use that a correction has since changed
        return
    if books.postponed():
        fund.keep(
            use.model_copy(update={"due": datetime.combine(books.calendar.following(books.today), use.due.time())})
        )
        return
    use.status = CLAIM.after(use.status, "request_sale" if use.blocked else "miss")
    fund.keep(use)
    late = f"The deadline of {use.due:%H:%M} has passed, and late interest now runs. {owes}"
    fund.notify(use.debtor, "fund_overdue", late)
    if is_cavali(books):  # Cap. VII, art. 8, 4
        for party in (use.debtor, EXCHANGE):
            fund.notify(
                party, "suspended", f"{use.debtor} is suspended from settling new trades until it repays the fund."
            )
    if use.blocked:
        fund.attention("fund_overdue", f"{late} The exchange is asked to sell its blocked securities.")
        fund.notify(EXCHANGE, "sale_requested", f"Please order the sale of {_blocked(use)}. {owes}")
        watch(books, SALE_ORDER, use.use_id, books.calendar.add(books.today, 1))
    else:
        fund.attention("fund_overdue", late)


@overdue(SALE_ORDER, SERVICE)
def still_unsold(books: Context, use_id: str) -> str | None:
    use = books.recall(FundUse, use_id)
    if use is None or use.status != "sale_requested":
        return None
    return f"The exchange has reported no sale of {_blocked(use)}, blocked for the debt of {use.debtor}."


def _explain_interest(books: Context, use: FundUse) -> None:
    series, days = interest_series(books, use.currency), (books.today - use.due.date()).days
    rate = books.rates.on(series, books.today - DAY)
    if days <= 0:
        books.trace.say(f"The due date is {use.due.date()}, so no interest has run.")
    elif rate is not None:
        year = books.parameter("fund.interest_year")
        books.trace.say(f"Interest on principal and penalty is (1 + {plain(rate)}%)^({days} / {year}) - 1.")
        books.trace.inputs(f"The {series} of the day before", books.rates.row(series, books.today - DAY))
        books.trace.reading("Each part bears interest for the calendar days from the due date to its own payment.")


@view(FUND_DEBTS)
def debts(books: Context) -> Iterator[dict[str, Any]]:
    for use in Treasury(books).uses:
        interest = interest_owed(use, books.today, interest_in(books, use.currency))
        row = books.trace.focus(FUND_DEBTS)
        if row and row["use_id"] == use.use_id:
            used, unpaid = (show_amount(amount, use.currency) for amount in (total_value(use.loans), use.principal))
            books.trace.say(f"Of the {used} used on {use.at.date()}, {unpaid} is unpaid.")
            _explain_interest(books, use)
        yield use.model_dump(include={"use_id", "purpose", "currency", "penalty", "status"}) | {
            "due": books.due_at(Deadline(use.due.date(), 0, use.due.time().isoformat())),
            "participant": use.debtor,
            "date": use.at.date(),
            "principal": use.principal,
            "interest": interest,
            "total": None if interest is None else use.principal + use.penalty + interest,
            "blocked": _blocked(use) or None,
        }
