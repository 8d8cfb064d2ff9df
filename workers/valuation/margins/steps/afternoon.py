"""The trust's afternoon: pledges and releases, meeting and debiting calls, and returns of cash (Sección 8 and 9)."""

from collections import defaultdict

import polars as pl

from contracts.calendar import DAY
from contracts.kinds.collateral import CORPORATE_ACTIONS
from contracts.money import currencies, money, show_amount, to_cents
from contracts.reports.collateral import COLLATERAL, COLLATERAL_MOVEMENTS
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.funding import HOLDING, OUTSIDE, book_deposits, return_unused
from workers.runtime.toolkit.registry import step, view
from workers.store.ledger import Account
from workers.valuation.contract_spans import any_live
from workers.valuation.margins.margin_call import TOO_LARGE
from workers.valuation.margins.meeting import cash_payments, units_for, worth
from workers.valuation.margins.positions import POSITION, live_contracts, opening_pledges
from workers.valuation.margins.proceeds import INCOME, proceeds
from workers.valuation.margins.steps.admission import Admission
from workers.valuation.margins.steps.intake import MarginFunded
from workers.valuation.margins.steps.trust import BOOK, CHARGES, RETURNING, Trust, pledge_lines, trust_state
from workers.valuation.prices.steps.pricing import with_listing

ISSUER = "issuer"


def _has_business(books: Context) -> bool:
    state = trust_state(books)
    return bool(state.call_days or state.returns or state.holds_contracts) or any_live(books, books.today, books.today)


AFTERNOON = Flow("margin_cut_off", "margins", "Margin cut-off", at="margins.closes", wanted=_has_business)
CLOSE = Flow(
    "margin_close",
    "margins",
    "Return of unused margin funding",
    at=DAY_END,
    days="all",
    wanted=lambda books: books.recall(MarginFunded, books.today.isoformat()) is not None,
)
ACTIONS = Flow("corporate_actions", "margins", "Corporate actions on collateral", on_rows=(CORPORATE_ACTIONS,))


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
    """RLT collateral is never released unasked, and a call on a pool outlives any one contract."""
    on_contract = pl.col("product") != "rlt"
    if (pledges := trust.pledges.filter(on_contract)).height:
        trust.give_out(pledges.join(live, on=POSITION, how="anti"), "returned at maturity")
    if (calls := trust.open_calls.filter(on_contract)).height:
        ended = calls.join(live, on=POSITION, how="anti").with_columns(status=pl.lit("lapsed"))
        trust.calls = trust.calls.update(ended.select("date", *POSITION, "status"), on=["date", *POSITION])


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
    for participant, asset, available in funded.iter_rows():
        left[participant][asset] = to_cents(available)
    terms = live.select(*POSITION, "instrument", "compliance", "margin")
    calls = calls.join(terms, on=POSITION, how="left").sort(POSITION)
    admission, lines = Admission(books, pl.concat([funded["asset"], calls["instrument"]])), []
    for call in calls.iter_rows(named=True):
        for asset, available in left[call["participant"]].items():
            if call["open"] and available and admission.refusal(call, asset) is None:
                unit = admission.lendable(call, asset)
                held = min(available, units_for(call["open"], unit, asset))
                paid = min(worth(held, unit), call["open"])
                lines.append(call | {"asset": asset, "held": held, "paid": paid})
                left[call["participant"]][asset] -= held
                call["open"] -= paid
    if lines:
        trust.take_in(pledge_lines(lines), "call met in securities")
        trust.credit(pl.DataFrame(lines, ["date", *POSITION, "paid"]), "in_securities")


def _note_unpaid(books: Context, trust: Trust) -> None:
    late = pl.col("status").is_in(["open", "unpaid"]) & (pl.col("debit_on") <= books.today)
    trust.calls = trust.calls.with_columns(status=pl.when(late).then(pl.lit("unpaid")).otherwise("status"))
    owed = trust.calls.filter(late).group_by("participant", "currency").agg(money(pl.sum("open")))
    for participant, currency, amount in sorted(owed.rows()):
        text = f"{show_amount(amount, currency)} of margin calls could not be debited, for lack of margin funding."
        books.attention("unpaid_margin_call", f"{participant}: {text}")
        books.notify(participant, "unpaid_margin_call", text)


def _return_cash(books: Context, trust: Trust) -> None:
    for due in [each for each in trust.state.returns if each.due <= books.today]:
        charge = min(due.amount, round(max(books.parameter("margins.return_charge").get(due.currency, 0), 0), 2))
        for memo, target, amount in (
            ("cash returned on request", Account(OUTSIDE, due.participant), due.amount - charge),
            ("charge for a return of cash", Account(CHARGES), charge),
        ):
            source = Account(RETURNING, due.participant)
            books.ledger.transfer(BOOK, memo, source, target, due.currency, amount, due.request_id)
        paid, kept = (show_amount(amount, due.currency) for amount in (due.amount - charge, charge))
        books.notify(
            due.participant, "cash_returned", f"Request {due.request_id}: {paid} paid, after a charge of {kept}."
        )
        trust.state.returns.remove(due)


@step(CLOSE)
def return_unused_margin_funding(books: Context) -> None:
    return_unused(books, BOOK)


@step(ACTIONS)
def apply_corporate_actions(books: Context) -> None:
    """Income goes first, since it is paid on the holding before any of it is retired."""
    actions = with_listing(books, books.new_rows(CORPORATE_ACTIONS), books.today)
    trust = Trust(books)
    for action in actions.sort("date", ~pl.col("event").is_in(INCOME), "instrument", "event").iter_rows(named=True):
        asset, event = action["instrument"], action["event"]
        contracts = live_contracts(books, action["date"] - DAY, books.today, pl.col("instrument") == asset)
        held = pl.concat([opening_pledges(contracts).with_columns(opening=True), trust.pledges], how="diagonal")
        held = held.filter(asset=asset).group_by(*POSITION, *HOLDING, "opening").sum().filter(pl.col("held") > 0)
        paid = proceeds(held, action["class"] == "debt", action["cash"], action["retired"], action["ratio"])
        if paid.select(pl.max_horizontal("cash", "delivered").ge(TOO_LARGE).any()).item():
            books.attention(
                "corporate_action", f"The {event} of {asset} is past the limit of an amount, and was not applied."
            )
            continue
        cash = paid.with_columns(asset=pl.lit(action["currency"]), held="cash", opening=False)
        trust.give_out(paid.with_columns(held="retired"), f"{event} of {asset}: retired", ISSUER)
        trust.move(cash, f"{event} of {asset}: cash received", ISSUER)
        if event in INCOME and not books.parameter("margins.income_stays"):
            trust.give_out(cash, f"{event} of {asset}: passed on to its owner")
        if action["new_instrument"]:
            new = paid.with_columns(asset=pl.lit(action["new_instrument"]), held="delivered", opening=False)
            trust.move(new, f"{event} of {asset}: securities received", ISSUER)
        if event not in INCOME:
            for participant in sorted(paid["participant"].unique()):
                text = f"The proceeds of the {event} of {asset} stay in trust. To withdraw them, deposit securities."
                books.notify(participant, "proceeds_in_trust", text)
    trust.save()


@view(COLLATERAL)
def collateral(books: Context) -> pl.DataFrame:
    if row := books.trace.focus(COLLATERAL):
        own = {name: row[name] for name in (*POSITION, *HOLDING)}
        books.trace.say("It is the sum of these movements.")
        books.trace.inputs("Movements", books.stored(COLLATERAL_MOVEMENTS).filter(**own))
    return Trust(books).pledges.sort("opening").with_columns(amount=money("held"))
