"""How files would be read, worked out by the real intake in a draft that is never committed."""

from collections.abc import Callable
from typing import IO, NamedTuple

import polars as pl

from contracts.kinds import kind_named
from contracts.messages import FileOptions, IntakeFacts
from contracts.reports.general import FILES, REJECTIONS, file_key
from workers.ingest.intake.steps.files import take_file
from workers.runtime.engine.clock import opens, read_clock
from workers.runtime.engine.file_turns import runs_due_by
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.runtime.toolkit.lanes import BOTH
from workers.runtime.toolkit.stored_settings import configuration_at
from workers.store.snapshot import Snapshot

_FIRST_ID = 900_000_000  # past any real file's


class Preview(NamedTuple):
    files: pl.DataFrame
    rejections: pl.DataFrame
    sample: pl.DataFrame  # the first new rows, as they were understood


def preview(
    snapshot: Snapshot, name: str, open_file: Callable[[], IO[bytes]], size: int, options: FileOptions
) -> Preview:
    """Later previews on the same snapshot see this file's rows, as they would in a run."""
    snapshot.draft.seq += 1
    seq, facts = snapshot.draft.seq, facts_for_now(snapshot, name, options)
    file_id = facts.file_id
    books = IntakeContext(snapshot, facts)
    take_file(books, open_file, size)
    files, sample = books.stored(FILES, file_key(file_id)), pl.DataFrame()
    for kind in map(kind_named, files.filter(pl.col("accepted") > 0)["kind"].head(1)):
        part = next(part for part in books.input_parts(kind) if part.key.startswith(f"{seq:09d}"))
        sample = snapshot.load(part, kind.schema, ["line", *(column.name for column in kind.columns)]).head(3)
    filled = [name for name in sample.columns if sample[name].null_count() < sample.height]
    return Preview(files, books.stored(REJECTIONS, file_key(file_id)), sample.select(filled))


def facts_for_now(snapshot: Snapshot, name: str, options: FileOptions) -> IntakeFacts:
    """As if the file had its turn now."""
    clock = read_clock(snapshot.database)
    with snapshot.database.read() as session:
        booked = runs_due_by(session, BOTH, opens(clock))
    return IntakeFacts(
        file_id=_FIRST_ID + snapshot.draft.seq,
        name=name,
        digest="",
        options=options,
        present=configuration_at(snapshot).present(),
        opens=opens(clock),
        start=clock.start,
        booked=booked,
        assume_funded=clock.assume_funded,
    )
