"""Reports of the guarantee system: liquidity, prices, grades, margin calls and the trust."""

from contracts.columns import Column, Type
from contracts.reports import Report
from contracts.reports.general import ASSET, AT, CURRENCY, DATE, INSTRUMENT, PARTICIPANT


def _statistic(name: str, about: str, places: int = 6) -> Column:
    return Column(name, Type.STATISTIC, about, optional=True, places=places)


_CLASS = Column("class", Type.CHOICE, "`alta`, `media`, `baja` or `minima`.")
_INDEX = Column("index", Type.STATISTIC, "From 0 to 10.", places=6)
_PRODUCT = Column("product", Type.CHOICE, "`repo`, `forward`, `loan` or `rlt`.")
_CONTRACT = Column("contract", Type.ID, "Its id; an RLT pool is PARTICIPANT/CURRENCY.")
_GUARANTEE = Column("guarantee", Type.NUMBER, "The total guarantee, in percent.", optional=True)
_TEST = (
    _GUARANTEE,
    Column("excess", Type.MONEY, "Cover less what is owed; negative for a deficit."),
    Column("call", Type.MONEY, "0 if there is none."),
    CURRENCY,
    Column("cover", Type.MONEY, "The collateral's value less its guarantee."),
    Column("owed", Type.MONEY, "What the collateral must cover."),
    Column("tolerance", Type.MONEY, "The margin guarantee: the largest deficit that brings no call."),
    Column("open_calls", Type.MONEY, "Earlier calls not yet met."),
)
_HEADROOM = Column(
    "headroom", Type.NUMBER, "Percent that the underlying's price can fall before a call.", optional=True, places=2
)

BURSATILITY = Report(
    "bursatility",
    "Each active instrument's liquidity index for the day, with its components.",
    "bursatility",
    (
        DATE,
        INSTRUMENT,
        _INDEX,
        _CLASS,
        Column("family", Type.CHOICE),
        Column("trades", Type.WHOLE, "In the window."),
        Column("days", Type.WHOLE, "On which it traded."),
        _statistic("volume", "In the home currency.", 2),
        _statistic("presence", "Its days over those of the instrument that traded most often."),
        _statistic("family_index", "From 0 to 1; empty if it stopped at the first stage."),
        _statistic("total_index", "The same against all families."),
        Column("in_grace", Type.FLAG, "Whether it is a new issue, whose class does not count yet."),
    ),
    key=("date", "instrument"),
    spanish="bursatilidad",
    public=True,
)

BURSATILITY_CLASSES = Report(
    "bursatility_classes",
    "The class in force each month. An issue in its grace period has none.",
    "bursatility",
    (
        Column("month", Type.DATE, "Its first day."),
        INSTRUMENT,
        _CLASS,
        _INDEX,
        Column("classed_on", Type.DATE, "The first business day, or when it entered or left its grace period."),
    ),
    key=("month", "instrument"),
    spanish="bursatilidad mensual",
    public=True,
)

VALUATIONS = Report(
    "valuations",
    "Each instrument's base and adjusted price, with the source and the rule that gave it.",
    "valuation",
    (
        DATE,
        INSTRUMENT,
        Column("base_price", Type.NUMBER, "Per share, or percent of face."),
        Column("haircut", Type.NUMBER, "Percent. Margins use it unrounded.", places=6),
        Column("adjusted_price", Type.NUMBER, "Margins use it unrounded."),
        Column("source", Type.CODE, "A vendor, `session`, `bulletin` or `placement`."),
        Column(
            "rule",
            Type.CHOICE,
            "`session`, `lower_of_two`, `lowest_vendor`, `international`, `bulletin`, `placement` or `carried`.",
        ),
        Column("age", Type.WHOLE, "Calendar days since the price was set."),
        Column("liquidity", Type.CHOICE, "Its class, or its exemption: `international`, `market_maker`, `new_issue`."),
        Column("full_haircut", Type.NUMBER, "The class's percent, before it is prorated."),
        Column("haircut_days", Type.WHOLE, "The days to maturity that prorate it."),
        _statistic("variation", "The coefficient of variation of its vector price, in percent."),
    ),
    key=("date", "instrument"),
    spanish="valoraciones",
    public=True,
)

RATING_GRADES = Report(
    "rating_grades",
    "Each listed instrument's grade on the generic scale.",
    "valuation",
    (
        DATE,
        INSTRUMENT,
        Column("grade", Type.CHOICE, "A to F: the one that margins use this month."),
        Column(
            "basis",
            Type.CHOICE,
            "`rated`, `second_best`, `treasury`, `above_treasury`, `issuer`, `unrated` or `not_registered`.",
        ),
        Column("ratings_until", Type.DATE, "The last day whose ratings of it count."),
        Column("latest_grade", Type.CHOICE, "What every rating published so far would give."),
    ),
    key=("date", "instrument"),
    spanish="escala genérica",
    public=True,
)

MARGIN_CALLS = Report(
    "margin_calls",
    "The morning's test of each tri-party repo.",
    "margins",
    (DATE, Column("repo_id", Type.ID), *_TEST, _HEADROOM, Column("borrower", Type.PARTICIPANT), INSTRUMENT),
    key=("date", "repo_id"),
    spanish="llamadas a margen",
    owners=("borrower",),
)

MARGIN_TESTS = Report(
    "margin_tests",
    "The same test of each forward, securities loan and RLT pool.",
    "margins",
    (DATE, _PRODUCT, _CONTRACT, PARTICIPANT, *_TEST),
    key=("date", "product", "contract"),
    spanish="suficiencia de garantías",
    owners=("participant",),
)

MARGIN_TOTALS = Report(
    "margin_totals",
    "The morning's tests and calls, added up for each participant.",
    "margins",
    (
        DATE,
        PARTICIPANT,
        CURRENCY,
        Column("positions", Type.WHOLE, "Those that were valued."),
        Column("calls", Type.WHOLE),
        Column("called", Type.MONEY),
    ),
    key=("date", "participant", "currency"),
    spanish="resumen de llamadas",
    owners=("participant",),
)

UNVALUED = Report(
    "unvalued",
    "Contracts and collateral that could not be valued. None of it is taken as covered, or as cover.",
    "margins",
    (DATE, _PRODUCT, _CONTRACT, PARTICIPANT, Column("reason", Type.TEXT)),
    key=("date", "product", "contract", "participant", "reason"),
    spanish="sin valorar",
    owners=("participant",),
)

COLLATERAL_CALLS = Report(
    "collateral_calls",
    "Every call, of any product, and how far it has been met.",
    "margins",
    (
        DATE,
        _PRODUCT,
        _CONTRACT,
        PARTICIPANT,
        CURRENCY,
        Column("call", Type.MONEY),
        Column("in_securities", Type.MONEY, "Met in securities, at their value less their guarantee."),
        Column("in_cash", Type.MONEY, "Met in cash, or debited."),
        Column("open", Type.MONEY),
        Column("debit_on", Type.DATE),
        Column("status", Type.CHOICE, "`open`, `met`, `debited`, `unpaid`, or `lapsed` if its contract ended first."),
    ),
    key=("date", "product", "contract"),
    spanish="estado de las llamadas",
    owners=("participant",),
)

COLLATERAL = Report(
    "collateral",
    "What the trust holds for each position, but a declared pledge. A negative amount has been retired from that.",
    "margins",
    (_PRODUCT, _CONTRACT, PARTICIPANT, ASSET, Column("amount", Type.MONEY)),
    key=("product", "contract", "participant", "asset"),
    spanish="garantías aportadas",
    owners=("participant",),
)

COLLATERAL_MOVEMENTS = Report(
    "collateral_movements",
    "Each change in that collateral, and the income passed on to its owner.",
    "margins",
    (
        AT,
        _PRODUCT,
        _CONTRACT,
        PARTICIPANT,
        ASSET,
        Column("amount", Type.MONEY, "Positive for what enters the trust."),
        Column("reason", Type.TEXT),
    ),
    key=("at", "product", "contract", "participant", "asset", "reason"),
    spanish="movimientos de garantías",
    owners=("participant",),
)

REQUEST_OUTCOMES = Report(
    "request_outcomes",
    "What became of each collateral request.",
    "margins",
    (
        AT,
        PARTICIPANT,
        Column("request_id", Type.ID),
        Column("action", Type.CHOICE),
        Column("status", Type.CHOICE, "`done`, `scheduled` or `refused`."),
        Column("reason", Type.TEXT),
    ),
    key=("at", "participant", "request_id"),
    spanish="resultado de solicitudes",
    owners=("participant",),
)

RLT_EXPOSURES = Report(
    "rlt_exposures",
    "What each side of each RLT contract must keep in its pool.",
    "margins",
    (
        DATE,
        Column("repo_id", Type.ID),
        Column("side", Type.CHOICE, "`borrower` or `lender`."),
        PARTICIPANT,
        CURRENCY,
        Column("contract_value", Type.MONEY, "The amount and its interest to the day."),
        Column("market_value", Type.MONEY, "The underlying at its base price."),
        Column("loss", Type.MONEY, "The difference, on the side that it goes against."),
        _GUARANTEE,
        Column("required", Type.MONEY, "The guarantee on the contract's value, and the loss."),
    ),
    key=("date", "repo_id", "side"),
    spanish="exposiciones RLT",
    owners=("participant",),
)

RLT_ELIGIBLE = Report(
    "rlt_eligible",
    "The securities that serve as RLT collateral from the next morning.",
    "margins",
    (DATE, INSTRUMENT, Column("liquidity", Type.CHOICE, "Its class, or `exception` in its grace period.")),
    key=("date", "instrument"),
    spanish="garantías admisibles RLT",
    public=True,
)

RLT_SUBSTITUTIONS = Report(
    "rlt_substitutions",
    "RLT collateral that the exchange requires to be replaced, as of each morning.",
    "margins",
    (
        DATE,
        _CONTRACT,
        PARTICIPANT,
        ASSET,
        Column("amount", Type.MONEY),
        Column("reason", Type.TEXT),
        Column("due", Type.MOMENT, "After this it counts for nothing."),
    ),
    key=("date", "contract", "asset"),
    spanish="sustituciones requeridas",
    owners=("participant",),
)

RLT_VOLATILITIES = Report(
    "rlt_volatilities",
    "The day's guarantee for each market-maker issue, with its components. All but duration are in percent.",
    "margins",
    (
        DATE,
        INSTRUMENT,
        Column("grade", Type.CHOICE),
        _statistic("price_volatility", "Daily, by EWMA."),
        _statistic("rate_volatility", "Of the sovereign yield at its term; daily, by EWMA."),
        _statistic("duration", "Modified, in years."),
        _statistic("spread", "Its grade's mean yield over the sovereign curve."),
        _statistic("compliance", "The compliance guarantee."),
        _statistic("margin", "The margin guarantee."),
    ),
    key=("date", "instrument"),
    spanish="volatilidades RLT",
    public=True,
)

RLT_GUARANTEE = Report(
    "rlt_guarantee",
    "The one percentage of the RLT market: the day's average, and the month's fixing.",
    "margins",
    (
        DATE,
        Column("instruments", Type.WHOLE, "How many were averaged."),
        *(
            Column(name, Type.NUMBER, about, places=2)
            for name, about in (
                ("compliance", "The day's."),
                ("margin", "The day's."),
                ("compliance_in_force", "The month's."),
                ("margin_in_force", "The month's."),
            )
        ),
        Column("fixed_on", Type.DATE),
    ),
    key=("date",),
    spanish="porcentaje de garantía RLT",
    public=True,
)

RLT_REALISATIONS = Report(
    "rlt_realisations",
    "Collateral handed over after a default. A row with no asset is what it could not cover.",
    "margins",
    (
        AT,
        Column("default_id", Type.ID),
        PARTICIPANT,
        Column("beneficiary", Type.PARTICIPANT),
        Column("asset", Type.ASSET, optional=True),
        Column("amount", Type.MONEY, optional=True),
        CURRENCY,
        Column("value", Type.NUMBER, "At the adjusted price.", places=2),
    ),
    key=("at", "default_id", "asset"),
    spanish="garantías liquidadas",
    owners=("participant", "beneficiary"),
    masked=("participant", "beneficiary"),
)


CONTRACT_STATES = Report(
    "contract_states",
    "Where every repo, forward, securities loan and RLT stands.",
    "margins",
    (
        _PRODUCT,
        Column("contract", Type.ID),
        Column("state", Type.CHOICE, "`agreed`, `live`, `matured`, `defaulted` or `cancelled`."),
        Column("participant", Type.PARTICIPANT, "Who posts the guarantee."),
        Column("counterparty", Type.PARTICIPANT),
        Column("start_date", Type.DATE),
        Column("end_date", Type.DATE),
    ),
    key=("product", "contract"),
    spanish="estado de los contratos",
    owners=("participant", "counterparty"),
    masked=("participant", "counterparty"),
    exported=False,  # it has a row for every contract
)
