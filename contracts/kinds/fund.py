"""What CAVALI's settlement fund (fondo de liquidación) is told: money, the board's decisions, fails and investments."""

from dataclasses import replace
from datetime import time

import polars as pl

from contracts.amending import Restatable, restating
from contracts.columns import Column, Type
from contracts.correctable import Correctable, Final, Near, WayOut
from contracts.kinds import Kind
from contracts.kinds.reference import AT, DATE, INSTRUMENT, PARTICIPANT

_CURRENCY = Column("currency", Type.CURRENCY, "Else the market's.", ("moneda",), optional=True)
_AMOUNT = Column("amount", Type.MONEY, "In its currency.", ("monto", "importe"))
DISSOLVED = Final("dissolved", "the fund has been dissolved", still=("reason",))

FUND_EVENTS = Kind(
    "fund_events",
    "Money that enters or leaves the settlement fund.",
    (
        Column("event_id", Type.ID, "Unique among the fund's events.", ("número de evento", "id evento")),
        AT,
        Column(
            "event",
            Type.CHOICE,
            "What happens. The settlement fund's page says what each does.",
            ("evento",),
            choices={
                "opening": ("saldo inicial", "apertura"),
                "payment": ("pago de aportes", "contribution"),
                "direct_contribution": ("aporte directo",),
                "cavali_contribution": ("aporte de CAVALI",),
                "application": ("solicitud de admisión", "entry"),
                "fine": ("multa", "sanción"),
                "penalty": ("penalidad",),
                "income": ("renta", "rendimiento"),
                "fee": ("retribución",),
                "expense": ("gasto",),
                "claim": ("utilización", "reclamo"),
                "repayment": ("reposición",),
                "sale": ("ejecución de valores", "venta"),
                "recovery": ("recuperación",),
            },
        ),
        replace(PARTICIPANT, about="Empty for what concerns every account.", optional=True),
        replace(_AMOUNT, about="Empty where cuadre works it out.", optional=True, sign="not negative"),
        Column(
            "purpose",
            Type.CHOICE,
            "What a claim is for; `execution` if empty.",
            ("finalidad", "propósito"),
            optional=True,
            choices={"execution": ("ejecución forzosa", "ejecución"), "net_balance": ("saldo neto",)},
        ),
        replace(_CURRENCY, about="Else the failed trade's, else the market's."),
        Column("trade_id", Type.ID, "For a claim: the executed trade.", ("número de operación",), optional=True),
        Column("trade_date", Type.DATE, "Where that id is not unique.", ("fecha de operación",), optional=True),
        Column(
            "venue",
            Type.CHOICE,
            "For a claim: only exchange trades that CAVALI settles qualify.",
            ("mecanismo",),
            optional=True,
            choices={
                "exchange": ("rueda de bolsa", "bolsa"),
                "off_exchange": ("extrabursátil", "otc"),
                "bilateral": ("liquidación directa",),
            },
        ),
        replace(INSTRUMENT, about="For a sale of part of the blocked securities: which.", optional=True),
        Column("quantity", Type.WHOLE, "For such a sale: how many. Else all were sold.", ("cantidad",), optional=True),
    ),
    identity=("event_id",),
    dated_by=("at",),
    activity=True,
    aliases=("eventos del fondo",),
    sent_by=(),
    amending=restating(
        Restatable.FUND,
        late="It counts from its own time, and restates the same. A claim is taken on arrival.",
        counts_on_arrival=pl.col("event") == "claim",
    ),
    correctable=Correctable(
        (
            "at",
            "event",
            "participant",
            "amount",
            "purpose",
            "currency",
            "trade_id",
            "trade_date",
            "venue",
            "instrument",
            "quantity",
        ),
        until=(replace(DISSOLVED, still=()),),
        way_out=WayOut.ADJUSTMENT,
    ),
)

FUND_DECISIONS = Kind(
    "fund_decisions",
    "The board's acts on the settlement fund, and changes among its members.",
    (
        Column("decision_id", Type.ID, "Unique among the decisions.", ("número de acuerdo",)),
        AT,
        Column(
            "decision",
            Type.CHOICE,
            "What is decided.",
            ("acuerdo", "decisión"),
            choices={
                "extension": ("ampliación",),
                "suspension": ("suspensión",),
                "resumption": ("reanudación",),
                "sizing": ("cálculo",),
                "withdrawal": ("retiro",),
                "merger": ("fusión",),
                "split": ("escisión",),
                "dissolution": ("disolución",),
                "write_off": ("castigo",),
            },
        ),
        replace(
            PARTICIPANT,
            about="Whose limit is extended or debt written off, or who leaves, merges or splits.",
            optional=True,
        ),
        Column("successor", Type.PARTICIPANT, "Who results from a merger or split.", ("resultante",), optional=True),
        Column(
            "percent",
            Type.NUMBER,
            "For an extension, the global limit; for a split, the successor's part.",
            ("porcentaje",),
            optional=True,
        ),
        Column("multiple", Type.NUMBER, "For an extension: times the account.", ("número de veces",), optional=True),
        Column("reason", Type.TEXT, "Kept with the decision.", ("motivo", "sustento"), optional=True),
    ),
    identity=("decision_id",),
    dated_by=("at",),
    activity=True,
    aliases=("acuerdos del fondo",),
    sent_by=(),
    needs_approval=True,
    amending=restating(Restatable.FUND),
    correctable=Correctable(
        ("at", "decision", "participant", "successor", "percent", "multiple", "reason"),
        until=(DISSOLVED,),
        way_out=WayOut.ADJUSTMENT,
        together=("at", "decision", "participant"),
    ),
)

FAILS = Kind(
    "fails",
    "Past fails, which size the settlement fund. A row replaces cuadre's own figure for its day and instrument.",
    (
        DATE,
        INSTRUMENT,
        replace(_AMOUNT, about="Withdrawn, failed, or covered by the fund.", sign="not negative"),
        Column("excluded", Type.TEXT, "The reason, if sizing is to leave it out.", ("excluido",), optional=True),
        _CURRENCY,
    ),
    identity=("date", "instrument"),
    dated_by=("date",),
    aliases=("incumplimientos",),
    sent_by=(),
    amending=restating(Restatable.FUND, in_time_until=time.max),
    correctable=Correctable(("amount", "excluded", "currency")),
)

PRICE_ADJUSTMENTS = Kind(
    "price_adjustments",
    "Splits and dividends, by which earlier closes are corrected when the settlement fund is sized.",
    (
        replace(DATE, about="The first day that the share trades without the right.", aliases=("fecha ex", "fecha")),
        INSTRUMENT,
        Column("ratio", Type.NUMBER, "Shares held afterwards for each one before.", ("factor",), optional=True),
        Column("dividend", Type.NUMBER, "Cash for each share held before.", ("dividendo",), optional=True),
    ),
    identity=("date", "instrument"),
    dated_by=("date",),
    aliases=("ajustes de precios",),
    amending=restating(Restatable.FUND, in_time_until=time.max),
    correctable=Correctable(("ratio", "dividend"), near=(Near(("instrument",), days=20),)),
)

_PLACEMENT = (
    Column(
        "asset_class",
        Type.CHOICE,
        "The three sorts of placement that art. 8 allows.",
        ("clase de activo",),
        choices={
            "deposit": ("depósito",),
            "debt": ("deuda", "valor representativo de deuda"),
            "non_equity": ("valor no accionario",),
        },
    ),
    Column("issuer", Type.CODE, "The bank, issuer or guarantor.", ("emisor", "institución")),
    _AMOUNT,
    Column("rating", Type.CODE, "The security's for debt, else the institution's.", ("clasificación",), optional=True),
    Column("group", Type.CODE, "Its economic group, if it has one.", ("grupo económico",), optional=True),
    Column("state", Type.FLAG, "Whether the State issues or guarantees the security.", ("estado",), optional=True),
    _CURRENCY,
)

FUND_INVESTMENTS = Kind(
    "fund_investments",
    "Where the settlement fund's money is placed. The rows of one date are the whole portfolio.",
    (DATE, Column("position_id", Type.ID, "Unique within its date.", ("número de posición",)), *_PLACEMENT),
    identity=("date", "position_id"),
    dated_by=("date",),
    activity=True,
    aliases=("inversiones del fondo",),
    sent_by=(),
    amending=restating(Restatable.INVESTMENTS),
    correctable=Correctable(
        ("asset_class", "issuer", "amount", "rating", "group", "state", "currency"), together=("date",)
    ),
)

FUND_ORDERS = Kind(
    "fund_orders",
    "A placement that the treasurer means to make, to be checked against the investment limits.",
    (
        Column("order_id", Type.ID, "Unique among the orders.", ("número de orden",)),
        AT,
        *_PLACEMENT,
        Column("paid_from", Type.ID, "The position that pays for it; empty for new money.", ("origen",), optional=True),
    ),
    identity=("order_id",),
    dated_by=("at",),
    activity=True,
    aliases=("órdenes del fondo",),
    sent_by=(),
    amending=restating(Restatable.INVESTMENTS, late="It is checked on arrival.", counts_on_arrival=pl.lit(True)),
    correctable=Correctable(
        ("at", "asset_class", "issuer", "amount", "rating", "group", "state", "currency", "paid_from")
    ),
)
