"""The processes that `cuadre run` needs: one worker for every queue, and a broker unless one is configured."""

import os
from typing import Self

from contracts.errors import Unavailable
from workers.runtime.engine.processes import Child, Valkey

_MOST_RESTARTS = 20


class Crew:
    def __init__(self, workers: int = 1) -> None:
        """Each worker serves every queue. Several share the reading of large files and their netting."""
        configured = os.environ.get("CUADRE_REDIS_URL")
        self.valkey = None if configured else Valkey()
        self.redis_url = self.valkey.url if self.valkey else str(configured)
        self.workers = [Child("workers.runtime.engine.worker", "serve") for _ in range(workers)]

    def begin(self, database_url: str, queues: tuple[str, ...]) -> None:
        if self.valkey:
            self.valkey.wait_until_ready()
        for worker in self.workers:
            worker.begin(database_url=database_url, redis_url=self.redis_url, queues=queues)

    @property
    def worker(self) -> Child:
        return self.workers[0]

    def supervise(self) -> None:
        if self.valkey:
            self.valkey.revive()
        for worker in self.workers:
            if worker.revive() and worker.restarts > _MOST_RESTARTS:
                raise Unavailable(f"the worker keeps stopping: {worker.output().strip()[-300:]}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self.workers:
            worker.stop()
        if self.valkey:
            self.valkey.stop()
