"""PostgreSQL and Redis as people run them. Each server here is the test's own."""

import contextlib
import shutil
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import kombu.exceptions
import pytest
import redis
from sqlalchemy import make_url
from sqlalchemy.exc import OperationalError
from sqlmodel import select

from contracts.access import Caller
from contracts.errors import UsageError
from tests.faults.postgres import binaries, own_postgres
from tests.support.desk import Desk
from tests.support.rows import nets, trade, trades
from tests.support.servers import eventually, free_port
from workers.ingest.doors.receiving import decide, propose_settings
from workers.runtime.engine import driving_lease
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.clock import clock_of, read_clock
from workers.runtime.engine.home import open_books, sole_driver
from workers.store.database import Database
from workers.store.tables import Driver


@pytest.fixture(scope="module")
def postgres():
    if binaries() is None:
        pytest.skip("PostgreSQL's server programs are not installed")
    with own_postgres() as server:
        yield server


@pytest.fixture
def books_at(monkeypatch):
    def opened(url):
        monkeypatch.setenv("CUADRE_DATABASE_URL", url)
        return open_books(None, create=True)

    monkeypatch.setattr(driving_lease, "LEASE_SECONDS", 1.5)
    return opened


@contextlib.contextmanager
def running(*command, **options):
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, **options) as process:
        try:
            yield
        finally:
            process.kill()


def test_a_live_clock_keeps_other_drivers_out_after_its_connections_are_dropped(postgres, books_at):
    url = postgres.new_database()
    clock = books_at(url)
    with sole_driver(clock, shared=True), sole_driver(Database(url), shared=True):
        postgres.drop_connections(url)
        with pytest.raises(UsageError, match="another cuadre command"), sole_driver(Database(url)):
            pass
    with sole_driver(clock):
        pass


def test_a_silent_driver_loses_its_lease_and_learns_of_it(postgres, books_at, monkeypatch):
    database, lost = books_at(postgres.new_database()), threading.Event()
    with driving_lease.driving_lease(database, live=True, on_loss=lost.set):
        with monkeypatch.context() as cut_off:
            cut_off.setattr(driving_lease, "_count", lambda *_: True)
            with sole_driver(database), database.read() as session:
                assert [each.live for each in session.exec(select(Driver))] == [False]
        assert lost.wait(30)


def test_a_writer_that_freezes_loses_the_write_lock_and_commits_nothing(postgres, books_at, monkeypatch):
    frozen = books_at(url := postgres.new_database())
    with pytest.raises(OperationalError), monkeypatch.context() as impatient:
        impatient.setattr("workers.store.database.SILENT_SECONDS", 1)
        with frozen.write() as stalled:
            clock_of(stalled).turns = 7
            impatient.undo()
            with Database(url).write() as session:
                clock_of(session).turns += 1
    assert read_clock(frozen).turns == 1


@pytest.mark.parametrize("level", ["repeatable read", "serializable"])
def test_writers_see_each_other_whatever_the_default_isolation_level(postgres, books_at, level):
    url = postgres.new_database()
    postgres.execute(f"ALTER DATABASE {make_url(url).database} SET default_transaction_isolation = '{level}'")
    database = books_at(url)

    def count_a_turn(_):
        with database.write() as session:
            clock_of(session).turns += 1
            time.sleep(0.005)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count_a_turn, range(20)))
    assert read_clock(database).turns == 20


@pytest.mark.skipif(not shutil.which("pgbouncer"), reason="PgBouncer is not installed")
def test_a_day_settles_behind_pgbouncer_in_transaction_mode(postgres, books_at, tmp_path):
    name, port, settings = make_url(postgres.new_database()).database, free_port(), f"{postgres.folder}/pgbouncer.ini"
    with Path(settings).open("w") as file:
        file.write(
            f"[databases]\n{name} = host={postgres.folder} user=postgres\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {port}\nunix_socket_dir =\nauth_type = any\npool_mode = transaction\n"
            "server_round_robin = 1\nmin_pool_size = 3\n"
        )
    url = f"postgresql://postgres@127.0.0.1:{port}/{name}"

    def opened():
        with contextlib.suppress(UsageError):
            return books_at(url)

    with running("pgbouncer", "-q", settings, user=postgres.user), sole_driver(eventually(opened)):
        with pytest.raises(UsageError, match="another cuadre command"), sole_driver(Database(url)):
            pass
        desk = Desk(tmp_path).run(trades=trades(trade(1)), assume_funded=True)
        assert nets(desk, "settlements")["A", "X"] == "100" and desk.verify().replayed


def test_a_database_that_cannot_hold_the_books_is_refused_in_a_line(postgres, books_at):
    postgres.execute("CREATE ROLE app LOGIN")
    postgres.execute("CREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0")
    with pytest.raises(UsageError, match="permission denied for schema public"):
        books_at(postgres.new_database().replace("postgres@", "app@"))
    with pytest.raises(UsageError, match="LATIN1"):
        books_at(f"postgresql://postgres@/latin?host={postgres.folder}")
    for url in ("sqlite://", "mysql://host/books", "postgresql://host:port/books"):
        with pytest.raises(UsageError, match="CUADRE_DATABASE_URL"):
            books_at(url)


def test_sql_ascii_keeps_accents_and_no_password_is_shown(postgres, books_at, tmp_path):
    postgres.execute("CREATE DATABASE plain ENCODING 'SQL_ASCII' TEMPLATE template0")
    database = books_at(f"postgresql://postgres:madeup1@/plain?host={postgres.folder}&password=madeup2")
    desk = Desk(tmp_path).run(until=None, **{"operación.csv": trades(trade(1))})
    assert desk.report("files", "file") == [("operación.csv",)]
    assert "plain" in database.shown and "madeup" not in database.shown


def reaches_one_queue(url):
    """Whether what Celery sends is where our own client looks."""
    with contextlib.closing(Broker(url, "addresses")) as broker:
        before = broker.depth("netting")
        broker.app.send_task("any", queue="netting")
        return broker.depth("netting") == before + 1


@pytest.mark.parametrize(
    "form", ["unix://{}?db=2", "redis+socket://{}?virtual_host=2", "unix://{}?health_check_interval=10&db=3"]
)
def test_each_documented_form_of_a_redis_address_reaches_one_database(broker, form):
    assert reaches_one_queue(form.format(broker.url.removeprefix("unix://")))


@pytest.mark.parametrize("url", ["host:6379", "redis://host:port", "redis://host?db=two", "redis://:secret@host?a=1"])
def test_a_redis_address_that_cannot_work_is_refused_without_its_password(url):
    with pytest.raises(UsageError, match="CUADRE_REDIS_URL") as refusal:
        Broker(url, "books")
    assert "secret" not in str(refusal.value)


@pytest.mark.skipif(not (shutil.which("redis-server") and shutil.which("openssl")), reason="it needs Redis and OpenSSL")
def test_both_clients_verify_the_certificate_and_its_host_name(tmp_path):
    port, key, certificate = free_port(), tmp_path / "key.pem", tmp_path / "certificate.pem"
    making = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=localhost -addext"
    made = [*making.split(), "subjectAltName=DNS:localhost", "-keyout", key, "-out", certificate]
    subprocess.run(made, check=True, capture_output=True)
    tls = ("--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no")

    def trusted():
        with contextlib.suppress(redis.ConnectionError):
            return reaches_one_queue(f"rediss://localhost:{port}?db=2&ssl_ca_certs={certificate}")

    with running("redis-server", "--bind", "127.0.0.1", "--port", 0, "--save", "", *tls, cwd=tmp_path):
        eventually(trusted, 20)
        assert reaches_one_queue(f"rediss://localhost:{port}?ssl_cert_reqs=CERT_NONE")
        for url in (f"rediss://localhost:{port}", f"rediss://127.0.0.1:{port}?ssl_ca_certs={certificate}"):
            broker = Broker(url, "addresses")
            with pytest.raises(redis.ConnectionError, match="CERTIFICATE_VERIFY_FAILED"):
                broker.client.ping()
            with pytest.raises((kombu.exceptions.OperationalError, redis.ConnectionError), match="CERTIFICATE_VERIFY"):
                broker.app.connection().ensure_connection(max_retries=0)


def test_an_unchanged_settings_file_does_not_undo_what_two_operators_approved(desk, caplog):
    settings = "[parameters]\nsecurities.local_lag = {}\n"
    desk.run(toml=settings.format(2))
    proposed = propose_settings(desk.database, Caller("one", "operator"), settings.format(1).encode())
    for approver in ("two", "three"):  # the sender has no key here, so another must answer for it
        decide(desk.database, Caller(approver, "operator"), proposed.id, approve=True)
    desk.run(toml=settings.format(2) + "securities.cut_off = 14:00:00", trades=trades(trade(1)), until=None)
    assert set(desk.report("obligations", "settlement_date")) == {("2025-03-13",)}
    assert desk.books.moment("securities.cut_off").hour == 14
    assert "securities.local_lag stays as two operators last approved it" in caplog.text
    assert desk.run(toml=settings.format(3), until=None).books.parameter("securities.local_lag") == 3
