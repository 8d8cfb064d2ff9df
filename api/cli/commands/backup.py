"""`cuadre backup`, `cuadre restore` and `cuadre checkpoint`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from api.cli import app, options
from contracts.wording import plural

if TYPE_CHECKING:
    from workers.audit.verify import Verified


def _copied(copy: Callable[[], "Verified"], done: str) -> None:
    from api.cli.breaches import show_breaches
    from api.cli.terminal import show_lines
    from workers.audit.verify import Difference

    try:
        found = copy()
    except Difference as difference:
        show_lines([("Does not hold", str(difference)), ("Copied", "nothing")])
        raise typer.Exit(1) from None
    show_breaches(found.breaches)
    if all(each.is_inherited for each in found.breaches):
        copied = f"{found.entries:,} journal entries, verified, {done}"
    else:
        copied = f"{found.entries:,} journal entries, with the breaches above, {done}"
    show_lines([("Copied", copied), ("Head", found.head or "-")])


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(help="A new file.", metavar="FILE")], home: options.Home = None
) -> None:
    """Copy the books to one file, and verify the copy. It is safe while they are live, on SQLite or PostgreSQL."""
    from workers.audit.backup import back_up

    database = options.open_home(home, as_they_are=True)
    _copied(lambda: back_up(database, file), f"to {file}")


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="Written by `cuadre backup`.", metavar="FILE")], home: options.Home = None
) -> None:
    """Verify a backup, and put it in a new home or an empty PostgreSQL database."""
    from workers.audit import backup as backups

    _copied(lambda: backups.restore(file, home), f"from {file}")


@app.command()
def checkpoint(
    home: options.Home = None,
    out: Annotated[Path | None, typer.Option("--out", "-o", metavar="FILE", help="By default it is printed.")] = None,
    each_day: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Instead, write out the checkpoint of every day's close.")
    ] = None,
    new_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Instead, make a key pair for CUADRE_SIGNING_KEY.")
    ] = None,
) -> None:
    """Give a checkpoint of the journal's head, to be kept elsewhere for `verify --against`."""
    from api.cli.terminal import tell
    from api.shared.output import write_whole
    from workers.audit import checkpoints

    if new_key:
        public = checkpoints.write_key_pair(new_key)
        tell(f"Set {checkpoints.SIGNING_KEY} to {new_key.resolve()}, and give {public} to the auditor.")
        return
    database = options.open_home(home)
    if each_day:
        checkpoints.close_days(database)
        closes = checkpoints.of_each_day(database)
        checkpoints.write_to(each_day, closes)
        tell(f"Wrote {plural(len(closes), 'checkpoint')} to {each_day}.")
    elif out:
        write_whole(out, checkpoints.of_the_head(database).document.encode())
        tell(f"Wrote {plural(1, 'checkpoint')} to {out}.")
    else:
        print(checkpoints.of_the_head(database).document, end="")
