"""What a correction, a cancellation and a late arrival do. Every kind declares one `Amending`.

Most kinds feed services that can be restated (reexpresión): worked out again from the moment that the row is about.
The others feed a cut-off, whose outcome is final.
"""

from dataclasses import dataclass
from datetime import time
from enum import StrEnum

import polars as pl


class Restatable(StrEnum):
    """The parts of the books that are worked out again together."""

    FUNDING = "funding"
    AMOUNTS = "settled_amounts"
    REGISTER = "register"
    FUND = "fund"
    INVESTMENTS = "investments"
    LOT_PRICES = "lot_prices"
    COLLATERAL = "collateral"
    GUARANTEE = "guarantee"


TITLES = {
    Restatable.FUNDING: "the day's funding",
    Restatable.AMOUNTS: "the amounts of settled bonds",
    Restatable.REGISTER: "the register and its payments",
    Restatable.FUND: "the settlement fund",
    Restatable.INVESTMENTS: "the fund's investments",
    Restatable.LOT_PRICES: "the trading table",
    Restatable.COLLATERAL: "valuations and margins",
    Restatable.GUARANTEE: "FOGABONA",
}
CANCELLED = "cancelled"


@dataclass(frozen=True, eq=False)
class Amending:
    """The three texts are the manual's; the other fields are what the books go by."""

    correction: str
    cancellation: str
    late: str
    restates: tuple[Restatable, ...] = ()
    counts_on_arrival: pl.Expr | None = None  # the late rows that are not backdated, since a rule makes lateness final
    in_time_until: str | time | None = None  # for a row dated by day: the time, or its parameter, when it is first used
    has_row_status: bool = False  # whether the kind is given the column `row_status`, to cancel a row with
    matters_from: str | None = None  # for a reference row about a day to come: the column that holds that day


def restating(
    *parts: Restatable,
    late: str = "It counts from its own time, and restates the same.",
    cancellation: str | None = None,
    counts_on_arrival: pl.Expr | None = None,
    in_time_until: str | time | None = None,
    matters_from: str | None = None,
) -> Amending:
    """For a kind whose every effect is restated. Unless `cancellation` says otherwise, `row_status` cancels a row."""
    return Amending(
        f"It restates {'; '.join(TITLES[part] for part in parts)}.",
        cancellation or "Send it again with `row_status` cancelled, which restates the same.",
        late,
        parts,
        counts_on_arrival,
        in_time_until,
        has_row_status=cancellation is None,
        matters_from=matters_from,
    )


BY_CORRECTION = "There is none; send a correction."
READ_AFRESH = Amending(
    "Reports that rest on it are worked out when they are read, so they follow at once.",
    BY_CORRECTION,
    "It counts like any other.",
)
