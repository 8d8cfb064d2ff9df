"""Types every command of the manual, and looks for the output that the manual shows.

`up`, `docker compose` and `curl` need a live site: tests/api/cli/test_up.py runs those.
"""

import gc
import os
import re
import shlex
import shutil
import signal
import sys

import pytest

from api.cli import main
from tests.support.command import ROOT, Command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TYPED = re.compile(r"^(?:    )?(?:\$ )?((?:cuadre|export) .*)$", re.MULTILINE)
SHOWN = re.compile(r"^```text\n(.*?)^```", re.MULTILINE | re.DOTALL)
ALREADY_RUN = (["demo"], ["run", "examples/day"])
START_WORKERS = ("run", "drill")


def commands_of(page):
    blocks = re.findall(r"^```\w*\n(?s:.*?)^```|^    \S.*", page.read_text(encoding="utf-8"), re.MULTILINE)
    return TYPED.findall("\n".join(blocks))


def in_this_process(arguments, capsys, patch):
    patch.setattr(sys, "argv", ["cuadre", *arguments])
    patch.setattr(signal, "signal", lambda *_: None)
    patch.setattr(gc, "set_threshold", lambda *_: None)
    with pytest.raises(SystemExit) as ended:
        main()
    printed = capsys.readouterr()
    assert not ended.value.code, printed.out + printed.err
    return printed.out


def follow(page, folder, capsys, patch):
    """What the page's commands print."""
    patch.chdir(folder)
    printed = ""
    for line in commands_of(page):
        program, *arguments = shlex.split(line.replace("$PWD", str(folder)), comments=True)
        if program == "export":
            patch.setenv(*arguments[0].split("=", 1))
        elif arguments[0] == "up" or (arguments in ALREADY_RUN and "CUADRE_LANGUAGE" not in os.environ):
            continue
        elif arguments[0] in START_WORKERS:
            printed += Command(folder)(*arguments)
        else:
            printed += in_this_process(arguments, capsys, patch)
    return printed


def spaced(text):
    return " ".join(text.split())


@pytest.mark.slow
def test_every_command_works_as_typed_and_prints_what_its_page_shows(cuadre, tmp_path_factory, capsys):
    shutil.copytree(ROOT / "examples", cuadre.folder / "examples")
    first_runs = "".join(cuadre(*arguments) for arguments in ALREADY_RUN)
    for market in ("peru", "costa-rica"):
        assert (cuadre.folder / "cuadre-demo" / market / "settlements.csv").exists()
        cuadre("verify", "--replay", "--home", f"cuadre-demo/{market}/books")

    pages = [page for page in PAGES if commands_of(page)]
    assert len(pages) > 15
    for page in pages:
        folder = shutil.copytree(cuadre.folder, tmp_path_factory.mktemp(page.stem), dirs_exist_ok=True)
        with pytest.MonkeyPatch.context() as patch:
            printed = spaced(first_runs + follow(page, folder, capsys, patch))
        shown = "".join(SHOWN.findall(page.read_text(encoding="utf-8"))).splitlines()
        assert [line for line in shown if spaced(line) not in printed] == [], page.name
        shutil.rmtree(folder)
