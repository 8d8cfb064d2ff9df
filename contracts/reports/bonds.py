"""Reports on the prices and the life of bonds."""

from contracts.columns import Column, Type
from contracts.reports import Report
from contracts.reports.general import AT, CURRENCY, DATE, INSTRUMENT, PARTICIPANT
from contracts.reports.securities import SETTLEMENT_DATE

HOLDER = Column("holder", Type.CODE, "The final holder.")
_FACTOR = Column("index_factor", Type.NUMBER, "For an inflation-linked bond.", optional=True, places=8)


def _price(name: str, about: str) -> Column:
    return Column(name, Type.NUMBER, about, places=4)


BOND_PRICES = Report(
    "bond_prices",
    "Each quote's yield, prices and sensitivities. An inflation-linked bond's are real, before its factor.",
    "bonds",
    (
        INSTRUMENT,
        SETTLEMENT_DATE,
        Column("yield", Type.NUMBER, "Percent a year: effective, over 360 days."),
        _price("dirty_price", "Per bond."),
        _price("accrued", "Per bond."),
        _price("clean_price", "Per bond."),
        Column("dirty_percent", Type.NUMBER, "Percent of face."),
        Column("clean_percent", Type.NUMBER, "Percent of face."),
        Column("duration", Type.STATISTIC, "Macaulay's, in years of 360 days.", places=6),
        Column("modified_duration", Type.STATISTIC, places=6),
        Column("convexity", Type.STATISTIC, places=6),
        _FACTOR,
    ),
    key=("instrument", "settlement_date", "yield"),
    spanish="precios de bonos",
    issuer_sees=True,
)

NEW_COUPONS = Report(
    "new_coupons",
    "The coupon that its first auction gave to a bond listed without one.",
    "bonds",
    (INSTRUMENT, Column("coupon", Type.NUMBER, "Percent a year.", places=4), Column("auction_id", Type.ID), DATE),
    key=("instrument",),
    spanish="cupones de nuevas emisiones",
    public=True,
)

CUSTODY = Report(
    "custody",
    "The register: what each final holder has now, in face value or shares.",
    "bonds",
    (
        PARTICIPANT,
        HOLDER,
        INSTRUMENT,
        Column("quantity", Type.MONEY, "Pledged and blocked ones included."),
        Column("pledged", Type.MONEY, "By its own order, or to the guarantee trust."),
        Column("blocked", Type.MONEY, "For the settlement fund."),
    ),
    key=("participant", "holder", "instrument"),
    spanish="registro de tenencias",
    owners=("participant",),
    issuer_sees=True,
)

CUSTODY_OUTCOMES = Report(
    "custody_outcomes",
    "What became of each order to pledge, release, strip or reconstitute.",
    "bonds",
    (
        AT,
        PARTICIPANT,
        Column("order_id", Type.ID),
        Column("action", Type.CHOICE),
        HOLDER,
        INSTRUMENT,
        Column("quantity", Type.MONEY),
        Column("status", Type.CHOICE, "`done` or `refused`."),
        Column("reason", Type.TEXT, optional=True),
    ),
    key=("at", "participant", "order_id"),
    spanish="resultado de instrucciones de custodia",
    owners=("participant",),
)

BOND_PAYMENTS = Report(
    "bond_payments",
    "Who was paid each coupon, redemption and call.",
    "bonds",
    (
        Column("date", Type.DATE, "The day that it was paid."),
        INSTRUMENT,
        Column("event", Type.CHOICE, "`coupon`, `redemption`, `call` or `accrued` (paid with a call)."),
        PARTICIPANT,
        HOLDER,
        Column("quantity", Type.MONEY, "The face value held on the record date."),
        CURRENCY,
        Column("amount", Type.MONEY, "Negative for an overdrawn account, which owes it."),
        Column("due_date", Type.DATE),
        Column("record_date", Type.DATE),
        _FACTOR,
    ),
    key=("date", "instrument", "event", "participant", "holder", "due_date"),
    spanish="pagos de cupones y redenciones",
    owners=("participant",),
    issuer_sees=True,
)

BOND_STATISTICS = Report(
    "bond_statistics",
    "Each bond's day, on days when any bond traded or moved in custody.",
    "bonds",
    (
        DATE,
        INSTRUMENT,
        Column("trades", Type.WHOLE),
        Column("traded", Type.MONEY, "Face value."),
        Column("average_yield", Type.NUMBER, "Weighted by face value.", optional=True, places=4),
        Column("outstanding", Type.MONEY, "The face value in custody."),
        Column("pledged", Type.MONEY),
        Column("holders", Type.WHOLE),
    ),
    key=("date", "instrument"),
    spanish="estadística diaria de bonos",
    issuer_sees=True,
)


BOND_STATES = Report(
    "bond_states",
    "Where each listed bond stands. Only one that is `issued` can move.",
    "bonds",
    (
        INSTRUMENT,
        Column("state", Type.CHOICE, "`announced`, `issued`, `called` or `redeemed`."),
        Column("issue_date", Type.DATE, optional=True),
        Column("maturity", Type.DATE, optional=True),
        Column("whole_register", Type.FLAG, "Whether the register alone says who has it."),
    ),
    key=("instrument",),
    spanish="estado de los bonos",
    public=True,
    exported=False,
)
