"""Whatever a release offered to scripts and feeds, every later one does."""

from pathlib import Path

import pytest
import typer

from api.cli import app
from api.server import make_app
from contracts.discovery import import_modules
from tests.contracts.offered import offered
from workers.runtime.engine.domains import load_domains

RELEASED = set(Path(__file__).with_name("released_interface.txt").read_text(encoding="utf-8").splitlines())


@pytest.fixture(scope="module")
def today():
    load_domains()
    import_modules("api.cli.commands")
    return offered(typer.main.get_command(app), make_app(None, None).openapi()["paths"])


@pytest.mark.parametrize("what", ["command", "route", "kind", "message", "report", "parameter"])
def test_all_that_was_released_is_still_offered(today, what):
    released = {line for line in RELEASED if line.startswith(f"{what} ")}
    assert len(released) > 30
    assert sorted(released - today) == []


def test_a_released_kind_or_message_needs_nothing_that_it_did_not_need_then(today):
    def needed(lines):
        fields = (line.split() for line in lines if line.startswith(("kind ", "message ")))
        named = {" ".join(words[:3]) for words in fields if words[2] != "named"}
        return {field for field in named if f"{field} optional" not in lines}

    released = {field.rpartition(" ")[0] for field in needed(RELEASED)}
    assert [field for field in needed(today) - needed(RELEASED) if field.rpartition(" ")[0] in released] == []
