"""Celery workers of a drill's own, on a queue of its own, so that no drill ever stands in a cut-off's way."""

import contextlib
import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from contracts.errors import Unavailable
from workers.audit.each_default import Runner, Trial, TrialResult, run_trial
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.processes import Child, Valkey
from workers.runtime.engine.worker import consume
from workers.store.database import Database

_TASK, _QUEUE = "cuadre.trial", "drill"
_MOST_RESTARTS = 3
_RESULT_SECONDS = 600


def serve(database_url: str, redis_url: str, drill_id: str) -> None:
    database, broker = Database(database_url), Broker(redis_url, drill_id)

    @broker.app.task(name=_TASK, shared=False)
    def try_default(payload: Any) -> None:
        try:
            answer = run_trial(database, Trial.model_validate(payload)).model_dump_json()
        except Exception as error:  # the caller is waiting, and must hear of it
            answer = f"{type(error).__name__}: {error}"
        broker.client.rpush(f"{broker.prefix}results", answer)
        broker.client.expire(f"{broker.prefix}results", _RESULT_SECONDS)

    consume(broker, [_QUEUE])


@contextlib.contextmanager
def trial_workers(database: Database, count: int, progress: Callable[[], None] = lambda: None) -> Iterator[Runner]:
    """Start so many workers, and a broker unless one is configured. All of them stop on the way out."""
    with contextlib.ExitStack() as stack:
        children = [Child(__name__, serve.__name__) for _ in range(count)]
        for child in children:
            stack.callback(child.stop)
        if not (redis_url := os.environ.get("CUADRE_REDIS_URL")):
            valkey = Valkey()
            stack.callback(valkey.stop)
            valkey.wait_until_ready()
            redis_url = valkey.url
        drill_id = f"drill-{secrets.token_hex(4)}"
        broker = stack.enter_context(contextlib.closing(Broker(redis_url, drill_id)))
        stack.callback(_clear, broker)
        for child in children:
            child.begin(database_url=database.url, redis_url=redis_url, drill_id=drill_id)
        yield lambda trials: _spread(broker, children, trials, progress)


def _clear(broker: Broker) -> None:
    for key in broker.client.scan_iter(f"{broker.prefix}*"):
        broker.client.delete(key)


def _spread(
    broker: Broker, children: list[Child], trials: Sequence[Trial], progress: Callable[[], None]
) -> Iterator[TrialResult]:
    waiting, send = {trial.scenario.failing: trial for trial in trials}, True
    while waiting:
        for trial in waiting.values() if send else ():
            broker.app.send_task(_TASK, args=(trial.model_dump(mode="json"),), queue=_QUEUE)
        if popped := broker.client.blpop([f"{broker.prefix}results"], timeout=0.5):
            answer = popped[1] if isinstance(popped[1], str) else popped[1].decode()
            if not answer.startswith("{"):
                raise Unavailable(f"a trial could not finish: {answer}")
            result = TrialResult.model_validate_json(answer)
            if waiting.pop(result.failing, None):
                progress()
                yield result
        revived = [child for child in children if child.revive()]
        if any(child.restarts > _MOST_RESTARTS for child in revived):
            raise Unavailable(f"a drill's worker keeps stopping: {revived[0].output().strip()[-300:]}")
        send = bool(revived)  # it may have taken a trial with it, and a trial does no harm twice
