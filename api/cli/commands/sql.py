"""`cuadre sql`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from api.cli import app, options
from contracts.errors import UsageError
from contracts.wording import plural


@app.command()
def sql(
    query: Annotated[str, typer.Argument(help="In DuckDB's SQL. Each report is a table, and so is `ledger`.")],
    home: options.Home = None,
    as_of: Annotated[str | None, typer.Option(metavar="TIME", help="As the books stood at a past moment.")] = None,
    format: Annotated[
        Literal["table", "csv", "json", "parquet"] | None,
        typer.Option(help="By default a table, or what the ending of --out says."),
    ] = None,
    out: Annotated[Path | None, typer.Option("--out", "-o", help="A file to write.")] = None,
    limit: Annotated[int, typer.Option(min=1, help="The most rows that a table shows.")] = 50,
    timeout: Annotated[int, typer.Option(min=1, max=86_400, metavar="SECONDS", help="When it is stopped.")] = 10,
    memory: Annotated[int, typer.Option(min=64, max=2**24, metavar="MIB", help="The most that it may use.")] = 1024,
) -> None:
    """Query the reports and the ledger. It cannot change the books, or read any other file."""
    from api.cli.terminal import show_table, tell
    from api.shared import sql as engine
    from api.shared.output import encode_frame, plain_cells, write_whole

    form = format or (out.suffix.lower().removeprefix(".") if out else "table")
    if form not in (("csv", "json", "parquet") if out else ("table", "csv", "json")):
        raise UsageError("a file is written as csv, json or parquet: give --out, and say which with --format")
    rows = engine.query(options.books_at(home, as_of), query, timeout, memory)
    if form == "table":
        numeric = [name for name, dtype in rows.schema.items() if dtype.is_numeric()]
        show_table(plain_cells(rows.head(limit)), numeric, as_written=True)
        if rows.height > limit:
            tell(f"{limit:,} of {plural(rows.height, 'row')}. --limit or --format csv gives more.")
    elif out is None:
        sys.stdout.buffer.write(encode_frame(rows, form))
    else:
        write_whole(out, encode_frame(rows, form))
        tell(f"Wrote {plural(rows.height, 'row')} to {out}.")
