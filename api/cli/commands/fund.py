"""`cuadre fund`: the settlement fund's workbooks, and the projection of its contribution rate."""

from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from api.cli import app, options
from contracts import limits
from contracts.errors import UsageError

fund = typer.Typer(help="The settlement fund's workbooks and projection.", no_args_is_help=True)
app.add_typer(fund, name="fund")


@fund.command()
def quarter(
    name: Annotated[
        str | None, typer.Argument(help="Such as 2025Q3; by default the clock's.", metavar="QUARTER")
    ] = None,
    home: options.Home = None,
    out: Annotated[Path, typer.Option(help="The folder for the workbooks.")] = Path("cuadre-fund"),
    participant: Annotated[str | None, typer.Option(help="Only this participant's statement.")] = None,
) -> None:
    """Write the quarterly report for the board and each participant's statement, as Excel workbooks."""
    from api.cli.terminal import tell
    from api.shared.fund_workbooks import Quarter
    from api.shared.output import write_whole
    from workers.runtime.engine.home import make_folder

    period = Quarter(options.open_home(home), name)
    statements = period.statements()
    if not statements or (participant and participant not in statements):
        raise UsageError(f"{participant or 'the fund'} has no account and no contribution in {period.name}")
    files = {
        f"statement-{quote(code, safe='')}": book for code, book in statements.items() if participant in (None, code)
    }
    files |= {} if participant else {"board": period.board_report()}
    make_folder(out)
    for stem, content in files.items():
        write_whole(out / f"{period.name}-{stem}.xlsx", content)
    what = (
        f"the statement of {participant}" if participant else f"the board's report and {len(statements):,} statements"
    )
    tell(f"Wrote {what} for {period.name}, as at {period.books.now:%Y-%m-%d %H:%M}, to {out}.")


def _number(flag: str, text: str | None, least: int = 0, most: int = limits.AMOUNT) -> Decimal | None:
    try:
        if text is None or least <= Decimal(text) <= most:
            return None if text is None else round(Decimal(text), 2)
    except InvalidOperation:
        pass
    raise UsageError(f"{flag} takes a plain number from {least} to {most:,}, not {text!r}")


@fund.command()
def project(
    years: Annotated[list[int], typer.Option(min=1, max=100, help="Years to reach the minimum; repeatable.")],
    home: options.Home = None,
    growth: Annotated[str | None, typer.Option(metavar="PERCENT", help="Of turnover, a year.")] = None,
    fund_yield: Annotated[str | None, typer.Option("--yield", metavar="PERCENT", help="On the fund, a year.")] = None,
    income: Annotated[str | None, typer.Option(metavar="AMOUNT", help="Other contributions and fines, a year.")] = None,
    turnover: Annotated[str | None, typer.Option(metavar="AMOUNT", help="A year's purchases plus sales.")] = None,
    minimum: Annotated[str | None, typer.Option(metavar="AMOUNT", help="By default, the latest calculated.")] = None,
) -> None:
    """Show the contribution rate, in percent, that reaches the fund's minimum size in so many years."""
    from api.cli.terminal import show_table
    from api.shared.output import as_text
    from contracts.reports.fund import FUND_PROJECTION
    from workers.fund.settlement.steps import sizing as size_tasks
    from workers.runtime.engine.clock import books_now

    rows = size_tasks.project(
        books_now(options.open_home(home)),
        years,
        growth=_number("--growth", growth, -50, 100),
        fund_yield=_number("--yield", fund_yield, 0, 100),
        other_income=_number("--income", income),
        turnover=_number("--turnover", turnover, 1),
        minimum=_number("--minimum", minimum),
    )
    show_table(as_text(FUND_PROJECTION, rows), rows.columns)
