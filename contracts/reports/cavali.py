"""Reports of CAVALI's procedure (Reglamento Interno de CAVALI, Cap. VII)."""

from contracts.columns import Column, Type
from contracts.reports import Report
from contracts.reports.general import CURRENCY, PARTICIPANT
from contracts.reports.securities import SETTLEMENT_DATE

WITHDRAWAL_PENALTIES = Report(
    "withdrawal_penalties",
    "What each defaulter is billed for the trades that it caused to leave the first process.",
    "securities",
    (
        SETTLEMENT_DATE,
        PARTICIPANT,
        CURRENCY,
        Column("trades", Type.WHOLE),
        Column("withdrawn", Type.MONEY, "Their amounts."),
        Column("penalty", Type.MONEY),
        Column("adjustment_id", Type.ID, "It is among the open adjustments until it is paid or waived."),
    ),
    key=("settlement_date", "participant", "currency"),
    spanish="penalidades por retiro",
    owners=("participant",),
)
