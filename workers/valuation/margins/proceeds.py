"""What pledged securities yield when their issuer pays, amortises or exercises an option: Sección 8."""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import polars as pl

from contracts.bonds.amortisation import instalments, share_left
from contracts.money import Exact
from workers.valuation.margins.margin_call import times

INCOME = ("coupon", "dividend")


class Repayment(NamedTuple):
    event: str
    percent: Fraction  # the cash, in percent of the original face value and before any index
    retired: Decimal | None  # percent of the holding
    day: date


def principal_due(bond: Mapping[str, Any], first: date, last: date) -> Iterator[Repayment]:
    """What a bond, with its `called_on` and `call_price`, repays in those days.

    An instalment retires nothing, since quantities are original face value. A redemption or a call retires it all.
    """
    schedule, ends = bond["amortisation"], bond["called_on"] or bond["maturity"]
    for instalment in instalments(schedule):
        if first <= instalment.day <= min(last, ends):
            yield Repayment("amortisation", Fraction(instalment.percent), None, instalment.day)
    if first <= ends <= last:
        event, price = ("option", bond["call_price"]) if bond["called_on"] else ("amortisation", 100)
        yield Repayment(event, Fraction(price) * share_left(schedule, ends), Decimal(100), ends)


def proceeds(
    holdings: pl.DataFrame, debt: bool, cash: Exact | None, retired: Decimal | None, ratio: Decimal | None
) -> pl.DataFrame:
    """To each `held`, add the `cash` paid on it, what is `retired` of it, and the whole units `delivered` for that."""
    which = pl.zeros(holdings.height, pl.UInt32, eager=True)
    gone = times(holdings["held"], which, [Fraction(retired or 0) / 100])
    return holdings.with_columns(
        cash=times(holdings["held"], which, [Fraction(cash or 0) / (100 if debt else 1)]),
        retired=gone,
        delivered=times(gone, which, [Fraction(ratio or 0)]) // 100 * 100,
    )
