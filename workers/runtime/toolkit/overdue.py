"""Nothing stays open past its time unseen: whoever opens a thing has it looked at again when that time comes."""

from collections.abc import Callable
from datetime import date, datetime

from contracts.lifecycles import Lifecycle
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow

Look = Callable[[Context, str], str | None]
OVERDUE = Flow("overdue", "general", "Check of what is still open", rank=95)
LOOKS: dict[str, tuple[str, Look]] = {}


def overdue(lifecycle: Lifecycle, service: str) -> Callable[[Look], Look]:
    """Declare what says, for a subject given to `watch`, what is still open; it gives nothing if all has ended."""

    def register(look: Look) -> Look:
        LOOKS[lifecycle.name] = service, look
        return look

    return register


def watch(books: Context, lifecycle: Lifecycle, subject: str, until: date) -> None:
    books.schedule(OVERDUE, datetime.combine(until, DAY_END), f"{lifecycle.name} {subject}")
