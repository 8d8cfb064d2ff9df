"""Seeds of the deterministic simulation: `python -m benchmarks.simulation SEEDS [FIRST]`.

Every 50 seeds share one generated day. The first runs all of it, and each of the others a stretch of a few files.
It is quickest with POLARS_MAX_THREADS=1, and with TMPDIR in memory.
A seed that fails is printed, and fails again in the same way by itself.
"""

import gc
import shutil
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path
from random import Random

from tests.faults.live_day import LiveDay
from tests.faults.markets import MARKETS
from tests.faults.simulation import Simulation
from workers.samples import services

_SEEDS_A_DAY, _FILES_A_STRETCH = 50, 4


def _day(folder: Path, number: int) -> LiveDay:
    """Securities and two other services, which take turns."""
    others = [name for name in services(MARKETS[number % len(MARKETS)][0]) if name != "securities"]
    return LiveDay(folder, number, sorted(["securities", *Random(number).sample(others, 2)]), _FILES_A_STRETCH)


def main(count: int = 100, first: int = 0) -> None:
    gc.freeze()
    gc.set_threshold(20_000)  # as in a worker
    seen, failed, days = Counter[str](), [], dict[int, LiveDay]()
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(first, first + count):
            (number, place), trial = divmod(seed, _SEEDS_A_DAY), Path(scratch, "trial")
            if number not in days:
                shutil.rmtree(Path(scratch, "day"), ignore_errors=True)
                days = {number: _day(Path(scratch, "day"), number)}
            stretches = days[number].stretches
            try:
                found = Simulation(stretches[place % len(stretches)] if place else days[number], trial, seed).run()
            except Exception:
                print(f"seed {seed} failed:\n{traceback.format_exc(-3)}", flush=True)
                failed.append(seed)
            else:
                print(f"seed {seed}: {dict(found)}", flush=True)
                seen += found
            shutil.rmtree(trial)
    print(f"{count - len(failed):,} of {count:,} seeds gave the undisturbed results, verified and replayed")
    for what, times in sorted(seen.items()):
        print(f"  {what}: {times:,}")
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
