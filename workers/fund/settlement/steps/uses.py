"""Using the fund (utilización): for claims, and in the securities cycle (Cap. IX, arts. 9 and 10)."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Literal, NamedTuple

import polars as pl
from pydantic import BaseModel

from contracts import cover
from contracts.accounts import ADJUSTMENTS
from contracts.amending import Restatable
from contracts.causes import FUND_OVERDRAWN
from contracts.cover import CashAmount, CashShortfalls, CoverDrawn, CoverGranted
from contracts.dues import Change, Due
from contracts.kinds.fund import FUND_DECISIONS
from contracts.kinds.trading import TRADE_KEY
from contracts.money import ZERO, plain, round_half_up, show_amount
from contracts.ordering import newest_first
from contracts.reports.fund import FUND_SHARES, FUND_USES
from contracts.reports.securities import COVERED_TRADES
from workers.fund.settlement.accounts import percent_of, summed
from workers.fund.settlement.explain import explain_limits, explain_loans
from workers.fund.settlement.limits import Allowance, Claim, Extension, Limits, Standing, allow
from workers.fund.settlement.repayment import CoveredPurchase, FundUse
from workers.fund.settlement.steps.contributions import accrue_contributions
from workers.fund.settlement.steps.repayments import DEADLINE
from workers.fund.settlement.steps.treasury import BOOK, SERVICE, Movement, Treasury, has_accounts
from workers.fund.settlement.waterfall import Loan, draw, total_value
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.funding import deposits_today
from workers.runtime.toolkit.registry import step
from workers.runtime.toolkit.settlement_day import is_cavali
from workers.runtime.toolkit.staleness import note_stale_exchange
from workers.store.ledger import Account

Purpose = Literal["execution", "net_balance"]


class Request(NamedTuple):
    use_id: str
    purpose: Purpose
    claim: Claim


class SpentExtension(BaseModel):
    at: datetime


@dataclass
class Decision:
    standing: Standing
    limits: Limits
    extensions: pl.DataFrame
    allowance: Allowance
    grants: list[Decimal]


def _extensions(books: Context, claims: Sequence[Claim]) -> pl.DataFrame:
    """An extension serves its participant's next use on the day that it was decided, and no other."""
    rows = books.rows(FUND_DECISIONS, first=books.today, last=books.today).filter(
        pl.col("participant").is_in([claim.participant for claim in claims]), decision="extension"
    )
    spent = pl.Series(list(books.recall_all(SpentExtension)), dtype=pl.String)
    return rows.filter(~pl.col("decision_id").is_in(spent.implode()))


def decide(fund: Treasury, requests: Sequence[Request]) -> Decision:
    books, claims = fund.books, [request.claim for request in requests]
    limits = Limits(*(books.parameter(f"fund.{name}") for name in Limits._fields))
    exchange, standing = fund.exchange(*(claim.currency for claim in claims)), fund.standing()
    decided = _extensions(books, claims)
    widest = decided.group_by("participant").agg(pl.col("multiple", "percent").max())
    extensions = {participant: Extension(multiple, percent) for participant, multiple, percent in widest.iter_rows()}
    allowance = allow(claims, standing, limits, extensions, exchange)
    # Balances are converted in whole cents, so only a trial draw shows that the last cent of a grant is there.
    trial = draw(_amounting_to(requests, allowance.grants), fund.balances, exchange)
    return Decision(standing, limits, decided, allowance, [total_value(loans) for loans in trial])


def _amounting_to(requests: Sequence[Request], amounts: Sequence[Decimal]) -> list[Claim]:
    return [request.claim._replace(amount=amount) for request, amount in zip(requests, amounts, strict=True)]


def lend(fund: Treasury, requests: Sequence[Request], needs: Sequence[Decimal] | None = None) -> list[Decimal]:
    """Cover the requests of one instant, given in participant order. A cycle says in `needs` what it drew of each."""
    books, decision = fund.books, decide(fund, requests)
    currencies = {request.claim.currency for request in requests}
    exchange, before = fund.exchange(*currencies), dict(fund.balances)
    for code in sorted((currencies | {code for (_, code), held in before.items() if held}) - set(exchange)):
        pair = f"{code}/{books.config.currency}"
        fund.attention("missing_rate", f"There is no {pair} rate, so the fund neither counts nor lends {code} today.")
    drawn = draw(_amounting_to(requests, decision.grants if needs is None else needs), before, exchange)
    if needs is not None:
        for request, need, loans in zip(requests, needs, drawn, strict=True):
            loans += _made_good(fund, request, need - total_value(loans))
    for code in sorted(set(exchange) - {books.config.currency}):
        note_stale_exchange(books, code, books.config.currency, books.today, "a use of the fund", SERVICE)
    for request, granted, loans in zip(requests, decision.grants, drawn, strict=True):
        if loans or needs is None:
            use = _open(fund, request, loans, in_cycle=needs is not None)
            _publish(books, use, request.claim.amount, granted)
            _announce(fund, use, request.claim.amount, decision.extensions.filter(participant=use.participant))
            row = books.trace.focus(FUND_USES, FUND_SHARES)
            if row and row["use_id"] == use.use_id:
                explain_limits(books, request.claim, granted, decision.standing, decision.limits, decision.allowance)
                explain_loans(books, use, row, before, decision.extensions)
    for decision_id in decision.extensions["decision_id"]:
        books.save(decision_id, SpentExtension(at=books.now))
    return [total_value(loans) for loans in drawn]


def _made_good(fund: Treasury, request: Request, lacking: Decimal) -> list[Loan]:
    """A cycle's draw is final. What the fund, as corrected, did not have for it is charged to the defaulter."""
    if not lacking:
        return []
    assert fund.books.restating, "the cycle drew what was reserved"
    participant, currency = request.claim.participant, request.claim.currency
    fund.books.dues.record(
        BOOK, Due(FUND_OVERDRAWN.of(request.use_id), participant, None, currency), Change.STATED, lacking
    )
    fund.post(Movement.USE, {(participant, currency): lacking}, request.use_id, Account(ADJUSTMENTS, participant))
    return [Loan(lender=participant, currency=currency, drawn=lacking, value=lacking)]


def _open(fund: Treasury, request: Request, loans: list[Loan], in_cycle: bool) -> FundUse:
    books, (participant, currency, _) = fund.books, request.claim
    due_on = books.today if request.purpose == "execution" else books.calendar.add(books.today, 1)
    use = FundUse(
        use_id=request.use_id,
        at=books.now,
        participant=participant,
        debtor=participant,
        purpose=request.purpose,
        currency=currency,
        due=books.moment(f"fund.{request.purpose}_due", due_on),
        loans=loans,
        penalty=round_half_up(percent_of(total_value(loans), books.parameter(f"fund.{request.purpose}_penalty"))),
        in_cycle=in_cycle,
    )
    if in_cycle:
        covered = books.published(COVERED_TRADES, books.today).filter(buyer=participant, currency=currency)
        covered = covered.filter(pl.col("process").fill_null(1) == cover.process_of(books.run.flow))
        blocked = covered.group_by("instrument").agg(pl.col("blocked").sum()).filter(pl.col("blocked") > 0)
        use.blocked = dict(sorted(blocked.iter_rows()))
        if is_cavali(books):
            purchases = (
                newest_first(covered.sort("holder")).reverse().with_columns(trade=pl.format("{} {}", *TRADE_KEY))
            )
            use.purchases = [CoveredPurchase(**purchase) for purchase in purchases.drop_nulls("covered").to_dicts()]
    if loans:
        fund.post_loans(use, loans, Movement.USE)
        fund.keep(use)
        books.schedule(DEADLINE, use.due, f"due {use.use_id}")
        books.schedule(DEADLINE, books.moment("fund.notice_time"), f"notice {use.use_id}")
    return use


def _publish(books: Context, use: FundUse, requested: Decimal, granted: Decimal) -> None:
    figures = {"date": books.today, "requested": requested, "granted": granted, "covered": use.principal}
    books.publish(FUND_USES, [use.model_dump(exclude={"loans", "blocked", "unpriced", "purchases"}) | figures])
    shares = summed(((loan.lender, loan.currency), loan.drawn) for loan in use.loans)
    named = {"date": books.today, "defaulter": use.participant, "use_id": use.use_id}
    books.publish(
        FUND_SHARES,
        [named | {"participant": who, "currency": code, "amount": part} for (who, code), part in shares.items()],
    )


def _announce(fund: Treasury, use: FundUse, requested: Decimal, extensions: pl.DataFrame) -> None:
    used, asked = (show_amount(amount, use.currency) for amount in (use.principal, requested))
    fund.attention("fund_used", f"The fund covered {used} of the {asked} that {use.participant} lacked.")
    if not use.loans:
        return
    text = (
        f"The settlement fund covered {used} for you. Repay {show_amount(use.principal + use.penalty, use.currency)}, "
        f"penalty included, by {use.due:%H:%M on %Y-%m-%d}."
    )
    if multiples := extensions["multiple"].drop_nulls().to_list():
        text += f" The board extended your limit to {plain(max(multiples))} times your account."
    fund.notify(use.participant, "fund_used", f"{text} Until then the securities are blocked." if use.blocked else text)


def _shortfalls(books: Context) -> list[Request]:
    short = (books.received(CashShortfalls) or CashShortfalls()).shortfalls
    has_drawn = bool((books.received(CoverDrawn) or CoverDrawn()).draws)
    if not short or not (has_accounts(books) or has_drawn):
        return []
    claims = sorted(Claim(each.participant, each.currency, each.amount) for each in short)
    ending = "/2" if books.run.flow == cover.SECOND_PROCESS else ""
    return [
        Request(f"{books.today}/{each.participant}/{each.currency}{ending}", "net_balance", each) for each in claims
    ]


@step(cover.SECURITIES_CYCLE, cover.RESERVE_COVER)
@step(cover.SECOND_PROCESS, cover.RESERVE_COVER)
def reserve_cover(books: Context) -> None:
    """The grant stays reserved because no other run of the fund starts until this cycle has ended."""
    if requests := _shortfalls(books):
        grants = _amounting_to(requests, decide(Treasury(books), requests).grants)
        books.send(CoverGranted(grants=[CashAmount(**grant._asdict()) for grant in grants if grant.amount]))


@step(cover.SECURITIES_CYCLE, cover.CHARGE, restated=Restatable.FUND)
@step(cover.SECOND_PROCESS, cover.CHARGE, restated=Restatable.FUND)
def charge_and_contribute(books: Context) -> None:
    fund = Treasury(books)
    if requests := _shortfalls(books):
        draws = (books.received(CoverDrawn) or CoverDrawn()).draws
        drawn = {(each.participant, each.currency): each.amount for each in draws}
        lend(fund, requests, [drawn.get((claim.participant, claim.currency), ZERO) for _, _, claim in requests])
    if row := books.trace.focus(FUND_USES, FUND_SHARES):
        own = {"participant": row.get("defaulter", row["participant"])}
        books.trace.inputs("Its funding", deposits_today(books, cover.SECURITIES_BOOK).filter(**own))
    accrue_contributions(fund)
