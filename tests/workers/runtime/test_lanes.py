"""Who waits for whom in live mode."""

from collections import defaultdict
from datetime import datetime, timedelta

import pytest
from sqlmodel import select

from contracts.kinds.trading import TRADES
from contracts.messages import IntakeFacts, ReadFile, RunStep, TakeFile
from tests.faults.live_day import APPROVER, SENDER, Arrival, arrive
from tests.support.rows import DUE, TRADE_HEADER, funding, nets, trade, trades
from workers.audit.rerun import facts_of
from workers.runtime.engine.clock import Target, read_clock
from workers.runtime.engine.execution import context_for, execute, perform
from workers.runtime.engine.keys import add_key
from workers.runtime.engine.live_clock import go_live
from workers.runtime.engine.sweeper import open_work
from workers.runtime.engine.work_ahead import DraftsAhead
from workers.runtime.toolkit.flows import FLOWS
from workers.runtime.toolkit.lanes import BOTH, lane_of, lanes_reading, runs_alone
from workers.store.snapshot import Snapshot, head
from workers.store.tables import File, Journal, Run, Segment

CUT_OFF = datetime.fromisoformat(f"{DUE}T13:00")
SETTINGS = "[parameters]\nfx.feed_2 = 12:57:00\nfx.cut_off_2 = 12:58:00\n"
FX_TRADE = (
    f"trade_id,trade_date,time,buyer,seller,fx_currency,quantity,price,currency\nF1,{DUE},12:00,A,B,USD,10,4,PEN\n"
)
FX_FUNDING = f"at,participant,asset,amount,service\n{DUE}T12:00,A,PEN,40,fx\n{DUE}T12:00,B,USD,10,fx\n"


def at(seconds):
    return CUT_OFF + timedelta(seconds=seconds)


def due_today(*ids):
    return trades(*(f"{trade(id, quantity=1)},{DUE}" for id in ids), header=f"{TRADE_HEADER},settlement_date")


@pytest.fixture
def live(desk, monkeypatch):
    """Five minutes before a funded cycle. It gives the means to send a file so many seconds from the cut-off."""
    desk.run(until=at(-300), toml=SETTINGS, trades=trades(trade(1)), funding=funding("A,PEN,9000", "B,X,900"))
    go_live(desk.database, rehearsal=(at(-300), 0))
    monkeypatch.setattr("workers.runtime.engine.read_ahead.LARGE_BYTES", 1000)
    return lambda seconds, name, text: arrive(desk.database, Arrival(at(seconds), f"{name}.csv", text.encode()))


def all_but(desk, seconds, stuck):
    """Do all the work up to then but the jobs that are `stuck`, and return those."""
    while True:
        jobs = [job for job, _ in open_work(desk.database, Target(at(seconds), closed=False)).jobs]
        if all(map(stuck, jobs)):
            return jobs
        desk.do(next(job for job in jobs if not stuck(job)))


def test_a_cut_off_waits_for_an_earlier_file_that_its_service_reads_and_for_no_other(desk, live):
    large = live(-290, "trades", due_today(*range(100, 130)))
    live(-280, "fx_trades", FX_TRADE)
    live(-270, "funding", FX_FUNDING)
    assert all_but(desk, 60, lambda job: isinstance(job, ReadFile)) == [ReadFile(file_id=large)]
    assert desk.report("fx_cycles", "settled") == [("1",)] and desk.report("settlements") == []
    assert read_clock(desk.database).now <= at(-290)
    desk.drive(Target(at(60)))
    assert nets(desk, "settlements")["A", "X"] == "130"


def test_a_deposit_does_not_pass_a_cut_off_that_was_due_before_it_came(desk, live):
    live(-290, "trades", due_today(*range(100, 130)))
    late = live(5, "funding", FX_FUNDING)
    all_but(desk, 60, lambda job: isinstance(job, ReadFile))
    with desk.database.read() as session:
        assert session.get(File, late).status == "pending"


def test_currencies_go_on_while_the_securities_cycle_runs(desk, live):
    all_but(desk, 1, lambda job: getattr(job, "step", "") == "settle")
    fx, shares = live(2, "fx_trades", FX_TRADE), live(3, "trades", due_today(2))
    jobs = [job for job, _ in open_work(desk.database, Target(at(4))).jobs]
    assert TakeFile(file_id=fx) in jobs and TakeFile(file_id=shares) not in jobs and len(jobs) == 2
    assert not execute(desk.database, TakeFile(file_id=shares))


def test_a_file_with_rows_that_its_header_did_not_show_waits_for_every_lane(desk, live):
    all_but(desk, 1, lambda job: getattr(job, "step", "") == "settle")
    job = TakeFile(file_id=live(2, "upload", due_today(2)))
    with desk.database.write() as session:
        session.get(File, job.file_id).kinds = "fx_trades"
    assert (job, "ingest") in open_work(desk.database, Target(at(4))).jobs
    assert not execute(desk.database, job)
    assert (job, "ingest") not in open_work(desk.database, Target(at(4))).jobs
    desk.drive(Target(at(4)))
    assert desk.report("late_trades", "trade_id") == [("2",)]


def test_waiting_files_go_in_together_with_their_own_times_and_never_across_a_cut_off(desk, live):
    before, moments = head(desk.database), [-3, -2, -1, 0, 1, 2]
    for id, seconds in enumerate(moments, 10):
        live(seconds, f"trades-{id}", due_today(id))
    desk.drive(Target(at(10)))
    rows = desk.books.rows(TRADES).tail(6)
    assert rows["effective"].to_list() == [at(seconds) for seconds in moments]
    assert nets(desk, "settlements")["A", "X"] == "104"
    assert desk.report("late_trades", "trade_id") == [("14",), ("15",)]
    with desk.database.read() as session:
        entries = session.exec(select(Journal).where(Journal.seq > before, Journal.job.like("file/%"))).all()
    assert [len(facts_of(entry).files) for entry in entries] == [3, 1, 2]


def test_one_netting_run_follows_files_that_cannot_go_in_together(desk, live):
    for id in range(10, 14):
        live(id - 100, f"trades-{id}", due_today(id) + "a,bad,row\n")
    desk.drive(Target(at(-10)))
    with desk.database.read() as session:
        assert len(session.exec(select(Run).where(Run.flow == "netting", Run.due > at(-300))).all()) == 1
    assert nets(desk)["A", "X"] == "104"


@pytest.mark.parametrize(
    ("name", "corrected", "following", "report"),
    [
        ("trades", trades(trade(1, quantity=50)), due_today(2), "adjustments"),
        ("fx_trades", FX_TRADE.replace(",10,4,", ",5,4,"), FX_TRADE.replace("F1", "F2"), "fx_adjustments"),
    ],
    ids=["securities", "currencies"],
)
def test_a_correction_is_booked_when_it_came_though_more_files_wait(desk, live, name, corrected, following, report):
    live(-280, "fx_trades", FX_TRADE)
    live(-270, "funding", FX_FUNDING)
    desk.drive(Target(at(10)))
    add_key(desk.database, SENDER, "operator", "tester")
    arrive(desk.database, Arrival(at(20), f"{name}.csv", corrected.encode(), correct=True))
    live(30, f"{name}-more", following)
    desk.drive(Target(at(40)))
    assert set(desk.frame(report)["at"]) == {at(20)}


@pytest.mark.parametrize("rowless", [trade(1), trade(2, quantity="many")], ids=["repeated", "rejected"])
def test_a_file_that_stores_no_row_hides_no_later_one_from_a_restatement(desk, live, rowless):
    def contribution(id, seconds, amount):
        return f"event_id,at,event,participant,amount\n{id},{at(seconds)},direct_contribution,A,{amount}\n"

    live(-299, "fx_trades", FX_TRADE)
    live(-298, "fund_events", contribution("first", -295, 1))
    desk.drive(Target(at(-292), closed=False))
    waiting = live(-290, "trades", trades(rowless))
    live(-280, "fund_events", contribution("second", -240, 4))
    assert all_but(desk, -60, lambda job: job == TakeFile(file_id=waiting))  # currencies go ahead, past 12:58
    for name in (SENDER, APPROVER):
        add_key(desk.database, name, "operator", "tester")
    arrive(desk.database, Arrival(at(-50), "fund_events.csv", contribution("first", -295, 2).encode(), correct=True))
    desk.drive(Target(at(-40), closed=False))
    assert desk.report("balances", "balance", book="fund", account="individual") == [("6.00",)]


def test_a_file_that_is_approved_after_the_cut_off_does_not_take_the_place_of_one_in_time(desk, live):
    live(5, "trades-approved-late", due_today(2))
    live(-1, "trades-in-time", due_today(3))
    desk.drive(Target(at(10)))
    assert desk.report("late_trades", "trade_id") == [("2",)]


@pytest.mark.parametrize("more_rows_come", [False, True])
def test_a_step_drafted_ahead_commits_in_its_turn_unless_what_it_read_has_changed(desk, live, more_rows_come):
    event = f"event_id,at,event,participant,amount\nE{{0}},{at(-100)},direct_contribution,{{0}},5\n"
    live(-290, "fund_events-1", event.format("A"))
    desk.drive(Target(at(-280)))
    with desk.database.read() as session:
        run = session.exec(select(Run).where(Run.flow == "fund_events")).one()
    job, ahead, saw = RunStep(run_id=run.id, step="apply_events"), DraftsAhead(desk.database), head(desk.database)
    assert ahead.make(job) and not execute(desk.database, job, drafted_ahead=ahead.take)
    live(-270, *(("fund_events-2", event.format("B")) if more_rows_come else ("fx_trades", FX_TRADE)))
    all_but(desk, -50, lambda each: each == job)
    assert execute(desk.database, job, drafted_ahead=ahead.take)
    with desk.database.read() as session:
        entry = session.exec(select(Journal).where(Journal.job == job.job)).one()
    assert entry.seq > saw + 1 and (entry.saw > saw) == more_rows_come
    assert len(desk.report("fund_movements")) == (2 if more_rows_come else 1)


@pytest.mark.slow
def test_in_a_week_of_every_service_no_lane_reads_what_only_the_other_writes_and_any_draft_can_move(market_site):
    """It holds the table of lanes to the code, and every step to where a draft may keep its entry's number."""
    database = market_site.desk.database
    read, written = defaultdict(set), defaultdict(set)
    with database.read() as session:
        entries = [(entry, facts_of(entry)) for entry in session.exec(select(Journal)) if facts_of(entry)]
        stored = {(each.seq, each.shelf, each.name, each.key): each.rows for each in session.exec(select(Segment))}
    for entry, facts in entries:
        books = context_for(Snapshot(database, entry.saw), facts)
        draft, reads = books.snapshot.draft, books.snapshot.reads
        draft.seq = 777_777_777
        perform(books, facts)
        if isinstance(facts, IntakeFacts):
            lanes = lanes_reading(name for shelf, name, _ in draft.parts if shelf == "input")
        else:
            lanes = BOTH if runs_alone(FLOWS[facts.run.flow]) else {lane_of(FLOWS[facts.run.flow])}
        if len(lanes) == 1:
            [lane] = lanes
            read[lane] |= reads.segments | reads.records | reads.record_types
            written[lane] |= {(shelf, name) for shelf, name, _ in draft.parts} | set(draft.records)
            written[lane] |= {type for type, _ in draft.records}
        if not draft.pinned:
            draft.move_to(entry.seq)
            assert {(part.seq, *part.address): part.rows for part in draft.parts.values()}.items() <= stored.items()
            assert "777777777" not in repr([draft.records, draft.bookings]), entry.job
            for part in draft.parts.values():
                assert "777777777" not in repr(books.snapshot.load(part).head(50).rows()), (entry.job, part.name)
    assert written["securities"]
    learnt_codes = {"KnownCodes"}  # a set that only grows, so its order changes no result
    assert read["currencies"] & written["securities"] <= learnt_codes
    assert read["securities"] & written["currencies"] <= learnt_codes
