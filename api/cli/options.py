"""Arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from api import language
from api.shared.moments import parse_moment
from contracts.errors import UsageError
from workers.store.write_ahead_log import fold_log

if TYPE_CHECKING:
    from workers.runtime.toolkit.context import Context
    from workers.store.database import Database

_ONE_OFF_HOME, _LIVE_HOME = Path("cuadre-out", "books"), Path("cuadre-home")
_HOMES: list[Path] = []  # those that the command may have opened


def _note_home(home: Path | None) -> Path | None:
    _HOMES.extend([home] if home else [_ONE_OFF_HOME, _LIVE_HOME])
    return home


def leave_homes_whole() -> None:
    for home in _HOMES:
        fold_log(home / "books.sqlite")


Paths = Annotated[list[Path], typer.Argument(help="Files, or folders of files.", metavar="PATH...", show_default=False)]
Home = Annotated[
    Path | None, typer.Option(envvar="CUADRE_HOME", callback=_note_home, help="The folder of the lasting books.")
]
Config = Annotated[Path | None, typer.Option(help="Settings; by default the cuadre.toml beside the inputs.")]
KindName = Annotated[str | None, typer.Option("--kind", help="The kind of files that no feed covers.")]
Correct = Annotated[bool, typer.Option("--correct", help="Let these rows replace earlier ones with their identity.")]
Strict = Annotated[bool, typer.Option("--strict", help="Refuse a whole file if any row of it is bad.")]
Workers = Annotated[int, typer.Option(min=1, max=64, help="How many share the reading and netting of large files.")]
DecimalMark = Annotated[
    Literal[".", ","] | None, typer.Option("--decimal", help="The decimal mark, if a file is ambiguous.")
]


def read_settings(paths: list[Path], config: Path | None) -> tuple[dict[str, Any], str]:
    """What the settings file says, checked, and its name."""
    from contracts.configuration import Configuration, parse_toml
    from workers.ingest.doors.submission import configuration_beside

    file = config or configuration_beside(paths)
    if file is None:
        return {}, "cuadre.toml"
    try:
        given = parse_toml(file.read_bytes(), str(file))
    except OSError as error:
        raise UsageError(f"{file} cannot be read: {error.strerror}") from None
    Configuration.of(given, str(file))
    language.choice().setting = given.get("language")
    return given, str(file)


def books_home(home: Path | None) -> Path | None:
    """Without --home, the books that a one-off run left in the default folder."""
    return home or (_ONE_OFF_HOME if _ONE_OFF_HOME.is_dir() else None)


def adopt_language(database: "Database") -> None:
    from workers.runtime.toolkit.stored_settings import configuration_at
    from workers.store.snapshot import Snapshot

    language.choice().setting = configuration_at(Snapshot(database)).language


def open_home(home: Path | None, as_they_are: bool = False) -> "Database":
    """The books that --home stands for. From here on the command speaks their language, unless it was told another."""
    from workers.runtime.engine.home import open_books

    database = open_books(books_home(home), as_they_are=as_they_are)
    adopt_language(database)
    return database


def books_at(home: Path | None, as_of: str | None = None) -> "Context":
    from api.shared.reading import books_as_of

    database = open_home(home)
    now = books_as_of(database, None)
    return books_as_of(database, parse_moment(as_of, "--as-of", now.config.timezone)) if as_of else now
