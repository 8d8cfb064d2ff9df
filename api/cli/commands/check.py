"""`cuadre check`."""

import tempfile
from pathlib import Path

import typer

from api import language
from api.cli import DONE, REJECTED, app, options

_SHOWN = 50


@app.command()
def check(
    paths: options.Paths,
    home: options.Home = None,
    config: options.Config = None,
    kind: options.KindName = None,
    correct: options.Correct = False,
    strict: options.Strict = False,
    decimal: options.DecimalMark = None,
) -> None:
    """Say how each file would be read and what would be rejected. It changes nothing."""
    from api.cli.terminal import safe, show_lines, show_table
    from api.shared.output import plain_cells
    from api.shared.summary import rejection_lines
    from contracts.errors import UsageError
    from contracts.messages import FileOptions
    from contracts.wording import plural
    from workers.ingest.doors.submission import gather, in_intake_order, opener
    from workers.ingest.intake.preview import preview
    from workers.runtime.engine.home import BOOKS_FILE, open_books, scratch_books
    from workers.runtime.engine.settings import draft_configuration
    from workers.runtime.toolkit.stored_settings import configuration_at
    from workers.store.snapshot import Snapshot

    files, asked = gather(paths), FileOptions(kind=kind, correct=correct, strict=strict, decimal=decimal)
    if not files:
        raise UsageError(f"there are no files in {', '.join(map(str, paths))}")
    rejected = False
    with tempfile.TemporaryDirectory() as scratch:
        snapshot = Snapshot(open_books(home) if home and (home / BOOKS_FILE).exists() else scratch_books(Path(scratch)))
        draft_configuration(snapshot, *options.read_settings(paths, config))
        language.choice().setting = configuration_at(snapshot).language
        for file in in_intake_order(files, configuration_at(snapshot), kind):
            seen = preview(snapshot, file.name, opener(file), file.stat().st_size, asked)
            print(safe(file))
            lines = []
            for row in seen.files.drop_nulls("kind").iter_rows(named=True):
                new = plural(row["accepted"], "new row")
                counts = f"{new}, {row['repeated']:,} already held, {row['rejected']:,} rejected"
                lines.append(("  Read", f"{row['kind']}, as {row['read_as']}: {counts}"))
                lines += [("  Note", note) for note in row["notes"].split("; ") if note]
            show_lines([*lines, *((f"  {label}", text) for label, text in rejection_lines(seen.rejections, _SHOWN))])
            if seen.sample.height:
                show_table(plain_cells(seen.sample), indent=2)
            print()
            rejected |= seen.rejections.height > 0
    raise typer.Exit(REJECTED if rejected else DONE)
