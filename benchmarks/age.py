"""What everyday reading costs in old books, against young ones: `python -m benchmarks.age [DAYS]`.

The books hold the securities cycle of 100 trades a day. Each figure is the least processor time of five tries.
"""

import contextlib
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path

from api.shared.reading import read_report
from contracts.reports.general import BALANCES, LEDGER
from contracts.reports.securities import SETTLEMENTS
from tests.support.desk import Desk
from tests.support.live import Site
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.home import open_books
from workers.runtime.engine.processes import Valkey
from workers.runtime.engine.scheduler import coming
from workers.samples import Plan, write_market

_YOUNG_DAYS = 125


def costs(site: Site, day: date) -> dict[str, float]:
    """Each as a command pays it, with nothing of the books cached, but for the console, whose server stays up."""
    desk, browser = site.desk, site("operator")

    def least(work: Callable[[], object], cached: bool = False) -> float:
        taken = []
        for _ in range(5):
            if not cached:
                desk.database.forget()
            started = time.process_time()
            work()
            taken.append(time.process_time() - started)
        return min(taken)

    return {
        "Opening the books and finding what is due": least(lambda: coming(open_books(desk.folder / "home"), 1)),
        "Balances": least(lambda: read_report(desk.books, BALANCES)),
        "One day's settlements": least(lambda: read_report(desk.books, SETTLEMENTS, day, day)),
        "One day's ledger": least(lambda: read_report(desk.books, LEDGER, day, day)),
        "The console's first page": least(lambda: browser.get("/console").raise_for_status(), cached=True),
    }


def main(days: int = 1250) -> None:
    plan, valkey = Plan(start=date(2020, 1, 6), days=days, trades=100 * days), Valkey()
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as running:
        running.callback(valkey.stop)
        (inputs := Path(scratch, "input")).mkdir()
        write_market(plan, inputs, ["securities"])
        young_day, old_day = plan.dates[min(_YOUNG_DAYS, days // 2)], plan.dates[-1]
        site = Site(Desk(Path(scratch)).run(inputs, until=young_day), Broker(valkey.url, "age"))
        young = costs(site, young_day)
        site.desk.run(until=old_day)
        for work, seconds in costs(site, old_day).items():
            print(f"{work}: {young[work] * 1000:.0f} ms on {young_day}, and {seconds * 1000:.0f} ms on {old_day}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
