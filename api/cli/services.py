"""The long-running parts of live mode. `cuadre up` runs each in a child process; a cluster runs each by itself."""

import contextlib
import os
import threading
import time
from collections.abc import Sequence

from contracts.messages import READING
from workers.ingest.doors.feed_queue import listen
from workers.runtime.engine.home import sole_driver
from workers.runtime.engine.live_clock import start_beat
from workers.runtime.engine.processes import Child
from workers.runtime.engine.worker import connect, work

_READER_NICENESS = 10


def worker(database_url: str, redis_url: str, queues: Sequence[str]) -> None:
    database, broker = connect(database_url, redis_url, verbose="clock" not in queues)
    with contextlib.ExitStack() as held:
        if "ingest" in queues:
            threading.Thread(target=listen, args=(database, broker, threading.Event()), daemon=True).start()
            threading.Thread(target=_keep_a_reader, args=(database_url, redis_url), daemon=True).start()
        if "clock" in queues:
            held.enter_context(sole_driver(database, shared=True))
            start_beat(database, broker)
        work(database, broker, queues, events=True, reads=False)


def reader(database_url: str, redis_url: str) -> None:
    """Reads large files ahead. It yields the processor to the other workers, which have cut-offs to keep."""
    os.nice(_READER_NICENESS)
    work(*connect(database_url, redis_url, verbose=True), [READING], events=True)


def _keep_a_reader(database_url: str, redis_url: str) -> None:
    """In a process of its own, so that no short file waits while a large one is read. It ends with this one."""
    child = Child(__name__, reader.__name__, shares_output=True)
    child.begin(database_url=database_url, redis_url=redis_url)
    while True:
        time.sleep(1)
        child.revive()


def http(database_url: str, redis_url: str, host: str, port: int) -> None:
    import uvicorn

    from api.server import make_app

    uvicorn.run(
        make_app(*connect(database_url, redis_url)), host=host, port=port, log_level="warning", server_header=False
    )


def flower(database_url: str, redis_url: str, host: str, port: int, password: str) -> None:
    """Read-only and behind a password: by default, Flower's API is open and can send tasks."""
    _, broker = connect(database_url, redis_url)
    from flower.app import Flower
    from flower.options import options
    from flower.urls import settings
    from flower.views.monitor import Metrics
    from tornado.web import authenticated

    Metrics.get = authenticated(Metrics.get)  # Flower leaves this one page open
    options.address, options.port = host, port
    options.basic_auth, options.read_only = [f"cuadre:{password}"], True
    server = Flower(capp=broker.app, options=options, **settings)
    server.start_http_server()
    server.start()
