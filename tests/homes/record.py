"""Records a stored format: `python -m tests.homes.record VERSION`. What has been recorded is never changed.

Each archive holds books of every service, stopped in the middle of a day, and each report as it read then.
"""

import sys
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path

from api.shared.output import encode
from contracts.reports import all_reports
from tests.support.desk import Desk
from workers.runtime.engine.home import BOOKS_FILE
from workers.samples import demo_plan, write_market

STOPPED_AT = "2025-09-04T12:40"


def record(market, archive):
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(archive, "x", zipfile.ZIP_LZMA) as packed:
        plan = replace(demo_plan(market), trades=100, days=3, participants=6, instruments=8)
        (inputs := Path(scratch, "input")).mkdir()
        write_market(plan, inputs)
        desk = Desk(Path(scratch)).run(inputs, start=plan.start, until=STOPPED_AT, options={"actor": "operator"})
        for name, report in all_reports().items():
            if (rows := desk.frame(name)).height:
                packed.writestr(f"{name}.csv", encode(report, rows, "csv"))
        desk.database.close()
        packed.write(Path(scratch, "home", BOOKS_FILE), f"home/{BOOKS_FILE}")


if __name__ == "__main__":
    for market in ("PE", "CR"):
        record(market, Path(__file__).with_name(f"format-{int(sys.argv[1])}-{market}.zip"))
