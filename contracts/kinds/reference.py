"""Participants, instruments, prices and rates: what every service looks up."""

import polars as pl

from contracts.amending import BY_CORRECTION, Restatable, restating
from contracts.columns import Column, Type
from contracts.correctable import EVERY_COLUMN, Correctable
from contracts.kinds import Kind

PARTICIPANT = Column("participant", Type.PARTICIPANT, "The member's code.", ("participante", "member", "puesto"))
INSTRUMENT = Column(
    "instrument",
    Type.INSTRUMENT,
    "The security's trading code.",
    ("nemónico", "nemotécnico", "instrumento", "symbol", "ticker", "security"),
)
DATE = Column("date", Type.DATE, "The day that the row is about.", ("fecha",))
AT = Column("at", Type.MOMENT, "When it takes effect.", ("fecha y hora", "fecha hora", "momento", "timestamp"))
VALID_FROM = Column("valid_from", Type.DATE, "The first day of this version.", ("vigente desde",), optional=True)


def _optional(name: str, type: Type, about: str, *aliases: str) -> Column:
    return Column(name, type, about, aliases, optional=True)


def _choice(name: str, about: str, spanish: str, choices: dict[str, tuple[str, ...]]) -> Column:
    return Column(name, Type.CHOICE, about, (spanish,), optional=True, choices=choices)


PARTICIPANTS = Kind(
    "participants",
    "The members. One that is not listed is learnt from the rows that name it.",
    (
        PARTICIPANT,
        _optional("name", Type.TEXT, "Its name.", "nombre", "razón social"),
        _optional("rut", Type.CODE, "Its own holder code (Registro Único de Titular).", "código RUT"),
        _choice(
            "type",
            "What sort of entity it is.",
            "tipo",
            {
                "broker": ("agente", "sab", "puesto de bolsa"),
                "bank": ("banco",),
                "insurer": ("aseguradora", "seguros"),
                "fund": ("fondo", "afp"),
                "public": ("entidad pública", "público"),
                "individual": ("persona natural",),
                "foreign": ("extranjero", "no residente"),
            },
        ),
        _optional("market_maker", Type.FLAG, "Whether it makes a market in sovereign bonds.", "creador de mercado"),
        _optional("auction_limit", Type.NUMBER, "Its own limit in auctions, in percent.", "límite de subasta"),
        VALID_FROM,
    ),
    identity=("participant", "valid_from"),
    rank=10,
    aliases=("participantes",),
    amending=restating(
        Restatable.FUND,
        cancellation=BY_CORRECTION,
        late="A member is one from its arrival.",
        counts_on_arrival=pl.col("valid_from").is_null(),
    ),
    correctable=Correctable(EVERY_COLUMN),
)

INSTRUMENTS = Kind(
    "instruments",
    "The securities. One that is not listed is local equity in the market's currency.",
    (
        INSTRUMENT,
        _optional("isin", Type.CODE, "Its ISIN.", "código ISIN"),
        _choice(
            "class",
            "Debt is quoted in percent of face, and its quantity is face value.",
            "clase",
            {"equity": ("acción", "renta variable"), "fund": ("fondo",), "debt": ("deuda", "renta fija", "bono")},
        ),
        _optional("currency", Type.CURRENCY, "The currency that it trades in.", "moneda"),
        _choice(
            "segment",
            "Sets the settlement lag.",
            "segmento",
            {"local": ("nacional",), "foreign": ("extranjero", "internacional", "international")},
        ),
        _optional("issuer", Type.CODE, "Who issued it.", "emisor"),
        _optional("lot_size", Type.WHOLE, "Shares in a lot.", "unidad de negociación", "lote"),
        _optional("fraction_of", Type.INSTRUMENT, "For a fraction code, the regular code.", "fracción de"),
        _choice(
            "family",
            "Its family in the bursatility index.",
            "familia",
            {
                "shares": ("acciones",),
                "government": ("gobierno",),
                "corporate": ("corporativo",),
                "funds": ("fondos",),
                "certificates": ("certificados",),
            },
        ),
        _choice("margin_group", "Its group in the margin table.", "grupo de margen", dict.fromkeys("1234567", ())),
        _choice("volatility_group", "Its group in FOGABONA.", "grupo de volatilidad", dict.fromkeys("1234", ())),
        _optional("market_maker", Type.FLAG, "Whether it has a market maker.", "creador de mercado"),
        _optional("placed_on", Type.DATE, "The day of its first placement.", "fecha de colocación"),
        _optional("issue_date", Type.DATE, "The day that it was issued.", "fecha de emisión"),
        _optional("first_coupon", Type.DATE, "The date of an irregular first coupon.", "primer cupón"),
        _optional("maturity", Type.DATE, "The day that it is redeemed.", "vencimiento", "fecha de vencimiento"),
        Column("coupon", Type.NUMBER, "Percent a year.", ("cupón", "tasa cupón"), optional=True, sign="not negative"),
        _optional("frequency", Type.WHOLE, "Coupons a year.", "frecuencia", "periodicidad"),
        VALID_FROM,
    ),
    identity=("instrument", "valid_from"),
    rank=10,
    aliases=("instrumentos", "valores"),
    amending=restating(
        Restatable.AMOUNTS,
        Restatable.REGISTER,
        Restatable.FUND,
        Restatable.LOT_PRICES,
        Restatable.COLLATERAL,
        Restatable.GUARANTEE,
        cancellation=BY_CORRECTION,
        late="Terms count from `valid_from`, or from the start. Pending trades take them too.",
    ),
    correctable=Correctable(EVERY_COLUMN),
)

PRICES = Kind(
    "prices",
    "Closing prices of the session, and vendors' prices.",
    (
        DATE,
        INSTRUMENT,
        Column("price", Type.NUMBER, "Per share, or percent of face.", ("precio", "cierre", "close"), rounds=True),
        Column("source", Type.CODE, "`session`, or a vendor's name.", ("fuente", "proveedor"), default="session"),
    ),
    identity=("date", "instrument", "source"),
    dated_by=("date",),
    rank=20,
    aliases=("precios",),
    amending=restating(
        Restatable.FUND,
        Restatable.LOT_PRICES,
        Restatable.COLLATERAL,
        Restatable.GUARANTEE,
        late="A session price counts from its own day. A vendor's counts from its arrival (BNV, Cap. 1, Sec. 2 b).",
        counts_on_arrival=pl.col("source") != "session",
        in_time_until="valuation.cut_off",
    ),
    correctable=Correctable(("price",)),
)

RATES = Kind(
    "rates",
    "Exchange rates, interest rates and indices. The rate for a date is the latest on or before it.",
    (
        DATE,
        Column("series", Type.CODE, "USD/PEN, USD/CRC, TAMN, TAMEX, IPM, IRD or another.", ("serie",)),
        Column(
            "value",
            Type.NUMBER,
            "Interest rates are in percent.",
            ("valor", "tipo de cambio", "tipo cambio", "tasa"),
            sign="any",
            rounds=True,
        ),
    ),
    identity=("date", "series"),
    dated_by=("date",),
    rank=20,
    aliases=("tasas", "tipos de cambio"),
    amending=restating(
        Restatable.AMOUNTS,
        Restatable.REGISTER,
        Restatable.FUND,
        Restatable.INVESTMENTS,
        Restatable.COLLATERAL,
        Restatable.GUARANTEE,
    ),
    correctable=Correctable(("value",)),
)
