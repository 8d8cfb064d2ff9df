"""Seeds of the deterministic simulation: `python -m benchmarks.simulation SEEDS [FIRST]`.

Every 10 seeds share one generated day. It is quickest with POLARS_MAX_THREADS=1.
A seed that fails is printed, and fails again in the same way by itself.
"""

import gc
import shutil
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path

from tests.faults.live_day import LiveDay
from tests.faults.simulation import Simulation

_SEEDS_A_DAY = 10


def main(count: int = 100, first: int = 0) -> None:
    gc.freeze()
    gc.set_threshold(20_000)  # as in a worker
    seen, failed, days = Counter[str](), [], dict[int, LiveDay]()
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(first, first + count):
            number, trial = seed // _SEEDS_A_DAY, Path(scratch, "trial")
            if number not in days:
                days = {number: LiveDay(Path(scratch, f"day{number}"), number)}
            try:
                found = Simulation(days[number], trial, seed).run()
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
