"""The trading table on the eve of a change of lot size (7, 10), and ex-rights prices (8)."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

import polars as pl

from contracts.amending import Restatable
from contracts.calendar import DAY
from contracts.kinds.lots import ENTITLEMENTS, OPEN_ORDERS, PRICE_LIMITS
from contracts.money import ZERO, plain, round_half_up
from contracts.reports.lots import EX_RIGHTS_PRICES, LOT_ADJUSTMENTS, ORDERS_TO_CANCEL
from workers.netting.lots.adjustment import ex_rights_price, in_new_unit, index_corrector
from workers.netting.lots.sizes import listed_on, lot_sizes
from workers.netting.lots.steps.intake import LotDays
from workers.netting.lots.steps.lot_list import first_few
from workers.runtime.restating import restatable
from workers.runtime.toolkit.closes import closes
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.registry import step

_RESTATED = Restatable.LOT_PRICES


def _is_eve(books: Context) -> bool:
    days = (books.recall(LotDays, "") or LotDays()).days
    return any(books.today < day <= books.calendar.add(books.today, 1) for day in days)


CHANGEOVER = Flow(
    "lot_changeover",
    "lots",
    "Change of lot sizes",
    DAY_END,
    wanted=_is_eve,
    after=("securities",),
    rank=60,
    restated=_RESTATED,
)
EX_RIGHTS = Flow(
    "ex_rights", "lots", "Ex-rights prices", on_rows=(ENTITLEMENTS,), after=("securities",), restated=_RESTATED
)


@restatable(_RESTATED, "lots")
def has_trading_table(books: Context) -> bool:
    return books.has_rows(ENTITLEMENTS) or bool((books.recall(LotDays, "") or LotDays()).days)


def _last_closes(books: Context, day: date) -> dict[str, Decimal]:
    return dict(closes(books, None, day).unique("instrument", keep="last").select("instrument", "close").rows())


@step(CHANGEOVER)
def adjust_trading_table(books: Context) -> None:
    day, effective, history = books.today, books.calendar.add(books.today, 1), lot_sizes(books)
    before, after = listed_on(history, day), listed_on(history, effective)
    changed = sorted(code for code in {*before, *after} if before.get(code) != after.get(code))
    last_closes, decimals = _last_closes(books, day), books.parameter("lots.quote_decimals")
    limits = books.rows(PRICE_LIMITS, last=day).sort("date")
    rows = []
    for code in changed:
        old, new = before.get(code, 1), after.get(code, 1)
        row: dict[str, Any] = {"effective_date": effective, "instrument": code, "old_lot_size": old, "lot_size": new}
        own_limits = limits.filter(instrument=code)
        if own_limits.height:
            given = own_limits.row(-1, named=True)
            unit = listed_on(history, given["date"]).get(code, 1)
            row |= {name: str(in_new_unit(given[name], unit, new, decimals)) for name in ("lower_limit", "upper_limit")}
        if code in last_closes:
            close = last_closes[code] * old
            adjusted = in_new_unit(close, old, new, decimals)
            row |= {"last_close": close, "previous_close": str(adjusted)}
            row |= {"index_corrector": index_corrector(close, adjusted)}
            focus = books.trace.focus(LOT_ADJUSTMENTS)
            if focus and focus["instrument"] == code:
                books.trace.say(
                    f"The last close was {plain(close)} for {old:,}; for {new:,} that rounds to {adjusted}."
                )
                books.trace.say(f"The corrector is {plain(close)} / {adjusted}, so that an index does not move.")
        else:
            books.attention("lots_no_close", f"{code} changes its lot size on {effective}, but has no close to adjust.")
        rows.append(row)
    books.publish(LOT_ADJUSTMENTS, rows, key=effective)

    fractions = books.instruments().filter(pl.col("fraction_of").is_in(changed))["instrument"]
    orders = books.rows(OPEN_ORDERS, first=day, last=day).filter(pl.col("instrument").is_in([*changed, *fractions]))
    books.publish(ORDERS_TO_CANCEL, orders.with_columns(effective_date=effective), key=effective)
    for participant, ids in orders.sort("order_id").group_by("participant").agg("order_id").iter_rows():
        text = f"Lot sizes change on {effective}. Orders to cancel: {first_few(ids)}."
        books.notify(participant, "orders_cancelled", text)
    if changed:
        text = (
            f"Before the session of {effective}, adjust the prices and cancel the open orders of {', '.join(changed)}."
        )
        books.notify(books.parameter("fx.venue"), "lot_changeover", text)


@step(EX_RIGHTS)
def price_ex_rights(books: Context) -> None:
    for day in books.new_rows(ENTITLEMENTS)["ex_date"].unique().sort():
        last_closes, sizes = _last_closes(books, day - DAY), listed_on(lot_sizes(books), day)
        nominals = dict(books.instruments(day - DAY).select("instrument", "nominal_value").rows())
        rows = []
        for right in books.rows(ENTITLEMENTS, first=day, last=day).iter_rows(named=True):
            code = right["instrument"]
            found = _ex_rights(books, right, last_closes.get(code), sizes.get(code, 1), nominals.get(code))
            if isinstance(found, str):
                books.attention("ex_rights_skipped", f"{code} has no ex-rights price for {day}: {found}.")
            else:
                rows.append(found)
        books.publish(EX_RIGHTS_PRICES, rows, key=day)


def _ex_rights(
    books: Context, right: Mapping[str, Any], close: Decimal | None, size: int, nominal: Decimal | None
) -> dict[str, Any] | str:
    """The report's row, or why there is none."""
    dividend, bonus, new_nominal = right["dividend"] or ZERO, right["bonus"] or ZERO, right["new_nominal"]
    if close is None:
        return "it has no earlier close"
    if dividend >= close:
        return "the dividend is not less than its last close"
    if new_nominal and not nominal:
        return "its nominal_value is not listed"
    ratio = Fraction(new_nominal) / Fraction(nominal) if new_nominal and nominal else Fraction(1)
    price = round_half_up(ex_rights_price(close, dividend, bonus, ratio) * size, books.parameter("lots.quote_decimals"))
    row = books.trace.focus(EX_RIGHTS_PRICES)
    if row and all(row[name] == right[name] for name in EX_RIGHTS_PRICES.key):
        books.trace.say(
            f"({plain(close)} - {plain(dividend)}) / (1 + {plain(bonus)}%) x {ratio} x {size:,} is {price}."
        )
        books.trace.inputs("The entitlement", pl.DataFrame([right]))
    figures = {"lot_size": size, "last_close": close * size, "ex_price": str(price)}
    return {**right, **figures, "nominal_value": new_nominal or nominal}
