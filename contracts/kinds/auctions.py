"""Auctions (subastas) of sovereign bonds: the announcement, the bids, and the issuer's decisions."""

from dataclasses import replace

import polars as pl

from contracts.amending import BY_CORRECTION, Amending
from contracts.columns import Column, Type
from contracts.correctable import EVERY_COLUMN, Correctable, Final, Near
from contracts.kinds import Kind
from contracts.kinds.bonds import HOLDER
from contracts.kinds.reference import AT, DATE, INSTRUMENT, PARTICIPANT, PARTICIPANTS
from contracts.kinds.trading import SETTLEMENT_DATE

ENTITY_TYPES = tuple(next(column.choices for column in PARTICIPANTS.columns if column.name == "type"))
YIELD_PLACES = 4


def _optional(name: str, type: Type, about: str, spanish: str) -> Column:
    return Column(name, type, about, (spanish,), optional=True, sign="not negative")


def _yield(name: str, about: str, *spanish: str) -> Column:
    return Column(name, Type.NUMBER, about, spanish, optional=True, sign="any", places=YIELD_PLACES)


_AUCTION_ID = Column("auction_id", Type.ID, "One bond's auction.", ("subasta", "número de subasta"))
_BID_ID = Column(
    "bid_id", Type.ID, "Unique within its auction, or for its sender.", ("propuesta", "número de propuesta")
)
_BIDDER = Column("bidder", Type.PARTICIPANT, "The entity that bids.", ("postor", "entidad", "participante"))
_BONDS = Column("bonds", Type.WHOLE, "Whole bonds.", ("bonos", "cantidad de bonos", "cantidad"))
_REASON = _optional("reason", Type.TEXT, "Kept with the decision.", "motivo")
_DECISION = (
    Column("amount", Type.MONEY, "The principal to award competitively.", ("monto adjudicado", "monto"), optional=True),
    _yield("marginal_yield", "The worst yield to accept.", "rendimiento marginal"),
)

AUCTIONS = Kind(
    "auctions",
    "The announcement (convocatoria), one row a bond. Amounts are principal. It may carry the issuer's decision.",
    (
        _AUCTION_ID,
        replace(DATE, about="The day of the auction."),
        replace(SETTLEMENT_DATE, about="When its awards settle; a closed day moves on.", optional=False),
        Column(
            "operation",
            Type.CHOICE,
            "What the issuer does.",
            ("operación", "tipo de operación"),
            choices={"issue": ("emisión",), "resale": ("reventa",), "buyback": ("recompra",)},
        ),
        INSTRUMENT,
        Column("reference_amount", Type.MONEY, "What limits are measured on.", ("monto referencial",)),
        *_DECISION,
        _optional("call_id", Type.ID, "Shared by the bonds of one call.", "convocatoria"),
        Column(
            "type",
            Type.CHOICE,
            "Only an issue can be ordinary, and by default it is.",
            ("tipo de subasta", "tipo"),
            optional=True,
            choices={"ordinary": ("ordinaria",), "special": ("especial",)},
        ),
        _optional("announced_on", Type.DATE, "If given, the notice is checked.", "fecha de convocatoria"),
        _optional("opens_at", Type.TIME, "Bids are taken from this time.", "hora de inicio"),
        _optional("closes_at", Type.TIME, "The cut-off for bids.", "hora de corte"),
        _optional("results_at", Type.TIME, "When it is adjudicated.", "hora de resultados"),
        _optional("medium", Type.TEXT, "How bids are to be sent.", "medios"),
        _optional("minimum_amount", Type.MONEY, "If less would be awarded competitively, it is void.", "monto mínimo"),
        _optional("maximum_amount", Type.MONEY, "The most to award competitively.", "monto máximo"),
        _optional("limit", Type.NUMBER, "Percent, instead of the usual limit per bidder.", "límite"),
        _optional("market_maker_limit", Type.NUMBER, "Percent, for every market maker.", "límite de creadores"),
        _optional("noncompetitive", Type.NUMBER, "Percent, instead of the usual tranche.", "oferta no competitiva"),
        *(
            _optional(
                f"most_{type}", Type.MONEY, f"The most for one bidder of type {type}, per tranche.", f"máximo {type}"
            )
            for type in ENTITY_TYPES
        ),
    ),
    identity=("auction_id",),
    dated_by=("date",),
    due_by="settlement_date",
    activity=True,
    rank=30,
    aliases=("subastas", "convocatorias"),
    sent_by=("issuer",),
    amending=Amending(
        "It replaces the announcement until bids close, and is refused after that.",
        "The issuer declares the auction void.",
        "It is refused once bids have closed.",
    ),
    correctable=Correctable(EVERY_COLUMN, until=(Final("closed", "bids for it have closed"),)),
)

BIDS = Kind(
    "bids",
    "Bids (propuestas). They are irrevocable, and sealed until the cut-off.",
    (
        _AUCTION_ID,
        _BID_ID,
        _BIDDER,
        _BONDS,
        _yield("yield", "Percent a year; empty if non-competitive.", "rendimiento", "tasa"),
        Column(
            "account",
            Type.CHOICE,
            "For whom it bids; by default itself, unless `holder` names another.",
            ("cuenta",),
            optional=True,
            choices={"own": ("propia", "cuenta propia"), "third_party": ("terceros", "cuenta de terceros")},
        ),
        replace(HOLDER, about="The final holder, if there is only one; by default the bidder's RUT."),
        _optional("settles_through", Type.PARTICIPANT, "By default the bidder itself.", "participante liquidador"),
        replace(AT, about="When it was received.", optional=True),
    ),
    identity=("auction_id", "bid_id", "sender"),
    derived={"sender": pl.String()},  # the participant that sent it itself
    not_compared=("at",),  # the server stamps a resent bid afresh
    aliases=("propuestas",),
    sent_by=("feed", "participant"),
    sender="bidder",
    amending=Amending(
        "An operator may correct it until bids close; its bidder may not (3.2.3).",
        "There is none: a bid is irrevocable (3.2.3).",
        "It is refused (3.2.2).",
    ),
    correctable=Correctable(("bidder", "bonds", "yield", "account", "holder", "settles_through")),
)

BID_HOLDERS = Kind(
    "bid_holders",
    "The persons behind a bid for third parties, until the results. An award is split among them pro rata.",
    (_AUCTION_ID, _BID_ID, _BIDDER, replace(HOLDER, about="The final holder.", optional=False), _BONDS),
    identity=("auction_id", "bid_id", "bidder", "holder"),
    rank=60,
    aliases=("titulares de propuestas",),
    sent_by=("feed", "participant"),
    sender="bidder",
    amending=Amending(
        "It replaces the row until the results, and is refused after them.",
        BY_CORRECTION,
        "It is refused once the auction is adjudicated.",
    ),
    correctable=Correctable(("bonds",), together=("auction_id", "bid_id", "bidder")),
)

AUCTION_DECISIONS = Kind(
    "auction_decisions",
    "The issuer's decision. The latest one at the results time applies, in place of any other.",
    (
        AT,
        _AUCTION_ID,
        *_DECISION,
        Column("void", Type.FLAG, "Whether it declares the auction void.", ("desierta",), default="false"),
        _REASON,
    ),
    identity=("at", "auction_id"),
    dated_by=("at",),
    rank=60,
    aliases=("decisiones de subasta",),
    sent_by=("issuer",),
    amending=Amending(
        "It replaces the decision until the results, and is refused after them.",
        "Send a later decision.",
        "It is refused once the results are due.",
    ),
    correctable=Correctable(("amount", "marginal_yield", "void", "reason"), near=(Near(("auction_id",)),)),
)

BAR_LIFTS = Kind(
    "bar_lifts",
    "The issuer lets a barred entity bid again.",
    (AT, _BIDDER, _REASON),
    identity=("at", "bidder"),
    dated_by=("at",),
    rank=60,
    aliases=("levantamientos",),
    sent_by=("issuer",),
    amending=Amending(
        "It changes the recorded reason alone.",
        "There is none: a lifted bar stays lifted.",
        "It takes effect on arrival.",
    ),
    correctable=Correctable(("reason",), near=(Near(("bidder",), days=0),)),
)


SETTLEMENT_ACCEPTANCES = Kind(
    "settlement_acceptances",
    "A participant agrees to settle a bidder's awards. Without that, a bidder that named it pays itself.",
    (
        AT,
        replace(PARTICIPANT, about="Who will settle."),
        _BIDDER,
        replace(_AUCTION_ID, about="Empty for every auction.", optional=True),
        Column("accepts", Type.FLAG, "False takes an earlier acceptance back.", ("acepta",), default="true"),
    ),
    identity=("at", "participant", "bidder", "auction_id"),
    dated_by=("at",),
    rank=60,
    aliases=("aceptaciones de liquidación",),
    sent_by=("feed", "participant"),
    sender="participant",
    amending=Amending(
        "It serves the awards that have yet to settle.",
        "Send a later row with `accepts` false.",
        "It serves the awards that have yet to settle.",
    ),
    correctable=Correctable(("accepts",), near=(Near(("participant", "bidder"), days=0),)),
)
