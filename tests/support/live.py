import pytest
from fastapi.testclient import TestClient

from api.server import make_app
from contracts.kinds import all_kinds
from tests.support.desk import Desk
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.keys import add_key
from workers.runtime.engine.processes import Valkey
from workers.samples import Plan, write_market


class Site:
    """The HTTP app on a desk's books, with a key for each role."""

    def __init__(self, desk, broker, participant="A"):
        self.desk, self.app = desk, make_app(desk.database, broker, keeps_house=False)
        self.app.state.limits.per_second = 10_000
        feeds = tuple(name for name, kind in all_kinds().items() if "feed" in kind.sent_by)
        roles = {
            "operator": ("operator", {}),
            "second": ("operator", {}),
            "supervisor": ("supervisor", {}),
            "issuer": ("issuer", {}),
            "feed": ("feed", {"kinds": feeds}),
            "trade-feed": ("feed", {"kinds": ("trades",)}),
            "participant": ("participant", {"participant": participant}),
        }
        self.keys = {name: add_key(desk.database, name, role, "tester", **more) for name, (role, more) in roles.items()}

    def __call__(self, name=None):
        headers = {"Authorization": f"Bearer {self.keys[name]}"} if name else {}
        return TestClient(self.app, headers=headers, follow_redirects=False)


@pytest.fixture(scope="session")
def broker():
    valkey = Valkey()
    valkey.wait_until_ready()
    yield Broker(valkey.url, "test")
    valkey.stop()


@pytest.fixture
def site(desk, broker):
    return Site(desk, broker)


@pytest.fixture(scope="session", params=["PE", "CR"])
def market_site(request, tmp_path_factory, broker):
    """A generated week of every service."""

    procedure = "cavali" if request.param == "PE" else "plain"
    plan, inputs = Plan(request.param, trades=400, procedure=procedure), tmp_path_factory.mktemp("input")
    write_market(plan, inputs)
    desk = Desk(tmp_path_factory.mktemp("market")).run(inputs, start=plan.start)
    return Site(desk, broker, plan.members[2])
