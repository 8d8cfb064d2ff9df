"""What is owed, and what the settlement bank has been told to pay."""

from contracts.columns import Column, Type
from contracts.reports import Report
from contracts.reports.general import ASSET, AT, CURRENCY, PARTICIPANT

_CAUSE = Column("cause", Type.ID, "Its ground, and the identity of its source.")
_BOOK = Column("book", Type.CODE, "The service whose books these are.")
_SIDES = ("debtor", "creditor")

DUES = Report(
    "dues",
    "Who owes whom how much of what, for each cause. A negative amount runs from the creditor to the debtor.",
    "general",
    (
        _CAUSE,
        Column("debtor", Type.PARTICIPANT, "Empty for the house or, in the `auction` book, the issuer.", optional=True),
        Column("creditor", Type.PARTICIPANT, "Likewise.", optional=True),
        ASSET,
        Column("due", Type.MONEY, "As its sources stand now."),
        Column("paid", Type.MONEY, "Paid, delivered or set off."),
        Column("waived", Type.MONEY, "Never more than is unpaid."),
        Column("open", Type.MONEY, "Due, less paid, less waived."),
        Column("deadline", Type.MOMENT, "By today's calendar.", optional=True),
        Column("holder", Type.CODE, "The final holder, where the participant acts for one.", optional=True),
        _BOOK,
    ),
    key=("cause", "debtor", "creditor", "asset", "holder", "book"),
    spanish="adeudos",
    owners=_SIDES,
    masked=_SIDES,
)

PAYMENTS = Report(
    "payments",
    "Every order to the settlement bank. Only its status ever changes.",
    "general",
    (
        Column("payment_id", Type.ID, "The EndToEndId of its pacs.009."),
        Column("value_date", Type.DATE, "A business day."),
        PARTICIPANT,
        CURRENCY,
        Column("amount", Type.MONEY),
        Column("purpose", Type.TEXT),
        Column("batch", Type.WHOLE, "Empty, as payments are not yet released in batches.", optional=True),
        Column("status", Type.CHOICE, "`ordered`, then `confirmed` or `returned` by the bank's statement."),
        Column("holder", Type.CODE, "The final holder, if it is for just one.", optional=True),
        _CAUSE,
        AT,
        _BOOK,
    ),
    key=("payment_id",),
    spanish="pagos",
    owners=("participant",),
)
