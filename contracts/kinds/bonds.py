"""Sovereign bonds: their terms, quotes to price, and what holders and the issuer do with them."""

from dataclasses import replace

import polars as pl

from contracts.amending import BY_CORRECTION, Amending, Restatable, restating
from contracts.columns import Column, Type
from contracts.correctable import Correctable, Near, WayOut
from contracts.kinds import Kind
from contracts.kinds.reference import AT, DATE, INSTRUMENT, INSTRUMENTS, PARTICIPANT
from contracts.kinds.trading import SETTLEMENT_DATE, TRADE_DATE, TRADE_ID

INSTRUMENTS.add_columns(
    Column(
        "accrual",
        Type.CHOICE,
        "Accrued interest: the coupon x days / days of the period (the default), or the rate x days / 360.",
        ("base de devengo",),
        optional=True,
        choices={"period": ("periodo",), "days_360": ("360", "actual/360", "sbs")},
    ),
    Column(
        "index_series",
        Type.CODE,
        "For an inflation-linked bond: its series, such as IRD.",
        ("índice de reajuste",),
        optional=True,
    ),
    Column("base_index", Type.NUMBER, "Else the index on its issue date.", ("índice de origen",), optional=True),
    Column("callable_from", Type.DATE, "From when the issuer may call it.", ("rescatable desde",), optional=True),
    Column("strippable", Type.FLAG, "Whether it may be stripped.", ("segregable",), optional=True),
)

HOLDER = Column("holder", Type.CODE, "The final holder; by default the participant's RUT.", ("titular",), optional=True)
_FACE = Column("quantity", Type.MONEY, "Face value.", ("cantidad", "nominal", "principal", "saldo"))

AMORTISATIONS = Kind(
    "amortisations",
    "An amortising bond's schedule, one row an instalment. Maturity repays whatever the rows leave.",
    (
        INSTRUMENT,
        replace(DATE, about="One of its coupon dates."),
        Column("percent", Type.NUMBER, "Of the original face value.", ("porcentaje", "amortización"), places=4),
    ),
    identity=("instrument", "date"),
    rank=15,
    aliases=("amortizaciones", "cronograma de amortización", "amortizations"),
    amending=restating(
        Restatable.AMOUNTS,
        Restatable.REGISTER,
        Restatable.COLLATERAL,
        late="It counts from its own date, and restates the same. Quotes and pending trades take it too.",
        matters_from="date",
    ),
    correctable=Correctable(
        ("percent",), way_out=WayOut.ADJUSTMENT, near=(Near(("instrument", "percent")),), together=("instrument",)
    ),
)

BOND_QUOTES = Kind(
    "bond_quotes",
    "Yields to price, or prices to find the yield of. They are worked out on arrival.",
    (
        INSTRUMENT,
        replace(SETTLEMENT_DATE, about="The day as of which it is priced.", optional=False),
        Column("yield", Type.NUMBER, "Percent a year.", ("rendimiento", "tir"), optional=True, sign="any", rounds=True),
        Column("dirty_price", Type.NUMBER, "Per bond.", ("precio sucio",), optional=True, places=4, rounds=True),
    ),
    corrects_by=("instrument", "settlement_date"),
    rank=30,
    aliases=("cotizaciones de bonos",),
    sent_by=("feed", "issuer"),
    amending=Amending(
        "The quote is priced again.",
        BY_CORRECTION,
        "It is priced on arrival, like any other.",
    ),
    correctable=Correctable(("yield", "dirty_price")),
)

HOLDINGS = Kind(
    "holdings",
    "Each custody account's opening balance. From then on the books keep it.",
    (
        replace(DATE, about="The day at whose start it stood so."),
        PARTICIPANT,
        INSTRUMENT,
        replace(_FACE, about="Face value, or shares.", sign="not negative"),
        HOLDER,
    ),
    identity=("participant", "holder", "instrument"),
    dated_by=("date",),
    activity=True,
    rank=30,
    aliases=("tenencias",),
    sent_by=(),
    needs_approval=True,
    amending=restating(Restatable.REGISTER, Restatable.COLLATERAL),
    correctable=Correctable(
        ("date", "quantity"), way_out=WayOut.ADJUSTMENT, near=(Near(("participant", "instrument", "quantity")),)
    ),
)

TRADE_HOLDERS = Kind(
    "trade_holders",
    "The final holder behind one side of a bond trade, if it is not the participant itself.",
    (
        TRADE_DATE,
        TRADE_ID,
        PARTICIPANT,
        Column("side", Type.CHOICE, "Its side.", ("lado",), choices={"buy": ("compra",), "sell": ("venta",)}),
        replace(HOLDER, about="The final holder.", optional=False),
    ),
    identity=("trade_date", "trade_id", "participant", "side"),
    dated_by=("trade_date",),
    rank=60,
    aliases=("titulares de operaciones",),
    sent_by=("feed", "participant"),
    sender="participant",
    amending=restating(Restatable.REGISTER),
    correctable=Correctable(("holder",), near=(Near(("trade_id", "participant", "side")),)),
)

CUSTODY_ORDERS = Kind(
    "custody_orders",
    "A participant's order to pledge, release, strip or reconstitute a holder's bonds.",
    (
        Column("order_id", Type.ID, "Unique for its participant.", ("número de instrucción",)),
        AT,
        PARTICIPANT,
        Column(
            "action",
            Type.CHOICE,
            "What is to be done.",
            ("acción",),
            choices={
                "pledge": ("afectar", "afectación"),
                "release": ("liberar", "desafectación"),
                "strip": ("segregar", "segregación"),
                "reconstitute": ("reconstituir", "reconstitución", "recomposición"),
            },
        ),
        replace(INSTRUMENT, about="For `reconstitute` too, the bond itself."),
        _FACE,
        HOLDER,
    ),
    identity=("participant", "order_id"),
    dated_by=("at",),
    activity=True,
    rank=60,
    aliases=("instrucciones de custodia",),
    sent_by=("feed",),
    amending=restating(Restatable.REGISTER, late="It is carried out on arrival.", counts_on_arrival=pl.lit(True)),
    correctable=Correctable(("at", "action", "instrument", "quantity", "holder")),
)

BOND_CALLS = Kind(
    "bond_calls",
    "The issuer's early call of a whole bond, where its terms allow one.",
    (
        replace(DATE, about="The day on which it is redeemed."),
        INSTRUMENT,
        Column(
            "price",
            Type.NUMBER,
            "Percent of the principal left; accrued interest is added.",
            ("precio",),
            default="100",
        ),
    ),
    identity=("instrument",),
    dated_by=("date",),
    rank=60,
    aliases=("rescates",),
    sent_by=("issuer",),
    needs_approval=True,
    amending=restating(Restatable.REGISTER, Restatable.COLLATERAL),
    correctable=Correctable(("date", "price"), way_out=WayOut.ADJUSTMENT),
)


_OFFER_ID = Column("offer_id", Type.ID, "One offer: one old bond for one new bond.", ("oferta", "número de oferta"))


def _quote(side: str, prefix: str, spanish: str) -> tuple[Column, Column]:
    price, rate = f"Of the {side} bond: clean, in percent.", f"Of the {side} bond, instead of its price."
    return (
        Column(f"{prefix}price", Type.NUMBER, price, (f"precio{spanish}",), optional=True, places=4),
        Column(f"{prefix}yield", Type.NUMBER, rate, (f"rendimiento{spanish}",), optional=True, sign="any", places=4),
    )


EXCHANGE_OFFERS = Kind(
    "exchange_offers",
    "The issuer's offer to take an old bond in exchange (intercambio) for a new one. No holder has to accept it.",
    (
        _OFFER_ID,
        replace(DATE, about="The last day for tenders."),
        replace(SETTLEMENT_DATE, about="When the bonds are exchanged.", optional=False),
        replace(INSTRUMENT, about="The old bond."),
        *_quote("old", "", ""),
        Column("new_instrument", Type.INSTRUMENT, "The new bond.", ("valor nuevo",)),
        *_quote("new", "new_", " nuevo"),
        Column("maximum_amount", Type.MONEY, "The most face value of the old bond.", ("monto máximo",), optional=True),
    ),
    identity=("offer_id",),
    dated_by=("date",),
    due_by="settlement_date",
    activity=True,
    rank=35,
    aliases=("ofertas de intercambio",),
    sent_by=("issuer",),
    amending=restating(Restatable.REGISTER, in_time_until="bonds.tenders_close"),
    correctable=Correctable(
        (
            "date",
            "settlement_date",
            "instrument",
            "price",
            "yield",
            "new_instrument",
            "new_price",
            "new_yield",
            "maximum_amount",
        ),
        way_out=WayOut.ADJUSTMENT,
    ),
)

EXCHANGE_TENDERS = Kind(
    "exchange_tenders",
    "A holder's acceptance of an exchange offer.",
    (
        _OFFER_ID,
        Column("tender_id", Type.ID, "Unique for its participant in that offer.", ("número de solicitud",)),
        AT,
        PARTICIPANT,
        replace(_FACE, about="Face value of the old bond."),
        HOLDER,
    ),
    identity=("offer_id", "participant", "tender_id"),
    not_compared=("at",),  # the server stamps a resent tender afresh
    dated_by=("at",),
    activity=True,
    rank=60,
    aliases=("solicitudes de intercambio",),
    sent_by=("feed", "participant"),
    sender="participant",
    amending=restating(
        Restatable.REGISTER, late="It is refused once tenders have closed.", counts_on_arrival=pl.lit(True)
    ),
    correctable=Correctable(("quantity", "holder")),
)
