"""In live mode each lane keeps its own clock. The books' clock stands at the slowest."""

from collections.abc import Iterable
from datetime import datetime

from sqlmodel import Session, select

from workers.runtime.engine.clock import TICK, Target, clock_of
from workers.runtime.toolkit.lanes import BOTH, Lanes
from workers.store.tables import LaneClock

_ALL_CLOCKS = select(LaneClock)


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
