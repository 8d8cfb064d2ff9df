"""Times whole commands, start-up included, and watches the memory of all their processes."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

CUADRE = [sys.executable, "-m", "api"]


class Measured(NamedTuple):
    seconds: float
    peak_mib: float  # resident memory of the process and its children together, sampled ten times a second


def measure(command: list[object], environment: dict[str, str] | None = None, status: int = 0) -> Measured:
    clean = {name: value for name, value in os.environ.items() if not name.startswith("CUADRE_")}
    with tempfile.TemporaryFile() as log:
        started, peak = time.perf_counter(), 0
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, env=clean | (environment or {}))
        watched = psutil.Process(process.pid)
        while process.returncode is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (watched, *watched.children(recursive=True))))
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
        seconds = time.perf_counter() - started
        if process.returncode != status:
            log.seek(0)
            raise SystemExit(f"{command} ended with status {process.returncode}:\n{log.read().decode()[-2000:]}")
    return Measured(seconds, peak / 2**20)


def run_cuadre(inputs: Path, work: Path, *flags: object, environment: dict[str, str] | None = None) -> Measured:
    """`cuadre run` to the end, with its home and reports under `work`."""
    places = ["--home", work / "home", "--out", work / "out"]
    until = [] if "--until" in flags else ["--until", "end"]
    return measure([*CUADRE, "run", inputs, *places, *until, *flags], environment)


def show_ratio(work: str, ours: float, peer: str, theirs: float, aim: float) -> None:
    """`aim` is the most that our time may be, as a multiple of the peer's."""
    ratio = ours / theirs
    verdict = "met" if ratio <= aim else "MISSED"
    print(
        f"{work}: {ours:.2f} s; {peer}: {theirs:.2f} s; ratio {ratio:.2f}, aim at most {aim:.2f}: {verdict}", flush=True
    )
