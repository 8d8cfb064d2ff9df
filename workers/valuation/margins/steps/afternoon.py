"""The trust's afternoon: pledges and releases, meeting and debiting calls, and returns of cash (Sección 9)."""

from collections import defaultdict
from datetime import date

import polars as pl

from contracts.accounts import CHARGES, OUTSIDE, RETURNING
from contracts.amending import Restatable
from contracts.calendar import DAY
from contracts.causes import CASH_RETURN
from contracts.deadlines import Deadline
from contracts.kinds.trading import FUNDING
from contracts.money import MONEY_DTYPE, currencies, money, show_amount, to_cents
from contracts.reports.collateral import COLLATERAL, COLLATERAL_MOVEMENTS
from workers.runtime.toolkit.bonds import denominations
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.funding import HOLDING, book_deposits, return_unused
from workers.runtime.toolkit.registry import step, view
from workers.store.ledger import Account
from workers.valuation.contract_spans import any_live
from workers.valuation.margins.meeting import cash_payments, smallest_part, units_for, worth
from workers.valuation.margins.positions import POSITION, held_in_trust, live_contracts, with_retained
from workers.valuation.margins.steps.admission import Admission
from workers.valuation.margins.steps.backing import of_their_parties
from workers.valuation.margins.steps.demands import CALL_KEY, CUT_OFF, CallEvent, has_open_calls, meet_calls, open_calls
from workers.valuation.margins.steps.intake import MarginFunded
from workers.valuation.margins.steps.lapsing import lapse_calls
from workers.valuation.margins.steps.opening import take_funded_pledges
from workers.valuation.margins.steps.paying import pay_owners
from workers.valuation.margins.steps.realising import OpenDefault, pursue_defaults
from workers.valuation.margins.steps.trust import (
    BOOK,
    IS_DECLARED,
    LINE,
    OWNED,
    CashReturn,
    Trust,
    added_up,
    as_lines,
    negated,
    pledge_lines,
    trust_state,
)


def _has_business(books: Context) -> bool:
    state = trust_state(books)
    is_busy = state.returns or state.holds_contracts or any_live(books, books.today, books.today)
    return bool(is_busy) or has_open_calls(books) or bool(books.recall_all(OpenDefault))


AFTERNOON = Flow("margin_cut_off", "margins", "Margin cut-off", at=CUT_OFF, wanted=_has_business)


def _is_funded_today(books: Context) -> bool:
    return books.recall(MarginFunded, books.today.isoformat()) is not None


LATE_PLEDGES = Flow(
    "margin_late_pledges",
    "margins",
    "Pledges funded after the cut-off",
    at=DAY_END,
    wanted=lambda books: _is_funded_today(books) and any_live(books, books.today, books.today),
    rank=49,
    bookkeeping=True,
)
CLOSE = Flow(
    "margin_close",
    "margins",
    "Return of unused margin funding",
    at=DAY_END,
    days="all",
    wanted=_is_funded_today,
    restated=Restatable.FUNDING,
)
DEPOSITS = Flow(
    "margin_deposits",
    "margins",
    "Posting of margin funding",
    on_rows=(FUNDING,),
    only=pl.col("service") == BOOK,
    hourly=True,
    rank=10,
    restated=Restatable.FUNDING,
)


@step(AFTERNOON, revision=2)
def settle_trust(books: Context) -> None:
    trust = Trust(books)
    pursue_defaults(books, trust)
    live = live_contracts(books, books.today, books.today + DAY)
    held = with_retained(books, live)

    _release_ended(books, trust, held)
    lapse_calls(books, trust, live)
    if trust.register.instruments:  # the register's pledges come before its calls
        trust.hold_opening(held, releasing=True, only=trust.is_registered())
    if has_open_calls(books):
        _meet_in_cash(books, trust)
        _meet_in_securities(books, trust, live)
        _note_unpaid(books)
    take_funded_pledges(books, trust, live)
    trust.hold_opening(held, releasing=True)
    _return_cash(books, trust)
    trust.save()


def _release_ended(books: Context, trust: Trust, held: pl.DataFrame) -> None:
    """That includes what a corrected contract holds of its former party. A pool is never released unasked."""
    lines = trust.pledges
    staying = of_their_parties(books, lines, held)
    trust.give_back(lines.join(staying, on=LINE, how="anti"), "returned at maturity")
    in_part = lines.filter(~pl.col("opening")).join(staying, on=LINE, how="semi")
    trust.give_out(added_up(in_part, negated(staying.filter(~pl.col("opening")))), "returned at maturity")


def _meet_in_cash(books: Context, trust: Trust) -> None:
    calls = open_calls(books).with_columns(asset="currency")
    due = pl.col("debit_on") <= books.today
    payments = cash_payments(calls, trust.funds(calls), due).with_columns(held="paid")
    for paid, reason, event in (
        (payments.filter(due), "call debited", CallEvent.DEBITED),
        (payments.filter(~due), "call met in cash", CallEvent.IN_CASH),
    ):
        if paid.height:
            trust.take_in(as_lines(paid), reason)
            meet_calls(books, paid, event)


def _meet_in_securities(books: Context, trust: Trust, live: pl.DataFrame) -> None:
    """Securities left in a participant's margin funding go to today's calls, as far as they are eligible."""
    funded = book_deposits(books, BOOK).filter(~pl.col("asset").is_in(sorted(currencies())), pl.col("available") > 0)
    calls = open_calls(books).filter(securities_until=books.today).join(funded, on="participant", how="semi")
    if calls.is_empty():
        return
    left: defaultdict[str, dict[str, int]] = defaultdict(dict)
    free = trust.funds(funded).rename({"available": "free"})
    offered = funded.join(free, on=HOLDING).select(*HOLDING, "available", "free").sort(HOLDING)
    multiples = denominations(books)
    for participant, asset, put_up, most in offered.rows():
        part = smallest_part(asset, multiples.get(asset, 1))
        left[participant][asset] = min(to_cents(put_up), most) // part * part
    terms = live.select(*POSITION, "instrument", "compliance", "margin")
    calls = calls.join(terms, on=POSITION, how="left").sort(CALL_KEY)
    admission, lines = Admission(books, pl.concat([funded["asset"], calls["instrument"]])), []
    for call in calls.iter_rows(named=True):
        for asset, available in left[call["participant"]].items():
            if call["open"] and available and admission.refusal(call, asset) is None:
                unit = admission.lendable(call, asset)
                held = min(available, units_for(call["open"], unit, asset, multiples.get(asset, 1)))
                paid = min(worth(held, unit), call["open"])
                lines.append(call | {"asset": asset, "held": held, "paid": paid})
                left[call["participant"]][asset] -= held
                call["open"] -= paid
    if lines:
        trust.take_in(pledge_lines(lines), "call met in securities")
        meet_calls(books, pl.DataFrame(lines, [*CALL_KEY, "paid"]), CallEvent.IN_SECURITIES)


def _note_unpaid(books: Context) -> None:
    late = open_calls(books).filter(pl.col("debit_on") <= books.today)
    owed = late.group_by("participant", "currency").agg(money(pl.sum("open")))
    for participant, currency, amount in sorted(owed.rows()):
        text = f"{show_amount(amount, currency)} of margin calls could not be debited, for lack of margin funding."
        books.attention("unpaid_margin_call", f"{participant}: {text}")
        books.notify(participant, "unpaid_margin_call", text)


def _return_day(books: Context, asked: CashReturn) -> date:
    return Deadline.parse(asked.deadline).day(books.calendar) if asked.deadline else asked.due


def _return_cash(books: Context, trust: Trust) -> None:
    for due in [each for each in trust.state.returns if _return_day(books, each) <= books.today]:
        charge = min(due.amount, round(max(books.parameter("margins.return_charge").get(due.currency, 0), 0), 2))
        source, id = Account(RETURNING, due.participant), due.request_id
        legs = pl.DataFrame(
            {"account": [RETURNING, OUTSIDE], "amount": [charge - due.amount, due.amount - charge]},
            {"account": pl.String, "amount": MONEY_DTYPE},
        ).with_columns(participant=pl.lit(due.participant), asset=pl.lit(due.currency), reference=pl.lit(id))
        pay_owners(books, pl.lit(CASH_RETURN.of(due.participant, id)), "cash returned on request", legs)
        books.ledger.transfer(BOOK, "charge for a return of cash", source, Account(CHARGES), due.currency, charge, id)
        paid, kept = (show_amount(amount, due.currency) for amount in (due.amount - charge, charge))
        books.notify(
            due.participant, "cash_returned", f"Request {due.request_id}: {paid} paid, after a charge of {kept}."
        )
        trust.state.returns.remove(due)


@step(DEPOSITS)
def post_margin_deposits(books: Context) -> None:
    if books.today >= (books.run.start or date.min):
        book_deposits(books, BOOK)


@step(LATE_PLEDGES)
def take_late_pledges(books: Context) -> None:
    """Funding that covers a whole pledge is not sent back as unused, though it missed the cut-off."""
    trust = Trust(books)
    take_funded_pledges(books, trust, live_contracts(books, books.today, books.today + DAY), in_part=False)
    if (taken := trust.unsaved_moves).height:
        is_taken = pl.struct(HOLDING).is_in(taken.select(pl.struct(HOLDING)).to_series().implode())
        trust.hold_opening(held_in_trust(books), releasing=True, only=is_taken)
        trust.save()


@step(CLOSE)
def return_unused_margin_funding(books: Context) -> None:
    return_unused(books, BOOK)


@view(COLLATERAL)
def collateral(books: Context) -> pl.DataFrame:
    if row := books.trace.focus(COLLATERAL):
        own = {name: row[name] for name in (*POSITION, *HOLDING)}
        books.trace.say("It is the sum of these movements.")
        books.trace.inputs("Movements", books.stored(COLLATERAL_MOVEMENTS).filter(**own))
    lines = Trust(books).pledges.group_by(*OWNED, IS_DECLARED.alias("is_declared")).agg(amount=money(pl.sum("held")))
    return lines.filter(pl.col("amount") != 0).sort("is_declared", *OWNED)
