"""Reports that every service shares: intake, notices and the ledger."""

from contracts.columns import Column, Type
from contracts.reports import Report

AT = Column("at", Type.MOMENT, "Market time.")
DATE = Column("date", Type.DATE)
PARTICIPANT = Column("participant", Type.PARTICIPANT)
INSTRUMENT = Column("instrument", Type.INSTRUMENT)
CURRENCY = Column("currency", Type.CURRENCY)
ASSET = Column("asset", Type.ASSET)
SERVICE = Column("service", Type.CODE)
_FILE = Column("file", Type.TEXT, "The file's name.")
_SENDER = Column("sender", Type.CODE, "The participant that sent the file, if one did.", optional=True)
_ACCOUNT = (
    Column("book", Type.CODE, "The service whose books these are."),
    Column("account", Type.CODE),
    Column("participant", Type.PARTICIPANT, "Whose account it is; empty for the house's.", optional=True),
    Column("holder", Type.CODE, "The final holder or contract, where accounts are kept by one.", optional=True),
    ASSET,
)

FILES = Report(
    "files",
    "Each file taken in: how it was read and what became of its rows.",
    "intake",
    (
        Column("file_id", Type.WHOLE),
        _FILE,
        Column("kind", Type.CODE, "Empty if the file was refused before its kind was known.", optional=True),
        Column("accepted", Type.WHOLE, "New rows, corrections and cancellations."),
        Column("repeated", Type.WHOLE, "Rows that the books already held."),
        Column("replaced", Type.WHOLE, "Earlier rows that it corrected or cancelled."),
        Column("rejected", Type.WHOLE),
        Column("read_as", Type.TEXT, "Format, encoding, separator and decimal mark."),
        Column("notes", Type.TEXT, "What was assumed, learnt or left out."),
        _SENDER,
    ),
    key=("file_id", "kind"),
    spanish="archivos",
    owners=("sender",),
)

REJECTIONS = Report(
    "rejections",
    "Rows and files that were set aside, and why.",
    "intake",
    (
        _FILE,
        Column("line", Type.WHOLE, "As an editor counts; 1 for a file refused whole."),
        Column("column", Type.TEXT, optional=True),
        Column("reason", Type.TEXT),
        _SENDER,
    ),
    key=("file", "line"),
    spanish="rechazos",
    owners=("sender",),
)

NOTICES = Report(
    "notices",
    "What each participant, or the venue, has been told.",
    "general",
    (AT, PARTICIPANT, SERVICE, Column("subject", Type.CODE), Column("text", Type.TEXT)),
    key=("at", "participant", "service", "subject", "text"),
    spanish="avisos",
    owners=("participant",),
)

ATTENTION = Report(
    "attention",
    "What an operator should look at: defaults, and figures skipped for lack of data.",
    "general",
    (AT, SERVICE, Column("subject", Type.CODE), Column("text", Type.TEXT)),
    key=("at", "service", "subject", "text"),
    spanish="incidencias",
)

LEDGER = Report(
    "ledger",
    "Every posting. Those of one entry add up to zero in each asset.",
    "general",
    (
        Column("seq", Type.WHOLE, "The journal entry that wrote it."),
        Column("entry", Type.WHOLE, "Numbered within that."),
        AT,
        Column("memo", Type.TEXT),
        Column("reference", Type.ID, optional=True),
        *_ACCOUNT,
        Column("amount", Type.MONEY, "Positive for what the account receives."),
    ),
    key=("seq", "entry", "account", "participant", "holder", "asset"),
    spanish="libro diario",
    owners=("participant",),
    masked=("reference",),
    exported=False,
)

BALANCES = Report(
    "balances",
    "The balance of every account that has one.",
    "general",
    (*_ACCOUNT, Column("balance", Type.MONEY)),
    key=("book", "account", "participant", "holder", "asset"),
    spanish="saldos",
    owners=("participant",),
)


def file_key(file_id: int) -> str:
    """The key under which a file's rows of FILES and REJECTIONS are published."""
    return f"{file_id:09d}"
