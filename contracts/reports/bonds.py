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
        Column("dirty_percent", Type.NUMBER, "Percent of the principal left."),
        Column("clean_percent", Type.NUMBER, "Percent of the principal left."),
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
        Column("principal", Type.MONEY, "For an amortising bond: what is still owed on that.", optional=True),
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
    "Who was paid each coupon, instalment, redemption and call.",
    "bonds",
    (
        Column("date", Type.DATE, "The day that it was paid."),
        INSTRUMENT,
        Column("event", Type.CHOICE, "`coupon`, `amortisation`, `redemption`, `call` or `accrued` (paid with a call)."),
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

_OFFER = Column("offer_id", Type.ID)
_NEW_BOND = Column("new_instrument", Type.INSTRUMENT)

EXCHANGE_TERMS = Report(
    "exchange_terms",
    "Each exchange offer, with the prices at which it settles.",
    "bonds",
    (
        _OFFER,
        Column("closes", Type.MOMENT, "The last moment for tenders."),
        SETTLEMENT_DATE,
        INSTRUMENT,
        Column("dirty_price", Type.NUMBER, "Per bond, before any index.", optional=True, places=4),
        _NEW_BOND,
        Column("new_dirty_price", Type.NUMBER, "Per bond, before any index.", optional=True, places=4),
        Column("ratio", Type.NUMBER, "New bonds for one old bond, rounded only here.", optional=True, places=8),
        Column("maximum_amount", Type.MONEY, optional=True),
        Column("reason", Type.TEXT, "Why it cannot be carried out.", optional=True),
    ),
    key=("offer_id",),
    spanish="condiciones de intercambio",
    public=True,
)

BOND_EXCHANGES = Report(
    "bond_exchanges",
    "What became of each tender in an exchange offer. Quantities are face value.",
    "bonds",
    (
        _OFFER,
        PARTICIPANT,
        Column("tender_id", Type.ID),
        HOLDER,
        SETTLEMENT_DATE,
        INSTRUMENT,
        Column("tendered", Type.MONEY),
        Column("quantity", Type.MONEY, "What the issuer took of that.", optional=True),
        _NEW_BOND,
        Column("new_quantity", Type.MONEY, optional=True),
        CURRENCY,
        Column("cash", Type.MONEY, "Paid to the holder for less than a whole new bond.", optional=True),
        Column("status", Type.CHOICE, "`tendered`, `exchanged` or `annulled`."),
        Column("reason", Type.TEXT, "Why it was annulled.", optional=True),
    ),
    key=("offer_id", "participant", "tender_id"),
    spanish="intercambios de bonos",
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
