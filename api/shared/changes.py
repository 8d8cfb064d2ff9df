"""What a file that waits for approval holds, and what it would change. It is worked out in a draft."""

import io
import json
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import polars as pl

from contracts.configuration import parse_toml
from contracts.errors import UsageError
from contracts.kinds import Kind, all_kinds
from contracts.limits import MIB
from contracts.messages import FileOptions, IntakeFacts
from contracts.parameters import shown
from contracts.reports import Report, all_reports
from contracts.reports.general import REJECTIONS
from workers.ingest.doors.outcomes import said_in
from workers.ingest.intake.preview import facts_for_now, preview
from workers.runtime.engine.clock import books_now
from workers.runtime.engine.rehearsing import rehearse
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import CONFIGURATION
from workers.runtime.toolkit.own_views import OWN_VIEWS
from workers.store.database import Database
from workers.store.files import StoredFile
from workers.store.snapshot import Snapshot, stack
from workers.store.tables import File

_MOST_REHEARSED_BYTES = 2 * MIB


@dataclass
class Changes:
    rows: list[tuple[Kind, pl.DataFrame]] = field(default_factory=list)  # the new rows, as they are read
    replaced: list[tuple[Kind, pl.DataFrame]] = field(default_factory=list)  # the standing rows that they replace
    repeated: int = 0
    rejections: pl.DataFrame = field(default_factory=lambda: REJECTIONS.conform([]))
    settings: list[dict[str, str]] = field(default_factory=list)  # setting, before and after
    results: list[dict[str, Any]] = field(default_factory=list)  # what operators and participants would be told
    reports: list[tuple[Report, pl.DataFrame, pl.DataFrame]] = field(default_factory=list)  # rows before, and after
    note: str | None = None  # why some of this is not known


def changes_of(database: Database, file: File) -> Changes:
    options = FileOptions.model_validate_json(file.options)
    if options.kind == CONFIGURATION:
        return _of_settings(database, file)
    snapshot = Snapshot(database)
    seen = preview(
        snapshot, file.name, lambda: io.BufferedReader(StoredFile(database, file.digest)), file.size, options
    )
    changes = Changes(repeated=int(seen.files["repeated"].sum()), rejections=seen.rejections)
    seq = snapshot.draft.seq
    for kind in (all_kinds()[name] for name in seen.files["kind"].drop_nulls().unique(maintain_order=True)):
        written = [part for part in snapshot.parts("input", kind.name).values() if part.seq == seq]
        rows = stack(snapshot.frames(written, kind.schema), kind.schema)
        changes.rows.append((kind, _as_read(kind, rows.filter(seq=seq))))
        replaced = rows.filter(pl.col("seq") < seq, superseded=seq)
        may_be_sealed = kind.name in OWN_VIEWS
        if replaced.height and not may_be_sealed:
            changes.replaced.append((kind, _as_read(kind, replaced)))
    if file.size > _MOST_REHEARSED_BYTES:
        changes.note = "The file is too large for its effects to be worked out here."
    else:
        _rehearse(snapshot, facts_for_now(snapshot, file.name, options), changes)
    return changes


def _as_read(kind: Kind, rows: pl.DataFrame) -> pl.DataFrame:
    filled = [column.name for column in kind.columns if rows[column.name].null_count() < rows.height]
    return rows.select("line", *filled)


def _rehearse(snapshot: Snapshot, facts: IntakeFacts, changes: Changes) -> None:
    """Run the work that the rows book, as if they were approved now. What other files have booked is not theirs."""
    before, through = books_now(snapshot.database, Snapshot(snapshot.database, snapshot.seq)), snapshot.draft.seq
    try:
        rehearse(snapshot, facts.model_copy(update={"booked": ()}), until=datetime.max)
    except Exception as error:  # the approver must hear of it, since the real run would be parked
        changes.note = f"The work that follows from it would fail: {error}"
        return
    after = books_now(snapshot.database, snapshot)
    changes.results = said_in(after, set(range(through, snapshot.draft.seq + 1)))
    changes.reports = _changed_reports(before, after)


def _changed_reports(before: Context, after: Context) -> list[tuple[Report, pl.DataFrame, pl.DataFrame]]:
    changed, written = [], [part for part in after.snapshot.draft.parts.values() if part.shelf == "report"]
    for report in all_reports().values():
        keys = [part.key for part in written if part.name == report.name]
        if not keys or report.service in ("intake", "general"):
            continue
        old, new = (pl.concat(books.stored(report, key) for key in keys) for books in (before, after))
        gone = old.join(new, on=old.columns, how="anti", nulls_equal=True)
        come = new.join(old, on=old.columns, how="anti", nulls_equal=True)
        if gone.height or come.height:
            changed.append((report, gone, come))
    return changed


def _of_settings(database: Database, file: File) -> Changes:
    books = books_now(database)
    try:
        proposed = books.config.updated(parse_toml(StoredFile(database, file.digest).readall(), file.name))
    except UsageError as error:
        return Changes(note=str(error))
    old, new = (config.model_dump(mode="json", exclude_defaults=False) for config in (books.config, proposed))
    old_parameters, new_parameters = old.pop("parameters"), new.pop("parameters")
    settings = [(name, _written(old[name]), _written(new[name])) for name in new if new[name] != old[name]]
    settings += [
        (name, shown(books.config.setting(name, books.today).value), _written(given))
        for name, given in new_parameters.items()
        if given != old_parameters.get(name)
    ]
    return Changes(settings=[{"setting": name, "before": was, "after": will} for name, was, will in settings])


def _written(setting: Any) -> str:
    return setting if isinstance(setting, str) else json.dumps(setting, ensure_ascii=False)
