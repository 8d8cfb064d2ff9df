"""Reports of the currency cycles."""

from contracts.columns import Column, Type
from contracts.reports import Report
from contracts.reports.general import ASSET, AT, CURRENCY, PARTICIPANT
from contracts.reports.securities import BUYER, SELLER, SETTLEMENT_DATE, TRADE_DATE, TRADE_ID

_FEED = Column("feed", Type.WHOLE, "1, 2 or 3.")
_CYCLE = Column("cycle", Type.WHOLE, "1, 2 or 3.")
_ROUND = Column("round", Type.WHOLE, "From 1.")
_FLOW = (
    Column("payer", Type.PARTICIPANT),
    Column("receiver", Type.PARTICIPANT),
    CURRENCY,
    Column("amount", Type.MONEY),
)
_TERMS = (
    BUYER,
    SELLER,
    Column("fx_currency", Type.CURRENCY),
    Column("quantity", Type.MONEY),
    CURRENCY,
    Column("amount", Type.MONEY, "The countervalue."),
)
_SHORT = Column("short_participant", Type.PARTICIPANT, "Whose shortfall took it out.")
_CAUSE = Column("cause", Type.CHOICE, "`default`, or `knock_on` if it was short only through others' withdrawals.")
_SIDES = ("buyer", "seller")

FX_POSITIONS = Report(
    "fx_positions",
    "Bilateral net positions per feed and currency, as first announced.",
    "fx",
    (SETTLEMENT_DATE, _FEED, *_FLOW),
    key=("settlement_date", "feed", "payer", "receiver", "currency"),
    spanish="posiciones netas bilaterales",
    owners=("payer", "receiver"),
)

FX_PAYMENTS = Report(
    "fx_payments",
    "What moved in each currency cycle, per netting set.",
    "fx",
    (SETTLEMENT_DATE, _CYCLE, _FEED, *_FLOW),
    key=("settlement_date", "cycle", "feed", "payer", "receiver", "currency"),
    spanish="pagos de divisas",
    owners=("payer", "receiver"),
)

FX_CALLS = Report(
    "fx_calls",
    "What each participant has to pay in before a cut-off: as announced or, for the open cycle, as it stands now.",
    "fx",
    (
        SETTLEMENT_DATE,
        _CYCLE,
        PARTICIPANT,
        CURRENCY,
        Column("needs", Type.MONEY, "The sum of its debit positions, rolled trades included."),
        Column("available", Type.MONEY, "Its deposits less what earlier cycles took."),
        Column("to_pay", Type.MONEY),
        Column("cut_off", Type.MOMENT),
    ),
    key=("settlement_date", "cycle", "participant", "currency"),
    spanish="fondos por entregar",
    owners=("participant",),
)

FX_AT_RISK = Report(
    "fx_at_risk",
    "Between a feed and its cut-off: the trades that each participant would lose if it alone paid in nothing more.",
    "fx",
    (SETTLEMENT_DATE, _CYCLE, PARTICIPANT, TRADE_ID, TRADE_DATE, *_TERMS, Column("short_currency", Type.CURRENCY)),
    key=("settlement_date", "cycle", "participant", "trade_id", "trade_date"),
    spanish="operaciones en riesgo",
    owners=("participant",),
    masked=_SIDES,
)

FX_CYCLES = Report(
    "fx_cycles",
    "How many trades each currency cycle took up, and what became of them.",
    "fx",
    (
        SETTLEMENT_DATE,
        _CYCLE,
        Column("trades", Type.WHOLE),
        Column("settled", Type.WHOLE),
        Column("rolled", Type.WHOLE),
        Column("failed", Type.WHOLE),
        Column("rounds", Type.WHOLE),
    ),
    key=("settlement_date", "cycle"),
    spanish="procesos de liquidación de divisas",
)

FX_SHORTFALLS = Report(
    "fx_shortfalls",
    "Who was short of which currency, in each round of each cycle.",
    "fx",
    (
        SETTLEMENT_DATE,
        _CYCLE,
        _ROUND,
        PARTICIPANT,
        CURRENCY,
        Column("needs", Type.MONEY),
        Column("shortfall", Type.MONEY),
        _CAUSE,
    ),
    key=("settlement_date", "cycle", "round", "participant", "currency"),
    spanish="faltantes de divisas",
    owners=("participant",),
)

FX_WITHDRAWALS = Report(
    "fx_withdrawals",
    "Currency trades that left a cycle: they rolled on or, from the last, failed.",
    "fx",
    (
        SETTLEMENT_DATE,
        _CYCLE,
        TRADE_ID,
        TRADE_DATE,
        _ROUND,
        _FEED,
        *_TERMS,
        _SHORT,
        Column("short_currency", Type.CURRENCY),
        Column("rule", Type.CHOICE, "`not_nominated` or `trade_order`."),
        _CAUSE,
    ),
    key=("settlement_date", "cycle", "trade_id", "trade_date"),
    spanish="retiros de divisas",
    exported=False,  # a trade is in it once for each cycle that it left
    owners=_SIDES,
    masked=(*_SIDES, "short_participant"),
)

FX_FAILED_TRADES = Report(
    "fx_failed_trades",
    "Where each currency trade that left the last cycle stands now.",
    "fx",
    (
        SETTLEMENT_DATE,
        TRADE_ID,
        TRADE_DATE,
        *_TERMS,
        _SHORT,
        Column("status", Type.CHOICE, "`failed`, `settled_gross` or `annulled`."),
        Column("resolution", Type.CHOICE, "The operator's action, or `cancelled`.", optional=True),
        Column("resolved_at", Type.MOMENT, optional=True),
    ),
    key=("settlement_date", "trade_id", "trade_date"),
    spanish="operaciones de divisas incumplidas",
    owners=_SIDES,
    masked=(*_SIDES, "short_participant"),
)

FX_STATUS = Report(
    "fx_status",
    "Where every currency trade stands.",
    "fx",
    (
        TRADE_ID,
        Column("status", Type.CHOICE, "`pending`, `settled`, `failed`, `settled_gross` or `annulled`."),
        Column("cycle", Type.WHOLE, "The cycle in which it settled.", optional=True),
        TRADE_DATE,
        SETTLEMENT_DATE,
        Column("feed", Type.WHOLE, "The feed that it joined.", optional=True),
        BUYER,
        SELLER,
    ),
    key=("trade_date", "trade_id"),
    spanish="estado de operaciones de divisas",
    owners=_SIDES,
    masked=_SIDES,
)

FX_ALLOCATIONS = Report(
    "fx_allocations",
    "The final holders of each side of each currency trade. After the deadline, the rest is under the side's RUT.",
    "fx",
    (TRADE_ID, PARTICIPANT, Column("holder", Type.CODE), Column("amount", Type.MONEY), TRADE_DATE),
    key=("trade_date", "trade_id", "participant", "holder"),
    spanish="asignaciones de divisas",
    owners=("participant",),
)

FX_ADJUSTMENTS = Report(
    "fx_adjustments",
    "What participants owe or are owed, outside any cycle, because a settled currency trade was corrected.",
    "fx",
    (AT, TRADE_DATE, TRADE_ID, PARTICIPANT, ASSET, Column("net", Type.MONEY, "Positive for what is received.")),
    key=("at", "trade_date", "trade_id", "participant", "asset"),
    spanish="ajustes de divisas",
    owners=("participant",),
)
