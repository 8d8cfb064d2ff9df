"""`cuadre up`, and its parts apart for a cluster."""

import contextlib
import os
import tempfile
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from api.cli import UNFINISHED, app, exit_status, options
from api.shared.moments import parse_day
from contracts.errors import UsageError

if TYPE_CHECKING:
    from workers.store.database import Database

Host = Annotated[str, typer.Option(help="The address to listen on. Put TLS in front of any but loopback.")]
Port = Annotated[int, typer.Option(min=1, max=65534, help="The HTTP port.")]
Start = Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first day of new books.")]
AssumeFunded = Annotated[bool, typer.Option("--assume-funded", help="Whoever has no funding row has all it needs.")]
_CLUSTER = "Cluster"


@app.command()
def up(
    home: options.Home = None,
    host: Host = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65534, help="The HTTP port; Flower takes the next.")] = 8000,
    drop: Annotated[Path | None, typer.Option(help="The drop folder.", show_default="HOME/drop")] = None,
    config: Annotated[Path | None, typer.Option(help="Settings; by default HOME/cuadre.toml.")] = None,
    first_day: Start = None,
    assume_funded: AssumeFunded = False,
    demo: Annotated[bool, typer.Option("--demo", help="Play a generated day at speed, on books of its own.")] = False,
    market: Annotated[Literal["PE", "CR"], typer.Option(help="The market of --demo.")] = "PE",
    speed: Annotated[int, typer.Option(min=1, max=3600, help="Market seconds to a second, with --demo.")] = 120,
    workers: options.Workers = 1,
) -> None:
    """Live mode on one machine: workers, clock, drop folder, HTTP, console and Flower."""
    from api.cli.rehearsal import Rehearsal
    from api.cli.supervisor import Up, run_up
    from workers.runtime.engine.home import BOOKS_FILE

    start = parse_day(first_day, "--from") if first_day else None
    with contextlib.ExitStack() as held, contextlib.suppress(KeyboardInterrupt):
        if demo:
            for name in ("CUADRE_DATABASE_URL", "CUADRE_REDIS_URL"):
                os.environ.pop(name, None)  # made-up trades must never reach real books
            if home and (home / BOOKS_FILE).exists():
                raise UsageError(f"{home} already holds books; --demo needs a new --home, or none")
            home = home or Path(held.enter_context(tempfile.TemporaryDirectory(prefix="cuadre-demo-")))
        home = home or Path("cuadre-home")
        rehearsal = Rehearsal(home / "input", market, speed) if demo else None
        run_up(Up(home, host, port, drop or home / "drop", config, start, assume_funded, rehearsal, workers))


def _servers(home: Path | None) -> tuple["Database", str]:
    from api.cli.batch import connect
    from workers.runtime.engine.home import open_books

    redis_url = os.environ.get("CUADRE_REDIS_URL")
    if not redis_url:
        raise UsageError("the parts of a cluster need CUADRE_REDIS_URL; on one machine, `cuadre up` needs nothing")
    database = open_books(home, create=True)
    connect(redis_url, database).close()
    return database, redis_url


@app.command(rich_help_panel=_CLUSTER)
def migrate(
    home: options.Home = None, config: Annotated[Path | None, typer.Option(help="Settings to store.")] = None
) -> None:
    """Create the books or bring them up to this release, and store the settings."""
    from workers.runtime.engine.clock import read_clock
    from workers.runtime.engine.home import open_books
    from workers.runtime.engine.settings import configure

    given, source = options.read_settings([], config)
    database = open_books(home, create=True)
    market = configure(database, given, source).market
    print(
        f"The {market} books are at revision {database.revision()}. "
        f"Their Redis keys begin cuadre:{read_clock(database).books_id}:"
    )


@app.command(rich_help_panel=_CLUSTER)
def worker(domains: Annotated[list[str], typer.Argument(metavar="DOMAIN...")], home: options.Home = None) -> None:
    """Serve the queues of ingest, netting, fund, auction, valuation or bursatility."""
    from api.cli import services
    from contracts.messages import QUEUES

    offered = [queue for queue in QUEUES if queue != "clock"]
    if unknown := [domain for domain in domains if domain not in offered]:
        raise UsageError(f"there is no domain named {unknown[0]!r}; they are {', '.join(offered)}")
    database, redis_url = _servers(home)
    services.worker(database.url, redis_url, domains)


@app.command(rich_help_panel=_CLUSTER)
def beat(home: options.Home = None, first_day: Start = None, assume_funded: AssumeFunded = False) -> None:
    """Run the live clock and the sweeper. A second one is a spare, and fires nothing twice."""
    from api.cli import services
    from workers.runtime.engine.home import sole_driver
    from workers.runtime.engine.live_clock import go_live

    database, redis_url = _servers(home)
    with sole_driver(database, shared=True):
        go_live(database, parse_day(first_day, "--from") if first_day else None, assume_funded)
    services.worker(database.url, redis_url, ["clock"])


@app.command(rich_help_panel=_CLUSTER)
def serve(home: options.Home = None, host: Host = "127.0.0.1", port: Port = 8000) -> None:
    """Serve HTTP and the console."""
    from api.cli import services
    from api.cli.supervisor import require_free

    require_free(host, port)
    database, redis_url = _servers(home)
    services.http(database.url, redis_url, host, port)


@app.command(rich_help_panel=_CLUSTER)
def flower(home: options.Home = None, host: Host = "127.0.0.1", port: Port = 8001) -> None:
    """Serve Flower, to the user cuadre with the password in CUADRE_FLOWER_PASSWORD."""
    from api.cli import services
    from api.cli.supervisor import require_free

    if not (password := os.environ.get("CUADRE_FLOWER_PASSWORD")):
        raise UsageError("set CUADRE_FLOWER_PASSWORD")
    require_free(host, port)
    database, redis_url = _servers(home)
    services.flower(database.url, redis_url, host, port, password)


@app.command(rich_help_panel=_CLUSTER)
def watch(folder: Path, home: options.Home = None) -> None:
    """Watch a drop folder."""
    from workers.ingest.doors.drop_folder import DropFolder
    from workers.runtime.engine.home import make_folder, open_books

    make_folder(folder)
    DropFolder(open_books(home), folder).watch(threading.Event())


@app.command(rich_help_panel=_CLUSTER)
def submit(
    paths: options.Paths,
    home: options.Home = None,
    kind: options.KindName = None,
    correct: options.Correct = False,
    strict: options.Strict = False,
    decimal: options.DecimalMark = None,
    wait: Annotated[int, typer.Option(min=0, metavar="SECONDS", help="How long to wait for their intake.")] = 0,
) -> None:
    """Hand files to live books. It returns once they are in the database."""
    from api.cli.batch import local_user
    from api.cli.terminal import show_lines
    from api.shared.summary import receipt_lines
    from contracts.access import Caller
    from contracts.messages import FileOptions
    from workers.ingest.doors.receiving import receipt_of, receive
    from workers.ingest.doors.submission import gather, in_intake_order
    from workers.runtime.engine.clock import books_now
    from workers.runtime.engine.home import open_books
    from workers.store.tables import File

    database, asked = open_books(home), FileOptions(kind=kind, correct=correct, strict=strict, decimal=decimal)
    config, ids = books_now(database).config, []
    given, source = options.read_settings(paths, None)
    if config.updated(given, source).model_dump() != config.model_dump():
        raise UsageError(
            f"{source} differs from these books' settings; propose it in the console, or use `cuadre migrate`"
        )
    for path in in_intake_order(gather(paths), config, kind):
        with path.open("rb") as content:
            ids.append(
                receive(database, Caller(local_user(), "operator", anonymous=True), path.name, content, asked).id
            )
    deadline = time.monotonic() + wait
    while True:
        with database.read() as session:
            files = [session.get_one(File, id) for id in ids]
        if time.monotonic() >= deadline or all(file.status != "pending" for file in files):
            break
        time.sleep(0.1)
    receipts = [receipt_of(database, file) for file in files]
    show_lines(line for receipt in receipts for line in receipt_lines(receipt))
    is_unfinished = wait > 0 and any(file.status in ("pending", "parked") for file in files)
    raise typer.Exit(exit_status(is_unfinished, any(each["rejected"] for each in receipts)))


@app.command(rich_help_panel=_CLUSTER)
def health(
    domain: Annotated[
        str | None, typer.Argument(help="A domain, or `clock`, that must be served on this host.")
    ] = None,
    home: options.Home = None,
) -> None:
    """Exit 0 if the database and Redis answer. For a container's health check."""
    import socket

    from api.cli.batch import connect

    database, redis_url = _servers(home)
    if domain and socket.gethostname() not in connect(redis_url, database).hosts_serving(domain):
        print(f"No worker on this host serves {domain}.")
        raise typer.Exit(UNFINISHED)
