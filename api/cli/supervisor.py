"""`cuadre up`: starts every part on one machine, starts again any that dies, and stops them all."""

import contextlib
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from sqlmodel import col, select

from api.cli.batch import connect, local_user
from api.cli.options import read_settings
from api.cli.rehearsal import Rehearsal
from api.cli.terminal import show_lines
from api.shared.summary import Line
from contracts.errors import Unavailable, UsageError
from contracts.feeds import FEED_QUEUE
from contracts.messages import QUEUES
from workers.ingest.doors.drop_folder import DropFolder
from workers.runtime.engine.home import make_folder, open_books, sole_driver
from workers.runtime.engine.keys import add_key
from workers.runtime.engine.live_clock import go_live
from workers.runtime.engine.processes import Child, Valkey
from workers.runtime.engine.settings import configure
from workers.store.database import Database
from workers.store.tables import Key

_START_SECONDS = 120


@dataclass
class Up:
    home: Path
    host: str
    port: int
    drop: Path
    config: Path | None = None
    start: date | None = None
    assume_funded: bool = False
    rehearsal: Rehearsal | None = None
    workers: int = 1


def require_free(host: str, port: int) -> None:
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise UsageError(f"cannot listen on {host} port {port}: {error.strerror}; choose another --port") from None


def run_up(up: Up) -> None:
    for port in (up.port, up.port + 1):
        require_free(up.host, port)
    given, source = read_settings([up.home] if up.home.is_dir() else [], up.config)
    database = open_books(up.home, create=True)
    make_folder(up.drop)
    make_folder(up.home / "logs")
    with contextlib.ExitStack() as running:
        with sole_driver(database, shared=not database.embedded):
            configure(database, up.rehearsal.settings if up.rehearsal else given, source)
            if up.rehearsal:
                up.rehearsal.prepare(database)
            else:
                go_live(database, up.start, up.assume_funded)
        running.enter_context(sole_driver(database, shared=True))
        valkey = None if os.environ.get("CUADRE_REDIS_URL") else Valkey(up.home.resolve())
        if valkey:
            running.callback(valkey.stop)
            valkey.wait_until_ready()
        redis_url = valkey.url if valkey else os.environ["CUADRE_REDIS_URL"]
        broker = connect(redis_url, database)
        password = os.environ.get("CUADRE_FLOWER_PASSWORD") or secrets.token_urlsafe(12)
        parts: dict[str, tuple[str, dict[str, object]]] = {
            "http": ("http", {"host": up.host, "port": up.port}),
            **{name: ("worker", {"queues": [queue]}) for name, queue in _worker_names(up.workers)},
            "flower": ("flower", {"host": up.host, "port": up.port + 1, "password": password}),
        }
        children = {}
        for name, (function, arguments) in parts.items():
            children[name] = Child("api.cli.services", function, up.home / "logs" / f"{name}.log")
            running.callback(children[name].stop)
            children[name].begin(database_url=database.url, redis_url=redis_url, **arguments)
        stop = threading.Event()
        running.callback(stop.set)
        threading.Thread(target=DropFolder(database, up.drop).watch, args=(stop,), daemon=True).start()
        for name, port in (("http", up.port), ("flower", up.port + 1)):
            _wait_for(up.host, port, name, children[name])
        queue = f"{FEED_QUEUE} on {'the embedded broker, ' + redis_url if valkey else 'CUADRE_REDIS_URL'}"
        show_lines(_addresses(up, database, password, f"{queue}, key prefix {broker.prefix}"))
        if up.rehearsal:
            threading.Thread(target=up.rehearsal.play, args=(database, stop), daemon=True).start()
        watched: dict[str, Child | Valkey] = {**children, **({"broker": valkey} if valkey else {})}
        while True:
            time.sleep(1)
            for name, part in watched.items():
                if part.revive():
                    print(f"{time.strftime('%H:%M:%S')} {name} had stopped and was started again", flush=True)


def _worker_names(count: int) -> Iterator[tuple[str, str]]:
    """Each with its queue. Netting has one more than is asked for, since it serves both lanes."""
    counts = dict.fromkeys(QUEUES, 1) | {"ingest": count, "netting": count + 1}
    for queue in QUEUES:
        yield queue, queue
        yield from ((f"{queue}-{number}", queue) for number in range(2, counts[queue] + 1))


def _wait_for(host: str, port: int, name: str, child: Child) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while True:
        with contextlib.suppress(OSError), socket.create_connection((_reachable(host), port), timeout=1):
            return
        if child.process.poll() is not None or time.monotonic() > deadline:
            raise Unavailable(f"{name} did not start: {child.output().strip()[-300:]}")
        time.sleep(0.1)


def _reachable(host: str) -> str:
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)


def _addresses(up: Up, database: Database, password: str, queue: str) -> Iterator[Line]:
    host = f"[{_reachable(up.host)}]" if ":" in up.host else _reachable(up.host)
    yield "Console", f"http://{host}:{up.port}/console"
    yield "HTTP", f"http://{host}:{up.port}/openapi.json, with the header Authorization: Bearer KEY"
    given = "CUADRE_FLOWER_PASSWORD" in os.environ
    yield (
        "Flower",
        f"http://{host}:{up.port + 1}, user cuadre, password {'as in CUADRE_FLOWER_PASSWORD' if given else password}",
    )
    yield "Drop folder", str(up.drop)
    yield "Feeds' queue", queue
    yield "Logs", str(up.home / "logs")
    with database.read() as session:
        has_operator = session.exec(select(Key).where(Key.role == "operator", ~col(Key.revoked))).first()
        count = len(session.exec(select(Key.name)).all())
    if has_operator:
        yield "Keys", f"as before; `cuadre keys add NAME --role operator --home {up.home}` makes another"
    else:
        yield "First key", add_key(database, f"operator-{count + 1}", "operator", local_user())
        yield "First key", "It is an operator's, and is shown only this once."
    yield "Ready", "Ctrl-C stops everything."
