"""The reconciliation of the bank's statements with the books."""

from contracts.columns import Column, Type
from contracts.reports import Report
from contracts.reports.general import CURRENCY, DATE

BANK_BREAKS = Report(
    "bank_breaks",
    "Where the bank and the books disagree, for each day and currency that a statement covers.",
    "banking",
    (
        DATE,
        CURRENCY,
        Column(
            "problem",
            Type.CHOICE,
            "`not_in_books`, `not_in_bank`, `amount_differs`, `unidentified`, `reversal` or `out_of_balance`.",
        ),
        Column("direction", Type.CHOICE, "`credit` for funding, `debit` for what is paid out.", optional=True),
        Column("participant", Type.PARTICIPANT, optional=True),
        Column("reference", Type.ID, optional=True),
        Column("bank", Type.MONEY, "The entry; out of balance, the closing balance.", optional=True),
        Column("books", Type.MONEY, "Ours; out of balance, the opening balance plus the entries.", optional=True),
        Column("account", Type.CODE, optional=True),
    ),
    key=("date", "currency", "problem", "participant", "reference"),
    spanish="partidas de conciliación",
)
