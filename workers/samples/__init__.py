"""Seeded, made-up markets. Each module of this package writes one service's input files."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from zlib import crc32

import numpy as np
import polars as pl

from contracts.configuration import Configuration
from contracts.discovery import import_modules
from contracts.errors import UsageError

# A file's name, and rows for it. Rows under a name that has come before are appended.
Sample = Callable[["Plan"], Iterator[tuple[str, pl.DataFrame]]]

_SAMPLES: dict[str, tuple[tuple[str, ...], Sample]] = {}


@dataclass(frozen=True)
class Plan:
    market: str = "PE"
    seed: int = 1
    start: date = date(2025, 9, 1)  # the first business day of a month, so that monthly steps run
    days: int = 5
    trades: int = 2000  # over all the days; other services scale their own rows to it
    participants: int = 12
    instruments: int = 20
    defaulters: int = 1
    procedure: str = "plain"

    @cached_property
    def config(self) -> Configuration:
        return Configuration.of({"market": self.market, "procedure": self.procedure})

    @cached_property
    def dates(self) -> list[date]:
        first = self.config.calendar.following(self.start)
        return [self.config.calendar.add(first, offset) for offset in range(self.days)]

    @cached_property
    def members(self) -> list[str]:
        """The brokers' codes, largest first."""
        return [f"{'SAB' if self.market == 'PE' else 'PB'}{number:02d}" for number in range(1, self.participants + 1)]

    def random(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, so that one service's rows do not depend on another's."""
        return np.random.default_rng([self.seed, crc32(purpose.encode())])


def demo_plan(market: str, seed: int = 1) -> Plan:
    """Peru's week settles as CAVALI does."""
    return Plan(market, seed, procedure="cavali" if market == "PE" else "plain")


def sample(service: str, markets: tuple[str, ...] = ("PE",)) -> Callable[[Sample], Sample]:
    def register(function: Sample) -> Sample:
        _SAMPLES[service] = (markets, function)
        return function

    return register


def services(market: str | None = None) -> list[str]:
    import_modules(__name__)
    return [name for name, (markets, _) in sorted(_SAMPLES.items()) if market in (None, *markets)]


def write_market(
    plan: Plan, folder: Path, chosen: Iterable[str] = (), progress: Callable[[int], None] = lambda rows: None
) -> dict[str, int]:
    """Write the services' files, by default all of the market's. Returns the rows in each."""
    offered, written = services(plan.market), dict[str, int]()
    if unknown := [name for name in chosen if name not in offered]:
        raise UsageError(f"there is no sample of {unknown[0]!r} for {plan.market}; there is {', '.join(offered)}")
    procedure = "" if plan.procedure == "plain" else f'procedure = "{plan.procedure}"\n'
    (folder / "cuadre.toml").write_text(f'market = "{plan.market}"\n{procedure}')
    for service in list(chosen) or offered:
        for name, rows in _SAMPLES[service][1](plan):
            with (folder / name).open("ab" if name in written else "wb") as file:
                rows.write_csv(
                    file,
                    include_header=name not in written,
                    datetime_format="%Y-%m-%dT%H:%M:%S",
                    time_format="%H:%M:%S",
                )
            written[name] = written.get(name, 0) + rows.height
            progress(rows.height)
    return written
