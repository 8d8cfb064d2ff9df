"""Names the values in the help as users know them: FOLDER and DATE, and not a type of Python's."""

from typing import Any

import typer

_BY_NAME = {
    "home": "FOLDER",
    "drop": "FOLDER",
    "folder": "FOLDER",
    "config": "FILE",
    "participant": "CODE",
    "host": "ADDRESS",
    "run_id": "RUN",
    "keys": "VALUE",
}


def _name_of(parameter: Any) -> str:
    declared = parameter.type_descriptor
    if declared.is_choice:
        return "|".join(map(str, declared.choices))
    if parameter.name == "out":
        return "FILE" if "file" in (parameter.help or "").lower().split()[:3] else "FOLDER"
    is_count = parameter.param_type_name == "option" and declared.annotation is int
    name = _BY_NAME.get(parameter.name, "NUMBER" if is_count else str(parameter.name).upper())
    return name if parameter.nargs == 1 else f"{name}..."


def name_values(command: Any) -> None:
    """Of a command and of all under it. Typer has no setting for that column, so each parameter is told."""
    for parameter in command.get_params(typer.Context(command)):
        takes_value = not getattr(parameter, "is_flag", False)
        if takes_value and not parameter.metavar:
            parameter.metavar = _name_of(parameter)
        shown = parameter.metavar if takes_value and parameter.param_type_name == "option" else None
        parameter.display_type_rich = lambda ctx, shown=shown: shown
        parameter._get_number_range_help_str = lambda: None
    for each in getattr(command, "commands", {}).values():
        name_values(each)
