"""`cuadre drill`."""

from pathlib import Path
from typing import Annotated

import typer

from api.cli import app, options
from api.shared.moments import parse_day


@app.command()
def drill(
    home: options.Home = None,
    day: Annotated[str | None, typer.Option("--date", metavar="DATE", help="By default the last that has run.")] = None,
    fail: Annotated[list[str] | None, typer.Option(metavar="PARTICIPANT", help="It pays no cash; repeatable.")] = None,
    move: Annotated[
        list[str] | None,
        typer.Option(metavar="[NAME=]PERCENT", help="Move all prices, or one instrument or rate; repeatable."),
    ] = None,
    settings: Annotated[list[str] | None, typer.Option("--set", metavar="PARAMETER=VALUE", help="Repeatable.")] = None,
    each: Annotated[bool, typer.Option("--each", help="Try every participant's default, and the worst pairs.")] = False,
    workers: Annotated[int | None, typer.Option(min=1, max=64, help="For --each; by default one a core.")] = None,
    optimise: Annotated[bool, typer.Option(help="Also show what the optimiser would settle.")] = True,
    rows: Annotated[int, typer.Option(min=1, help="The most rows to show of each table.")] = 10,
    out: Annotated[Path | None, typer.Option(help="A folder for the whole tables, as CSV.")] = None,
) -> None:
    """Rehearse a default, a move in prices or another parameter on a day. It changes nothing in the books."""
    from api.cli.terminal import progress_bar, show_figures, show_lines, tell
    from api.shared.drills import day_of, scenario_of, try_each, try_one
    from api.shared.output import defused, plain_cells, write_whole
    from workers.runtime.engine.home import make_folder

    scenario = scenario_of(fail or (), move or (), settings or ())
    chosen = day_of(options.open_home(home), parse_day(day, "--date") if day else None)
    with progress_bar() as bar:
        task = bar.add_task("Rehearsing", total=None)
        if each:
            found = try_each(chosen, scenario, workers, lambda: bar.advance(task))
        else:
            found = try_one(chosen, scenario, optimise)
    show_lines(found.lines)
    for title, table in found.shown.items():
        if table.height:
            most = table.height if "measure" in table.columns else rows
            tell(f"\n{title} ({most} of {table.height:,})" if table.height > most else f"\n{title}")
            show_figures(table.head(most))
    if out:
        make_folder(out)
        for name, table in found.tables.items():
            write_whole(out / f"drill_{name}.csv", plain_cells(defused(table)).write_csv().encode())
    where = f"The tables are in {out}." if out else "--out DIR writes every row."
    tell(f"\nNothing in the books has changed. {where}")
