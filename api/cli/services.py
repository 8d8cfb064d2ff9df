"""The long-running parts of live mode. `cuadre up` runs each in a child process; a cluster runs each by itself."""

import contextlib
import threading
from collections.abc import Sequence

from workers.ingest.doors.feed_queue import listen
from workers.runtime.engine.home import sole_driver
from workers.runtime.engine.live_clock import start_beat
from workers.runtime.engine.worker import connect, work


def worker(database_url: str, redis_url: str, queues: Sequence[str]) -> None:
    database, broker = connect(database_url, redis_url, verbose="clock" not in queues)
    with contextlib.ExitStack() as held:
        if "ingest" in queues:
            threading.Thread(target=listen, args=(database, broker, threading.Event()), daemon=True).start()
        if "clock" in queues:
            held.enter_context(sole_driver(database, shared=True))
            start_beat(database, broker)
        work(database, broker, queues, events=True)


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
