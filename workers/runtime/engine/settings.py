"""Changes the settings that the books remember. Each change is a journal entry, so old work replays under its own."""

import logging
from datetime import datetime, time, timedelta
from typing import Any

from sqlmodel import Session, col, select

from contracts.configuration import Configuration
from contracts.errors import UsageError
from workers.runtime.engine.approved_settings import without_outdated
from workers.runtime.engine.lane_clocks import LaneClocks, first_open_instant
from workers.runtime.toolkit.flows import CONFIGURATION, FLOWS
from workers.runtime.toolkit.lanes import BOTH
from workers.runtime.toolkit.stored_settings import configuration_at
from workers.store.database import Database
from workers.store.draft import Booking
from workers.store.journal import commit
from workers.store.snapshot import Snapshot
from workers.store.tables import Run

log = logging.getLogger("cuadre")


def draft_configuration(snapshot: Snapshot, given: dict[str, Any], source: str) -> bool:
    """Put the settings, over those remembered, in the snapshot's draft. False if they change nothing."""
    stored, before = snapshot.record(CONFIGURATION, ""), configuration_at(snapshot)
    new = (before.updated(given, source) if stored else Configuration.of(given, source)).model_dump_json()
    if stored and new == before.model_dump_json():
        return False
    snapshot.draft.records[CONFIGURATION, ""] = new
    if stored:
        flows = [flow for flow in FLOWS.values() if CONFIGURATION in flow.on_arrival]
        snapshot.draft.bookings += [Booking(flow.name, "arrival", None) for flow in flows]
    return True


def _keep_passed_times(before: Configuration, after: Configuration, opens: datetime) -> None:
    """A cut-off that moved across the clock would run twice that day, or not at all."""
    for name in after.parameters:
        old, new = (config.setting(name, opens.date()).value for config in (before, after))
        if isinstance(old, time) and (old < opens.time()) != (new < opens.time()):
            raise UsageError(
                f"{name} cannot move from {old} to {new} with the clock at {opens:%H:%M} of {opens.date()}, between "
                f"the two; write it as {{ from = {opens.date() + timedelta(days=1)}, value = {new} }}"
            )


def _keep_begun_days(session: Session, before: Configuration, after: Configuration, opens: datetime) -> None:
    """A day on which a cut-off has run ends as it began, or what that cut-off kept would be stranded."""
    day = opens.date()
    if after.calendar.is_business_day(day) or not before.calendar.is_business_day(day):
        return
    settling = col(Run.flow).in_([flow.name for flow in FLOWS.values() if flow.begins_the_day])
    has_run = (col(Run.due) >= datetime.combine(day, time.min), col(Run.due) < opens, Run.status != "scheduled")
    if first := session.exec(select(Run.due).where(settling, *has_run).order_by(col(Run.due))).first():
        raise UsageError(
            f"{day} cannot become a holiday: its cut-off of {first:%H:%M} has run, so it ends as a business day; "
            "leave that date out"
        )


def configure_in(
    session: Session, database: Database, given: dict[str, Any], source: str = "cuadre.toml"
) -> Configuration:
    """Within the caller's write transaction."""
    snapshot = Snapshot(database)
    before = configuration_at(snapshot)
    if draft_configuration(snapshot, given, source):
        for position in LaneClocks(session).positions(BOTH):
            _keep_passed_times(before, configuration_at(snapshot), first_open_instant(position))
            _keep_begun_days(session, before, configuration_at(snapshot), first_open_instant(position))
        commit(session, snapshot, f"{CONFIGURATION}/{snapshot.draft.seq}", None, "{}")
    return configuration_at(snapshot)


def configure(database: Database, given: dict[str, Any], source: str = "cuadre.toml") -> Configuration:
    """Store what a settings file says, but for what operators have since changed by approval."""
    with database.write() as session:
        given, outdated = without_outdated(session, database, given)
        for name in outdated:
            log.warning("%s: %s stays as two operators last approved it, and the file is out of date", source, name)
        return configure_in(session, database, given, source)
