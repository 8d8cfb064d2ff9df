"""Arguments that several commands share."""

import re
from datetime import date, datetime, time
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

import typer

from contracts.errors import UsageError

Paths = Annotated[list[Path], typer.Argument(help="Files, or folders of files.", metavar="PATH...", show_default=False)]
Home = Annotated[Path | None, typer.Option(envvar="CUADRE_HOME", help="The folder of the lasting books.")]
Config = Annotated[Path | None, typer.Option(help="Settings; by default the cuadre.toml beside the inputs.")]
KindName = Annotated[str | None, typer.Option("--kind", help="The kind of files that no feed covers.")]
Correct = Annotated[bool, typer.Option("--correct", help="Let these rows replace earlier ones with their identity.")]
Strict = Annotated[bool, typer.Option("--strict", help="Refuse a whole file if any row of it is bad.")]
DecimalMark = Annotated[
    Literal[".", ","] | None, typer.Option("--decimal", help="The decimal mark, if a file is ambiguous.")
]


def parse_day(text: str, flag: str) -> date:
    return parse_moment(text, flag).date()


def parse_moment(text: str, flag: str, zone: str = "UTC") -> datetime:
    """A date stands for its end."""
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            moment = datetime.combine(date.fromisoformat(text), time.max)
        else:
            moment = datetime.fromisoformat(text)
        if not 1900 <= moment.year < 2200:
            raise ValueError
    except ValueError:
        raise UsageError(
            f"{flag}: {text!r} is not a date such as 2025-03-14, or a time such as 2025-03-14T13:00"
        ) from None
    return moment.astimezone(ZoneInfo(zone)).replace(tzinfo=None) if moment.tzinfo else moment


def read_settings(paths: list[Path], config: Path | None) -> tuple[dict[str, Any], str]:
    """What the settings file says, checked, and its name."""
    from contracts.configuration import Configuration, parse_toml
    from workers.ingest.submission import configuration_beside

    file = config or configuration_beside(paths)
    if file is None:
        return {}, "cuadre.toml"
    try:
        given = parse_toml(file.read_bytes(), str(file))
    except OSError as error:
        raise UsageError(f"{file} cannot be read: {error.strerror}") from None
    Configuration.of(given, str(file))
    return given, str(file)


def books_home(home: Path | None) -> Path | None:
    """Without --home, the books that a one-off run left in the default folder."""
    last = Path("cuadre-out", "books")
    return home or (last if last.is_dir() else None)
