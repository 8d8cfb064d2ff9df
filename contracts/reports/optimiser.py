"""What the optimiser decides and suggests."""

from contracts.columns import Column, Type
from contracts.reports import Report
from contracts.reports.general import CURRENCY, PARTICIPANT
from contracts.reports.securities import PROCESS, SETTLEMENT_DATE, TRADE_DATE, TRADE_ID

OPTIMISED_CYCLES = Report(
    "optimised_cycles",
    'With `withdrawal = "optimal"`: the value that left each cycle, beside the rule and the bound.',
    "securities",
    (
        SETTLEMENT_DATE,
        Column("value", Type.MONEY, "Of all the cycle's trades, in the market's currency."),
        Column("by_rule", Type.MONEY, "What the procedure's own rule would have taken out."),
        Column("withdrawn", Type.MONEY),
        Column("bound", Type.MONEY, "The least, if trades settled in part; empty if time ran out.", optional=True),
        Column("gap", Type.NUMBER, "From the bound, in percent of the value.", optional=True, places=4),
        Column("unconverted", Type.TEXT, "Currencies counted one for one, for lack of a rate.", optional=True),
        PROCESS,
    ),
    key=("settlement_date", "process"),
    spanish="ciclos optimizados",
)

FX_SUGGESTIONS = Report(
    "fx_suggestions",
    "Between a feed and its cut-off: what each short participant should nominate to settle the most with its funds.",
    "fx",
    (
        SETTLEMENT_DATE,
        Column("cycle", Type.WHOLE),
        PARTICIPANT,
        TRADE_ID,
        TRADE_DATE,
        Column("nominate", Type.FLAG, "Whether to nominate it. The others roll on or fail."),
        Column("kept_anyway", Type.FLAG, "Whether it would settle if nothing were nominated."),
        CURRENCY,
        Column("amount", Type.MONEY),
    ),
    key=("settlement_date", "cycle", "participant", "trade_id", "trade_date"),
    spanish="nominaciones sugeridas",
    owners=("participant",),
    exported=False,
)
