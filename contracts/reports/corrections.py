"""What corrections leave behind: adjustments, what became of them, and the record of each restatement."""

from contracts.columns import Column, Type
from contracts.reports import Report
from contracts.reports.general import ASSET, AT

_ID = Column("adjustment_id", Type.ID)
_PARTIES = (
    Column("debtor", Type.PARTICIPANT, "Empty for the house or, in the `auction` book, the issuer.", optional=True),
    Column("creditor", Type.PARTICIPANT, "Likewise.", optional=True),
)
_SIDES = ("debtor", "creditor")

OPEN_ADJUSTMENTS = Report(
    "open_adjustments",
    "Each adjustment and price difference that is still owed, with its age.",
    "general",
    (
        _ID,
        AT,
        *_PARTIES,
        ASSET,
        Column("amount", Type.MONEY, "What is still open."),
        Column("age", Type.WHOLE, "Calendar days since it arose."),
        Column(
            "status",
            Type.CHOICE,
            "`open`; `netting` while it waits for a cycle; `queued` for its service's next payments.",
        ),
        Column("book", Type.CODE),
        Column("reason", Type.TEXT),
    ),
    key=("adjustment_id",),
    spanish="ajustes pendientes",
    owners=_SIDES,
    masked=_SIDES,
)

ADJUSTMENT_OUTCOMES = Report(
    "adjustment_outcomes",
    "Each payment, set-off and waiver of an adjustment.",
    "general",
    (
        AT,
        _ID,
        Column("order_id", Type.ID, "Empty for a set-off in a cycle.", optional=True),
        *_PARTIES,
        ASSET,
        Column("amount", Type.MONEY, "Negative where a corrected order is undone."),
        Column("status", Type.CHOICE, "`paid`, `netting` or `waived`."),
    ),
    key=("at", "adjustment_id", "order_id", "status"),
    spanish="resultado de ajustes",
    owners=_SIDES,
    masked=_SIDES,
)

RESTATEMENTS = Report(
    "restatements",
    "Each time that a correction or a late row changed what the books had already worked out.",
    "general",
    (
        AT,
        Column("part", Type.CODE, "The part of the books that was worked out again."),
        Column("since", Type.MOMENT, "From when; empty for the books' first day.", optional=True),
        Column("kinds", Type.TEXT, "Of the rows that caused it."),
        Column("reports", Type.TEXT, "Those that changed.", optional=True),
        Column("reversed", Type.WHOLE, "Postings."),
        Column("posted", Type.WHOLE),
        Column("withdrawn", Type.WHOLE, "Notices."),
    ),
    key=("at", "part", "kinds"),
    spanish="reexpresiones",
)
