"""Sends the work in hand to the workers, and sends it again if it was lost: the first send is just the first sweep."""

from celery import chain

from contracts.messages import RunStep, TakeFile
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.clock import Target
from workers.runtime.engine.execution import finish, open_steps, step_named
from workers.runtime.engine.scheduler import next_job
from workers.store.database import Database
from workers.store.tables import File, Run

TAKE_FILE, RUN_STEP = "cuadre.take_file", "cuadre.run_step"


def sweep(database: Database, broker: Broker, target: Target | None, files_only: bool = False) -> File | Run | None:
    """Move the clock towards the target and see that the next job is on its way. None once the target is reached."""
    while job := next_job(database, target, files_only):
        if isinstance(job, File):
            _send(broker, [(TakeFile(file_id=job.id or 0), "ingest")])
            return job
        steps = [(message, step_named(job.flow, message.step).queue) for message in open_steps(database, job)]
        if not steps:
            finish(database, job.id or 0)
            continue
        for links in [[shard] for shard in steps] if steps[0][0].shard else [steps]:
            _send(broker, list(links))
        return job
    return None


def _send(broker: Broker, links: list[tuple[TakeFile | RunStep, str]]) -> None:
    first, queue = links[0]
    if broker.is_leased(first.job) or not broker.mark_sent(first.job):
        return
    waiting = broker.client.lrange(broker.prefix + queue, 0, 200)
    if any(f'"job": "{first.job}"'.encode() in message for message in waiting):
        return  # its worker is busy or down; more copies would only pile up
    signatures = [
        broker.app.signature(
            TAKE_FILE if isinstance(message, TakeFile) else RUN_STEP,
            args=(message.model_dump(mode="json"),),
            immutable=True,
            queue=queue,
            shadow=message.job if isinstance(message, TakeFile) else f"{queue}.{message.step}",
            headers={"job": message.job},
        )
        for message, queue in links
    ]
    for message, _ in links[1:]:
        broker.mark_sent(message.job)
    chain(*signatures, app=broker.app).apply_async()
