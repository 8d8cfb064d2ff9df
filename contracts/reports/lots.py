"""Reports of lot trading."""

from contracts.columns import Column, Type
from contracts.reports import Report
from contracts.reports.bonds import HOLDER
from contracts.reports.general import INSTRUMENT, PARTICIPANT

_EFFECTIVE = Column("effective_date", Type.DATE)
_SIZE = Column("lot_size", Type.WHOLE, "Shares in the trading unit.")
_NOMINAL = Column("nominal_value", Type.NUMBER, "Per share.", optional=True)


def _figure(name: str, about: str) -> Column:
    return Column(name, Type.FIGURE, about, optional=True)


LOT_LIST = Report(
    "lot_list",
    "Changes to the list of shares that trade in lots.",
    "lots",
    (
        _EFFECTIVE,
        INSTRUMENT,
        Column("change", Type.CHOICE, "`added`, `removed` or `resized`."),
        _SIZE,
        Column("announced_on", Type.DATE),
        Column("source", Type.CHOICE, "`review` or `director`."),
    ),
    key=("effective_date", "instrument"),
    spanish="cambios en la lista de negociación por lotes",
    public=True,
)

LOT_REVIEWS = Report(
    "lot_reviews",
    "What each quarterly review found for each share.",
    "lots",
    (
        Column("date", Type.DATE),
        INSTRUMENT,
        Column("listed", Type.FLAG, "Whether it was on the list."),
        Column("quotes", Type.WHOLE, "Sessions that set a quote."),
        Column("below", Type.WHOLE, "Sessions whose last quote was below the threshold."),
        Column("above", Type.WHOLE, "Sessions whose last quote was at or above it."),
        Column("finding", Type.CHOICE, "`added`, `removed`, `stays`, `few_quotes`, `no_rate` or `suspended`."),
    ),
    key=("date", "instrument"),
    spanish="evaluación trimestral",
)

LOT_TABLE = Report(
    "lot_table",
    "The shares that trade in lots now.",
    "lots",
    (
        INSTRUMENT,
        _SIZE,
        Column("isin", Type.CODE, "Its fraction code's too.", optional=True),
        Column("fraction_code", Type.INSTRUMENT, optional=True),
        _NOMINAL,
        Column("repos", Type.FLAG, "Whether it may be used in repos. It never may in loans or forwards."),
    ),
    key=("instrument",),
    spanish="lista de negociación por lotes",
    public=True,
)

LOT_ADJUSTMENTS = Report(
    "lot_adjustments",
    "The trading table's prices in the new unit, on the eve of a change of lot size.",
    "lots",
    (
        _EFFECTIVE,
        INSTRUMENT,
        Column("old_lot_size", Type.WHOLE),
        _SIZE,
        Column("last_close", Type.NUMBER, "Per old unit.", optional=True),
        _figure("previous_close", "Per new unit."),
        _figure("lower_limit", "Per new unit."),
        _figure("upper_limit", "Per new unit."),
        Column("index_corrector", Type.NUMBER, "An index multiplies the new quote by it.", optional=True),
    ),
    key=("effective_date", "instrument"),
    spanish="ajuste de la cotización anterior",
    public=True,
)

ORDERS_TO_CANCEL = Report(
    "orders_to_cancel",
    "Open orders that the venue must cancel because their share's lot size changes.",
    "lots",
    (_EFFECTIVE, Column("order_id", Type.ID), PARTICIPANT, INSTRUMENT),
    key=("effective_date", "order_id"),
    spanish="propuestas por eliminar",
    owners=("participant",),
)

EX_RIGHTS_PRICES = Report(
    "ex_rights_prices",
    "The price at which a share opens without a right. It is per lot; dividend and nominal value are per share.",
    "lots",
    (
        Column("ex_date", Type.DATE),
        INSTRUMENT,
        _SIZE,
        Column("last_close", Type.NUMBER, "Per lot."),
        Column("ex_price", Type.FIGURE, "Per lot."),
        Column("dividend", Type.NUMBER, "Per share.", optional=True),
        _NOMINAL,
    ),
    key=("ex_date", "instrument"),
    spanish="precios ex-derecho",
    public=True,
)

LENDABLE_HOLDINGS = Report(
    "lendable_holdings",
    "Free shares in the register that count for securities loans: those that are not on the lot list.",
    "lots",
    (PARTICIPANT, HOLDER, INSTRUMENT, Column("quantity", Type.WHOLE)),
    key=("participant", "holder", "instrument"),
    spanish="tenencia afectable",
    owners=("participant",),
)
