"""A day with three defaulters under CAVALI's procedure, against the plain one: `python -m benchmarks.cavali`.

Both take the same files. Nobody keeps its proceeds and nobody pays late, so both of CAVALI's processes withdraw.
The two take turns, and each one's best time counts.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.timing import Measured, run_cuadre, show_ratio
from workers.samples import Plan, write_market

AIM = 1.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=3, help="of each procedure")
    asked = parser.parse_args()
    runs: dict[str, list[Measured]] = {"cavali": [], "plain": []}
    with tempfile.TemporaryDirectory() as scratch:
        inputs = Path(scratch)
        write_market(
            Plan(days=1, trades=asked.trades, participants=100, instruments=500, defaulters=3), inputs, ["securities"]
        )
        for _ in range(asked.runs):
            for procedure, measured in runs.items():
                (inputs / "cuadre.toml").write_text(f'procedure = "{procedure}"\n')
                with tempfile.TemporaryDirectory() as work:
                    measured.append(run_cuadre(inputs, Path(work)))
                    assert Path(work, "out", "failed_trades.csv").exists(), "no trade was withdrawn"
    cavali, plain = (min(measured) for measured in runs.values())
    work = f"{asked.trades:,} trades by CAVALI's procedure ({cavali.peak_mib:,.0f} MiB)"
    show_ratio(work, cavali.seconds, f"by the plain one ({plain.peak_mib:,.0f} MiB)", plain.seconds, AIM)


if __name__ == "__main__":
    main()
