"""Reports of CAVALI's procedure (Reglamento Interno de CAVALI, Cap. VII)."""

from dataclasses import replace

from contracts.columns import Column, Type
from contracts.reports import Report
from contracts.reports.general import AT, CURRENCY, DATE, INSTRUMENT, PARTICIPANT
from contracts.reports.securities import SETTLEMENT_DATE, TRADE_DATE, TRADE_ID

_SIDE = Column("side", Type.CHOICE, "`buy` or `sell`.")
_QUANTITY, _AMOUNT = Column("quantity", Type.WHOLE), Column("amount", Type.MONEY)
_DEFAULTER = Column("defaulter", Type.PARTICIPANT, "Who was to settle the side that failed.")
_AFFECTED = Column("affected", Type.PARTICIPANT, "The broker on the other side.")
_PARTIES = ("defaulter", "affected")
_SETTLES_THROUGH = Column("settles_through", Type.PARTICIPANT)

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

TRADE_ALLOCATIONS = Report(
    "trade_allocations",
    "The final holders of each side that has been allocated. Any other side is wholly on its broker's own RUT.",
    "securities",
    (
        TRADE_DATE,
        TRADE_ID,
        PARTICIPANT,
        _SIDE,
        Column("holder", Type.CODE),
        INSTRUMENT,
        _QUANTITY,
        Column("basis", Type.CHOICE, "`allocated` by the deadline, `reallocated` after it, or the `remainder`."),
    ),
    key=("trade_date", "trade_id", "participant", "side", "holder", "basis"),
    spanish="titulares por operación",
    owners=("participant",),
)

MANDATES = Report(
    "mandates",
    "Where each mandate to settle for another participant stands.",
    "securities",
    (
        PARTICIPANT,
        Column("mandate_id", Type.ID),
        AT,
        _SETTLES_THROUGH,
        replace(TRADE_DATE, optional=True),
        replace(TRADE_ID, optional=True),
        Column("holder", Type.CODE, optional=True),
        Column("status", Type.CHOICE, "A state of the mandate's lifecycle."),
        Column("confirm_by", Type.MOMENT, "For one trade: the cut-off of its first process.", optional=True),
        Column("confirmed", Type.MOMENT, optional=True),
    ),
    key=("participant", "mandate_id"),
    spanish="encargos",
    owners=("participant", "settles_through"),
)

ENTRUSTED_TRADES = Report(
    "entrusted_trades",
    "Each side of a trade that another participant settles.",
    "securities",
    (
        TRADE_DATE,
        TRADE_ID,
        _SIDE,
        PARTICIPANT,
        _SETTLES_THROUGH,
        SETTLEMENT_DATE,
        INSTRUMENT,
        _QUANTITY,
        CURRENCY,
        _AMOUNT,
    ),
    key=("trade_date", "trade_id", "side"),
    spanish="operaciones encargadas",
    owners=("participant", "settles_through"),
    exported=False,  # one mandate can cover every trade of a broker
)

EARLY_TRADES = Report(
    "early_trades",
    "Each party to a trade that one of them has asked to settle early.",
    "securities",
    (
        TRADE_DATE,
        TRADE_ID,
        PARTICIPANT,
        Column("asked_at", Type.MOMENT, "Empty while this party has not asked.", optional=True),
        Column("status", Type.CHOICE, "`requested`, `agreed` or `lapsed`."),
        Column("due_date", Type.DATE, "The agreed day."),
        SETTLEMENT_DATE,
    ),
    key=("trade_date", "trade_id", "participant"),
    spanish="operaciones anticipadas",
    owners=("participant",),
)

_COVERAGE = (
    Column("imc", Type.MONEY, "Its minimum coverage. Every figure is in the market's currency."),
    Column("individual", Type.MONEY, "What counts of its own account in the settlement fund."),
    Column("mutual", Type.MONEY, "What counts of the fund's global account."),
    Column("required", Type.MONEY, "The rest, which has to be a credit line or cash."),
    Column("credit_line", Type.MONEY),
    Column("cash", Type.MONEY),
    Column("shortfall", Type.MONEY),
)

COVERAGE = Report(
    "coverage",
    "How each participant's minimum coverage (IMC) is constituted now.",
    "securities",
    (PARTICIPANT, *_COVERAGE, Column("suspended_since", Type.MOMENT, optional=True)),
    key=("participant",),
    spanish="cobertura mínima",
    owners=("participant",),
)

COVERAGE_CHECKS = Report(
    "coverage_checks",
    "Each morning's check of the minimum coverage, and each cure.",
    "securities",
    (AT, PARTICIPANT, *_COVERAGE, Column("status", Type.CHOICE, "`met`, `suspended` or `cured`.")),
    key=("at", "participant", "status"),
    spanish="verificaciones de cobertura",
    owners=("participant",),
)


def _percent(name: str, about: str) -> Column:
    return Column(name, Type.NUMBER, about, optional=True, places=4)


COVERAGE_VARIABLES = Report(
    "coverage_variables",
    "The market's exposure, over the two years that end at the clock and in the market's currency.",
    "securities",
    (
        DATE,
        Column("since", Type.DATE, "Later than two years ago while the books are younger."),
        Column("days", Type.WHOLE, "Business days."),
        Column("mean_settled", Type.MONEY, "Purchases and sales, on a mean day."),
        _percent("net_debit_percent", "Net debit balances, in percent of that."),
        _percent("withdrawn_percent", "Trades that left a process, in percent of the same."),
        Column("exposure_days", Type.WHOLE),
        Column("least_imc", Type.MONEY, "The mean that participants must hold as a line or cash.", optional=True),
        Column("unconverted", Type.TEXT, "Currencies that were left out on days without a rate.", optional=True),
    ),
    key=("date",),
    spanish="variables de cobertura",
)

COVERAGE_SHARES = Report(
    "coverage_shares",
    "Each participant's part of the market's exposure, over the same days.",
    "securities",
    (
        DATE,
        PARTICIPANT,
        Column("settled", Type.MONEY, "Its purchases and sales."),
        _percent("settled_share", "In percent of the market's."),
        Column("net_debits", Type.MONEY, "What it paid net, day by day."),
        _percent("net_debits_share", "The same."),
        Column("withdrawn", Type.MONEY, "The trades that its shortfalls took out of a process."),
        _percent("withdrawn_share", "The same."),
    ),
    key=("date", "participant"),
    spanish="participaciones en la cobertura",
    owners=("participant",),
)


def _later(name: str, type: Type, about: str = "") -> Column:
    return Column(name, type, about, optional=True)


TRADE_DEFAULTS = Report(
    "trade_defaults",
    "Each trade that left the second process, from the affected party's notice to the last payment.",
    "securities",
    (
        SETTLEMENT_DATE,
        TRADE_ID,
        TRADE_DATE,
        Column("status", Type.CHOICE, "A state of the default's lifecycle."),
        _DEFAULTER,
        _AFFECTED,
        replace(_SIDE, about="The defaulter's: `buy` or `sell`."),
        INSTRUMENT,
        _QUANTITY,
        CURRENCY,
        _AMOUNT,
        Column("cause", Type.CHOICE, "`default`, or `knock_on`, which suspends nobody."),
        Column("choose_by", Type.MOMENT, "After this, silence means forced execution."),
        _later("consented_at", Type.MOMENT, "When the affected party agreed to an extension."),
        _later("extended_until", Type.MOMENT),
        _later("ground", Type.CHOICE, "Of the extension."),
        Column("executed", Type.WHOLE, "The quantity, so far."),
        _later("rest_annulled_at", Type.MOMENT, "Where only a part was executed."),
        _later("replacement", Type.MONEY, "What its executions brought or cost."),
        _later("commission", Type.MONEY),
        _later("interest", Type.MONEY, "On the agreed amount, until `pay_by`. Empty while its rate is missing."),
        _later("owed", Type.MONEY, "The defaulter's difference, with commission and interest."),
        _later("excess", Type.MONEY, "What is returned to the defaulter."),
        _later("pay_by", Type.MOMENT),
        _later("further_interest", Type.MONEY, "For a difference that was paid after its day."),
        _later("ended_at", Type.MOMENT),
    ),
    key=("settlement_date", "trade_id", "trade_date"),
    spanish="incumplimientos de operaciones",
    owners=_PARTIES,
    masked=_PARTIES,
)

EXECUTION_SHARES = Report(
    "execution_shares",
    "Each failed trade's part of each forced execution.",
    "securities",
    (
        SETTLEMENT_DATE,
        TRADE_ID,
        TRADE_DATE,
        Column("execution_id", Type.ID, "`resolution` for one that a `resolutions` row reported."),
        AT,
        _DEFAULTER,
        _AFFECTED,
        INSTRUMENT,
        _QUANTITY,
        Column("price", Type.NUMBER),
        CURRENCY,
        _AMOUNT,
        Column("commission", Type.MONEY),
    ),
    key=("settlement_date", "trade_id", "trade_date", "execution_id"),
    spanish="distribución de ejecuciones",
    owners=_PARTIES,
    masked=_PARTIES,
)

SUSPENSIONS = Report(
    "suspensions",
    "Each suspension for a default, with its extra period. The exchange is told, and enforces it.",
    "securities",
    (
        PARTICIPANT,
        Column("since", Type.MOMENT),
        Column("status", Type.CHOICE, "`suspended`, `extra_period` or `lifted`."),
        _later("cured_at", Type.MOMENT, "When its last default ended."),
        _later("dates", Type.WHOLE, "On how many of the last sessions it defaulted."),
        _later("until", Type.MOMENT),
    ),
    key=("participant", "since"),
    spanish="suspensiones",
    owners=("participant",),
)
