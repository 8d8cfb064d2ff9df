"""Runs one day's recorded work again under other assumptions, in a draft that is never committed."""

from collections.abc import Callable, Collection, Iterator
from datetime import date, datetime, time
from decimal import Decimal

import polars as pl
from pydantic import BaseModel
from sqlalchemy import select as core_select
from sqlmodel import col, select

from contracts.amending import Restatable
from contracts.configuration import Configuration
from contracts.cover import PROCESSES
from contracts.errors import UsageError
from contracts.kinds import Kind
from contracts.kinds.fund import FUND_EVENTS
from contracts.kinds.reference import PRICES, RATES
from contracts.kinds.trading import FUNDING, SERVICE
from contracts.messages import RunFacts, StepFacts
from contracts.money import NUMBER_DTYPE, NUMBER_SCALE, currencies, divide_half_up, scaled, unscaled
from contracts.reports.collateral import VALUATIONS
from contracts.reports.fx import FX_CALLS
from contracts.reports.securities import CYCLES, FIRST_SETTLED
from workers.audit.rerun import facts_of
from workers.runtime.engine.clock import books_now
from workers.runtime.engine.execution import context_for, perform
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import FLOWS
from workers.runtime.toolkit.past import restatement_flow
from workers.runtime.toolkit.registry import steps_of
from workers.runtime.toolkit.settlement_day import CUT_OFFS, processes_on, processes_run, status_of
from workers.store.balances import CARRIED
from workers.store.catalogue import PART_COLUMNS, SEGMENT
from workers.store.database import Database
from workers.store.draft import Part, Span
from workers.store.segments import conformed
from workers.store.snapshot import RECORD, Snapshot
from workers.store.tables import Journal

EVERY_PRICE = "*"
Alteration = Callable[[pl.DataFrame], pl.DataFrame]


class Scenario(BaseModel, frozen=True):
    failing: tuple[str, ...] = ()  # they pay no cash that day, to any service; their securities still arrive
    moves: dict[str, Decimal] = {}  # percent, by instrument, exchange rate or EVERY_PRICE
    parameters: dict[str, str] = {}
    withdrawal: str | None = None  # `rule` or `optimal`, in place of the books' own setting


class Day:
    """A day of the books that can be rehearsed: one that has run, or a securities cycle that is still to come."""

    def __init__(self, database: Database, day: date, through: int | None = None) -> None:
        self.database, self.date = database, day
        self.latest = books_now(database, Snapshot(database, through))
        with database.read() as session:
            dated = col(Journal.at).between(datetime.combine(day, time.min), datetime.combine(day, time.max))
            timed = session.exec(select(Journal).where(dated, Journal.seq <= self.latest.snapshot.seq)).all()
            recorded = {entry.seq: facts_of(entry) for entry in timed}
        steps = {seq: facts for seq, facts in recorded.items() if isinstance(facts, StepFacts)}
        self._steps = {seq: facts for seq, facts in sorted(steps.items()) if _is_by_the_clock(facts)}
        self.is_pending = status_of(self.latest, day) in ("pending", FIRST_SETTLED)
        if self.is_pending:
            self._steps |= enumerate(self._coming_cycle(), self.latest.snapshot.seq + 1)
        if not self._steps:
            raise UsageError(f"nothing has run on {day}, and no securities cycle is due then")

    def _coming_cycle(self) -> Iterator[StepFacts]:
        """The processes that have yet to run. Whoever has sent no funding yet is taken to have all that it needs."""
        books = self.latest
        for number in range(len(processes_run(books, self.date)) + 1, processes_on(books, self.date) + 1):
            run = RunFacts(
                run_id=1 - number,
                flow=PROCESSES[number - 1],
                due=books.moment(CUT_OFFS[number], self.date),
                through=books.snapshot.seq,
                start=books.run.start,
                assume_funded=True,
            )
            yield from (StepFacts(run=run, step=step.name) for step in steps_of(run.flow))

    @property
    def process_runs(self) -> list[int]:
        """The ids of the runs of the day's securities processes, in order."""
        return list(dict.fromkeys(facts.run.run_id for facts in self._steps.values() if facts.run.flow in PROCESSES))

    def actual(self) -> Context:
        """The books after the day's last step."""
        if self.is_pending:
            return self.rehearse(Scenario())
        return Context(Snapshot(self.database, max(self._steps)), self._steps[max(self._steps)].run.due)

    def rehearse(self, scenario: Scenario, flows: Collection[str] = ()) -> Context:
        """The same books under the scenario. With `flows`, only those run again, and it stops after the last."""
        steps = {seq: facts for seq, facts in self._steps.items() if not flows or facts.run.flow in flows}
        if not steps:
            raise UsageError(f"there is no securities cycle on {self.date}")
        snapshot = Snapshot(self.database, min(steps) - 1)
        alterations = self._alter(snapshot, scenario)
        done = snapshot.seq
        for seq, facts in steps.items():
            self._copy(snapshot, done + 1, seq - 1)
            snapshot.draft.seq = done = seq
            books = context_for(snapshot, facts)
            books.alterations, books.config = alterations, _configured(books.config, scenario)
            perform(books, facts)
        return books

    def _copy(self, snapshot: Snapshot, first: int, last: int) -> None:
        """Lay what those journal entries wrote over the draft: files that came in between two steps, and the like."""
        if first > (last := min(last, self.latest.snapshot.seq)):
            return
        with self.database.engine.connect() as connection:
            parts = core_select(*PART_COLUMNS).where(SEGMENT.c.seq.between(first, last)).order_by(SEGMENT.c.seq)
            for row in connection.execute(parts):
                if not row.name.startswith(f"{CARRIED}/"):  # the real day's balances are not the drill's
                    snapshot.draft.parts[row.shelf, row.name, row.key] = Part(*row)
            for row in connection.execute(
                core_select(RECORD).where(RECORD.c.seq.between(first, last)).order_by(RECORD.c.seq)
            ):
                snapshot.draft.records[row.type, row.key] = row.value

    def _alter(self, snapshot: Snapshot, scenario: Scenario) -> dict[str, Alteration]:
        alterations: dict[str, Alteration] = {}
        if scenario.failing:
            alterations |= self._withhold_cash(snapshot, scenario.failing)
        if scenario.moves or scenario.parameters:  # either makes the morning's margin test value the eve afresh
            alterations |= self._move_prices(snapshot, scenario.moves)
        return alterations

    def _withhold_cash(self, snapshot: Snapshot, failing: tuple[str, ...]) -> dict[str, Alteration]:
        theirs = pl.col("participant").is_in(failing) & (pl.col("at").dt.date() == self.date)
        cash = theirs & pl.col("asset").is_in(sorted(currencies()))
        # A row of zero keeps `--assume-funded` from paying for them.
        due = (self.latest.stored(report, first=self.date, last=self.date)["currency"] for report in (CYCLES, FX_CALLS))
        rows = [
            {"participant": participant, "asset": code, "service": service}
            for code in sorted({self.latest.config.currency}.union(*due))
            for participant in failing
            for service in SERVICE.choices
        ]
        _add_rows(snapshot, FUNDING, self.date, pl.DataFrame(rows).with_columns(amount=0, source=pl.lit("cash")))
        return {
            FUNDING.name: lambda rows: rows.with_columns(amount=pl.when(~cash).then("amount").otherwise(0)),
            FUND_EVENTS.name: lambda rows: rows.filter(~(theirs & pl.col("event").is_in(["payment", "repayment"]))),
        }

    def _move_prices(self, snapshot: Snapshot, moves: dict[str, Decimal]) -> dict[str, Alteration]:
        """From the eve on, since the morning's margin calls rest on the eve's prices."""
        books, eve = self.latest, self.latest.calendar.add(self.date, -1)
        factors = {name: int((100 + percent) * NUMBER_SCALE / 100) for name, percent in moves.items()}
        unquoted = books.stored(VALUATIONS, eve).join(
            books.rows(PRICES, first=eve, last=eve), on="instrument", how="anti"
        )
        unquoted = unquoted.filter(pl.col("instrument").is_in(list(moves)) | (EVERY_PRICE in moves))
        _add_rows(snapshot, PRICES, eve, unquoted.select("instrument", price="base_price", source=pl.lit("session")))
        for name in moves:
            if (rate := books.rates.row(name, eve)).height and rate["date"][0] < eve:
                _add_rows(snapshot, RATES, eve, rate.select("series", "value"), name)

        def moved(name: str, figure: str, otherwise: int) -> Alteration:
            factor = pl.col(name).replace_strict(factors, default=otherwise, return_dtype=pl.Int128)
            new = unscaled(divide_half_up(scaled(figure) * factor, NUMBER_SCALE)).cast(NUMBER_DTYPE)
            return lambda rows: rows.with_columns(pl.when(pl.col("date") < eve).then(figure).otherwise(new))

        return {
            PRICES.name: moved("instrument", "price", factors.get(EVERY_PRICE, NUMBER_SCALE)),
            RATES.name: moved("series", "value", NUMBER_SCALE),
        }


def _is_by_the_clock(facts: StepFacts) -> bool:
    """Work on arrival digests inputs or restates the past, so its results are taken as they were."""
    return not FLOWS[facts.run.flow].on_arrival and facts.run.flow not in map(restatement_flow, Restatable)


def _add_rows(snapshot: Snapshot, kind: Kind, day: date, rows: pl.DataFrame, key: str = "") -> None:
    """Made-up input, as if it had been there from the start of that day."""
    start = datetime.combine(day, time.min)
    rows = rows.with_columns(pl.lit(start).alias(kind.dated_by[0]), seq=0, effective=start)
    snapshot.draft.put("input", kind.name, f"{0:09d}.drill{key}", conformed(rows, kind.schema), Span(start, start))


def _configured(config: Configuration, scenario: Scenario) -> Configuration:
    changes = {
        "parameters": config.parameters | scenario.parameters,
        "withdrawal": scenario.withdrawal or config.withdrawal,
    }
    return config.model_copy(update=changes)
