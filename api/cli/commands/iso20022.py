"""`cuadre iso20022`."""

from pathlib import Path
from typing import Annotated

import typer

from api.cli import app, options
from api.shared.moments import parse_day


@app.command()
def iso20022(
    messages: Annotated[
        list[str] | None,
        typer.Argument(
            help="secl.004, sese.024, sese.025, colr.003 or pacs.009; by default all.", metavar="[MESSAGE]..."
        ),
    ] = None,
    home: options.Home = None,
    day: Annotated[str | None, typer.Option("--date", metavar="DATE", help="Only this day's.")] = None,
    participant: Annotated[str | None, typer.Option(help="Only this participant's.")] = None,
    out: Annotated[Path, typer.Option("--out", "-o", help="The folder for the files.")] = Path("iso20022"),
    header: Annotated[bool, typer.Option("--header", help="Wrap each with its business application header.")] = False,
    superseded: Annotated[
        bool, typer.Option("--superseded", help="Also the positions and statuses that later ones have replaced.")
    ] = False,
    as_of: Annotated[str | None, typer.Option("--as-of", metavar="MOMENT", help="As the outbox stood then.")] = None,
) -> None:
    """Write net positions, settlement statuses and confirmations, margin calls and payments as ISO 20022 files."""
    from api.cli.terminal import show_lines
    from api.iso20022 import MESSAGES, Unwritten, documents
    from api.iso20022.stored import withheld_payments
    from api.language import say
    from api.shared.output import write_whole
    from contracts.errors import UsageError
    from workers.runtime.engine.home import make_folder

    books = options.books_at(home, as_of)
    only = parse_day(day, "--date") if day else None
    chosen = {
        message: documents(books, message, only, participant, header=header, superseded=superseded)
        for message in messages or MESSAGES
    }
    make_folder(out)
    unwritten = []
    for message, found in chosen.items():
        count = 0
        try:
            for document in found:
                write_whole(out / document.name, document.content)
                count += 1
        except Unwritten as some:
            unwritten.append(str(some))
        show_lines([(message, f"{count:,} in {out}" if count else "none")])
    withheld = withheld_payments(books, only, participant) if "pacs.009" in chosen else {}
    if withheld:
        show_lines(("Withheld", f"{id}: {say(cause)}") for id, cause in withheld.items())
    if unwritten:
        raise UsageError("\n".join(unwritten))
    if withheld:
        raise typer.Exit(1)
