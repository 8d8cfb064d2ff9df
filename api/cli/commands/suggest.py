"""`cuadre suggest`."""

from pathlib import Path
from typing import Annotated

import typer

from api.cli import app, options
from contracts.errors import UsageError


@app.command()
def suggest(
    participant: Annotated[str, typer.Argument(help="One that is short in the open currency cycle.")],
    home: options.Home = None,
    out: Annotated[Path | None, typer.Option("--out", "-o", help="A nominations file to write.")] = None,
) -> None:
    """Suggest the currency trades to nominate, so that the most value settles with the funds paid in."""
    import polars as pl

    from api.cli.terminal import show_lines
    from api.shared.output import write_whole
    from contracts.money import show_amount
    from workers.netting.currencies.steps.suggestions import suggestions
    from workers.runtime.engine.clock import books_now

    books = books_now(options.open_home(home))
    trades = suggestions(books, [participant])
    if trades.is_empty():
        raise UsageError(
            f"at {books.now:%Y-%m-%d %H:%M} there is nothing to suggest: no currency cycle is open, "
            f"or {participant} is not short in it, or it has already nominated"
        )

    def kept(rows: pl.DataFrame) -> str:
        sums = sorted(rows.group_by("currency").agg(pl.col("amount").sum()).iter_rows())
        return f"{rows.height:,} of {trades.height:,} trades" + "".join(
            f", {show_amount(sum, code)}" for code, sum in sums
        )

    chosen = trades.filter("nominate")
    lines = [("Without a nomination", kept(trades.filter("kept_anyway"))), ("With the suggestion", kept(chosen))]
    if out:
        rows = chosen.select(pl.lit(books.now).alias("at"), "participant", "trade_id", "trade_date")
        write_whole(out, rows.write_csv(datetime_format="%Y-%m-%dT%H:%M:%S").encode())
    show_lines([*lines, ("Next", f"send {out} as nominations" if out else "--out nominations.csv writes them")])
