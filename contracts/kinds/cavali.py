"""What participants and operators send under CAVALI's procedure (Reglamento Interno de CAVALI, Cap. VII)."""

from dataclasses import replace

from contracts.amending import Amending
from contracts.columns import Column, Type
from contracts.kinds import Kind
from contracts.kinds.reference import AT, PARTICIPANT, PARTICIPANTS
from contracts.kinds.trading import TRADE_DATE, TRADE_ID

_OWN_TRADE = replace(TRADE_ID, about="One of its own trades.")
_WHICH_DAY = replace(TRADE_DATE, about="Needed where the id alone is not unique.", optional=True)

PARTICIPANTS.add_columns(
    Column(
        "keeps_proceeds",
        Type.FLAG,
        "Whether its cash from CAVALI's first process is kept for the second.",
        ("mantiene fondos",),
        optional=True,
    )
)

WITHDRAWAL_CHOICES = Kind(
    "withdrawal_choices",
    "The trades that a participant wants withdrawn first, or covered by the fund first, if it is short.",
    (AT, PARTICIPANT, _OWN_TRADE, _WHICH_DAY),
    identity=("at", "participant", "trade_id", "trade_date"),
    dated_by=("at",),
    rank=70,
    aliases=("operaciones a retirar",),
    sent_by=("feed", "participant"),
    sender="participant",
    amending=Amending(
        "There is none; cancel it and choose again.",
        "Send it again with `row_status` cancelled. A process that has run stands.",
        "It serves the processes still to come, and is refused if the trade has none.",
        has_row_status=True,
    ),
)
