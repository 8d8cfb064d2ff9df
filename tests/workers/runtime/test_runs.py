"""Runs, attempts and the ledger."""

import dataclasses
from datetime import datetime
from decimal import Decimal
from types import SimpleNamespace

import polars as pl
import pytest
import redis
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from kombu.transport.redis import Channel
from sqlmodel import SQLModel, select

import workers.runtime.engine.broker  # noqa: F401 - mends kombu
from contracts.errors import UsageError
from contracts.messages import RunStep
from tests.support.rows import DUE, funding, nets, trade, trades
from workers.runtime.engine.clock import Target
from workers.runtime.engine.execution import MOST_ATTEMPTS, execute, finish, open_steps
from workers.runtime.engine.scheduler import coming, next_job, retry
from workers.runtime.toolkit.registry import steps_of
from workers.store.database import Database, run_migrations
from workers.store.snapshot import head
from workers.store.tables import Run


def drive_through_failures(database, until):
    while job := next_job(database, Target(datetime.fromisoformat(until))):
        messages = open_steps(database, job)
        if not messages:
            finish(database, job.id)
        all(execute(database, message) for message in messages)


def statuses(database):
    with database.read() as session:
        return [(run.flow, run.status) for run in session.exec(select(Run).order_by(Run.id))]


def test_a_failing_step_is_parked_blocks_only_its_dependants_and_resumes_after_a_retry(desk):
    other_service = f"at,participant,asset,amount,service\n{DUE}T09:00,A,USD,1,fx\n"
    desk.run(
        trades=trades(trade(1), trade(2, day="2025-03-13")),
        funding=other_service,
        assume_funded=True,
        until="2025-03-13",
    )
    steps, calls = steps_of("securities_cycle"), []
    place = next(index for index, step in enumerate(steps) if step.name == "settle")
    sound = steps[place]

    def broken(books):
        calls.append(sound.work(books))
        raise ZeroDivisionError("after it had posted")

    steps[place] = dataclasses.replace(sound, work=broken)
    try:
        drive_through_failures(desk.database, "2025-03-18")
    finally:
        steps[place] = sound
    assert len(calls) == MOST_ATTEMPTS
    assert [status for flow, status in statuses(desk.database) if flow == "securities_cycle"][:2] == [
        "parked",
        "waiting",
    ]
    assert {status for flow, status in statuses(desk.database) if flow.startswith("fx")} == {"done"}
    assert desk.report("settlements") == desk.report("ledger", book="securities") == []

    assert len(retry(desk.database, None, "tester")) == 1
    drive_through_failures(desk.database, "2025-03-18")
    assert desk.report("settlements") == desk.report("obligations")
    assert {status for _, status in statuses(desk.database)} == {"done"}  # those with nothing to do were not run


def test_a_message_that_comes_before_its_turn_does_nothing(desk):
    desk.run(trades=trades(trade(1)), funding=funding("A,PEN,1000", "B,X,100"), until=None)
    run, before = next_job(desk.database, Target(datetime(2025, 3, 15))), head(desk.database)
    for message in (
        RunStep(run_id=run.id, step="settle"),
        RunStep(run_id=run.id, step="none"),
        RunStep(run_id=999, step="settle"),
    ):
        assert not execute(desk.database, message)
    assert head(desk.database) == before
    assert nets(desk.run(), "settlements")["A", "X"] == "100"


def test_an_idle_day_starts_no_run(desk):
    before = statuses(desk.run(trades=trades(trade(1)), assume_funded=True, until="2025-06-30").database)
    assert statuses(desk.run(until="2025-12-31").database) == before


def test_the_ledger_refuses_an_entry_that_does_not_balance(desk):
    legs = pl.DataFrame({"account": ["a", "b"], "asset": ["PEN", "USD"], "amount": [Decimal(1), Decimal(-1)]})
    with pytest.raises(ValueError, match="does not balance"):
        desk.books.ledger.post("book", "memo", legs)


def test_the_migrations_build_the_declared_tables(tmp_path):
    with Database(f"sqlite:///{tmp_path / 'books'}").write() as session:
        run_migrations(connection := session.connection())
        assert compare_metadata(MigrationContext.configure(connection), SQLModel.metadata) == []


def test_books_from_a_newer_release_are_refused(desk):
    with desk.database.write() as session:
        session.connection().exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(UsageError, match="newer release"):
        desk.database.migrate()


def test_a_closed_channel_raises_the_error_that_a_worker_survives():
    with pytest.raises(redis.ConnectionError):
        Channel._connparams(SimpleNamespace(connection=None))


@pytest.mark.parametrize(("clock", "moved_to"), [("13:30", "14:00:00"), ("12:30", "12:00:00")])
def test_a_cut_off_cannot_move_across_the_clock_and_so_run_twice_or_never(desk, clock, moved_to):
    desk.run(trades=trades(trade(1)), assume_funded=True, until=f"{DUE}T{clock}")
    with pytest.raises(UsageError, match="from = 2025-03-15"):
        desk.run(toml=f"[parameters]\nsecurities.cut_off = {moved_to}")
    desk.run(toml=f"[parameters]\nsecurities.cut_off = {{ from = 2025-03-15, value = {moved_to} }}", assume_funded=True)
    assert len(desk.report("ledger", memo="delivery against payment")) == 4


def test_the_next_cut_off_is_announced_and_not_the_bookkeeping_before_it(desk):
    desk.run(trades=trades(trade(1)), funding=funding("A,PEN,1000", "B,X,100"), until=f"{DUE}T09:00")
    [(due, flow)] = coming(desk.database, 1)
    assert (due, flow.title) == (datetime.fromisoformat(f"{DUE}T13:00"), "Securities cut-off")
