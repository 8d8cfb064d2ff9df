"""Works a journal entry out again from its inputs, and compares that with what the books hold."""

import polars as pl
from polars.testing import assert_frame_equal

from contracts.messages import IntakeFacts, StepFacts
from workers.audit.rerun import rerun
from workers.runtime.restating.kept import KEPT
from workers.runtime.toolkit.registry import INTAKE_REVISION, steps_of
from workers.store.database import Database
from workers.store.draft import Part
from workers.store.tables import Journal

Records = list[tuple[str, str, str | None]]


class Difference(Exception):
    """The first thing that does not hold."""


def is_of_todays_rule(facts: IntakeFacts | StepFacts) -> bool:
    if isinstance(facts, IntakeFacts):
        return facts.revision == INTAKE_REVISION
    return any((step.name, step.revision) == (facts.step, facts.revision) for step in steps_of(facts.run.flow))


def named(part: Part) -> str:
    return f"the {part.shelf} segment {part.name} {part.key}"


def check_replay(database: Database, entry: Journal, parts: list[Part], records: Records, where: str) -> None:
    books = rerun(database, entry)
    assert books is not None
    stored, again = {part.address: part for part in parts}, books.snapshot.draft.parts
    # A rerun's own steps are kept by digest, which row order changes. What it made of them is compared.
    for key in sorted(key for key in {*stored, *again} if not key[1].startswith(f"{KEPT}/")):
        if key not in stored or key not in again:
            raise Difference(
                f"replaying {where}: only the {'books have' if key in stored else 'replay has'} {' '.join(key)}"
            )
        if stored[key].digest != again[key].digest:
            _compare(
                books.snapshot.load(stored[key]), books.snapshot.load(again[key]), f"{where}: {named(stored[key])}"
            )
    kept, made = {(type, key): value for type, key, value in records}, books.snapshot.draft.records
    for name in sorted({*kept, *made}):
        if kept.get(name) != made.get(name):
            raise Difference(f"replaying {where}: {' '.join(name)} is stored as {kept.get(name)}, not {made.get(name)}")


def _compare(stored: pl.DataFrame, again: pl.DataFrame, what: str) -> None:
    """Equal but for row order, a statistic's last bits, and columns that were declared since."""
    again = again.select(name for name in stored.columns if name in again.columns)
    exact = [name for name, dtype in stored.schema.items() if not dtype.is_float() and not dtype.is_nested()]
    if stored.schema == again.schema and exact:
        stored, again = stored.sort(exact), again.sort(exact)
        if (odd := stored.join(again, on=exact, how="anti", nulls_equal=True)).height:
            row = ", ".join(f"{name} {value}" for name, value in odd.row(0, named=True).items() if value is not None)
            raise Difference(f"replaying {what} does not give its row: {row}")
    try:
        assert_frame_equal(stored, again, rel_tol=1e-9, abs_tol=1e-12)
    except AssertionError as error:
        raise Difference(f"replaying {what} gives other rows: {str(error).splitlines()[0]}") from None
