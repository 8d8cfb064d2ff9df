"""`cuadre run` and `cuadre retry`."""

from pathlib import Path
from typing import Annotated

import typer

from api.cli import app, exit_status, options
from api.shared.moments import parse_day
from contracts.errors import UsageError
from workers.runtime.engine.crew import Crew


@app.command()
def run(
    paths: Annotated[list[Path] | None, typer.Argument(help="Files, or folders of files.", metavar="PATH...")] = None,
    home: options.Home = None,
    out: Annotated[Path, typer.Option(help="Where the reports go.")] = Path("cuadre-out"),
    first_day: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first day of new books.")] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop at a date, a date and time, or `end`.")
    ] = None,
    assume_funded: Annotated[
        bool, typer.Option("--assume-funded", help="Whoever has no funding row for an asset has all it needs.")
    ] = False,
    config: options.Config = None,
    kind: options.KindName = None,
    correct: options.Correct = False,
    strict: options.Strict = False,
    decimal: options.DecimalMark = None,
    workers: options.Workers = 1,
) -> None:
    """Take in files, drive the business clock, and write the reports.

    Exit status: 0 done, 1 some rows were rejected, 2 wrong usage, 3 a step could not finish.
    """
    if not paths and not home and not until:
        raise UsageError("name some files or folders; `cuadre demo` runs an example")
    start = parse_day(first_day, "--from") if first_day else None
    with Crew(workers) as crew:
        from api.cli.batch import Batch, run_batch
        from api.cli.closing import close_run
        from api.cli.terminal import show_lines
        from contracts.messages import FileOptions

        asked = FileOptions(kind=kind, correct=correct, strict=strict, decimal=decimal)
        batch = Batch(paths or [], out, home, config, start, until, assume_funded, asked)
        with close_run(batch):
            result = run_batch(batch, crew)
    show_lines(result.lines)
    raise typer.Exit(exit_status(result.parked, result.rejected))


@app.command()
def retry(
    run_id: Annotated[int | None, typer.Argument(help="One parked run; by default all that is parked.")] = None,
    home: options.Home = None,
) -> None:
    """Free parked work, once its cause is mended."""
    from api.cli.batch import local_user
    from api.cli.terminal import tell
    from workers.runtime.engine import scheduler
    from workers.runtime.engine.home import open_books

    freed = scheduler.retry(open_books(home), run_id, local_user())
    if run_id and not freed:
        raise UsageError(f"run {run_id} is not parked")
    tell(
        f"Freed {', '.join(freed)}. `cuadre run`, or the live clock, goes on with it."
        if freed
        else "Nothing is parked."
    )
