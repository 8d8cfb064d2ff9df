"""Runs a drill as a person asks for it, and lays it out for the terminal, HTTP and the console."""

import os
from collections.abc import Callable, Iterable
from datetime import date
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

import polars as pl

from api.shared.output import plain_cells
from api.shared.reading import pairs
from api.shared.summary import Line
from contracts.errors import UsageError
from contracts.money import show_amount
from workers.audit.drill import Drill, drill, latest_day
from workers.audit.each_default import each_default
from workers.audit.rehearsal import EVERY_PRICE, Day, Scenario
from workers.audit.trial_workers import trial_workers
from workers.runtime.engine.clock import books_now
from workers.store.database import Database

_MOST_WORKERS = 8
_OF_A_WITHDRAWAL = ("trade_id", "instrument", "buyer", "seller", "currency", "amount", "round", "short_participant")


class Findings(NamedTuple):
    lines: list[Line]
    shown: dict[str, pl.DataFrame]  # by title, as text; empty unless it was asked for people
    tables: dict[str, pl.DataFrame]  # by name, whole


def scenario_of(fail: Iterable[str], moves: Iterable[str], settings: Iterable[str]) -> Scenario:
    failing = {code.strip() for codes in fail for code in codes.split(",")} - {""}
    return Scenario(
        failing=tuple(sorted(failing)), moves=dict(map(_move, moves)), parameters=pairs(list(settings), "a setting")
    )


def _move(text: str) -> tuple[str, Decimal]:
    name, _, percent = text.rpartition("=")
    try:
        if (move := Decimal(percent.strip().removesuffix("%"))).is_finite():
            return name.strip() or EVERY_PRICE, move
    except InvalidOperation:
        pass
    raise UsageError(f"a move is a percent such as -10, or NAME=-10, not {text!r}")


def day_of(database: Database, day: date | None) -> Day:
    return Day(database, day or latest_day(books_now(database)))


def _describe(day: Day, scenario: Scenario, *others: str) -> list[Line]:
    changes = [
        *others,
        *(f"{code} pays no cash" for code in scenario.failing),
        *(f"{name.replace('*', 'every price')} moves {percent:+}%" for name, percent in scenario.moves.items()),
        *(f"{name} is {value}" for name, value in scenario.parameters.items()),
    ]
    when = str(day.date)
    if day.is_pending:
        when = f"{day.date}, whose securities cycle is still to come; whoever has sent no funding is taken to pay"
    return [("Day", when), ("What if", "; ".join(changes) or "nothing changes")]


def try_one(day: Day, scenario: Scenario, optimise: bool = True, for_people: bool = True) -> Findings:
    result, lines = drill(day, scenario, optimise), _describe(day, scenario)
    for found in result.optimiser.iter_rows(named=True):
        lost, ruled = (show_amount(found[name], day.latest.config.currency) for name in ("withdrawn", "by_rule"))
        gap = "the bound is unknown" if found["gap"] is None else f"{found['gap']}% of the day's value from the bound"
        is_second = found["process"] == 2
        if is_second and found["gap"] is not None:
            gap = f"{found['gap']}% of that process's value from the bound"
        if found["unconverted"]:
            gap += f"; {found['unconverted']} has no rate and counts one for one"
        text = f"withdraws {lost} where the rule withdraws {ruled}; {gap}"
        lines.append(("Optimiser", f"in the second process it {text}" if is_second else text))
    return Findings(lines, _for_people(result) if for_people else {}, result._asdict())


def _for_people(result: Drill) -> dict[str, pl.DataFrame]:
    figures, is_count = pl.exclude("measure", "currency"), pl.col("currency").is_null()
    without_cents = pl.when(is_count).then(figures.str.strip_suffix(".00")).otherwise(figures)
    return {
        "The day": plain_cells(result.summary).with_columns(without_cents),
        "Who bears it": plain_cells(result.participants),
        "Withdrawn trades": plain_cells(result.withdrawals.select(*_OF_A_WITHDRAWAL, "cause", "actual")),
        "Margin calls": plain_cells(result.margin_calls),
    }


def try_each(
    day: Day, scenario: Scenario, workers: int | None = None, progress: Callable[[], None] = lambda: None
) -> Findings:
    if scenario.failing:
        raise UsageError("a drill of each participant chooses who fails; name nobody")
    with trial_workers(day.database, workers or min(os.cpu_count() or 1, _MOST_WORKERS), progress) as run:
        trials = each_default(day, scenario, run)
    worst, lines = trials.row(0, named=True), _describe(day, scenario, "each participant in turn pays no cash")
    lacking, granted = (show_amount(worst[name], day.latest.config.currency) for name in ("shortfall", "granted"))
    verdict = (
        f"the fund covers {worst['failing']}" if worst["covered"] else f"the fund does not cover {worst['failing']}"
    )
    lines.append(("Two worst", f"{verdict}: they would lack {lacking}, and it grants {granted}"))
    if codes := sorted({code for codes in trials["unconverted"].drop_nulls() for code in codes.split()}):
        lines.append(("Left out", f"amounts in {', '.join(codes)}, for lack of an exchange rate"))
    shown = {
        title: plain_cells(trials.filter(defaulters=size).drop("defaulters", "unconverted"))
        for title, size in (("The worst pairs", 2), ("One at a time", 1))
    }
    return Findings(lines, shown, {"each": trials})
