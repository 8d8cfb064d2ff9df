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
) -> None:
    """Write net positions, settlement statuses and confirmations, margin calls and payments as ISO 20022 files."""
    from api.cli.terminal import show_lines
    from api.iso20022 import MESSAGES, documents
    from api.iso20022.payments import withheld_payments
    from api.language import say
    from api.shared.output import write_whole
    from workers.runtime.engine.clock import books_now
    from workers.runtime.engine.home import make_folder

    books, only = books_now(options.open_home(home)), parse_day(day, "--date") if day else None
    chosen = {message: documents(books, message, only, participant) for message in messages or MESSAGES}
    make_folder(out)
    for message, found in chosen.items():
        count = 0
        for document in found:
            write_whole(out / document.name, document.content)
            count += 1
        show_lines([(message, f"{count:,} in {out}" if count else "none")])
    if "pacs.009" in chosen and (withheld := withheld_payments(books, only, participant)):
        show_lines(("Withheld", f"{id}: {say(cause)}") for id, cause in withheld.items())
        raise typer.Exit(1)
