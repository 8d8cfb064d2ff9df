"""Whatever a program could import from a released version, it still can."""

import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

from contracts.old_paths.table import MODULES, NAMES

# A line a module: its path, then its public names, each function with its positional arguments.
RELEASED = [line.split() for line in Path(__file__).with_name("released_names.txt").read_text().splitlines()]


def imported(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def test_an_old_module_path_gives_the_very_module_that_succeeded_it():
    assert len(MODULES) > 100
    for old, new in MODULES.items():
        assert importlib.import_module(old) is importlib.import_module(new)


def test_a_moved_name_is_the_same_object_under_both_paths():
    assert len(NAMES) > 20
    for old, new in NAMES.items():
        assert imported(old) == imported(new), old


def test_every_released_name_imports_and_takes_the_same_arguments():
    assert len(RELEASED) > 200
    for module, *names in RELEASED:
        importlib.import_module(module)
        for listed in names:
            name, _, arguments = listed.rstrip(")").partition("(")
            found = imported(f"{module}.{name}")
            if arguments and inspect.isfunction(found):
                then = arguments.split(",")
                now = inspect.signature(found)
                assert list(now.parameters)[: len(then)] == then, f"{module}.{name}"
                now.bind(*then)


def test_a_name_that_never_existed_is_still_an_error():
    with pytest.raises(ImportError):
        from workers.runtime.registry import nothing_of_the_kind  # noqa: F401


def test_an_old_path_works_in_a_fresh_process_and_as_a_program(tmp_path):
    program = "from workers.netting.fx import day; from workers.ingest.formats import read_tables; print(day.Cycle)"
    assert b"currencies.steps.day.Cycle" in subprocess.check_output([sys.executable, "-c", program])
    (tmp_path / "schemas").mkdir()
    subprocess.run([sys.executable, "-m", "api.reference", str(tmp_path)], check=True)
    assert "trades" in (tmp_path / "kinds.md").read_text()
