"""A settings file is read again at every start. What it has always said must not undo what two operators approved."""

from collections.abc import Iterator
from typing import Any

from sqlmodel import Session, col, select

from contracts.configuration import Configuration, parse_toml
from workers.runtime.toolkit.flows import CONFIGURATION
from workers.store.database import Database
from workers.store.files import StoredFile
from workers.store.tables import File, Record

Settings = dict[str, Any]  # as a TOML file gives them


def each_setting(given: Settings) -> Iterator[tuple[str, Settings]]:
    """Each key, parameter and feed by its name, as settings that hold it alone."""
    for key, value in given.items():
        if key == "parameters":
            for name, override in Configuration.of({key: value}).parameters.items():
                yield name, {key: {name: override}}
        elif key == "feeds":
            yield from ((f"the feed of {feed.get('files', '*')}", {key: [feed]}) for feed in value)
        else:
            yield key, {key: value}


def _holds(config: Configuration, setting: Settings) -> bool:
    changed = config.updated(setting)
    same_feeds = all(feed in config.feeds for feed in changed.feeds)
    return same_feeds and changed.model_dump_json(exclude={"feeds"}) == config.model_dump_json(exclude={"feeds"})


def without_outdated(session: Session, database: Database, given: Settings) -> tuple[Settings, list[str]]:
    """The settings less those that would take an approved value back to an earlier one, and the names of those."""
    applied = session.exec(select(File.digest).where(File.status == "applied").order_by(col(File.id))).all()
    if not given or not applied:
        return given, []
    stored = select(Record.value).where(Record.type == CONFIGURATION, Record.key == "").order_by(col(Record.seq))
    *earlier, current = (Configuration.model_validate_json(value or "") for value in session.exec(stored))
    approved = {
        name
        for digest in applied
        for name, setting in each_setting(parse_toml(StoredFile(database, digest).readall(), "cuadre.toml"))
        if _holds(current, setting)
    }
    kept: Settings = {}
    outdated = []
    for name, setting in each_setting(given):
        if name in approved and not _holds(current, setting) and any(_holds(each, setting) for each in earlier):
            outdated.append(name)
        elif "parameters" in setting:
            kept.setdefault("parameters", {}).update(setting["parameters"])
        elif "feeds" in setting:
            kept.setdefault("feeds", []).extend(setting["feeds"])
        else:
            kept |= setting
    return kept, outdated
