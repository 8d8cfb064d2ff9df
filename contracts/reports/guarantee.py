"""Reports of the BNV's guarantee fund, FOGABONA. Amounts are in the market's currency."""

from contracts.columns import Column, Type
from contracts.reports import Report
from contracts.reports.general import DATE, INSTRUMENT, PARTICIPANT

_GROUP = Column("volatility_group", Type.CHOICE)
_VAR = Column("var", Type.STATISTIC, "The group's value at risk, as a fraction.", places=9)

GUARANTEE_FUND = Report(
    "guarantee_fund",
    "The size of FOGABONA, each month.",
    "guarantee",
    (
        DATE,
        Column("calculated", Type.MONEY, "The largest daily sum of the two largest net exposures."),
        Column("amount", Type.MONEY, "After smoothing."),
        Column("single_largest", Type.MONEY, "The largest net exposure of one member."),
        Column("worst_day", Type.DATE),
        Column("stress_events", Type.WHOLE, "How many entered the calculation."),
        Column("unmeasured", Type.WHOLE, "Trades left out for lack of a group, a deviation or a rate."),
    ),
    key=("date",),
    spanish="monto del FOGABONA",
    public=True,
)

GUARANTEE_SHARES = Report(
    "guarantee_shares",
    "Each member's part of FOGABONA.",
    "guarantee",
    (
        DATE,
        PARTICIPANT,
        Column("contribution", Type.MONEY),
        Column("exposure", Type.MONEY, "The sum of its daily net exposures; positive for purchases."),
    ),
    key=("date", "participant"),
    spanish="aportes al FOGABONA",
    owners=("participant",),
)

GUARANTEE_GROUPS = Report(
    "guarantee_groups",
    "The deviation and value at risk of each volatility group.",
    "guarantee",
    (
        DATE,
        _GROUP,
        Column("instruments", Type.WHOLE, "Those that qualify."),
        Column("trades", Type.WHOLE),
        Column("deviation", Type.STATISTIC, places=9),
        _VAR,
    ),
    key=("date", "volatility_group"),
    spanish="grupos de volatilidad",
    public=True,
)

GUARANTEE_INSTRUMENTS = Report(
    "guarantee_instruments",
    "How often each instrument traded, and its deviation.",
    "guarantee",
    (
        DATE,
        INSTRUMENT,
        _GROUP,
        Column("days_traded", Type.WHOLE),
        Column("trades", Type.WHOLE),
        Column("deviation", Type.STATISTIC, "Of its daily returns, stress events included.", optional=True, places=9),
        Column("qualifies", Type.FLAG),
    ),
    key=("date", "instrument"),
    spanish="desviaciones por instrumento",
    public=True,
)

GUARANTEE_BACKTEST = Report(
    "guarantee_backtest",
    "Each group's exceptions against those expected, with Kupiec's test.",
    "guarantee",
    (
        DATE,
        _GROUP,
        Column("observations", Type.WHOLE, "Days on which an instrument traded and its vector price has a return."),
        Column("exceptions", Type.WHOLE),
        Column("expected", Type.STATISTIC, places=2),
        Column("kupiec", Type.STATISTIC, "The likelihood ratio.", places=4),
        Column("p_value", Type.STATISTIC, places=6),
        Column("verdict", Type.CHOICE, "The model is `consistent`, or `understates` or `overstates` the risk."),
    ),
    key=("date", "volatility_group"),
    spanish="pruebas retrospectivas",
    public=True,
)

GUARANTEE_EXCEPTIONS = Report(
    "guarantee_exceptions",
    "The returns that exceeded their group's value at risk.",
    "guarantee",
    (
        DATE,
        INSTRUMENT,
        Column("trade_date", Type.DATE),
        _GROUP,
        Column("change", Type.STATISTIC, "The vector price's return that day.", places=9),
        _VAR,
        Column("trades", Type.WHOLE),
    ),
    key=("date", "instrument", "trade_date"),
    spanish="excepciones de VaR",
    public=True,
)

GUARANTEE_ADJUSTMENTS = Report(
    "guarantee_adjustments",
    "What each member must add or gets back after a review, and where that stands.",
    "guarantee",
    (
        DATE,
        PARTICIPANT,
        Column("adjustment", Type.MONEY, "Positive for what the member must pay."),
        Column("settled", Type.MONEY, "Paid or refunded so far, with the same sign."),
        Column("review_ends", Type.DATE),
        Column("pay_by", Type.DATE),
        Column("refund_by", Type.DATE),
        Column("status", Type.CHOICE, "`due`, `overdue`, `paid`, `refund_waiting` or `refunded`."),
    ),
    key=("date", "participant"),
    spanish="ajustes al FOGABONA",
    owners=("participant",),
)


GUARANTEE_USES = Report(
    "guarantee_uses",
    "What each member's contribution gave to each draw on FOGABONA, and has yet to get back.",
    "guarantee",
    (
        DATE,
        Column("draw_id", Type.ID),
        Column("defaulter", Type.PARTICIPANT),
        PARTICIPANT,
        Column("amount", Type.MONEY),
        Column("outstanding", Type.MONEY),
    ),
    key=("date", "draw_id", "participant"),
    spanish="utilizaciones del FOGABONA",
    owners=("participant",),
    masked=("defaulter", "draw_id"),
)
