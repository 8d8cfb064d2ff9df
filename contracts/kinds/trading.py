"""Trades in securities, the funding that settles them, and what operators decide about those that failed."""

from dataclasses import replace
from datetime import time

import polars as pl

from contracts.amending import BY_CORRECTION, Amending, Restatable
from contracts.columns import Column, Type
from contracts.correctable import Correctable, Final, Near, WayOut
from contracts.kinds import Kind
from contracts.kinds.reference import AT, INSTRUMENT, PARTICIPANT

TRADE_KEY = ["trade_date", "trade_id"]
SETTLERS = ("buyer_settler", "seller_settler")
TRADE_ID = Column(
    "trade_id",
    Type.ID,
    "Unique within its trade date.",
    ("número de operación", "nro de operación", "n de operación", "nro operación", "operación", "trade number"),
)
TRADE_DATE = Column(
    "trade_date",
    Type.DATE,
    "The day of the trade.",
    ("fecha de operación", "fecha operación", "fecha de negociación", "fecha", "date"),
)
TRADE_TIME = Column(
    "time", Type.TIME, "Its time of day.", ("hora de operación", "hora operación", "hora", "trade time"), optional=True
)
BUYER = Column("buyer", Type.PARTICIPANT, "The buying participant.", ("participante comprador", "comprador"))
SELLER = Column("seller", Type.PARTICIPANT, "The selling participant.", ("participante vendedor", "vendedor"))
SETTLEMENT_DATE = Column(
    "settlement_date",
    Type.DATE,
    "When it settles, if not on the usual day.",
    ("fecha de liquidación", "fecha liquidación", "value date"),
    optional=True,
)
STATUS = Column(
    "status",
    Type.CHOICE,
    "A trade sent again as cancelled is cancelled, if it has not settled.",
    ("estado de la operación", "estado de operación", "estado"),
    default="active",
    choices={
        "active": ("activa", "activo", "vigente", "confirmed", "confirmada", "new", "valid", "pending", "pendiente"),
        "cancelled": ("canceled", "cancel", "cancelada", "cancelado", "anulada", "anulado", "annulled", "void"),
    },
)
SERVICE = Column(
    "service",
    Type.CHOICE,
    "The one service that it serves.",
    ("servicio",),
    default="securities",
    choices={"securities": ("valores",), "fx": ("divisas",), "auction": ("subasta",), "margin": ("margen",)},
)

_TERMS = ("instrument", "buyer", "seller", "quantity", "price", "time", "currency", "order_type")
TRADES = Kind(
    "trades",
    "Trades in securities.",
    (
        TRADE_ID,
        TRADE_DATE,
        INSTRUMENT,
        BUYER,
        SELLER,
        Column("quantity", Type.WHOLE, "Shares, or face value.", ("cantidad", "qty", "shares", "nominal")),
        Column("price", Type.NUMBER, "Per share, or percent of face.", ("precio",)),
        TRADE_TIME,
        Column("currency", Type.CURRENCY, "Else the instrument's, else the market's.", ("moneda",), optional=True),
        SETTLEMENT_DATE,
        Column(
            "amount",
            Type.MONEY,
            "If given, it must agree with ours to a cent.",
            ("monto", "importe"),
            optional=True,
            sign="not negative",
            rounds=True,
        ),
        STATUS,
        Column(
            "unit",
            Type.CHOICE,
            "What quantity and price are counted in.",
            ("unidad",),
            default="share",
            choices={"share": ("shares", "acción", "acciones"), "lot": ("lots", "lote", "lotes")},
        ),
    ),
    identity=("trade_id", "trade_date"),
    dated_by=("trade_date", "time"),
    due_by="settlement_date",
    cancelled_by="status",
    activity=True,
    bulk=True,
    # Once stored, currency, amount and settlement_date are always filled; the last is the cycle that the trade joins.
    derived={
        "due_date": pl.Date(),  # the agreed day, earlier than settlement_date for a late trade
        "debt": pl.Boolean(),
        "currency_given": pl.Boolean(),
        "date_given": pl.Boolean(),
        "lot_size": pl.Int64(),  # for a share on the lot list; quantity and price are stored per share all the same
        "fraction_code": pl.String(),  # the code that it traded under, if not the regular one
        "process": pl.Int8(),  # 2 for a trade that goes straight to CAVALI's second process
        "brought_forward": pl.Datetime("us"),  # from when its parties want it settled, if before its agreed day
        **dict.fromkeys(SETTLERS, pl.String()),  # who settles that side, if not the broker that made the trade
    },
    not_compared=(
        "settlement_date",
        "amount",
        "unit",
        "debt",
        "currency_given",
        "date_given",
        "lot_size",
        "fraction_code",
        "process",
        "brought_forward",
        *SETTLERS,
    ),
    compared_as={"settlement_date": "due_date"},
    aliases=("operaciones",),
    amending=Amending(
        "A pending trade is netted again and a failed one takes the new terms. A settled one is reversed, "
        "which leaves adjustments and restates the register, the funds and valuations.",
        "Send it again with `status` cancelled; once it has settled, with `--correct`.",
        "It joins the next open cycle, and restates the figures of its own day.",
        restates=(
            Restatable.AMOUNTS,
            Restatable.REGISTER,
            Restatable.FUND,
            Restatable.LOT_PRICES,
            Restatable.COLLATERAL,
            Restatable.GUARANTEE,
        ),
        in_time_until=time.max,
    ),
    correctable=Correctable(
        (*_TERMS, "settlement_date"),
        until=(
            Final("failed", "the trade has failed in its cycle", (*_TERMS, "status")),
            Final("bond_settled", "the bond has settled with the interest of that day", (*_TERMS, "status")),
            Final(
                "executed_in_market",
                "the exchange has sold out or bought in its instrument",
                (*(name for name in _TERMS if name != "instrument"), "status"),
                WayOut.THE_EXECUTION,
            ),
            Final("execution_undone", "the trade was cancelled after its forced execution"),
        ),
        way_out=WayOut.ADJUSTMENT,
        near=(Near(("trade_id",)),),
    ),
)

FUNDING = Kind(
    "funding",
    "Cash and securities that a participant puts up. They serve one service, on the day that they are dated.",
    (
        AT,
        PARTICIPANT,
        Column("asset", Type.ASSET, "What is put up.", ("activo", "moneda", "currency")),
        Column("amount", Type.MONEY, "Cash, shares or face value.", ("monto", "importe"), sign="not negative"),
        Column(
            "source",
            Type.CHOICE,
            "Cash is drawn in this order.",
            ("fuente", "origen"),
            default="cash",
            choices={"cash": ("efectivo",), "credit_line": ("línea de crédito",), "deposit": ("depósito",)},
        ),
        SERVICE,
        Column("reference", Type.ID, "Tells equal deposits apart across files.", ("referencia",), optional=True),
    ),
    corrects_by=("at", "participant", "asset", "source", "service", "reference"),
    repeats_without="reference",
    derived={"occurrence": pl.Int64()},
    dated_by=("at",),
    activity=True,
    aliases=("fondeo", "depósitos"),
    amending=Amending(
        "It restates the day's funding. A cycle or a margin cut-off that has run stands, so what was spent and never "
        "came is an adjustment.",
        "Correct it to zero.",
        "It serves the cut-offs of its day that are still to come. Once that day has closed, it is owed back "
        "as an adjustment.",
        restates=(Restatable.FUNDING,),
        counts_on_arrival=pl.lit(True),
    ),
    correctable=Correctable(
        ("amount",),
        way_out=WayOut.ADJUSTMENT,
        near=(
            Near(("participant", "asset"), days=0),
            Near(("at", "asset", "amount")),
            Near(("at", "participant", "amount")),
            Near(("participant", "reference")),
        ),
    ),
)

RESOLUTIONS = Kind(
    "resolutions",
    "An operator's decision on a trade that was withdrawn or has failed.",
    (
        AT,
        TRADE_ID,
        Column(
            "action",
            Type.CHOICE,
            "What becomes of the trade.",
            ("acción",),
            choices={
                "settle_gross": ("gross", "liquidación bruta"),
                "execute": ("forced execution", "ejecución forzosa"),
                "annul": ("anular", "anulación"),
                "abandon": ("abandonar", "abandono"),
            },
        ),
        replace(TRADE_DATE, about="Needed where the id alone is not unique.", optional=True),
        Column("price", Type.NUMBER, "For `execute`: the replacement's price.", ("precio",), optional=True),
        replace(PARTICIPANT, about="For `execute`: who failed, if not the side that was short.", optional=True),
        replace(SERVICE, about="Whose trade it is.", choices={"securities": ("valores",), "fx": ("divisas",)}),
        Column("reason", Type.TEXT, "Kept with the decision.", ("motivo",), optional=True),
    ),
    corrects_by=("at", "trade_id", "service"),
    dated_by=("at",),
    activity=True,
    rank=60,
    aliases=("resoluciones",),
    sent_by=(),
    needs_approval=True,
    amending=Amending(
        "The earlier decision is undone and the new one taken, which restates the fund. A gross settlement "
        "stands: correct the trade.",
        BY_CORRECTION,
        "It takes effect on arrival.",
    ),
    correctable=Correctable(
        ("action", "trade_date", "price", "participant", "reason"),
        way_out=WayOut.ADJUSTMENT,
        near=(Near(("trade_id", "service")),),
    ),
)
