"""Reports of CAVALI's settlement fund."""

from contracts.columns import Column, Type
from contracts.reports import Report
from contracts.reports.general import AT, CURRENCY, DATE, INSTRUMENT, PARTICIPANT

_OWN = ("participant",)
_AMOUNT = Column("amount", Type.MONEY)
_USE_ID = Column("use_id", Type.ID, "The claim's event_id; for a cycle, its date, participant and currency.")
_PURPOSE = Column("purpose", Type.CHOICE, "`execution` or `net_balance`.")
_MOVEMENT = Column("movement", Type.TEXT)
_SIZE = (
    Column("minimum", Type.MONEY, "Monto mínimo, in the market's currency."),
    Column("target", Type.MONEY, "Monto objetivo."),
    Column("other_minimum", Type.MONEY, "With the other N that the rulebook gives."),
    Column("other_target", Type.MONEY),
    Column("fund", Type.MONEY, "The sum of the accounts on the day, what they have lent included."),
    Column("first_day", Type.DATE, "The start of the data."),
    Column("last_day", Type.DATE),
    Column("worst_day", Type.DATE, "The day that sets the minimum."),
    Column("excluded", Type.WHOLE, "Fails left out with a reason."),
    Column("unmeasured", Type.WHOLE, "Fails left out for lack of prices or a rate. With any, the size is a floor."),
)

FUND_CONTRIBUTIONS = Report(
    "fund_contributions",
    "What each day's settled trades contribute. It reaches the accounts the next month.",
    "fund",
    (
        DATE,
        PARTICIPANT,
        CURRENCY,
        _AMOUNT,
        Column("basis", Type.CHOICE, "`equity`, paid by the participant, or `debt`, paid by CAVALI."),
        Column("settled", Type.MONEY, "Equity purchases plus sales.", optional=True),
        Column("trades", Type.WHOLE, "Purchases plus sales."),
    ),
    key=("date", "participant", "currency", "basis"),
    spanish="aportes al fondo",
    owners=_OWN,
)

FUND_BILLS = Report(
    "fund_bills",
    "Each month's equity contributions and each entrant's direct ones, and what has been paid of them.",
    "fund",
    (
        DATE,
        PARTICIPANT,
        CURRENCY,
        Column("concept", Type.TEXT, "The month, or the application."),
        _AMOUNT,
        Column("paid", Type.MONEY),
        Column("due", Type.DATE),
        Column("status", Type.CHOICE, "`open`, `overdue`, `paid`, or `dropped` when the fund is dissolved."),
    ),
    key=("date", "participant", "currency", "concept"),
    spanish="cobranza de aportes",
    owners=_OWN,
)

FUND_ACCOUNTS = Report(
    "fund_accounts",
    "Each individual account as at the clock. The global account is their sum.",
    "fund",
    (
        PARTICIPANT,
        CURRENCY,
        Column("balance", Type.MONEY),
        Column("lent", Type.MONEY, "Drawn for a defaulter and not yet repaid."),
    ),
    key=("participant", "currency"),
    spanish="cuentas individuales",
    owners=_OWN,
)

FUND_MOVEMENTS = Report(
    "fund_movements",
    "Everything that has entered or left an individual account.",
    "fund",
    (
        PARTICIPANT,
        CURRENCY,
        Column("number", Type.WHOLE, "Its place in the account."),
        AT,
        _MOVEMENT,
        Column("reference", Type.ID, optional=True),
        _AMOUNT,
        Column("balance", Type.MONEY, "After it."),
    ),
    key=("participant", "currency", "number"),
    spanish="movimientos del fondo",
    owners=_OWN,
    masked=("reference",),
)

FUND_QUARTERS = Report(
    "fund_quarters",
    "Each quarter of the global account: its opening balance, its movements by sort and its closing balance.",
    "fund",
    (Column("quarter", Type.CODE, "Such as 2025Q3."), CURRENCY, Column("line", Type.WHOLE), _MOVEMENT, _AMOUNT),
    key=("quarter", "currency", "line"),
    spanish="informe trimestral",
)

FUND_USES = Report(
    "fund_uses",
    "Each claim on the fund, and each net balance that it covered in a cycle.",
    "fund",
    (
        DATE,
        PARTICIPANT,
        _PURPOSE,
        Column("requested", Type.MONEY, "The claim, or the shortfall at the cut-off."),
        Column("covered", Type.MONEY),
        Column("penalty", Type.MONEY),
        CURRENCY,
        Column("granted", Type.MONEY, "What the limits allowed. A cycle may need less, after its withdrawals."),
        Column("due", Type.MOMENT, "The deadline for repayment."),
        _USE_ID,
    ),
    key=("date", "participant", "use_id"),
    spanish="utilizaciones del fondo",
    owners=_OWN,
)

FUND_SHARES = Report(
    "fund_shares",
    "What each account lent to each use.",
    "fund",
    (DATE, Column("defaulter", Type.PARTICIPANT), PARTICIPANT, CURRENCY, _AMOUNT, _USE_ID),
    key=("date", "defaulter", "participant", "currency", "use_id"),
    spanish="participación en la utilización",
    owners=_OWN,
    masked=("defaulter", "use_id"),
)

FUND_REPAYMENTS = Report(
    "fund_repayments",
    "How each repayment, or the proceeds of blocked securities, was applied.",
    "fund",
    (
        AT,
        PARTICIPANT,
        _USE_ID,
        CURRENCY,
        Column("to_others", Type.MONEY, "Principal returned to the other accounts."),
        Column("to_own", Type.MONEY),
        Column("penalty", Type.MONEY),
        Column("interest", Type.MONEY),
        Column("late", Type.FLAG, "Whether it came after the deadline."),
        Column("event_id", Type.ID),
    ),
    key=("at", "participant", "use_id", "event_id"),
    spanish="reposiciones",
    owners=_OWN,
)

FUND_DEBTS = Report(
    "fund_debts",
    "What each defaulter would have to pay now.",
    "fund",
    (
        PARTICIPANT,
        _USE_ID,
        DATE,
        _PURPOSE,
        CURRENCY,
        Column("principal", Type.MONEY),
        Column("penalty", Type.MONEY),
        Column("interest", Type.MONEY, "Empty while its rate is missing.", optional=True),
        Column("total", Type.MONEY, optional=True),
        Column("due", Type.MOMENT),
        Column("status", Type.CHOICE, "`open`, `overdue`, `sale_requested` or `sold`."),
        Column("blocked", Type.TEXT, "The securities held against it.", optional=True),
    ),
    key=("participant", "use_id"),
    spanish="deudas con el fondo",
    owners=_OWN,
)

FUND_VOLATILITY = Report(
    "fund_volatility",
    "The price fluctuation (FP) of each security that has failed.",
    "fund",
    (
        DATE,
        INSTRUMENT,
        Column("fluctuation", Type.STATISTIC, "A fraction.", places=9),
        Column("span", Type.WHOLE, "The days of the returns that gave the widest interval."),
        Column("closes", Type.WHOLE),
    ),
    key=("date", "instrument"),
    spanish="fluctuación de precios",
    public=True,
)

FUND_SIZE = Report(
    "fund_size",
    "The minimum and target size, each month.",
    "fund",
    (DATE, *_SIZE),
    key=("date",),
    spanish="tamaño del fondo",
    public=True,
)

FUND_FILINGS = Report(
    "fund_filings",
    "The size on data to 31 December, as filed with the regulator by 15 February.",
    "fund",
    (DATE, *_SIZE),
    key=("date",),
    spanish="comunicación anual",
    public=True,
)

FUND_PROJECTION = Report(
    "fund_projection",
    "The equity contribution rate that reaches the minimum size in so many years.",
    "fund",
    (
        Column("years", Type.WHOLE),
        Column("rate", Type.NUMBER, "Percent of the amount settled, rounded up.", places=6),
        Column("current_rate", Type.NUMBER),
        Column("minimum", Type.MONEY),
        Column("fund", Type.MONEY),
        Column("turnover", Type.MONEY, "A year's equity purchases plus sales, before growth."),
    ),
    key=("years",),
    spanish="proyección del aporte",
    exported=False,
)

FUND_DISSOLUTION = Report(
    "fund_dissolution",
    "How the fund was divided when CAVALI was dissolved.",
    "fund",
    (
        AT,
        CURRENCY,
        Column("fund", Type.MONEY),
        Column("own_contributions", Type.MONEY, "CAVALI's, which go back to it."),
        Column("own_return", Type.MONEY, "What they earned, net of the fee and expenses."),
        Column("transferred", Type.MONEY, "To the fund of the institution that takes its place."),
    ),
    key=("at", "currency"),
    spanish="destino del fondo",
)

_LIMIT = Column("limit", Type.CHOICE, "`deposits`, `securities`, `concentration` or `rating`.")
_SUBJECT = Column("subject", Type.TEXT, "The group, institution or position; `fund` for the whole.")

FUND_LIMITS = Report(
    "fund_limits",
    "Each portfolio against the investment limits.",
    "fund",
    (
        DATE,
        _LIMIT,
        _SUBJECT,
        Column("amount", Type.MONEY, "In the market's currency."),
        Column("percent", Type.NUMBER, "Of the portfolio.", places=2),
        Column("bound", Type.TEXT),
        Column("breached", Type.FLAG),
    ),
    key=("date", "limit", "subject"),
    spanish="límites de inversión",
)

FUND_BREACHES = Report(
    "fund_breaches",
    "Each breach of an investment limit, and its two deadlines.",
    "fund",
    (
        DATE,
        _LIMIT,
        _SUBJECT,
        Column("report_by", Type.DATE),
        Column("cure_by", Type.DATE),
        Column("cured_on", Type.DATE, optional=True),
        Column("status", Type.CHOICE, "`open`, `overdue` or `cured`."),
    ),
    key=("date", "limit", "subject"),
    spanish="excesos de inversión",
)

FUND_CLEARANCES = Report(
    "fund_clearances",
    "Whether each order may be placed.",
    "fund",
    (
        Column("order_id", Type.ID),
        AT,
        Column("allowed", Type.FLAG),
        Column("reason", Type.TEXT, optional=True),
    ),
    key=("order_id", "at"),
    spanish="autorizaciones de inversión",
)
