"""ISO 20022 messages out. They are read from the outbox, as the steps issued them."""

from collections.abc import Callable, Iterator
from datetime import date

from api.iso20022.documents import Document, Draft, Unwritable, written
from api.iso20022.stored import confirmations, margin_calls, net_positions, payments, statuses, stored_messages
from contracts.errors import UsageError
from workers.outbox.reading import VERSIONS
from workers.outbox.wording.documents import Message, with_header
from workers.runtime.toolkit.context import Context

Writer = Callable[[Context, date | None, str | None], Iterator[Draft]]

MESSAGES: dict[str, tuple[str, Writer]] = {
    "secl.004": (VERSIONS["secl.004"], net_positions),
    "sese.024": (VERSIONS["sese.024"], statuses),
    "sese.025": (VERSIONS["sese.025"], confirmations),
    "colr.003": (VERSIONS["colr.003"], margin_calls),
    "pacs.009": (VERSIONS["pacs.009"], payments),
}


class Unwritten(UsageError):
    """Some messages say what the standard cannot. All the others have been given."""

    def __init__(self, version: str, faults: list[str]) -> None:
        super().__init__(f"{len(faults):,} of {version} could not be written; the first is {faults[0]}")
        self.faults = faults


def documents(
    books: Context,
    message: str,
    day: date | None = None,
    participant: str | None = None,
    *,
    header: bool = False,
    superseded: bool = False,
) -> Iterator[Document]:
    """The messages of one type, for one day or all, and for one participant or all.

    With a participant, they name no other. One that the standard cannot express is `Unwritten` after all the rest.
    `header` wraps each with its head.001. `superseded` adds the secl.004 and sese.024 that later ones have replaced.
    """
    if message not in MESSAGES:
        raise UsageError(f"there is no message {message!r}; the messages are {', '.join(MESSAGES)}")
    return _documents(VERSIONS[message], stored_messages(books, message, day, participant, superseded), header)


def _documents(version: str, messages: Iterator[Message], header: bool) -> Iterator[Document]:
    faults = []
    for message in messages:
        try:
            yield with_header(message) if header else written(version, message.draft)
        except Unwritable as fault:
            faults.append(f"{message.draft.id}: {fault}")
    if faults:
        raise Unwritten(version, faults)
