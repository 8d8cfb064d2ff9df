"""Lanes: groups of services that share nothing that they write, so that one need not wait for another.

Within a lane, files and runs commit in timetable order. In live mode each lane keeps its own clock; the books' clock
stands at the slowest. Every service but currencies can move the one register of securities, so they share a lane.
"""

from collections.abc import Iterable
from datetime import datetime

from sqlmodel import Session, select

from workers.runtime.engine.clock import TICK, Target, clock_of
from workers.runtime.toolkit.flows import FLOWS, Flow
from workers.store.tables import LaneClock

Lanes = frozenset[str]
SECURITIES, CURRENCIES = "securities", "currencies"
BOTH: Lanes = frozenset({SECURITIES, CURRENCIES})

_CURRENCY_SERVICE = "fx"
_SHARED_SERVICES = ("general", "funding")
_READ_BY_CURRENCIES_ALONE = ("fx_trades", "allocations", "nominations")
_READ_BY_BOTH = (
    "participants",
    "rates",
    "funding",
    "resolutions",
    "bank_entries",
    "bank_statements",
    "adjustment_orders",
)
_ALL_CLOCKS = select(LaneClock)


def lane_of(flow: Flow) -> str:
    return CURRENCIES if flow.service == _CURRENCY_SERVICE else SECURITIES


def runs_alone(flow: Flow) -> bool:
    """Whether it needs both lanes to stand at its time.

    Restatements read the journal and past snapshots, which no read set covers. The shared services use any book.
    """
    return flow.service in _SHARED_SERVICES or flow.name.startswith("restate_")


def lanes_reading(kinds: Iterable[str]) -> Lanes:
    """The lanes whose cut-offs wait for a file of those kinds. All of them, if its kinds are not known."""
    lanes = set()
    for kind in kinds:
        if kind in _READ_BY_BOTH:
            return BOTH
        lanes.add(CURRENCIES if kind in _READ_BY_CURRENCIES_ALONE else SECURITIES)
    return frozenset(lanes) or BOTH


def are_independent() -> bool:
    """False once a flow names, in `after`, a service of the other lane."""
    return not any(
        (service == _CURRENCY_SERVICE) != (flow.service == _CURRENCY_SERVICE)
        for flow in FLOWS.values()
        for service in flow.after
    )


class LaneClocks:
    """Where each lane stands, within one write transaction. Nothing, until the books have a first day."""

    def __init__(self, session: Session) -> None:
        self._session, self.clock = session, clock_of(session)
        self._ahead = {each.lane: each for each in session.exec(_ALL_CLOCKS)}

    def _position(self, lane: str, books: Target) -> Target:
        ahead = self._ahead.get(lane)
        return max(books, Target(ahead.now, ahead.closed)) if ahead else books

    def positions(self, lanes: Iterable[str]) -> list[Target]:
        if self.clock.now is None:
            return []
        return [self._position(lane, Target(self.clock.now, self.clock.closed)) for lane in lanes]

    def slowest(self, lanes: Iterable[str]) -> Target | None:
        return min(self.positions(lanes), default=None)

    def opens(self, lanes: Iterable[str]) -> datetime | None:
        """The earliest time at which a row can still take effect in all of them."""
        furthest = max(self.positions(lanes), default=None)
        return furthest and first_open_instant(furthest)

    def move(self, lanes: Lanes, to: Target) -> None:
        """Forwards only."""
        if self.clock.now is None:
            return
        stood = dict(zip(BOTH, self.positions(BOTH), strict=True))
        stand = {lane: max(position, to) if lane in lanes else position for lane, position in stood.items()}
        slowest = min(stand.values())
        self.clock.now, self.clock.closed = slowest
        for lane, position in stand.items():
            if position > slowest:
                ahead = self._ahead.setdefault(lane, LaneClock(lane=lane, now=position.at))
                ahead.now, ahead.closed = position
                self._session.add(ahead)


def first_open_instant(position: Target) -> datetime:
    return position.at + TICK if position.closed else position.at
