"""The Celery app and the few Redis keys beside its queues. Redis only carries: all of it may be lost at any time."""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

import redis
from celery import Celery
from kombu.transport.redis import Channel

from workers.runtime.engine.redis_address import RedisAddress

LEASE_SECONDS = 4
_ALIVE_SECONDS, _GOAL_SECONDS, _CLAIM_SECONDS = 10, 2, 600

_connparams = Channel._connparams  # type: ignore[attr-defined]


def _connparams_of_open_channel(channel: Any, asynchronous: bool = False) -> Any:
    """kombu 5.7.0 raises AttributeError here when Redis restarts with a task in flight, and the worker dies of it."""
    if channel.connection is None or channel.connection.client is None:
        raise redis.ConnectionError("the channel is closed")
    return _connparams(channel, asynchronous)


Channel._connparams = _connparams_of_open_channel  # type: ignore[attr-defined]


class SharedLease(NamedTuple):
    is_first: bool  # nobody else was at work on the job
    claim: Callable[[int], bool]  # whether this worker gets the piece at that position


class Broker:
    """Keys are prefixed with the books' id, so that several books can share one Redis."""

    def __init__(self, url: str, books_id: str) -> None:
        self.url, self.prefix = url, f"cuadre:{books_id}:"
        self._leases, self._leases_lock, self._closed = set[str](), threading.Lock(), threading.Event()
        self._renewer: threading.Thread | None = None
        address = RedisAddress.of(url)
        once_more = redis.retry.Retry(redis.backoff.NoBackoff(), 1)
        self.client = redis.Redis.from_pool(redis.ConnectionPool(**address.options, retry=once_more))
        self.app = Celery("cuadre", broker=address.celery_url)
        self.app.conf.update(
            accept_content=["json"],
            task_serializer="json",
            task_ignore_result=True,  # with a result backend, publishing to a dead broker blocks for long
            task_default_queue="clock",
            task_publish_retry=False,  # the sweeper sends again
            worker_prefetch_multiplier=1,
            worker_hijack_root_logger=False,
            worker_redirect_stdouts=False,
            broker_connection_retry_on_startup=True,
            broker_connection_max_retries=None,
            broker_channel_error_retry=True,
            broker_use_ssl=address.celery_tls,
            broker_transport_options={"global_keyprefix": self.prefix, **address.celery_tuning},
        )

    def depth(self, queue: str) -> int:
        return int(self.client.llen(self.prefix + queue))

    def is_leased(self, job: str) -> bool:
        return bool(self.client.exists(f"{self.prefix}lease:{job}"))

    @contextlib.contextmanager
    def lease(self, job: str) -> Iterator[bool]:
        """Whether this worker got the job. The lease lapses within seconds of its death; only the database decides."""
        key = f"{self.prefix}lease:{job}"
        if not self.client.set(key, 1, nx=True, ex=LEASE_SECONDS):
            yield False
            return
        try:
            with self._renewing(key):
                yield True
        finally:
            with contextlib.suppress(redis.RedisError):
                self.client.delete(key, f"{self.prefix}sent:{job}")

    @contextlib.contextmanager
    def shared_lease(self, job: str) -> Iterator[SharedLease]:
        """Work on a job beside others. Their claims on its pieces lapse with the last of them."""
        key, claims = f"{self.prefix}lease:{job}", f"{self.prefix}claims:{job}"
        is_first = bool(self.client.set(key, 1, nx=True, ex=LEASE_SECONDS))
        if is_first:
            self.client.delete(claims)

        def claim(position: int) -> bool:
            is_new = self.client.sadd(claims, position)
            self.client.expire(claims, _CLAIM_SECONDS)
            return bool(is_new)

        with self._renewing(key):
            yield SharedLease(is_first, claim)

    @contextlib.contextmanager
    def _renewing(self, key: str) -> Iterator[None]:
        with self._leases_lock:
            self._leases.add(key)
            if self._renewer is None:
                self._renewer = threading.Thread(target=self._renew_leases, daemon=True)
                self._renewer.start()
        try:
            yield
        finally:
            with self._leases_lock:  # so that no renewal lands after the lease is given up
                self._leases.discard(key)

    def _renew_leases(self) -> None:
        while not self._closed.wait(LEASE_SECONDS / 5):
            with self._leases_lock, contextlib.suppress(redis.RedisError):
                for key in self._leases:
                    self.client.set(key, 1, ex=LEASE_SECONDS)

    def set_goal(self, goal: str | None) -> None:
        """Tell the workers how far they may go on by themselves; with None, not at all."""
        if goal is None:
            self.client.delete(f"{self.prefix}goal")
        else:
            self.client.set(f"{self.prefix}goal", goal, ex=_GOAL_SECONDS)

    def goal_and_calls(self, queues: Collection[str]) -> tuple[bytes | None, bool]:
        """The goal, and whether a message is waiting in one of those queues."""
        asked = self.client.pipeline(transaction=False)
        asked.get(f"{self.prefix}goal")
        asked.exists(*(self.prefix + queue for queue in queues))
        goal, waiting = asked.execute()
        return goal, waiting > 0

    def mark_sent(self, job: str) -> bool:
        """False if the job was sent a moment ago."""
        return bool(self.client.set(f"{self.prefix}sent:{job}", 1, nx=True, ex=2))

    def unmark(self, job: str) -> None:
        self.client.delete(f"{self.prefix}sent:{job}")

    def ring(self) -> None:
        """Wake whoever drives the clock."""
        with contextlib.suppress(redis.RedisError):
            bell = f"{self.prefix}bell"
            pipe = self.client.pipeline()
            pipe.lpush(bell, 1)
            pipe.ltrim(bell, 0, 0)
            pipe.expire(bell, 10)
            pipe.execute()

    def wait(self, seconds: float) -> None:
        self.client.blpop([f"{self.prefix}bell"], timeout=seconds)

    def complain(self, cause: str) -> None:
        """For a worker that cannot write to the database, and so cannot record its failure there."""
        self.client.set(f"{self.prefix}complaint", cause, ex=LEASE_SECONDS)

    def take_complaint(self) -> str | None:
        cause = self.client.getdel(f"{self.prefix}complaint")
        return os.fsdecode(cause) if cause else None

    def set_progress(self, job: str, done: int) -> None:
        with contextlib.suppress(redis.RedisError):
            self.client.set(f"{self.prefix}progress:{job}", done, ex=60)

    def progress(self, job: str) -> int:
        return int(self.client.get(f"{self.prefix}progress:{job}") or 0)

    def announce(self, queues: Sequence[str], host: str) -> None:
        """Keep saying that this process serves the queues. Only health checks listen."""
        while True:
            with contextlib.suppress(redis.RedisError):
                for queue in queues:
                    self.client.hset(f"{self.prefix}serving:{queue}", host, self.client.time()[0])
                    self.client.expire(f"{self.prefix}serving:{queue}", _ALIVE_SECONDS)
            time.sleep(_ALIVE_SECONDS / 5)

    def hosts_serving(self, queue: str) -> list[str]:
        since = int(self.client.time()[0]) - _ALIVE_SECONDS
        heard = self.client.hgetall(f"{self.prefix}serving:{queue}")
        return [os.fsdecode(host) for host, at in heard.items() if int(at) >= since]

    def close(self) -> None:
        self._closed.set()
        self.client.close()
        self.app.close()
