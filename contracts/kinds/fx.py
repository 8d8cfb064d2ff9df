"""Currency trades (operaciones de divisas), and what participants say about their own."""

from dataclasses import replace

import polars as pl

from contracts.amending import BY_CORRECTION, Amending
from contracts.columns import Column, Type
from contracts.correctable import Correctable, Near, WayOut
from contracts.kinds import Kind
from contracts.kinds.reference import AT, PARTICIPANT
from contracts.kinds.trading import BUYER, SELLER, SETTLEMENT_DATE, STATUS, TRADE_DATE, TRADE_ID, TRADE_TIME
from contracts.money import MONEY_DTYPE

FX_TRADES = Kind(
    "fx_trades",
    "Purchases and sales of foreign currency.",
    (
        TRADE_ID,
        TRADE_DATE,
        replace(TRADE_TIME, about="Its time of day, which decides its feed.", optional=False),
        replace(BUYER, about="Receives fx_currency and pays currency."),
        replace(SELLER, about="Pays fx_currency and receives currency."),
        Column("fx_currency", Type.CURRENCY, "What is bought.", ("código de divisas", "código de divisa", "divisa")),
        Column("quantity", Type.MONEY, "How much of fx_currency.", ("cantidad",)),
        Column("price", Type.NUMBER, "Units of currency for one of fx_currency.", ("precio", "tipo de cambio")),
        Column(
            "currency",
            Type.CURRENCY,
            "What it is paid in.",
            ("moneda en que se liquida la operación", "moneda en que se liquida", "moneda de liquidación", "moneda"),
        ),
        replace(SETTLEMENT_DATE, about="By default the trade date."),
        STATUS,
    ),
    identity=("trade_id", "trade_date"),
    dated_by=("trade_date", "time"),
    due_by="settlement_date",
    cancelled_by="status",
    activity=True,
    bulk=True,
    derived={"amount": MONEY_DTYPE, "feed": pl.Int64()},  # the countervalue, and the feed that the trade joined
    not_compared=("amount", "feed"),
    aliases=("divisas", "operaciones de divisas", "operaciones divisas"),
    amending=Amending(
        "A pending trade stays in its feed and a failed one takes the new terms. A settled one is reversed, "
        "which leaves adjustments.",
        "Send it again with `status` cancelled; once it has settled, with `--correct`.",
        "It joins the next open feed of its day, and is refused if there is none (DV 13, 1).",
    ),
    correctable=Correctable(
        ("time", "buyer", "seller", "fx_currency", "quantity", "price", "currency", "settlement_date"),
        way_out=WayOut.ADJUSTMENT,
        near=(Near(("trade_id",)),),
    ),
)

NOMINATIONS = Kind(
    "nominations",
    "The currency trades that a participant wants its funds to cover, if they do not cover all.",
    (
        replace(AT, about="It serves only the first cycle whose cut-off it meets."),
        PARTICIPANT,
        replace(TRADE_ID, about="One of its own trades."),
        replace(TRADE_DATE, about="Needed where the id alone is not unique.", optional=True),
    ),
    dated_by=("at",),
    rank=60,
    aliases=("nominaciones",),
    sent_by=("feed", "participant"),
    sender="participant",
    amending=Amending(
        "There is none; nominate again.",
        "There is none (DV 13, 3.1).",
        "It serves the next cycle. After the last, its sender is told that it serves none.",
    ),
    correctable=Correctable(near=(Near(("participant", "trade_id")),)),
)

ALLOCATIONS = Kind(
    "allocations",
    "The final holders of a participant's side of a currency trade.",
    (
        TRADE_DATE,
        replace(TRADE_ID, about="One of its own trades."),
        PARTICIPANT,
        Column("holder", Type.CODE, "The final holder's code.", ("código de titular", "titular")),
        Column("amount", Type.MONEY, "In the currency bought.", ("monto moneda extranjera", "monto", "importe")),
        replace(AT, about="When it was made, if later than its arrival.", optional=True),
    ),
    corrects_by=("trade_date", "trade_id", "participant", "holder"),
    not_compared=("at",),  # the server stamps a resent allocation afresh
    dated_by=("trade_date",),
    rank=60,
    aliases=("asignaciones", "asignación"),
    sent_by=("feed", "participant"),
    sender="participant",
    amending=Amending(
        "It replaces the allocation until the deadline, and is refused after it.",
        BY_CORRECTION,
        "It is refused (DV 12).",
    ),
    correctable=Correctable(
        ("amount",),
        near=(Near(("trade_id", "participant", "holder")), Near(("trade_date", "trade_id", "participant", "amount"))),
        together=("trade_date", "trade_id", "participant"),
    ),
)
