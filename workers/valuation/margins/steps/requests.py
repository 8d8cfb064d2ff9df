"""Deposits, withdrawals and substitutions on request: Sección 9 to 11."""

from datetime import datetime, timedelta
from math import ceil
from typing import Any

import polars as pl
from pydantic import BaseModel

from contracts.accounts import RETURNING
from contracts.bonds.amortisation import share_left
from contracts.collateral import REQUESTS_FLOW
from contracts.deadlines import Deadline
from contracts.kinds.collateral import COLLATERAL_REQUESTS
from contracts.money import currencies, from_cents, show_amount, to_cents
from contracts.ordering import id_order
from contracts.reports.collateral import REQUEST_OUTCOMES, RLT_SUBSTITUTIONS
from workers.runtime.toolkit.bonds import amortising_bonds
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.registry import step
from workers.valuation.margins.eligibility import EXCLUSIONS
from workers.valuation.margins.margin_call import percent_of
from workers.valuation.margins.meeting import spread, worth
from workers.valuation.margins.positions import POSITION, live_contracts, pool_of
from workers.valuation.margins.steps.admission import Admission, Position
from workers.valuation.margins.steps.assessment import assess, barred_from_rlt
from workers.valuation.margins.steps.backing import counted_pledges
from workers.valuation.margins.steps.demands import CUT_OFF, CallEvent, meet_calls, open_calls
from workers.valuation.margins.steps.realising import OpenDefault
from workers.valuation.margins.steps.trust import CashReturn, Trust, added_up, pledge_lines
from workers.valuation.margins.steps.yields import proceeds_of_pledge
from workers.valuation.prices.steps.pricing import barred

Request = dict[str, Any]

REQUESTS = Flow(REQUESTS_FLOW, "margins", "Collateral requests", on_rows=(COLLATERAL_REQUESTS,))
SUBSTITUTION = Flow("collateral_substitution", "margins", "Substitution of RLT collateral")


class Refused(Exception):
    """Why a request cannot be granted. It is raised before anything has moved."""


class NoticedSubstitutions(BaseModel):
    """Saved under the moment at which they fall due."""

    requests: list[tuple[str, str]] = []  # participant and request id
    versions: list[tuple[str, str, int]] = []  # and the journal entry of the row that gave notice

    def is_as_given(self, request: Request) -> bool:
        given = [seq for *key, seq in self.versions if key == [request["participant"], request["request_id"]]]
        return not given or request["seq"] in given


class Counter:
    """Deals with requests one after another, each seeing what the last has left."""

    def __init__(self, books: Context, requests: pl.DataFrame) -> None:
        self._books, self._trust = books, Trust(books)
        self._requests = requests.sort("at", "participant", *id_order("request_id"))
        named = pl.col("contract").is_in(requests["contract"].implode())
        pooled = (pl.col("product") == "rlt") & (requests["product"] == "rlt").any()
        self._contracts = live_contracts(books, books.today, books.calendar.first_due_on(books.today), named | pooled)
        codes = pl.concat([requests["asset"], requests["new_asset"], self._contracts["instrument"]])
        self._admission = Admission(books, codes)

    def serve(self, noticed: bool = False) -> None:
        books, outcomes = self._books, []
        for request in self._requests.iter_rows(named=True):
            try:
                status, reason = self._grant(request, noticed)
            except Refused as refusal:
                books.decline(COLLATERAL_REQUESTS, request, refusal)
                status, reason = "refused", str(refusal)
            outcomes.append(request | {"at": books.now, "status": status, "reason": reason})
            books.notify(request["participant"], f"request_{status}", f"Request {request['request_id']}: {reason}.")
            row = books.trace.focus(REQUEST_OUTCOMES)
            if row and all(row[name] == request[name] for name in ("participant", "request_id")):
                books.trace.say(f"The request was {status}: {reason}.")
                books.trace.inputs("The request", pl.DataFrame([request], self._requests.schema))
        books.publish(REQUEST_OUTCOMES, outcomes)
        self._trust.save()

    def _grant(self, request: Request, noticed: bool) -> tuple[str, str]:
        books = self._books
        opens, closes = books.moment("margins.opens"), books.moment("margins.closes")
        if not books.calendar.is_business_day(books.today) or not opens <= books.now <= closes:
            raise Refused(f"the trust takes requests on business days from {opens:%H:%M} to {closes:%H:%M}")
        position, asset, amount = self._position(request), request["asset"], to_cents(request["amount"])
        if request["action"] == "deposit":
            self._check_deposit(position, asset, amount)
            return "done", self._deposit(position, asset, amount)
        held = self._trust.held(position["product"], position["contract"], position["participant"]).get(asset, 0)
        if amount > held:
            pledged = "; the opening pledge is part of the contract" if asset == position.get("instrument") else ""
            raise Refused(f"you have contributed {show_amount(from_cents(held), asset)} to it{pledged}")
        if request["action"] == "withdraw":
            self._check_release(position, self._lines(position, {asset: -amount}))
            return "done", self._withdraw(request, position, asset, amount)
        return self._substitute(request, position, noticed)

    def _position(self, request: Request) -> Position:
        product, participant, asset = request["product"], request["participant"], request["asset"]
        if product == "rlt":
            own = asset if asset in currencies() else self._admission.securities[asset].currency
            currency = request["contract"] or own
            return request | {"contract": pool_of(participant, currency), "currency": currency}
        found = self._contracts.filter(product=product, contract=request["contract"], participant=participant)
        if found.is_empty():  # the same words whether it is another's or nobody's
            raise Refused(f"you post the guarantee of no live {product} {request['contract']}")
        return found.row(0, named=True)

    @staticmethod
    def _lines(position: Position, amounts: dict[str, int]) -> pl.DataFrame:
        return pledge_lines({**position, "asset": asset, "held": held} for asset, held in amounts.items())

    def _calls(self, position: Position) -> pl.DataFrame:
        return open_calls(self._books).filter(**{name: position[name] for name in (*POSITION, "participant")})

    def _check_deposit(self, position: Position, asset: str, amount: int) -> None:
        if reason := self._admission.refusal(position, asset):
            raise Refused(reason)
        funds = self._trust.funds(self._lines(position, {asset: amount})).row(0, named=True)
        if not funds["assumed"] and funds["available"] < amount:
            raise Refused(f"today's margin funding has {show_amount(from_cents(funds['available']), asset)} left")

    def _deposit(self, position: Position, asset: str, amount: int, credited: int | None = None) -> str:
        """Cash meets any open call; securities meet only the day's own."""
        calls, cash = self._calls(position), asset in currencies()
        calls = calls if cash else calls.filter(securities_until=self._books.today)
        cover = worth(amount, self._admission.lendable(position, asset))
        paid = pl.Series(spread(cover if credited is None else credited, calls["open"].to_list()), dtype=pl.Int64)
        self._trust.take_in(self._lines(position, {asset: amount}), "deposited on request")
        meet_calls(self._books, calls.with_columns(paid=paid), CallEvent.IN_CASH if cash else CallEvent.IN_SECURITIES)
        covering, meeting = (show_amount(from_cents(int(each)), position["currency"]) for each in (cover, paid.sum()))
        done = f"{show_amount(from_cents(amount), asset)} deposited, covering {covering}"
        return f"{done}, of which {meeting} meets calls" if paid.sum() else done

    def _check_release(self, position: Position, change: pl.DataFrame, meeting: int = 0) -> None:
        """Sección 10: only what exceeds the total guarantee, and any extra guarantee of the contract, may leave.

        `meeting` is what the same request brings for the position's calls.
        """
        books, marks = self._books, self._admission.marks
        if self._calls(position)["open"].sum() > meeting:
            raise Refused("a margin call on it is still open")
        if OpenDefault.model_validate(position) in books.recall_all(OpenDefault).values():
            raise Refused("it answers for a default whose debt is not yet covered")
        why_barred = barred(books, books.today).get(position.get("instrument", ""))
        if why_barred and position["product"] != "loan":
            raise Refused(f"its underlying could not be sold, as {EXCLUSIONS[why_barred]}")
        this = (pl.col("product") == position["product"]) & (pl.col("contract") == position["contract"])
        counted = counted_pledges(books, self._trust, self._contracts).filter(this)
        pledges = added_up(counted, change)
        if pledges.filter(~pl.col("opening"), pl.col("held") < 0).height:
            raise Refused("the margin funding that it was taken from has not all come")
        self._check_proceeds(position, pledges)
        contracts = self._contracts.filter(this)
        if position["product"] == "rlt":
            party = pl.any_horizontal(pl.col("participant", "counterparty") == position["participant"])
            contracts = self._contracts.filter(party, product="rlt", currency=position["currency"])
            ineligible = {*barred_from_rlt(books, pledges["asset"], marks.price_day), *barred(books, books.today)}
            pledges = pledges.filter(~pl.col("asset").is_in(sorted(ineligible)))
        found = assess(books, marks, contracts, pledges)
        problems = pl.concat([found.positions["problem"], found.exposures["problem"]]).drop_nulls()
        if len(problems):
            raise Refused(f"it cannot be valued, as {problems[0]}")
        extra = percent_of(pl.col("value"), pl.col("extra_guarantee")).fill_null(0)
        excess, agreed = found.positions.filter(this).select(pl.sum("excess"), extra.sum()).row(0)
        if excess < agreed:
            short = show_amount(from_cents(agreed - excess), position["currency"])
            if agreed:
                raise Refused(f"it would leave the guarantee, with the agreed extra, {short} short")
            raise Refused(f"it would leave the guarantee {short} short")

    def _check_proceeds(self, position: Position, left: pl.DataFrame) -> None:
        """Sección 8: cash paid for part of the opening pledge stays until the same issue has taken its place."""
        retired = self._amortised(position) - int(left.filter("opening")["held"].sum())
        if retired <= 0:
            return
        added, is_cash = left.filter(~pl.col("opening")), pl.col("asset").is_in(sorted(currencies()))
        is_replaced = added.filter(asset=position["instrument"])["held"].sum() >= retired
        if not is_replaced and added.filter(is_cash)["held"].sum() < proceeds_of_pledge(self._books, position):
            missing = show_amount(from_cents(retired), position["instrument"])
            raise Refused(f"that cash stands for {missing} of the opening pledge; deposit securities for it first")

    def _amortised(self, position: Position) -> int:
        """The face value, in hundredths, that would make up for the instalments paid on the opening pledge."""
        books = self._books
        schedule = amortising_bonds(books, books.today).get(position.get("instrument", ""))
        if schedule is None or position["product"] == "loan":
            return 0
        at_start, now = share_left(schedule, position["start_date"]), share_left(schedule, books.today)
        return ceil(int(position["quantity"]) * (at_start / now - 1))

    def _withdraw(self, request: Request, position: Position, asset: str, amount: int) -> str:
        books, lines, shown = self._books, self._lines(position, {asset: amount}), show_amount(request["amount"], asset)
        if asset not in currencies() or position["product"] == "rlt":
            self._trust.give_out(lines, "released on request")
            return f"{shown} released"
        deadline = Deadline(books.today, books.parameter("margins.return_lag"), CUT_OFF)
        due = deadline.day(books.calendar)
        self._trust.give_out(lines, "set aside to be returned", RETURNING)
        terms = {"due": due, "deadline": str(deadline), "currency": asset}
        self._trust.state.returns.append(CashReturn.model_validate(request | terms))
        return f"{shown} will be returned on {due}, less the charge"

    def _substitute(self, request: Request, position: Position, noticed: bool) -> tuple[str, str]:
        """After the notice, unless the exchange itself requires it. The pool must end up no worse off, or covered."""
        old, new, admission = request["asset"], request["new_asset"], self._admission
        leaving, coming = to_cents(request["amount"]), to_cents(request["new_amount"])
        if reason := admission.refusal(position, new):
            raise Refused(reason)
        required = old not in currencies() and admission.refusal(position, old) is not None
        if not noticed and not required:
            return "scheduled", f"the substitution takes place on {self._give_notice(request):%Y-%m-%d at %H:%M}"
        self._check_deposit(position, new, coming)
        covering = worth(coming, admission.lendable(position, new))
        gain = covering - worth(leaving, admission.lendable(position, old))
        # Collateral past its deadline counted for nothing in this morning's call, so all that replaces it meets that.
        overdue = self._books.stored(RLT_SUBSTITUTIONS, self._books.today).filter(
            pl.col("due") <= self._books.moment("margins.call_time"), contract=position["contract"], asset=old
        )
        meeting = covering if overdue.height else max(gain, 0)
        if gain < 0:
            change = pl.concat([self._lines(position, {old: -leaving}), self._lines(position, {new: coming})])
            self._check_release(position, change, meeting)
        deposited = self._deposit(position, new, coming, meeting)
        return "done", f"{deposited}; {self._withdraw(request, position, old, leaving)}"

    def _give_notice(self, request: Request) -> datetime:
        books = self._books
        due = books.now + timedelta(hours=books.parameter("rlt.notice_hours"))
        day = books.calendar.following(due.date())
        if day == due.date() and due > books.moment("margins.closes", day):
            day = books.calendar.add(day, 1)
        due = max(due, books.moment("margins.opens", day))
        noticed = books.recall(NoticedSubstitutions, due.isoformat()) or NoticedSubstitutions()
        noticed.requests.append((request["participant"], request["request_id"]))
        noticed.versions.append((request["participant"], request["request_id"], request["seq"]))
        books.save(due.isoformat(), noticed)
        books.schedule(SUBSTITUTION, due, due.isoformat())
        return due


@step(REQUESTS)
def serve_requests(books: Context) -> None:
    requests = books.new_rows(COLLATERAL_REQUESTS)
    if requests.height:
        Counter(books, requests).serve()


@step(SUBSTITUTION)
def substitute_after_notice(books: Context) -> None:
    noticed = books.recall(NoticedSubstitutions, books.run.subject)
    if noticed and not books.postponed():
        key = pl.DataFrame(noticed.requests, ["participant", "request_id"], orient="row")
        requests = books.rows(COLLATERAL_REQUESTS).join(key, on=key.columns, how="semi")
        # One that has been corrected since gave notice anew.
        requests = requests.filter(
            pl.Series([noticed.is_as_given(row) for row in requests.to_dicts()], dtype=pl.Boolean)
        )
        if requests.height:
            Counter(books, requests).serve(noticed=True)
        books.forget(NoticedSubstitutions, books.run.subject)
