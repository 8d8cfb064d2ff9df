import os
import uuid

import psycopg
import pytest
from hypothesis import HealthCheck, settings
from sqlalchemy import make_url

from tests.support.audit import RUN_HOMES, new_breaches
from tests.support.command import SHARED, URLS, Command
from tests.support.damage import cavali_books, faulty_step, sound_books  # noqa: F401 - fixtures
from tests.support.desk import Desk
from tests.support.live import broker, market_site, site  # noqa: F401 - fixtures

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Taken out of the environment, so that no test writes to the database that they name: each makes its own beside it.
for _name in URLS:
    if _name in os.environ:
        os.environ[f"TEST_{_name}"] = os.environ.pop(_name)
os.environ.pop("CUADRE_HOME", None)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process that a test starts compiles all the source again
SERVERS = {name: os.environ.get(f"TEST_{name}") for name in URLS}


@pytest.fixture(autouse=True)
def audited(request):
    """When a test ends, all the books that it has run must keep the auditor's laws, unless it `damages_books`."""
    yield
    homes, RUN_HOMES[:] = set(RUN_HOMES), []
    if not request.node.get_closest_marker("damages_books"):
        assert [text for home in sorted(homes) for text in new_breaches(home)] == []


@pytest.fixture
def desk(tmp_path):
    """Books whose steps run in this process. When the test ends, they must verify and replay."""
    desk = Desk(tmp_path / "desk")
    yield desk
    desk.verify()


@pytest.fixture
def server_urls():
    if not all(SERVERS.values()):
        pytest.skip(f"set {' and '.join(URLS)} to test on PostgreSQL and Redis")
    url, name = make_url(SERVERS[URLS[0]]).set(drivername="postgresql"), f"cuadre_test_{uuid.uuid4().hex}"
    with psycopg.connect(url.render_as_string(hide_password=False), autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        yield SERVERS | {URLS[0]: url.set(database=name).render_as_string(hide_password=False)}
        admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def cuadre(tmp_path):
    """The real command, with real workers, on the embedded servers."""
    return Command(tmp_path)


@pytest.fixture(params=["embedded", "servers"])
def cuadre_on_both(request, tmp_path):
    """The same, and then on PostgreSQL and Redis."""
    return Command(tmp_path, request.getfixturevalue("server_urls") if request.param == "servers" else {})


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the public files and acceptance cases are not beside the project")
    return SHARED
