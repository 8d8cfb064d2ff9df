"""Lot trading (negociación por lotes): the market director's decisions, and what a change of lot size touches."""

from dataclasses import replace
from datetime import time

from contracts.amending import Amending, Restatable, restating
from contracts.columns import Column, Type
from contracts.correctable import Correctable, Final, Near
from contracts.kinds import Kind
from contracts.kinds.collateral import REPOS
from contracts.kinds.reference import AT, DATE, INSTRUMENT, INSTRUMENTS, PARTICIPANT
from contracts.kinds.trading import TRADES

INSTRUMENTS.add_columns(
    Column("nominal_value", Type.NUMBER, "Per share.", ("valor nominal",), optional=True),
    Column(
        "reference_table",
        Type.FLAG,
        "Whether it is in the table of reference securities.",
        ("tabla de valores referenciales", "TVR"),
        optional=True,
    ),
)
TRADES.add_columns(
    Column(
        "order_type",
        Type.CODE,
        "Under a fraction code, `ioc` (inmediato o cancela) and `aon` (todo o nada) may be for a lot or more.",
        ("tipo de propuesta",),
        optional=True,
    )
)
REPOS.add_columns(
    replace(
        next(column for column in TRADES.columns if column.name == "unit"),
        about="What quantity is counted in; by default shares.",
        optional=True,
        default=None,
    )
)

LOT_DECISIONS = Kind(
    "lot_decisions",
    "The market director's inclusions and removals, and suspensions of the quarterly update.",
    (
        replace(AT, about="When it is announced."),
        Column(
            "action",
            Type.CHOICE,
            "`suspend` holds until `resume`, and withdraws an update that is announced but not yet in force.",
            ("acción",),
            choices={
                "include": ("incluir", "ingreso", "incorporación"),
                "remove": ("retirar", "salida", "exclusión"),
                "suspend": ("suspender",),
                "resume": ("reanudar",),
            },
        ),
        replace(INSTRUMENT, about="Without it, `suspend` and `resume` are for the whole list.", optional=True),
        Column("effective_date", Type.DATE, "By default as soon as notice allows.", ("vigencia",), optional=True),
        Column("lot_size", Type.WHOLE, "For `include`, if not the usual.", ("unidad de negociación",), optional=True),
        Column("reason", Type.TEXT, "Kept with the decision.", ("motivo",), optional=True),
    ),
    corrects_by=("at", "instrument"),
    dated_by=("at",),
    activity=True,
    rank=30,
    aliases=("decisiones de lotes",),
    sent_by=(),
    needs_approval=True,
    amending=Amending(
        "It replaces a change that is not yet in force, with a notice. One in force stands, and the "
        "correction is refused.",
        "Send the opposite decision.",
        "It is announced on arrival, and refused if that leaves too little notice (6).",
    ),
    correctable=Correctable(
        ("action", "effective_date", "lot_size", "reason"),
        until=(Final("in_force", "its change is already in force"),),
        near=(Near(("instrument",), days=7),),
    ),
)

PRICE_LIMITS = Kind(
    "price_limits",
    "The trading table's price limits, in the trading unit of their date.",
    (
        DATE,
        INSTRUMENT,
        Column("lower_limit", Type.NUMBER, "The lowest price.", ("precio límite mínimo",), sign="not negative"),
        Column("upper_limit", Type.NUMBER, "The highest price.", ("precio límite máximo",)),
    ),
    identity=("date", "instrument"),
    dated_by=("date",),
    rank=20,
    aliases=("límites de precio",),
    amending=restating(Restatable.LOT_PRICES, in_time_until=time.max),
    correctable=Correctable(("lower_limit", "upper_limit")),
)

OPEN_ORDERS = Kind(
    "open_orders",
    "Orders still open at the end of a session.",
    (
        DATE,
        Column("order_id", Type.ID, "Unique within its date.", ("número de propuesta", "propuesta")),
        PARTICIPANT,
        INSTRUMENT,
    ),
    identity=("order_id", "date"),
    dated_by=("date",),
    aliases=("propuestas vigentes",),
    amending=restating(Restatable.LOT_PRICES, in_time_until=time.max),
    correctable=Correctable(("participant", "instrument")),
)

ENTITLEMENTS = Kind(
    "entitlements",
    "Dividends, bonus shares and changes of nominal value, for the ex-rights price.",
    (
        Column("ex_date", Type.DATE, "The first session without the right.", ("fecha ex-derecho",)),
        INSTRUMENT,
        Column("dividend", Type.NUMBER, "Cash per share.", ("dividendo",), optional=True),
        Column("bonus", Type.NUMBER, "New shares, in percent.", ("acciones liberadas",), optional=True),
        Column("new_nominal", Type.NUMBER, "After a split or a merger of shares.", ("nuevo nominal",), optional=True),
    ),
    identity=("ex_date", "instrument"),
    dated_by=("ex_date",),
    aliases=("beneficios",),
    amending=restating(Restatable.FUND, Restatable.LOT_PRICES),
    correctable=Correctable(("dividend", "bonus", "new_nominal"), near=(Near(("instrument",), days=20),)),
)
