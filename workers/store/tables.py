"""The tables. Journal, Segment, Blob and Record are the books and only ever grow.

Dues, payments and messages repeat the books for SQL (`projections`). The others say what to do next.
"""

from datetime import date, datetime

from sqlalchemy import BigInteger, DateTime, Index, LargeBinary
from sqlmodel import Field, SQLModel

NaiveTime = DateTime  # market time, which has no zone of its own


class Journal(SQLModel, table=True):
    """One finished piece of work. Its unique `job` is what makes a second delivery do nothing."""

    seq: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    job: str = Field(unique=True)
    saw: int  # the last entry that the work could read
    at: datetime | None = Field(sa_type=NaiveTime, index=True)
    facts: str
    hash: str  # over the previous entry's hash, this entry and all that it wrote
    recorded: datetime = Field(sa_type=NaiveTime)  # UTC
    milliseconds: int


class Blob(SQLModel, table=True):
    digest: str = Field(primary_key=True)
    data: bytes = Field(sa_type=LargeBinary)


class Segment(SQLModel, table=True):
    """One version of a Parquet frame. For a shelf, name and key, the version with the highest seq stands."""

    __table_args__ = (Index("segment_by_name", "shelf", "name", "seq"),)

    seq: int = Field(primary_key=True)
    shelf: str = Field(primary_key=True)
    name: str = Field(primary_key=True)
    key: str = Field(primary_key=True)
    digest: str
    rows: int
    first_at: datetime | None = Field(sa_type=NaiveTime)
    last_at: datetime | None = Field(sa_type=NaiveTime)
    first_due: date | None
    last_due: date | None
    id_range: str | None  # lets the check for duplicates pass over a segment unread


class Record(SQLModel, table=True):
    """One version of a small piece of state, as JSON; none if it was deleted."""

    __table_args__ = (Index("record_by_type", "type", "key", "seq"),)

    seq: int = Field(primary_key=True)
    type: str = Field(primary_key=True)
    key: str = Field(primary_key=True)
    value: str | None


class Due(SQLModel, table=True):
    """Where each due stands, in hundredths. An empty debtor or creditor is the house."""

    book: str = Field(primary_key=True)
    cause: str = Field(primary_key=True)
    debtor: str = Field(primary_key=True)
    creditor: str = Field(primary_key=True)
    asset: str = Field(primary_key=True)
    holder: str = Field(primary_key=True)
    due_cents: int = Field(sa_type=BigInteger)
    paid_cents: int = Field(sa_type=BigInteger)
    waived_cents: int = Field(sa_type=BigInteger)
    open_cents: int = Field(sa_type=BigInteger)
    deadline: str | None


class DueMovement(SQLModel, table=True):
    """Every change of a due, which keeps all its versions."""

    __tablename__ = "due_movement"

    id: int | None = Field(default=None, primary_key=True)
    seq: int
    at: datetime = Field(sa_type=NaiveTime)
    book: str
    cause: str
    debtor: str
    creditor: str
    asset: str
    holder: str
    change: str
    amount_cents: int = Field(sa_type=BigInteger)
    reason: str | None
    reference: str | None
    deadline: str | None


class Payment(SQLModel, table=True):
    """An order to the settlement bank. Only its status ever changes."""

    payment_id: str = Field(primary_key=True)
    seq: int
    at: datetime = Field(sa_type=NaiveTime)
    value_date: date
    book: str
    participant: str
    holder: str | None
    currency: str
    amount_cents: int = Field(sa_type=BigInteger)
    purpose: str
    cause: str
    status: str


class Message(SQLModel, table=True):
    """A message as it was issued, or all the sese.024 or sese.025 that one step issued to one member."""

    id: int | None = Field(default=None, primary_key=True)
    seq: int
    at: datetime = Field(sa_type=NaiveTime)
    type: str
    wording: int | None
    day: date
    participant: str | None  # empty for the bank
    message_id: str | None
    replaces: str | None
    lines: int
    content: str | None  # its lines as JSON, unless they are a cycle's nets
    digest: str  # of the frame that holds it, in Blob


class File(SQLModel, table=True):
    id: int | None = Field(default=None, primary_key=True)
    name: str
    digest: str = Field(index=True)
    size: int = Field(sa_type=BigInteger)
    options: str
    received: datetime = Field(sa_type=NaiveTime)  # the wall clock, in market time
    arrives: datetime | None = Field(sa_type=NaiveTime)  # live mode: the clock runs up to here before it goes in
    status: str = Field(index=True)  # draft, held, declined, pending, parked, taken or, for settings, applied
    receipt: str | None = Field(default=None, unique=True)  # the sender's own id, so that a resend finds it
    decided_by: str | None = None
    kinds: str | None = None  # comma-separated, if its door looked at its header; they say whom it holds up
    facts: str | None = None  # what its intake froze when its turn came
    reading: str | None = None  # for a large file, once it has been read ahead: what was found besides its pieces


class Piece(SQLModel, table=True):
    """A piece of a large file that has been read, checked and encoded, and waits for the file's admission."""

    file_id: int = Field(primary_key=True)
    position: int = Field(primary_key=True)
    digests: str  # of its rows in Blob, as a JSON list
    facts: str


class FilePart(SQLModel, table=True):
    """A file as it was received, in compressed pieces."""

    __tablename__ = "file_part"

    digest: str = Field(primary_key=True)
    position: int = Field(primary_key=True)
    data: bytes = Field(sa_type=LargeBinary)


class Run(SQLModel, table=True):
    __table_args__ = (Index("run_by_status", "status", "due"),)

    id: int | None = Field(default=None, primary_key=True)
    flow: str
    subject: str = ""
    trigger: str  # arrival, rows, late (rows that came after their own time) or time
    due: datetime | None = Field(sa_type=NaiveTime, index=True)
    since: int = 0
    status: str = "scheduled"  # then waiting, running, and done or parked
    turn: int | None = None  # its place among the runs that fell due
    facts: str | None = None
    provisional: bool | None = None  # booked behind parked work, so only its turn can tell whether it has any to do
    missed: bool = False  # in live mode, whether a timetable run ended more than a minute late
    error: str | None = None


class Attempt(SQLModel, table=True):
    """Counted before the work starts, so that work which kills its process is counted too."""

    job: str = Field(primary_key=True)
    count: int = 0
    error: str | None = None


class Clock(SQLModel, table=True):
    """The one row that says where the books stand."""

    id: int = Field(default=1, primary_key=True)
    books_id: str
    start: date | None = None
    now: datetime | None = Field(default=None, sa_type=NaiveTime)
    closed: bool = False  # whether what the timetable has at `now` has fallen due
    assume_funded: bool = False
    turns: int = 0
    # A rehearsal in live mode: market time runs `speed` times as fast as the wall clock, from this pair of instants.
    speed: int = 1
    epoch_wall: datetime | None = Field(default=None, sa_type=NaiveTime)
    epoch_market: datetime | None = Field(default=None, sa_type=NaiveTime)
    inherited_through: int | None = None  # the last journal entry of a format version that recorded no dues


class LaneClock(SQLModel, table=True):
    """How far one lane has got. It counts only while that is further than the clock."""

    __tablename__ = "lane_clock"

    lane: str = Field(primary_key=True)
    now: datetime = Field(sa_type=NaiveTime)
    closed: bool = False


class Driver(SQLModel, table=True):
    """A command that may move the clock, for as long as it keeps counting."""

    id: str = Field(primary_key=True)
    live: bool
    beats: int = 0


class Key(SQLModel, table=True):
    __tablename__ = "access_key"

    name: str = Field(primary_key=True)
    hash: str = Field(unique=True)
    role: str
    participant: str | None = None
    kinds: str | None = None  # for a feed, comma-separated
    signing_secret: str | None = None  # for a feed: derived from its key, and good for queued messages only
    revoked: bool = False


class Action(SQLModel, table=True):
    """Who did what."""

    id: int | None = Field(default=None, primary_key=True)
    recorded: datetime = Field(sa_type=NaiveTime)  # UTC
    actor: str
    action: str
    detail: str


class DeadLetter(SQLModel, table=True):
    """A queued message that could not be used, kept for inspection."""

    __tablename__ = "dead_letter"

    id: int | None = Field(default=None, primary_key=True)
    recorded: datetime = Field(sa_type=NaiveTime)  # UTC
    reason: str
    body: bytes = Field(sa_type=LargeBinary)


class Webhook(SQLModel, table=True):
    """An address that gets a participant's notices, and how far through them it is. The journal is the outbox."""

    id: int | None = Field(default=None, primary_key=True)
    participant: str
    url: str
    secret: str
    removed: bool = False
    through: int  # every notice up to this journal entry is delivered
    delivered: int = 0  # and so many of the next entry that has any
    failures: int = 0  # in a row
    next_try: datetime | None = Field(default=None, sa_type=NaiveTime)  # UTC
    error: str | None = None


class Checkpoint(SQLModel, table=True):
    """The journal's head at a day's close, as the document that is kept elsewhere."""

    day: date = Field(primary_key=True)
    document: str
