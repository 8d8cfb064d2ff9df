"""A drill (simulacro): what a default, a move in prices or another parameter would have done to a day.

Every function returns frames, and none changes the books.
"""

from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from typing import Any, NamedTuple

import polars as pl

from contracts.errors import UsageError
from contracts.money import MONEY_DTYPE
from contracts.parameters import parameter_named
from contracts.reports import Report
from contracts.reports.cavali import WITHDRAWAL_PENALTIES
from contracts.reports.collateral import MARGIN_CALLS, MARGIN_TESTS, MARGIN_TOTALS
from contracts.reports.fund import FUND_SHARES, FUND_USES
from contracts.reports.fx import FX_CYCLES, FX_FAILED_TRADES
from contracts.reports.optimiser import OPTIMISED_CYCLES
from contracts.reports.securities import CYCLES, HAS_FAILED, SHORTFALLS, WITHDRAWALS
from workers.audit.rehearsal import EVERY_PRICE, Day, Scenario
from workers.ingest.intake.learning import KnownCodes
from workers.runtime.toolkit.context import Context

_MOST_RISE = 1000  # percent
_MEASURE: dict[str, pl.DataType] = {"measure": pl.String(), "currency": pl.String(), "figure": MONEY_DTYPE}


class Drill(NamedTuple):
    """Each frame sets the drill beside the actual day."""

    summary: pl.DataFrame  # measure, currency (empty for a count), actual, drill, and perhaps optimised
    participants: pl.DataFrame  # per participant and currency: trades lost, cover received and money lent to others
    withdrawals: pl.DataFrame  # the drill's, with `actual` for a trade that really was withdrawn
    margin_calls: pl.DataFrame  # positions with a call on either day
    optimiser: pl.DataFrame  # the row of optimised_cycles, if the optimiser had anything to do
    optimised_withdrawals: pl.DataFrame


def latest_day(books: Context) -> date:
    """The last day on which a cycle closed or margins were tested; else the first cycle still to come."""
    cycles = books.stored(CYCLES)
    run = [
        *cycles.filter(pl.col("status") != "pending")["settlement_date"],
        *books.stored(FX_CYCLES)["settlement_date"],
    ]
    found: date | None = max([*run, *books.stored(MARGIN_TOTALS)["date"]], default=None)
    if not (found := found or min(cycles["settlement_date"], default=None)):
        raise UsageError("these books have no cycle and no margin test to rehearse")
    return found


def check_scenario(books: Context, scenario: Scenario) -> None:
    members, instruments = (
        (books.recall(KnownCodes, name) or KnownCodes()).codes for name in ("participants", "instruments")
    )
    if unknown := sorted(set(scenario.failing) - set(members)):
        raise UsageError(f"these books have no participant {unknown[0]!r}")
    for name, percent in scenario.moves.items():
        if name not in (EVERY_PRICE, *instruments) and books.rates.series(name).is_empty():
            raise UsageError(f"these books have no instrument or rate {name!r}")
        if not (percent.is_finite() and -100 < percent <= _MOST_RISE):
            raise UsageError(f"a move must be above -100% and at most {_MOST_RISE:,}%, not {percent}%")
    for name, value in scenario.parameters.items():
        ((_, read),) = parameter_named(name).read_override(value)
        if isinstance(read, time) or name in ("securities.local_lag", "securities.foreign_lag"):
            raise UsageError(f"a drill keeps the day's timetable and trades, so it cannot change {name}")


def drill(day: Day, scenario: Scenario, optimise: bool = True) -> Drill:
    check_scenario(day.latest, scenario)
    sides = {"actual": _Outcome(day.actual(), day.date), "drill": _Outcome(day.rehearse(scenario), day.date)}
    actual, rehearsed = sides.values()
    optimised = rehearsed
    if optimise and rehearsed.failed().height and rehearsed.of(OPTIMISED_CYCLES).is_empty():
        optimal = day.rehearse(scenario.model_copy(update={"withdrawal": "optimal"}))
        sides["optimised"] = optimised = _Outcome(optimal, day.date)
    summary = _side_by_side({name: side.measures() for name, side in sides.items()}, ["measure", "currency"])
    pair = {"actual": actual, "drill": rehearsed}
    participants = _side_by_side(
        {name: side.participants() for name, side in pair.items()}, ["participant", "currency"]
    )
    roles = rehearsed.of(SHORTFALLS).group_by("participant").agg(role=pl.col("cause").min())
    calls = _side_by_side(
        {name: side.calls() for name, side in pair.items()}, ["product", "contract", "participant", "currency"]
    )
    was_withdrawn = actual.failed().select("trade_date", "trade_id", actual=True)
    withdrawals = rehearsed.failed().join(
        was_withdrawn, on=["trade_date", "trade_id"], how="left", maintain_order="left"
    )
    return Drill(
        summary.rename({f"figure_{name}": name for name in sides}),
        participants.join(roles, on="participant", how="left").sort(
            pl.col("lost_drill") - pl.col("lost_actual"),
            "lent_drill",
            "participant",
            "currency",
            descending=[True, True, False, False],
        ),
        withdrawals.with_columns(pl.col("actual").fill_null(False)),
        calls.sort("call_drill", "contract", descending=[True, False]),
        optimised.of(OPTIMISED_CYCLES),
        optimised.failed().join(optimised.of(OPTIMISED_CYCLES), on="settlement_date", how="semi"),
    )


def _side_by_side(sides: dict[str, pl.DataFrame], key: list[str]) -> pl.DataFrame:
    """Each figure once for each side, suffixed with its name. A row that is zero throughout is left out."""
    joined = pl.concat(frame.select(key) for frame in sides.values()).unique(maintain_order=True)
    figures = [name for name in next(iter(sides.values())).columns if name not in key]
    for side, frame in sides.items():
        named = frame.rename({name: f"{name}_{side}" for name in figures})
        joined = joined.join(named, on=key, how="left", nulls_equal=True, maintain_order="left")
    columns = [f"{name}_{side}" for name in figures for side in sides]
    return joined.select(*key, pl.col(columns).fill_null(0)).filter(pl.any_horizontal(pl.col(columns) != 0))


class _Outcome:
    def __init__(self, books: Context, day: date) -> None:
        self._books, self._day = books, day

    def of(self, report: Report) -> pl.DataFrame:
        return self._books.stored(report, first=self._day, last=self._day)

    def failed(self) -> pl.DataFrame:
        """The withdrawals from the day's last process."""
        return self.of(WITHDRAWALS).filter(HAS_FAILED)

    def calls(self) -> pl.DataFrame:
        repos = self.of(MARGIN_CALLS).with_columns(product=pl.lit("repo"), contract="repo_id", participant="borrower")
        columns = ("product", "contract", "participant", "currency", "call")
        return pl.concat(each.select(columns) for each in (repos, self.of(MARGIN_TESTS))).filter(pl.col("call") > 0)

    def _borne(self) -> pl.DataFrame:
        return self.of(FUND_SHARES).filter(pl.col("participant") != pl.col("defaulter"))

    def measures(self) -> pl.DataFrame:
        def sums(measure: str, rows: pl.DataFrame, column: str) -> Iterator[tuple[str, str | None, Any]]:
            totals = dict(rows.group_by("currency").agg(pl.col(column).sum()).iter_rows())
            return ((measure, code, totals.get(code, 0)) for code in sorted({*totals, *codes}))

        cycles, withdrawn, calls = self.of(CYCLES), self.failed(), self.calls()
        codes, short = {self._books.config.currency, *cycles["currency"]}, self.of(SHORTFALLS)
        defaulters = set(short.filter(cause="default")["participant"])
        rows = [
            *sums("Value settled", cycles.with_columns(settled=pl.col("gross") - pl.col("withdrawn")), "settled"),
            *sums("Value withdrawn", withdrawn, "amount"),
            ("Trades passed to the second process", None, self.of(WITHDRAWALS).height - withdrawn.height),
            *sums("Penalties", self.of(WITHDRAWAL_PENALTIES), "penalty"),
            ("Trades withdrawn", None, withdrawn.height),
            ("Of those, knock-ons", None, withdrawn.filter(cause="knock_on").height),
            ("Rounds", None, max(withdrawn["round"], default=0)),
            ("Participants left short", None, len(defaulters)),
            ("Others knocked on", None, len(set(withdrawn["short_participant"]) - defaulters)),
            *sums("Fund used", self.of(FUND_USES), "covered"),
            *sums("Borne by other accounts", self._borne(), "amount"),
            ("Currency trades failed", None, self.of(FX_FAILED_TRADES).height),
            ("Margin calls", None, calls.height),
            *sums("Margin called", calls, "call"),
        ]
        return pl.DataFrame([(*key, Decimal(figure)) for *key, figure in rows], _MEASURE, orient="row")

    def participants(self) -> pl.DataFrame:
        withdrawn = self.failed()
        figures = [
            *(withdrawn.select("currency", participant=side, lost="amount") for side in ("buyer", "seller")),
            self.of(FUND_USES).select("participant", "currency", "covered"),
            self._borne().select("participant", "currency", lent="amount"),
        ]
        return pl.concat(figures, how="diagonal").group_by("participant", "currency").agg(pl.all().sum())
