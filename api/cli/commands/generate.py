"""`cuadre generate` and `cuadre demo`."""

import os
from pathlib import Path
from typing import Annotated, Literal

import typer

from api.cli import DONE, app, exit_status
from api.shared.moments import parse_day
from contracts.errors import UsageError
from contracts.wording import plural
from workers.runtime.engine.crew import Crew

_MARKETS = {"PE": "peru", "CR": "costa-rica"}
_MARK = ".generated"


def _empty_folder(folder: Path) -> None:
    """Only what an earlier `generate` wrote is ever replaced."""
    from workers.runtime.engine.home import make_folder

    mark = folder / _MARK
    for name in mark.read_text().split() if mark.exists() else ():
        (folder / name).unlink(missing_ok=True)
    make_folder(folder)
    if any(path.suffix in (".csv", ".toml") for path in folder.iterdir()):
        raise UsageError(f"{folder} already holds other input files; name an empty folder")


@app.command()
def generate(
    folder: Annotated[Path | None, typer.Argument(help="Where the files go.", show_default="market")] = None,
    trades: Annotated[int, typer.Option(min=1, help="Over all the days; other rows scale with it.")] = 2000,
    days: Annotated[int, typer.Option(min=1, max=5000, help="Business days.")] = 5,
    participants: Annotated[int, typer.Option(min=2, max=100_000)] = 12,
    instruments: Annotated[int, typer.Option(min=1, max=1_000_000)] = 20,
    defaulters: Annotated[int, typer.Option(min=0, help="How many payers fall short on one day.")] = 1,
    market: Literal["PE", "CR"] = "PE",
    service: Annotated[list[str] | None, typer.Option(help="Only this service; repeatable.")] = None,
    first_day: Annotated[str, typer.Option("--from", metavar="DATE")] = "2025-09-01",
    seed: Annotated[int, typer.Option(min=0)] = 1,
    out: Annotated[Path | None, typer.Option(help="The same as FOLDER.")] = None,
    procedure: Annotated[Literal["plain", "cavali"], typer.Option(help="Of the securities cycle.")] = "plain",
) -> None:
    """Write a seeded, made-up market of any size."""
    from api.cli.terminal import progress_bar, show_lines
    from workers.samples import Plan, write_market

    folder = folder or out or Path("market")
    start = parse_day(first_day, "--from")
    plan = Plan(market, seed, start, days, trades, participants, instruments, defaulters, procedure)
    _empty_folder(folder)
    with progress_bar() as bar:
        task = bar.add_task("Generating", total=trades)
        written = write_market(plan, folder, service or (), lambda rows: bar.advance(task, rows))
    (folder / _MARK).write_text("\n".join(["cuadre.toml", *written]))
    lines = [("Wrote", f"{folder / name}: {plural(rows, 'row')}") for name, rows in written.items()]
    show_lines([*lines, ("Next", f"cuadre run {folder} --from {plan.start}")])


@app.command()
def demo(
    out: Annotated[Path, typer.Option(help="Where its inputs, reports and books go.")] = Path("cuadre-demo"),
    seed: Annotated[int, typer.Option(min=0)] = 1,
) -> None:
    """Run a generated week of every service, in Peru and in Costa Rica."""
    for name in ("CUADRE_DATABASE_URL", "CUADRE_REDIS_URL"):
        os.environ.pop(name, None)  # made-up trades must never reach real books
    status = DONE
    for market, name in _MARKETS.items():
        with Crew() as crew:
            from api.cli.batch import Batch, run_batch
            from api.cli.closing import close_run
            from api.cli.terminal import console, show_lines, tell
            from workers.samples import demo_plan, write_market

            plan, inputs = demo_plan(market, seed), out / name / "input"
            _empty_folder(inputs)
            (inputs / _MARK).write_text("\n".join(["cuadre.toml", *write_market(plan, inputs)]))
            batch = Batch([inputs], out / name, first_day=plan.start)
            with close_run(batch):
                result = run_batch(batch, crew)
        console().rule(name.replace("-", " ").title(), align="left")
        show_lines(line for line in result.lines if line[0] != "Note")
        print()
        status = max(status, exit_status(result.parked, result.rejected))
    tell(f"The inputs, reports and books are in {out}. Next, try:\n  cuadre report withdrawals --home {out}/peru/books")
    raise typer.Exit(status)
