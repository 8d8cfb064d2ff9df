"""What the audit of each day's close costs, against the run that it checks: `python -m benchmarks.audit`.

Both times are the journal's own, so starting the command and writing its reports count for neither.
"""

import argparse
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from statistics import median

from workers.samples import Plan, write_market

AIM = 0.1
_TIMES = "SELECT job LIKE '%/audit_the_day%', milliseconds FROM journal ORDER BY seq"


def measure(title: str, plan: Plan, services: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        inputs, home = Path(scratch, "input"), Path(scratch, "home")
        inputs.mkdir()
        write_market(plan, inputs, services)
        options = ["--home", home, "--out", Path(scratch, "out"), "--from", str(plan.start), "--until", "end"]
        subprocess.run([sys.executable, "-m", "api", "run", inputs, *options], check=True, stdout=subprocess.DEVNULL)
        with closing(sqlite3.connect(home / "books.sqlite")) as books:
            entries = books.execute(_TIMES).fetchall()
    audits = [milliseconds for is_audit, milliseconds in entries if is_audit]
    rest, third = sum(milliseconds for _, milliseconds in entries) - sum(audits), max(len(audits) // 3, 1)
    print(f"{title}: {len(audits)} audits take {sum(audits):,} ms and the rest {rest:,} ms")
    print(f"  that is {sum(audits) / rest:.3f} of it (aim {AIM})")
    early, late = median(audits[:third]), median(audits[-third:])
    print(f"  the median audit takes {early:.0f} ms at first and {late:.0f} ms at last")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=60, help="of a small market")
    parser.add_argument("--trades", type=int, default=5_000_000, help="of the large day")
    asked = parser.parse_args()
    if asked.days:
        measure(f"{asked.days} days of every service", Plan(days=asked.days, trades=400 * asked.days), [])
    if asked.trades:
        large = Plan(days=1, trades=asked.trades, participants=100, instruments=500, defaulters=3)
        measure(f"A day of {asked.trades:,} trades", large, ["securities"])


if __name__ == "__main__":
    main()
