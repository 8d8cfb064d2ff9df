"""The configuration that the books remember."""

from functools import lru_cache

from contracts.configuration import Configuration
from workers.runtime.toolkit.flows import CONFIGURATION
from workers.store.snapshot import Snapshot


@lru_cache(maxsize=16)
def _parsed(stored: str | None) -> Configuration:
    return Configuration.model_validate_json(stored) if stored else Configuration.of({})


def configuration_at(snapshot: Snapshot) -> Configuration:
    return _parsed(snapshot.record(CONFIGURATION, ""))
