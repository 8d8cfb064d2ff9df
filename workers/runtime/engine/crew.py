"""The processes that `cuadre run` needs: one worker for every queue, and a broker unless one is configured."""

import os
from typing import Self

from contracts.errors import Unavailable
from workers.runtime.engine.processes import Child, Valkey

_MOST_RESTARTS = 20


class Crew:
    def __init__(self) -> None:
        configured = os.environ.get("CUADRE_REDIS_URL")
        self.valkey = None if configured else Valkey()
        self.redis_url = self.valkey.url if self.valkey else str(configured)
        self.worker = Child("workers.runtime.engine.worker", "serve")

    def begin(self, database_url: str, queues: tuple[str, ...]) -> None:
        if self.valkey:
            self.valkey.wait_until_ready()
        self.worker.begin(database_url=database_url, redis_url=self.redis_url, queues=queues)

    def supervise(self) -> None:
        if self.valkey:
            self.valkey.revive()
        if self.worker.revive() and self.worker.restarts > _MOST_RESTARTS:
            raise Unavailable(f"the worker keeps stopping: {self.worker.output().strip()[-300:]}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.worker.stop()
        if self.valkey:
            self.valkey.stop()
