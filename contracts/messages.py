"""What travels on the queues, and what one step hands to the next. Queued messages carry ids, never rows."""

from datetime import date, datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict

QUEUES = ("ingest", "netting", "fund", "auction", "valuation", "bursatility", "clock")
READING = "reading"  # large files, before their admission; an ingest worker serves it from a process of its own


class Message(BaseModel):
    """A field added later needs a default, so that what is already stored or queued still reads."""

    model_config = ConfigDict(frozen=True)

    version: Literal[1] = 1


class TakeFile(Message):
    file_id: int

    @property
    def job(self) -> str:
        return f"file/{self.file_id}"


class ReadFile(Message):
    file_id: int
    helpers: int = 0  # the workers that had begun when one of them asked for more help

    @property
    def job(self) -> str:
        return f"read/{self.file_id}"


class RunStep(Message):
    run_id: int
    step: str
    shard: str | None = None

    @property
    def job(self) -> str:
        return f"run/{self.run_id}/{self.step}" + (f"/{self.shard}" if self.shard else "")


class FileOptions(Message):
    """What the sender of a file asked for, and who that was."""

    kind: str | None = None
    correct: bool = False
    strict: bool = False
    decimal: Literal[".", ","] | None = None
    actor: str | None = None
    allowed_kinds: tuple[str, ...] | None = None  # None: any
    sender: str | None = None  # the participant whose rows alone the file may hold
    anonymous: bool = False  # it came by a door that takes no key, so any operator may have sent it
    unapproved: bool = False  # it went into live books without a second operator's approval


class FileFacts(Message):
    file_id: int
    name: str
    digest: str
    opens: datetime | None = None  # the earliest time at which a row of it can still take effect


class BookedRun(Message):
    """A run that has yet to start."""

    flow: str
    trigger: str
    due: datetime | None
    subject: str = ""
    since: int  # rows taken in after this journal entry are new to it


class IntakeFacts(FileFacts):
    """All that the intake of a file depends on besides the books; the journal keeps it for replay."""

    options: FileOptions = FileOptions()
    present: datetime  # the wall clock at its receipt
    start: date | None = None
    revision: int = 0  # of the intake that made the entry; the first release recorded none
    following: tuple[FileFacts, ...] = ()  # short files sent with it that may go in with it; in the journal, that did
    booked: tuple[BookedRun, ...] = ()  # the runs that are due as soon as it is in, which a correction is tried with
    assume_funded: bool = False

    @property
    def files(self) -> tuple[FileFacts, ...]:
        return (self, *self.following)


class RunFacts(Message):
    """What a run froze when it fell due; the journal keeps it for replay."""

    run_id: int
    flow: str
    due: datetime
    subject: str = ""
    since: int = 0  # rows taken in after this journal entry are new to the run
    through: int  # the last journal entry whose rows it sees
    start: date | None = None
    assume_funded: bool = False


class StepFacts(Message):
    run: RunFacts
    step: str
    shard: str | None = None
    revision: int = 0  # of the step that made the entry; the first release recorded none
    order: int | None = None  # its place in its flow, by which a restatement knows it under a later name
    restated: str | None = None  # the part of the books whose restatement runs it again
