"""How a domain plugs in: the steps of its flows, checks at intake, live reports and lines of the summary.

A service declares these in the modules of its `steps` package. The worker that holds a step names its queue.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import polars as pl

from contracts.amending import Restatable
from contracts.kinds import Kind
from contracts.messages import QUEUES
from contracts.reports import Report, Rows
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import VIEWS, Flow
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.store.snapshot import Snapshot

Work = Callable[[Context], None]
Check = Callable[[IntakeContext, pl.DataFrame], pl.DataFrame]
States = Callable[[IntakeContext, pl.DataFrame], pl.Expr | pl.Series]
Coming = Callable[[Context], pl.DataFrame]
View = Callable[[Context], Rows]
Summary = Callable[[Context], Iterator[tuple[str, str]]]
Function = TypeVar("Function")
Viewing = TypeVar("Viewing", bound=View)


@dataclass(frozen=True)
class Step:
    name: str
    order: int
    queue: str
    work: Work
    shards: Callable[[Context], list[str]] | None
    revision: int = 1
    restated: Restatable | None = None
    wanted: Callable[[Context], bool] | None = None


class Breach(Protocol):
    @property
    def law(self) -> Hashable: ...

    @property
    def key(self) -> Hashable: ...

    @property
    def text(self) -> str: ...


@dataclass
class Checks:
    prepare: list[tuple[int, Check]] = field(default_factory=list)
    admit: list[tuple[int, Check]] = field(default_factory=list)
    states: list[States] = field(default_factory=list)


SUMMARIES: list[tuple[int, Summary]] = []
INTAKE_REVISION = 2  # raise it when a release changes what the intake of a file writes
INTAKE: list[Callable[[IntakeContext], None]] = []
# Reads a large file's pieces before its admission: those whose position it can claim from the other workers.
READ_AHEAD: list[Callable[[IntakeContext, Callable[[int], bool]], None]] = []
# What finds breaches among all that the entries after a given one touch. No correction may add one.
AUDITS: list[Callable[[Snapshot, int], Sequence[Breach]]] = []
COMING_DUES: list[Coming] = []
_AFTER_STEP: list[tuple[int, Work]] = []
_STEPS: dict[str, list[Step]] = {}
_CHECKS: dict[str, Checks] = {}


def step(
    flow: Flow | str,
    order: int = 10,
    shards: Callable[[Context], list[str]] | None = None,
    revision: int = 1,
    restated: Restatable | None = None,
    wanted: Callable[[Context], bool] | None = None,
) -> Callable[[Work], Work]:
    """Add a step to a flow, which may be another domain's, named as text.

    With `shards`, the step runs once for each name that it returns, side by side; `Context.shard` says which.
    Raise `revision` when a release changes what the step writes: replay holds an entry only to its own revision.
    `restated` is for a step that a restatement runs again although the rest of its flow is final.
    A step is not sent if `wanted`, asked when its turn comes, says no. That should read no rows, and suits only flows
    on arrival: a drill repeats just the steps that ran.
    """
    whole_flow = None if isinstance(flow, str) else flow.restated

    def register(work: Work) -> Work:
        steps = _STEPS.setdefault(flow if isinstance(flow, str) else flow.name, [])
        if any(known.name == work.__name__ for known in steps):
            raise ValueError(f"the step {work.__name__} is declared twice in one flow")
        guarded = _finished(_unless_restated(work) if whole_flow else work)
        part = whole_flow or restated
        steps.append(Step(work.__name__, order, _queue_of(work), guarded, shards, revision, part, wanted))
        steps.sort(key=lambda each: (each.order, each.name))
        return work

    return register


def _finished(work: Work) -> Work:
    def finished(books: Context) -> None:
        work(books)
        for _, finish in () if books.restating else _AFTER_STEP:
            finish(books)

    return finished


def coming_dues(function: Coming) -> Coming:
    """Give what is not yet recorded, such as a coming cycle's nets: cause, parties, asset, due, deadline, book."""
    COMING_DUES.append(function)
    return function


def after_step(order: int) -> Callable[[Work], Work]:
    """Declare what is done as every step ends, in its draft. A restatement's rerun leaves it out."""
    return _adding(_AFTER_STEP, order)


def _unless_restated(work: Work) -> Work:
    """A run that was waiting its turn when a restatement did its work has nothing left to do."""

    def guarded(books: Context) -> None:
        if not books.was_restated():
            work(books)

    return guarded


def prepare(kind: Kind, order: int = 50) -> Callable[[Check], Check]:
    """Complete and check parsed rows, before resent ones are set apart. It must not depend on the clock."""
    return _adding(checks_of(kind).prepare, order)


def admit(kind: Kind, order: int = 50) -> Callable[[Check], Check]:
    """Check rows that are really new against the clock and the books."""
    return _adding(checks_of(kind).admit, order)


def states(kind: Kind) -> Callable[[States], States]:
    """Say which state of the kind's `correctable.until` each of some stored rows is in; null for none of them."""

    def register(function: States) -> States:
        checks_of(kind).states.append(function)
        return function

    return register


def summary(order: int = 50) -> Callable[[Summary], Summary]:
    """Yield (label, text) lines for the summary of a run and the console's first page; none if there is no news."""
    return _adding(SUMMARIES, order)


def view(report: Report) -> Callable[[Viewing], Viewing]:
    """Work a report out when it is read, for one that shows where things stand at the clock."""

    def register(function: Viewing) -> Viewing:
        VIEWS[report.name] = function
        return function

    return register


def _adding(functions: list[tuple[int, Function]], order: int) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        functions.append((order, function))
        functions.sort(key=lambda pair: pair[0])
        return function

    return register


def _queue_of(work: Work) -> str:
    package = work.__module__.partition(".")[2].partition(".")[0]
    return package if package in QUEUES else "clock"


def checks_of(kind: Kind) -> Checks:
    return _CHECKS.setdefault(kind.name, Checks())


def steps_of(flow: str) -> list[Step]:
    return _STEPS.get(flow, [])
