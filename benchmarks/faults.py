"""Many seeds of the fault harness: `python -m benchmarks.faults [SEEDS [FIRST [AT_ONCE]]]`."""

import statistics
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.faults.harness import Day, Trial
from tests.faults.postgres import own_postgres


def main(count: int = 200, first: int = 0, at_once: int = 1) -> int:
    recoveries, failed = defaultdict(list), []
    with tempfile.TemporaryDirectory() as scratch, own_postgres() as postgres:
        days = [Day(Path(scratch, market), market) for market in ("PE", "CR")]

        def try_seed(seed: int) -> None:
            with tempfile.TemporaryDirectory() as folder:
                try:
                    found = Trial(days[seed % 2], Path(folder), seed, postgres if seed % 4 > 1 else None).run()
                except Exception as error:
                    failed.append(seed)
                    print(f"seed {seed} FAILED: {error!r}", flush=True)
                    return
            print(f"seed {seed}:", ", ".join(f"{fault} {seconds:.1f} s" for fault, seconds in found), flush=True)
            for fault, seconds in found:
                recoveries[fault].append(seconds)

        with ThreadPoolExecutor(at_once) as pool:
            list(pool.map(try_seed, range(first, first + count)))
    print(f"{count - len(failed)} of {count} seeds gave the reports of an undisturbed run, and verified")
    for fault, seconds in sorted(recoveries.items()):
        print(
            f"{fault}: {len(seconds)} times; median {statistics.median(seconds):.1f} s, at worst {max(seconds):.1f} s"
        )
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
