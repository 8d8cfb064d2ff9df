"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any, Literal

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
    return given, str(file)


def books_home(home: Path | None) -> Path | None:
    """Without --home, the books that a one-off run left in the default folder."""
    last = Path("cuadre-out", "books")
    return home or (last if last.is_dir() else None)
