"""What of a kind's rows can be corrected, and until when. Whatever is not declared is refused, with a way out."""

from dataclasses import dataclass
from enum import StrEnum

EVERY_COLUMN = ("*",)  # for reference data and announcements, to which services add columns
SPENT = "spent"  # the state of a participant's row that has had its turn: sent again, it is a new row


class WayOut(StrEnum):
    """What to do instead of a correction that is refused."""

    NEW_ROW = "send a new row"
    ADJUSTMENT = "two operators can put the difference right with a row of manual_adjustments"
    CONTRACT_EVENT = "send a row of contract_events"
    THE_TRADE = "correct or cancel the trade itself"
    THE_EXECUTION = "cancel its rows of forced_executions, correct the trade, and send them again"


@dataclass(frozen=True)
class Final:
    """A state in which a row can no longer be corrected or cancelled. Its service says which rows are in it."""

    state: str
    when: str  # a clause for the manual and the refusal, such as "the fund has been dissolved"
    still: tuple[str, ...] = ()  # the columns that stay open; with the kind's `cancelled_by`, so does a cancellation
    way_out: WayOut | None = None  # if not the kind's


@dataclass(frozen=True)
class Near:
    """Two rows that agree in these columns are probably one, with a slip in its identity."""

    columns: tuple[str, ...]
    days: int | None = None  # the most by which their own dates may differ


@dataclass(frozen=True)
class Correctable:
    columns: tuple[str, ...] = ()  # a kind that has `cancelled_by` can also be cancelled
    until: tuple[Final, ...] = ()
    way_out: WayOut = WayOut.NEW_ROW
    near: tuple[Near, ...] = ()
    together: tuple[str, ...] = ()  # rows of one file that agree in these are corrected together, or not at all
    sender_may_cancel: bool = False  # whether a participant withdraws its own row without a second operator

    @property
    def named(self) -> set[str]:
        """Every column that it names."""
        lists = (self.columns, self.together, *(each.still for each in self.until), *(n.columns for n in self.near))
        return {name for names in lists for name in names} - set(EVERY_COLUMN)
