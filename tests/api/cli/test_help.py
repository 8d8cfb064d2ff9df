import re

import typer

from api.cli import app
from api.cli.help import name_values
from contracts.discovery import import_modules


def test_help_names_values_as_users_know_them(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    import_modules("api.cli.commands")
    waiting = [typer.main.get_command(app)]
    name_values(waiting[0])
    while waiting:
        command = waiting.pop()
        command.get_help(typer.Context(command))
        waiting += getattr(command, "commands", {}).values()
    printed = capsys.readouterr().out
    assert re.search(r"--home +FOLDER", printed) and re.search(r"--port +NUMBER", printed)
    assert re.findall(r"<[\w |\[\]]+>|x>=|<=x", printed) == []
