"""Coupons, instalments, redemption and early calls (1.14, 1.16), paid to the holders of record on a business day."""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import polars as pl
from pydantic import BaseModel

from contracts.accounts import (
    BLOCKED,
    IN_TRUST,
    ISSUER_STOCK,
    POSITIONS,
    PROCEEDS,
    REDEEMED,
    SECURITIES,
    STRIPPED,
    THROUGH_REGISTER,
    Memo,
    Nature,
)
from contracts.amending import Restatable
from contracts.bonds.amortisation import instalments, share_left
from contracts.bonds.indexation import payment_factor
from contracts.bonds.schedule import accrued_interest, coupons, with_period
from contracts.bonds.terms import with_bond_terms
from contracts.calendar import DAY
from contracts.causes import BOND_EVENT
from contracts.custody import BOOK, STRIP_CODE
from contracts.dues import Movement
from contracts.kinds.bonds import BOND_CALLS
from contracts.money import MONEY_DTYPE, plain, round_half_up, show_amount
from contracts.reference import versions_on
from contracts.reports.auctions import AUCTION_RESULTS, AWARD_SETTLEMENTS
from contracts.reports.bonds import BOND_PAYMENTS
from contracts.wording import plural
from workers.auction.bonds.steps.accounts import against_issuer, holdings, keeps_custody, post_with_issuer, record_date
from workers.auction.bonds.steps.redated import paid_ahead
from workers.auction.bonds.strips import coupon_strip, is_strip_of, principal_strip
from workers.runtime.toolkit.bonds import listed_bonds
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.funding import OUTSIDE
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.payments import pay_out, value_date, when_paid
from workers.runtime.toolkit.registry import admit, step, summary

Row = Mapping[str, Any]
_ENTITLED = "bond_entitlements"  # a state frame for each cause: what each holder of record is due


class BondPaid(BaseModel):
    """Up to which day a bond's payments are made. While one is `waiting` for its index, it is tried daily."""

    through: date
    waiting: bool = False


class Event(NamedTuple):
    instrument: str
    event: str
    day: date
    share: Fraction  # of face, before any index


def bonds_due(books: Context, progress: type[BondPaid] = BondPaid) -> pl.DataFrame:
    """The bonds with a payment from the day in `since`, that one excluded, to today."""
    terms = versions_on(listed_bonds(books), "instrument", books.today).filter(pl.col("fault").is_null())
    eve, paid = books.calendar.add(books.today, -1), books.recall_all(progress)
    since = {code: each.through for code, each in paid.items() if each.waiting or each.through > eve}
    calls = books.rows(BOND_CALLS, future=True).select("instrument", called_on="date", call_price="price")
    bonds = terms.filter(~is_strip_of(terms["instrument"])).join(calls, on="instrument", how="left")
    bonds = bonds.with_columns(since=pl.col("instrument").replace_strict(since, default=eve, return_dtype=pl.Date))
    left_then = with_period(bonds.with_columns(settlement_date="since"))["payments"]
    left_now = with_period(bonds.with_columns(settlement_date=books.today))["payments"]
    due = pl.lit(left_then > left_now) | (pl.col("called_on") <= books.today)
    return bonds.filter(due, pl.col("called_on").fill_null(date.max) > pl.col("since")).sort("instrument")


def _is_pay_day(books: Context) -> bool:
    """Most days are ruled out by the day of the month alone, which a coupon shares with maturity or the first."""
    if not keeps_custody(books):
        return False
    closed = (books.today - books.calendar.add(books.today, -1)).days
    days = {min((books.today - DAY * back).day, 28) for back in range(closed)}
    anchors = pl.concat([books.instrument_versions["maturity"], books.instrument_versions["first_coupon"]])
    possible = anchors.dt.day().clip(1, 28).is_in(sorted(days)).any()
    waiting = any(paid.waiting for paid in books.recall_all(BondPaid).values())
    called = books.has_rows(BOND_CALLS, books.today - DAY * closed, books.today)
    return (possible or waiting or called) and bonds_due(books).height > 0


PAYMENTS = Flow(
    "bond_payments",
    BOOK,
    "Payment of coupons and principal",
    at="bonds.payment_time",
    wanted=_is_pay_day,
    restated=Restatable.REGISTER,
)


@admit(BOND_CALLS)
def check_call(books: IntakeContext, calls: pl.DataFrame) -> pl.DataFrame:
    rows, day = with_bond_terms(calls, "date", listed_bonds(books), "callable_from"), pl.col("date")
    rows = refuse(rows, pl.col("fault").is_not_null(), "instrument", pl.format("{} {}", "instrument", "fault"))
    rows = refuse(rows, pl.col("callable_from").is_null(), "instrument", "its terms give the issuer no call")
    rows = refuse(rows, day < pl.col("callable_from"), "date", pl.format("it is callable from {}", "callable_from"))
    rows = refuse(rows, day >= pl.col("maturity"), "date", "it is not before maturity")
    settled = books.ledger.postings(SECURITIES, first=calls.select(pl.min("date")).item()).filter(pl.col("amount") > 0)
    last_moved = settled.filter(pl.col("account").is_in([THROUGH_REGISTER, PROCEEDS])).group_by(instrument="asset")
    rows = rows.join(last_moved.agg(moved=pl.max("at").dt.date()), on="instrument", how="left", maintain_order="left")
    reason = pl.format("a trade in it settled on {}; date the call after that, or raise adjustments by hand", "moved")
    rows = refuse(rows, (day <= pl.col("moved")) & ~BOND_CALLS.is_cancelled(), "date", reason)
    rows = rows.join(_last_awards(books), on="instrument", how="left", maintain_order="left")
    reason = pl.format(
        "an award of it settled on {}; date the call after that, or raise adjustments by hand", "awarded"
    )
    rows = refuse(rows, (day <= pl.col("awarded")) & ~BOND_CALLS.is_cancelled(), "date", reason)
    return refuse(rows, pl.col("price") > 1000, "price", "it is in percent of face").select(calls.columns)


def _last_awards(books: Context) -> pl.DataFrame:
    """For each bond, the last day on which an auction moved it. That delivery is final (3.3)."""
    settled = books.stored(AWARD_SETTLEMENTS).filter(status="settled").select("auction_id", "settlement_date")
    auctions = books.stored(AUCTION_RESULTS).select("auction_id", "instrument")
    return settled.join(auctions, on="auction_id").group_by("instrument").agg(awarded=pl.max("settlement_date"))


def events_of(bond: Row, row: pl.DataFrame, today: date) -> Iterator[Event]:
    code, called, schedule = bond["instrument"], bond["called_on"], bond["amortisation"]
    last_day = min(today, called or today)
    for day, share in coupons(bond, bond["since"]):
        if day <= last_day:
            yield Event(code, "coupon", day, share)
            yield Event(coupon_strip(code, day), "redemption", day, Fraction(1))
    for instalment in instalments(schedule):
        if bond["since"] < instalment.day <= last_day:
            yield Event(code, "amortisation", instalment.day, instalment.share)
    if called and called <= today:
        accrued = with_period(row.with_columns(settlement_date=called)).select(accrued_interest()).item()
        yield Event(code, "accrued", called, Fraction(accrued) / bond["face"])
        yield Event(code, "call", called, Fraction(bond["call_price"]) / 100 * share_left(schedule, called))
    elif bond["maturity"] <= today:
        yield Event(code, "redemption", bond["maturity"], share_left(schedule, bond["maturity"]))
        yield Event(principal_strip(code), "redemption", bond["maturity"], Fraction(1))


def _entitled(holders: pl.DataFrame, bond: Row, due: Event) -> pl.DataFrame:
    """The principal of bonds in the guarantee trust is the trust's, which books it itself (BNV, Cap. 1, Sec. 8)."""
    held = holders.filter(instrument=due.instrument)
    is_principal = due.instrument == bond["instrument"] and due.event in ("amortisation", "redemption", "call")
    if not is_principal:
        return held
    return held.with_columns(pl.col("quantity") - pl.col("in_trust")).filter(pl.col("quantity") > 0)


@step(PAYMENTS, revision=2)
def pay_holders(books: Context) -> None:
    for row in bonds_due(books).iter_slices(1):
        bond = row.row(0, named=True)
        dues = [due for due in events_of(bond, row, books.today) if due.share]
        holders = {day: holdings(books, record_date(books, day)) for day in {due.day for due in dues}}
        entitled = [(due, _entitled(holders[due.day], bond, due)) for due in dues]
        owed = [(due, held) for due, held in entitled if held.height]
        factors = [payment_factor(bond, books.calendar.following(due.day), books.rates) for due, _ in owed]
        if None in factors:
            books.attention("index_missing", f"{bond['instrument']} cannot be paid until rates give its index.")
            books.save(bond["instrument"], BondPaid(through=bond["since"], waiting=True))
            continue
        for (due, held), factor in zip(owed, filter(None, factors), strict=True):
            _pay(books, bond, due, held, factor)
        _retire(books, [due.instrument for due in dues if due.event in ("redemption", "call")])
        books.save(bond["instrument"], BondPaid(through=books.today))


def _pay(books: Context, bond: Row, due: Event, held: pl.DataFrame, factor: Decimal) -> None:
    """Each holder's amount is rounded once."""
    currency = bond["currency"] or books.config.currency
    rate, record = due.share * Fraction(factor), record_date(books, due.day)
    amounts = pl.Series([round_half_up(Fraction(quantity) * rate) for quantity in held["quantity"]], dtype=MONEY_DTYPE)
    paid = held.with_columns(amount=amounts, asset=pl.lit(currency), account=pl.lit(OUTSIDE))
    what = Memo.of(Nature.BOND_EVENT, f"{due.event} of {due.instrument} due on {due.day}")
    cause, indexed = BOND_EVENT.of(due.event, due.day, due.instrument), pl.lit(factor if bond["index_series"] else None)
    terms: dict[str, Any] = {
        "date": books.today,
        "due_date": due.day,
        "record_date": record,
        "event": pl.lit(due.event),
    }
    books.save_frame(
        _ENTITLED, cause, BOND_PAYMENTS.conform(paid.with_columns(**terms, currency="asset", index_factor=indexed))
    )
    pay_out(books, BOOK, cause, what, against_issuer(paid), paid_ahead(books, cause))
    for participant, amount in paid.group_by("participant").agg(pl.col("amount").sum()).iter_rows():
        books.notify(participant, "bond_payment", f"Your holders' {what} is {show_amount(amount, currency)}.")
    total = show_amount(paid.select(pl.col("amount").sum()).item(), currency)
    books.notify(books.parameter("bonds.issuer"), "bond_payment", f"The {what} came to {total}; see bond_payments.")
    if due.event == "amortisation":
        for participant in held.filter(pl.col("blocked") > 0)["participant"].unique().sort():
            text = (
                f"{due.instrument} of {participant} is blocked for the fund, and has paid an instalment to its holder."
            )
            books.attention("security_redeemed", text)
    row = books.trace.focus(BOND_PAYMENTS)
    if row and (row["instrument"], row["event"], row["due_date"]) == (due.instrument, due.event, due.day):
        books.trace.say(f"At the end of {record}, holder {row['holder']} had {row['quantity']:,} of face value.")
        index = f", times the index factor {factor}" if bond["index_series"] else ""
        books.trace.say(f"The {what} is {plain(round_half_up(due.share * 100, 8))}% of that{index}: {row['amount']:,}.")


@when_paid(BOND_EVENT)
def list_payments(books: Context, paid: list[Movement]) -> None:
    """Each holder's part of the payments that a step has made, under their value date."""
    for cause in sorted({each.due.cause for each in paid}):
        event, due_date, instrument = BOND_EVENT.key_of(cause)
        named = {"event": event, "due_date": date.fromisoformat(due_date), "instrument": instrument}
        terms = pl.concat(books.recall_frames(_ENTITLED, cause)).drop("amount", "date")
        rows = [(due.creditor, due.holder, amount) for _, due, _, amount, *_ in paid if due.cause == cause]
        parts = pl.DataFrame(rows, {"participant": pl.String, "holder": pl.String, "amount": MONEY_DTYPE}, orient="row")
        if not parts.join(
            terms, on=["participant", "holder"], how="anti"
        ).is_empty():  # it has passed to another holder
            earlier = books.stored(BOND_PAYMENTS).filter(**named).select(terms.columns)
            terms = pl.concat([terms, earlier]).unique(["participant", "holder"], keep="first")
        listed = parts.join(terms, on=["participant", "holder"], maintain_order="left")
        books.publish(BOND_PAYMENTS, listed.with_columns(date=value_date(books)))


def _retire(books: Context, codes: list[str]) -> None:
    held = pl.col("account").is_in([*POSITIONS, STRIPPED, ISSUER_STOCK])
    balances = books.ledger.balances(BOOK).filter(pl.col("asset").is_in(codes), held)
    post_with_issuer(books, REDEEMED, balances.with_columns(amount=-pl.col("balance")))
    is_strip_in_trust = (pl.col("account") == IN_TRUST) & pl.col("asset").str.contains(STRIP_CODE)
    securing = balances.filter((pl.col("account") == BLOCKED) | is_strip_in_trust)
    for participant, code, quantity in securing.select("participant", "asset", "balance").iter_rows():
        text = f"{show_amount(quantity, code)} of {participant} stood as security, and has been redeemed to its holder."
        books.attention("security_redeemed", text)


@summary(41)
def summarise_payments(books: Context) -> Iterator[tuple[str, str]]:
    totals = books.stored(BOND_PAYMENTS).group_by("currency").agg(pl.col("amount").sum(), pl.len()).sort("currency")
    for currency, amount, count in totals.iter_rows():
        yield "Bonds paid", f"{show_amount(amount, currency)} of coupons and principal, in {plural(count, 'payment')}"
