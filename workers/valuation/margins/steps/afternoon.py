"""The trust's afternoon: pledges and releases, meeting and debiting calls, and returns of cash (Sección 9)."""

from collections import defaultdict
from datetime import date

import polars as pl

from contracts.accounts import CHARGES, RETURNING
from contracts.amending import Restatable
from contracts.calendar import DAY
from contracts.causes import CASH_RETURN
from contracts.dues import Due
from contracts.kinds.trading import FUNDING
from contracts.lifecycles import CALL
from contracts.money import currencies, money, show_amount, to_cents
from contracts.reports.collateral import COLLATERAL, COLLATERAL_MOVEMENTS
from workers.runtime.toolkit.bonds import denominations
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.funding import HOLDING, book_deposits, return_unused
from workers.runtime.toolkit.payments import pay
from workers.runtime.toolkit.registry import step, view
from workers.store.ledger import Account
from workers.valuation.contract_spans import any_live
from workers.valuation.margins.meeting import cash_payments, smallest_part, units_for, worth
from workers.valuation.margins.positions import POSITION, live_contracts, live_positions, opening_pledges
from workers.valuation.margins.steps.admission import Admission
from workers.valuation.margins.steps.intake import MarginFunded
from workers.valuation.margins.steps.trust import BOOK, Trust, pledge_lines, trust_state


def _has_business(books: Context) -> bool:
    state = trust_state(books)
    return bool(state.call_days or state.returns or state.holds_contracts) or any_live(books, books.today, books.today)


AFTERNOON = Flow(
    "margin_cut_off",
    "margins",
    "Margin cut-off",
    at="margins.closes",
    wanted=_has_business,
    restated=Restatable.COLLATERAL,
)
CLOSE = Flow(
    "margin_close",
    "margins",
    "Return of unused margin funding",
    at=DAY_END,
    days="all",
    wanted=lambda books: books.recall(MarginFunded, books.today.isoformat()) is not None,
    restated=Restatable.COLLATERAL,
)
DEPOSITS = Flow(
    "margin_deposits",
    "margins",
    "Posting of margin funding",
    on_rows=(FUNDING,),
    only=pl.col("service") == BOOK,
    hourly=True,
    rank=10,
    restated=Restatable.COLLATERAL,
)


@step(AFTERNOON)
def settle_trust(books: Context) -> None:
    trust, live = Trust(books), live_contracts(books, books.today, books.today + DAY)
    _release_ended(books, trust, live)
    trust.hold_opening(opening_pledges(live))
    if trust.open_calls.height:
        _meet_in_cash(books, trust)
        _meet_in_securities(books, trust, live)
        _note_unpaid(books, trust)
    _return_cash(books, trust)
    trust.save()


def _release_ended(books: Context, trust: Trust, live: pl.DataFrame) -> None:
    """RLT collateral is never released unasked. A call ends with its contract, or on a pool with the pool's last."""
    pledges = trust.pledges.filter(pl.col("product") != "rlt")
    if pledges.height:
        ended = pledges.join(live, on=POSITION, how="anti")
        trust.give_out(ended.filter(~pl.col("opening")), "returned at maturity")
        trust.record(ended.filter("opening").with_columns(amount=money(-pl.col("held"))), "returned at maturity")
        trust.forget_retired(ended)
    if trust.open_calls.height:
        trust.move_calls(trust.open_calls.join(live_positions(live), on=POSITION, how="anti"), "lapse")


def _meet_in_cash(books: Context, trust: Trust) -> None:
    calls = trust.open_calls.sort("date", *POSITION).with_columns(asset="currency", opening=False)
    due = pl.col("debit_on") <= books.today
    payments = cash_payments(calls, trust.funds(calls), due).with_columns(held="paid")
    for paid, reason, status in (
        (payments.filter(due), "call debited", "debited"),
        (payments.filter(~due), "call met in cash", "met"),
    ):
        if paid.height:
            trust.take_in(paid, reason)
            trust.credit(paid, "in_cash", status)


def _meet_in_securities(books: Context, trust: Trust, live: pl.DataFrame) -> None:
    """Securities left in a participant's margin funding go to today's calls, as far as they are eligible."""
    funded = book_deposits(books, BOOK).filter(~pl.col("asset").is_in(sorted(currencies())), pl.col("available") > 0)
    calls = trust.open_calls.filter(date=books.today).join(funded, on="participant", how="semi")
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
    calls = calls.join(terms, on=POSITION, how="left").sort(POSITION)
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
        trust.credit(pl.DataFrame(lines, ["date", *POSITION, "paid"]), "in_securities")


def _note_unpaid(books: Context, trust: Trust) -> None:
    late = pl.col("status").is_in(CALL.allowing("miss")) & (pl.col("debit_on") <= books.today)
    trust.move_calls(trust.calls.filter(late), "miss")
    owed = trust.calls.filter(late).group_by("participant", "currency").agg(money(pl.sum("open")))
    for participant, currency, amount in sorted(owed.rows()):
        text = f"{show_amount(amount, currency)} of margin calls could not be debited, for lack of margin funding."
        books.attention("unpaid_margin_call", f"{participant}: {text}")
        books.notify(participant, "unpaid_margin_call", text)


def _return_cash(books: Context, trust: Trust) -> None:
    for due in [each for each in trust.state.returns if each.due <= books.today]:
        charge = min(due.amount, round(max(books.parameter("margins.return_charge").get(due.currency, 0), 0), 2))
        source, id = Account(RETURNING, due.participant), due.request_id
        owed = Due(CASH_RETURN.of(due.participant, id), None, due.participant, due.currency)
        pay(books, BOOK, owed, due.amount - charge, source, "cash returned on request", id)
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


@step(CLOSE)
def return_unused_margin_funding(books: Context) -> None:
    return_unused(books, BOOK)


@view(COLLATERAL)
def collateral(books: Context) -> pl.DataFrame:
    if row := books.trace.focus(COLLATERAL):
        own = {name: row[name] for name in (*POSITION, *HOLDING)}
        books.trace.say("It is the sum of these movements.")
        books.trace.inputs("Movements", books.stored(COLLATERAL_MOVEMENTS).filter(**own))
    return Trust(books).pledges.sort("opening").with_columns(amount=money("held"))
