"""Runs the command as a user does."""

import csv
import os
import subprocess
import sys
import textwrap
from pathlib import Path

from tests.support.audit import RUN_HOMES

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
LONG = int(os.environ.get("LONG", 0))  # how much further the tests that draw at random go
URLS = ("CUADRE_DATABASE_URL", "CUADRE_REDIS_URL")


def write_files(folder, files):
    """`trades="..."` is trades.csv, and `toml="..."` is cuadre.toml. A name with a dot is kept as it is."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        path = folder / ("cuadre.toml" if name == "toml" else name if "." in name else f"{name}.csv")
        path.write_bytes(content if isinstance(content, bytes) else textwrap.dedent(content).lstrip("\n").encode())
    return folder


class Command:
    def __init__(self, folder, environment=None):
        self.folder, self.home, self.out = folder, folder / "home", folder / "out"
        self.environment = os.environ | {"PYTHONPATH": str(ROOT)} | (environment or {})
        self._feeds = 0

    def start(self, *arguments, **options):
        RUN_HOMES.append(self.home)
        command = [sys.executable, "-m", "api", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen(
            command, cwd=self.folder, env=self.environment, start_new_session=True, **pipes | options
        )

    def __call__(self, *arguments, status=0):
        """What it printed."""
        with self.start(*arguments) as process:
            printed = process.communicate(timeout=300)[0]
        assert "Traceback" not in printed, printed
        assert process.returncode == status, printed
        return printed

    def files(self, **files):
        self._feeds += 1
        return write_files(self.folder / f"feed{self._feeds}", files)

    def run(self, *arguments, status=0, **files):
        """`cuadre run` on the lasting home, with those files."""
        paths = [self.files(**files)] if files else []
        return self("run", *paths, *arguments, "--home", self.home, "--out", self.out, status=status)

    def report(self, name, *columns):
        path = self.out / f"{name}.csv"
        rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines(keepends=True))) if path.exists() else []
        return [tuple(row[column] for column in columns) for row in rows] if columns else rows
