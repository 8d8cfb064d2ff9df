"""Lanes: groups of services that share nothing that they write, so that one need not wait for another.

Within a lane, files and runs commit in timetable order. Every service but currencies can move the one register of
securities, so they share a lane.
"""

from collections.abc import Iterable

from workers.runtime.toolkit.flows import FLOWS, Flow

Lanes = frozenset[str]
SECURITIES, CURRENCIES = "securities", "currencies"
BOTH: Lanes = frozenset({SECURITIES, CURRENCIES})

_CURRENCY_SERVICE = "fx"
_SHARED_SERVICES = ("general", "funding", "audit")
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
    """False once a flow names, in `after`, a service of the other lane, unless it waits for both anyway."""
    return not any(
        (service == _CURRENCY_SERVICE) != (flow.service == _CURRENCY_SERVICE)
        for flow in FLOWS.values()
        if not runs_alone(flow)
        for service in flow.after
    )
