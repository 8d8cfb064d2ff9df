"""Many seeds of the fault harness, on real processes: `python -m benchmarks.faults [SEEDS [FIRST [AT_ONCE]]]`.

Seeds take turns between `cuadre run` and live mode, and between SQLite and PostgreSQL. Every 8 share their inputs.
"""

import statistics
import sys
import tempfile
import traceback
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import groupby
from pathlib import Path

from tests.faults.harness import BatchTrial, Day
from tests.faults.live_day import LiveDay
from tests.faults.live_harness import LiveTrial
from tests.faults.postgres import Postgres, own_postgres

_SEEDS_A_DAY = 8
Recoveries = list[tuple[str, float]]  # each fault, and the seconds until work resumed


def try_seed(batch_day: Day, live_day: LiveDay, postgres: Postgres, seed: int) -> Recoveries | None:
    trial, day = (LiveTrial, live_day) if seed % 2 else (BatchTrial, batch_day)
    with tempfile.TemporaryDirectory() as folder:
        try:
            found: Recoveries = trial(day, Path(folder), seed, postgres if seed % 4 > 1 else None).run()
        except Exception:
            print(f"seed {seed} FAILED: {traceback.format_exc(-2)}", flush=True)
            return None
    print(f"seed {seed}:", ", ".join(f"{fault} {seconds:.1f} s" for fault, seconds in found), flush=True)
    return found


def main(count: int = 200, first: int = 0, at_once: int = 1) -> int:
    outcomes: list[Recoveries | None] = []
    with own_postgres() as postgres, ThreadPoolExecutor(at_once) as pool:
        for number, seeds in groupby(range(first, first + count), lambda seed: seed // _SEEDS_A_DAY):
            with tempfile.TemporaryDirectory() as scratch:
                days = Day(Path(scratch, "batch"), number), LiveDay(Path(scratch, "live"), number)
                outcomes += pool.map(partial(try_seed, *days, postgres), list(seeds))
    passed = [found for found in outcomes if found is not None]
    print(f"{len(passed)} of {count} seeds gave the reports of an undisturbed run, and verified")
    recoveries = defaultdict(list)
    for fault, seconds in (each for found in passed for each in found):
        recoveries[fault].append(seconds)
    for fault, taken in sorted(recoveries.items()):
        print(f"{fault}: {len(taken)} times; median {statistics.median(taken):.1f} s, at worst {max(taken):.1f} s")
    return 0 if len(passed) == count else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
