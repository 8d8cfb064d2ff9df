"""What participants and operators send under CAVALI's procedure (Reglamento Interno de CAVALI, Cap. VII)."""

from dataclasses import replace

import polars as pl

from contracts.amending import BY_CORRECTION, Amending, Restatable, restating
from contracts.columns import Column, Type
from contracts.correctable import Correctable, Near, WayOut
from contracts.kinds import Kind
from contracts.kinds.reference import AT, DATE, INSTRUMENT, PARTICIPANT, PARTICIPANTS
from contracts.kinds.trading import TRADE_DATE, TRADE_ID

_OWN_TRADE = replace(TRADE_ID, about="One of its own trades.")
_WHICH_DAY = replace(TRADE_DATE, about="Needed where the id alone is not unique.", optional=True)
_HOLDER = Column("holder", Type.CODE, "The final holder's code.", ("código de titular", "titular"))
_CURRENCY = Column("currency", Type.CURRENCY, "Else the market's.", ("moneda",), optional=True)
_MANDATE_ID = Column("mandate_id", Type.ID, "Unique for the broker that gives it.", ("número de encargo", "encargo"))
_SIDE = Column(
    "side", Type.CHOICE, "The participant's side.", ("lado",), choices={"buy": ("compra",), "sell": ("venta",)}
)

PARTICIPANTS.add_columns(
    Column(
        "keeps_proceeds",
        Type.FLAG,
        "Whether its cash from CAVALI's first process is kept for the second.",
        ("mantiene fondos",),
        optional=True,
    )
)

WITHDRAWAL_CHOICES = Kind(
    "withdrawal_choices",
    "The trades that a participant wants withdrawn first, or covered by the fund first, if it is short.",
    (AT, PARTICIPANT, _OWN_TRADE, _WHICH_DAY),
    identity=("at", "participant", "trade_id", "trade_date"),
    dated_by=("at",),
    rank=70,
    aliases=("operaciones a retirar",),
    yields_header=True,  # it is that of nominations
    sent_by=("feed", "participant"),
    sender="participant",
    amending=Amending(
        "There is none; cancel it and choose again.",
        "Send it again with `row_status` cancelled. A process that has run stands.",
        "It serves the processes still to come, and is refused if the trade has none.",
        has_row_status=True,
    ),
    correctable=Correctable(near=(Near(("participant", "trade_id")),), sender_may_cancel=True),
)

SHARE_ALLOCATIONS = Kind(
    "share_allocations",
    "How much of a broker's side of a trade is one final holder's. A later row for that holder reallocates it.",
    (
        AT,
        replace(PARTICIPANT, about="The broker that made the trade."),
        TRADE_DATE,
        _OWN_TRADE,
        _SIDE,
        _HOLDER,
        Column(
            "quantity",
            Type.WHOLE,
            "Shares, or face value. Zero takes the holder out.",
            ("cantidad",),
            sign="not negative",
        ),
    ),
    identity=("at", "participant", "trade_date", "trade_id", "side", "holder"),
    dated_by=("at",),
    rank=61,
    aliases=("titulares asignados",),
    sent_by=("feed", "participant"),
    sender="participant",
    amending=restating(
        Restatable.REGISTER,
        late="It counts from its arrival, and is refused once the trade has settled (Cap. VII, art. 6).",
        counts_on_arrival=pl.lit(True),
    ),
    correctable=Correctable(
        ("quantity",),
        near=(Near(("participant", "trade_id", "side", "holder")),),
        together=("participant", "trade_date", "trade_id", "side"),
        sender_may_cancel=True,
    ),
)

SETTLEMENT_MANDATES = Kind(
    "settlement_mandates",
    "A broker asks another participant to settle one of its trades, one holder's, or all of them.",
    (
        _MANDATE_ID,
        AT,
        replace(PARTICIPANT, about="The broker that makes the trades."),
        Column(
            "settles_through",
            Type.PARTICIPANT,
            "Who is to settle them. The broker's own code takes them back.",
            ("encargado de la liquidación", "encargado"),
        ),
        replace(TRADE_ID, about="For one trade.", optional=True),
        replace(TRADE_DATE, about="Of that trade.", optional=True),
        replace(_HOLDER, about="For the sides that are allocated wholly to this holder.", optional=True),
    ),
    identity=("participant", "mandate_id"),
    dated_by=("at",),
    rank=62,
    aliases=("encargos de liquidación", "encargos"),
    sent_by=("feed", "participant"),
    sender="participant",
    amending=Amending(
        "It is a new mandate, and needs a new confirmation.",
        "Send it again with `row_status` cancelled. Trades that no process has taken go back to their broker.",
        "It serves the trades that no process has taken yet.",
        has_row_status=True,
    ),
    correctable=Correctable(("at", "settles_through", "trade_id", "trade_date", "holder"), sender_may_cancel=True),
)

MANDATE_CONFIRMATIONS = Kind(
    "mandate_confirmations",
    "A participant agrees to settle what a mandate asks of it. Until it does, the broker answers for its own trades.",
    (
        AT,
        replace(PARTICIPANT, about="Who is to settle."),
        Column("broker", Type.PARTICIPANT, "Who gave the mandate.", ("participante negociador", "negociador")),
        _MANDATE_ID,
        Column("accepts", Type.FLAG, "False declines it, or ends it for later trades.", ("acepta",), default="true"),
    ),
    identity=("at", "participant", "broker", "mandate_id"),
    dated_by=("at",),
    rank=63,
    aliases=("confirmaciones de encargo",),
    sent_by=("feed", "participant"),
    sender="participant",
    amending=Amending(
        "It serves the trades that no process has taken yet.",
        "There is none: a confirmation binds until its trades settle (Cap. VII, art. 7, 2).",
        "It serves the trades that no process has taken yet.",
    ),
    correctable=Correctable(("accepts",), near=(Near(("participant", "broker", "mandate_id")),)),
)

EARLY_SETTLEMENTS = Kind(
    "early_settlements",
    "A party asks that a trade settle before its agreed day. It does once all its parties have asked.",
    (
        AT,
        replace(PARTICIPANT, about="The buyer, the seller, or whoever settles for one of them."),
        TRADE_DATE,
        _OWN_TRADE,
        Column(
            "settle_on",
            Type.DATE,
            "Not before this day; else in the next process.",
            ("fecha anticipada",),
            optional=True,
        ),
    ),
    identity=("at", "participant", "trade_date", "trade_id"),
    dated_by=("at",),
    rank=64,
    aliases=("liquidaciones anticipadas",),
    yields_header=True,
    sent_by=("feed", "participant"),
    sender="participant",
    amending=Amending(
        "It counts from its arrival, unless a process has taken the trade.",
        "Send it again with `row_status` cancelled. A trade that no process has taken goes back to its agreed day.",
        "It counts from its arrival, and is refused if no earlier process is left.",
        has_row_status=True,
    ),
    correctable=Correctable(("settle_on",), near=(Near(("participant", "trade_id")),), sender_may_cancel=True),
)

COVERAGE_REQUIREMENTS = Kind(
    "coverage_requirements",
    "A participant's minimum coverage (Importe Mínimo de Cobertura), as the depository has set it.",
    (
        replace(DATE, about="From when it is in force."),
        PARTICIPANT,
        Column("imc", Type.MONEY, "In the market's currency.", ("importe mínimo de cobertura",), sign="not negative"),
        Column(
            "trades_on_exchange",
            Type.FLAG,
            "If not, all of it has to be a credit line or cash.",
            ("negocia en rueda",),
            default="true",
        ),
    ),
    identity=("date", "participant"),
    dated_by=("date",),
    rank=40,
    aliases=("coberturas exigidas",),
    sent_by=(),
    needs_approval=True,
    amending=restating(Restatable.FUND, in_time_until="cavali.coverage_check"),
    correctable=Correctable(("imc", "trades_on_exchange"), near=(Near(("participant", "imc")),)),
)

COVERAGE_MOVEMENTS = Kind(
    "coverage_movements",
    "Changes to the credit line and the cash that stand as a participant's minimum coverage from day to day.",
    (
        Column("movement_id", Type.ID, "Unique among these rows.", ("número de movimiento",)),
        AT,
        PARTICIPANT,
        Column(
            "action",
            Type.CHOICE,
            "A line that was drawn is replenished by adding to it. Only cash in excess is returned.",
            ("acción",),
            choices={
                "add_line": ("constituir línea",),
                "reduce_line": ("reducir línea",),
                "add_cash": ("constituir efectivo",),
                "interest": ("intereses",),
                "return_cash": ("devolver efectivo",),
            },
        ),
        Column("amount", Type.MONEY, "How much.", ("monto", "importe")),
        _CURRENCY,
    ),
    identity=("movement_id",),
    dated_by=("at",),
    activity=True,
    aliases=("movimientos de cobertura",),
    sent_by=(),
    needs_approval=True,
    amending=restating(Restatable.FUND, late="It counts from its own time, but a process that has run stands."),
    correctable=Correctable(("at", "participant", "action", "amount", "currency"), way_out=WayOut.ADJUSTMENT),
)

DEFAULT_CHOICES = Kind(
    "default_choices",
    "What the affected party wants done with a trade that the other side has failed.",
    (
        AT,
        replace(PARTICIPANT, about="The broker that made the trade, whoever was to settle it."),
        _OWN_TRADE,
        Column(
            "choice",
            Type.CHOICE,
            "`consent` agrees to one extension of the time to deliver.",
            ("decisión", "opción"),
            choices={
                "execute": ("ejecución forzosa", "ejecutar"),
                "abandon": ("abandono", "abandonar"),
                "consent": ("consentimiento", "consentir"),
            },
        ),
        _WHICH_DAY,
    ),
    dated_by=("at",),
    rank=70,
    aliases=("decisiones del afectado",),
    sent_by=("feed", "participant"),
    sender="participant",
    amending=Amending(
        "There is none; choose again. An abandonment is final (Cap. VII, art. 9).",
        "There is none; choose again.",
        "It takes effect on arrival. A trade can be abandoned until its execution begins.",
    ),
    correctable=Correctable(near=(Near(("participant", "trade_id")),)),
)

DEFAULT_EXTENSIONS = Kind(
    "default_extensions",
    "The exchange grants a seller that has failed its one extension, to which the buyer has consented.",
    (
        replace(AT, about="When it was granted. Its hours run from then."),
        TRADE_ID,
        Column(
            "ground",
            Type.CHOICE,
            "They are held abroad, a non-resident's custodian delivers them, or such a delivery failed first.",
            ("supuesto",),
            choices={
                "held_abroad": ("depositario del exterior",),
                "non_resident": ("no residente",),
                "earlier_failure": ("incumplimiento previo",),
            },
        ),
        Column("hours", Type.WHOLE, "By default the most that is allowed.", ("horas",), optional=True),
        _WHICH_DAY,
    ),
    corrects_by=("at", "trade_id"),
    dated_by=("at",),
    rank=70,
    aliases=("prórrogas",),
    sent_by=(),
    needs_approval=True,
    amending=Amending(
        "The extension ends as the new row says, unless the trade's execution has begun.",
        BY_CORRECTION,
        "It takes effect on arrival, and its hours run from its own time.",
    ),
    correctable=Correctable(("ground", "hours", "trade_date"), near=(Near(("trade_id",)),)),
)

FORCED_EXECUTIONS = Kind(
    "forced_executions",
    "The exchange has sold out or bought in, in whole or in part, what one defaulter failed in one instrument.",
    (
        Column("execution_id", Type.ID, "Unique among these rows.", ("número de ejecución",)),
        AT,
        replace(PARTICIPANT, about="The defaulter."),
        replace(_SIDE, about="The defaulter's side in the trades that failed."),
        INSTRUMENT,
        Column("quantity", Type.WHOLE, "Shares, or face value.", ("cantidad",)),
        Column("price", Type.NUMBER, "Per share, or percent of face.", ("precio",)),
        Column(
            "commission",
            Type.NUMBER,
            "The executing broker's, in percent of the amount.",
            ("comisión",),
            default="0",
            sign="not negative",
        ),
        replace(_CURRENCY, about="Needed where those trades are in several."),
        replace(TRADE_ID, about="For one trade alone; else all that are to be executed share it.", optional=True),
        _WHICH_DAY,
    ),
    identity=("execution_id",),
    dated_by=("at",),
    activity=True,
    rank=70,
    aliases=("ejecuciones forzosas",),
    sent_by=(),
    needs_approval=True,
    amending=Amending(
        "It is shared again, and the account of each of its trades is made up again, which restates the fund.",
        "Send it again with `row_status` cancelled. Its trades are to be executed again.",
        "It takes effect on arrival, and interest runs until the business day after that.",
        has_row_status=True,
    ),
    correctable=Correctable(
        (
            "at",
            "participant",
            "side",
            "instrument",
            "quantity",
            "price",
            "commission",
            "currency",
            "trade_id",
            "trade_date",
        ),
        way_out=WayOut.ADJUSTMENT,
    ),
)

CAVALI_KINDS = (
    WITHDRAWAL_CHOICES,
    SHARE_ALLOCATIONS,
    SETTLEMENT_MANDATES,
    MANDATE_CONFIRMATIONS,
    EARLY_SETTLEMENTS,
    COVERAGE_REQUIREMENTS,
    COVERAGE_MOVEMENTS,
    DEFAULT_CHOICES,
    DEFAULT_EXTENSIONS,
    FORCED_EXECUTIONS,
)
