"""Prometheus metrics. They are read from the books and the queues, so any HTTP process gives the same."""

from collections.abc import Iterator

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, SummaryMetricFamily
from prometheus_client.registry import Collector
from sqlmodel import col, func, select

from contracts.feeds import FEED_QUEUE
from contracts.messages import QUEUES
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.driver import OUTAGES
from workers.runtime.engine.status import overdue
from workers.store.database import Database
from workers.store.tables import DeadLetter, File, Journal, Run

CONTENT_TYPE = CONTENT_TYPE_LATEST


class _Collector(Collector):
    def __init__(self, database: Database, broker: Broker) -> None:
        self._database, self._broker = database, broker

    def _of_redis(self) -> Iterator[Metric]:
        """With Redis down the depths are left out, since the other metrics are wanted most just then."""
        depth = GaugeMetricFamily("cuadre_queue_depth", "Messages waiting.", labels=["queue"])
        try:
            for queue in (*QUEUES, FEED_QUEUE):
                depth.add_metric([queue], self._broker.depth(queue))
        except OUTAGES:
            answers = 0
        else:
            answers = 1
            yield depth
        yield GaugeMetricFamily("cuadre_redis_up", "1 if Redis answers, else 0.", answers)

    def collect(self) -> Iterator[Metric]:
        yield from self._of_redis()
        late, behind = overdue(self._database)
        yield GaugeMetricFamily("cuadre_overdue_runs", "Runs unfinished a minute after they were due.", late)
        yield GaugeMetricFamily(
            "cuadre_clock_lag_seconds", "How far the books are behind market time.", behind.total_seconds()
        )
        with self._database.read() as session:
            missed = session.exec(select(func.count()).where(col(Run.missed))).one()
            yield CounterMetricFamily(
                "cuadre_missed_deadlines", "Timetable runs that ended over a minute late.", missed
            )
            letters = session.exec(select(func.count()).select_from(DeadLetter)).one()
            yield CounterMetricFamily("cuadre_dead_letters", "Queued messages that could not be used.", letters)
            for name, state in (("runs", Run.status), ("files", File.status)):
                counts = GaugeMetricFamily(f"cuadre_{name}", f"The {name} in each state.", labels=["status"])
                in_each = dict(session.exec(select(state, func.count()).group_by(state)).all())
                for value, count in ({"parked": 0} | in_each).items():
                    counts.add_metric([value], count)
                yield counts
            durations: dict[str, list[int]] = {}
            for job, milliseconds in session.exec(select(Journal.job, Journal.milliseconds)):
                durations.setdefault(_step_of(job), []).append(milliseconds)
        times = SummaryMetricFamily("cuadre_step_seconds", "Time spent in each step.", labels=["step"])
        for step, each in sorted(durations.items()):
            times.add_metric([step], len(each), sum(each) / 1000)
        yield times


def _step_of(job: str) -> str:
    """`settle` of `run/7/settle`, and `file` of `file/3`."""
    sort, *rest = job.split("/")
    if sort != "run":
        return sort
    _run_id, step, *_shard = rest
    return step


def measured(database: Database, broker: Broker) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Collector(database, broker))
    return generate_latest(registry)
