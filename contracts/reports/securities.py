"""Reports of the securities cycle."""

from dataclasses import replace

import polars as pl

from contracts.columns import Column, Type
from contracts.reports import Report
from contracts.reports.general import ASSET, AT, CURRENCY, DATE, INSTRUMENT, PARTICIPANT

SETTLEMENT_DATE = Column("settlement_date", Type.DATE)
TRADE_ID = Column("trade_id", Type.ID)
TRADE_DATE = Column("trade_date", Type.DATE)
BUYER = Column("buyer", Type.PARTICIPANT)
SELLER = Column("seller", Type.PARTICIPANT)
_NET = Column("net", Type.MONEY, "Positive for what is received.")
_TERMS = (INSTRUMENT, BUYER, SELLER, Column("quantity", Type.WHOLE), CURRENCY, Column("amount", Type.MONEY))
_CAUSE = Column("cause", Type.CHOICE, "`default`, or `knock_on` if it was short only through others' withdrawals.")
_SIDES = ("buyer", "seller")
PROCESS = Column("process", Type.WHOLE, "1, or 2 for CAVALI's second process.", optional=True)
FIRST_SETTLED, PUT_OFF = "first_settled", "second_process"  # a cycle's status, and a withdrawal's outcome
HAS_FAILED = pl.col("outcome").ne_missing(PUT_OFF)  # of a row of withdrawals

OBLIGATIONS = Report(
    "obligations",
    "Each participant's multilateral net, before any withdrawal.",
    "securities",
    (SETTLEMENT_DATE, PARTICIPANT, ASSET, _NET),
    key=("settlement_date", "participant", "asset"),
    spanish="obligaciones",
    owners=("participant",),
)

SETTLEMENTS = Report(
    "settlements",
    "What moved each day, in the cycle and in gross settlements.",
    "securities",
    (SETTLEMENT_DATE, PARTICIPANT, ASSET, _NET),
    key=("settlement_date", "participant", "asset"),
    spanish="liquidaciones",
    owners=("participant",),
)

CYCLES = Report(
    "cycles",
    "Each cycle's totals per currency: gross against net, and what settled.",
    "securities",
    (
        SETTLEMENT_DATE,
        CURRENCY,
        Column("status", Type.CHOICE, "`pending` or `closed`; `first_settled` between CAVALI's two processes."),
        Column("trades", Type.WHOLE),
        Column("gross", Type.MONEY, "The trades' amounts."),
        Column("net", Type.MONEY, "What the net payers owe."),
        Column("withdrawn_trades", Type.WHOLE, optional=True),
        Column("withdrawn", Type.MONEY, optional=True),
    ),
    key=("settlement_date", "currency"),
    spanish="ciclos",
)

SHORTFALLS = Report(
    "shortfalls",
    "Who was short of what, in each round of withdrawal.",
    "securities",
    (
        SETTLEMENT_DATE,
        Column("round", Type.WHOLE),
        PARTICIPANT,
        ASSET,
        Column("shortfall", Type.MONEY),
        _CAUSE,
        PROCESS,
    ),
    key=("settlement_date", "process", "round", "participant", "asset"),
    spanish="faltantes",
    owners=("participant",),
)

WITHDRAWALS = Report(
    "withdrawals",
    "Trades taken out of a cycle.",
    "securities",
    (
        SETTLEMENT_DATE,
        TRADE_ID,
        Column("round", Type.WHOLE, "From 1."),
        TRADE_DATE,
        *_TERMS,
        Column("short_participant", Type.PARTICIPANT, "Whose shortfall took it out."),
        Column("short_asset", Type.ASSET),
        replace(_CAUSE, about=f"{_CAUSE.about} `not_deliverable` for a bond that does not exist that day."),
        PROCESS,
        Column(
            "criterion",
            Type.CHOICE,
            "What took it: `chosen`, `harmless`, `reference_table`, `price_rose`, `newest` or `optimiser`.",
            optional=True,
        ),
        Column("outcome", Type.CHOICE, "`failed`, or `second_process` if it has another chance.", optional=True),
    ),
    key=("settlement_date", "trade_id", "trade_date", "process"),
    spanish="retiros",
    owners=_SIDES,
    masked=(*_SIDES, "short_participant"),
)

FAILED_TRADES = Report(
    "failed_trades",
    "Where each withdrawn trade stands now.",
    "securities",
    (
        SETTLEMENT_DATE,
        TRADE_ID,
        TRADE_DATE,
        *_TERMS,
        Column("short_participant", Type.PARTICIPANT),
        Column("status", Type.CHOICE, "`withdrawn`, `settled_gross`, `executed`, `annulled` or `abandoned`."),
        Column("resolved_at", Type.MOMENT, optional=True),
        Column("price_difference", Type.MONEY, "What the short side owes after a forced execution.", optional=True),
    ),
    key=("settlement_date", "trade_id", "trade_date"),
    spanish="operaciones incumplidas",
    owners=_SIDES,
    masked=(*_SIDES, "short_participant"),
)

CASH_COVER = Report(
    "cash_cover",
    "How each net payer's cash was found, in the order in which it is drawn.",
    "securities",
    (
        SETTLEMENT_DATE,
        PARTICIPANT,
        CURRENCY,
        Column("paid", Type.MONEY),
        Column("cash", Type.MONEY, "Its own cash, with kept proceeds and assumed funding."),
        Column("credit_line", Type.MONEY),
        Column("deposit", Type.MONEY),
        Column("fund", Type.MONEY),
        PROCESS,
    ),
    key=("settlement_date", "participant", "currency", "process"),
    spanish="cobertura de fondos",
    owners=("participant",),
)

COVERED_TRADES = Report(
    "covered_trades",
    "Purchases that the settlement fund paid for. Their securities are blocked until it is repaid.",
    "securities",
    (
        SETTLEMENT_DATE,
        TRADE_ID,
        TRADE_DATE,
        *_TERMS,
        Column("blocked", Type.WHOLE, "The quantity held back."),
        Column("time", Type.TIME, "Of the trade.", optional=True),
        PROCESS,
        Column("covered", Type.MONEY, "How much of its amount the fund paid.", optional=True),
        Column("holder", Type.CODE, "Of registered securities. A trade has a row for each holder.", optional=True),
    ),
    key=("settlement_date", "trade_id", "trade_date", "holder"),
    spanish="operaciones cubiertas",
    owners=("buyer",),
    masked=("seller",),
)

SETTLED_TURNOVER = Report(
    "settled_turnover",
    "Each participant's purchases and sales that settled. A trade with oneself counts on both sides.",
    "securities",
    (
        SETTLEMENT_DATE,
        PARTICIPANT,
        CURRENCY,
        Column("debt", Type.FLAG),
        Column("purchases", Type.MONEY),
        Column("sales", Type.MONEY),
        Column("purchase_trades", Type.WHOLE),
        Column("sale_trades", Type.WHOLE),
    ),
    key=("settlement_date", "participant", "currency", "debt"),
    spanish="montos liquidados",
    owners=("participant",),
)

LATE_TRADES = Report(
    "late_trades",
    "Trades that missed the cycle of their due date, and the cycle that they joined.",
    "securities",
    (TRADE_DATE, TRADE_ID, BUYER, SELLER, Column("due_date", Type.DATE), SETTLEMENT_DATE),
    key=("trade_date", "trade_id"),
    spanish="operaciones extemporáneas",
    owners=_SIDES,
    masked=_SIDES,
)

ADJUSTMENTS = Report(
    "adjustments",
    "What participants owe or are owed, outside any cycle, because of a correction. See open_adjustments.",
    "securities",
    (
        AT,
        replace(TRADE_DATE, optional=True),
        replace(TRADE_ID, about="Empty if no one trade caused it.", optional=True),
        PARTICIPANT,
        ASSET,
        _NET,
        Column("reason", Type.TEXT, optional=True),
    ),
    key=("at", "trade_date", "trade_id", "participant", "asset"),
    spanish="ajustes",
    owners=("participant",),
)

BULLETIN = Report(
    "bulletin",
    "Each instrument's day: the newest trade's price, and the totals.",
    "securities",
    (
        DATE,
        INSTRUMENT,
        Column("close", Type.FIGURE, "As published."),
        Column("shares", Type.WHOLE),
        Column("turnover", Type.MONEY),
        CURRENCY,
        Column("trades", Type.WHOLE),
        Column("last_price", Type.NUMBER, "The close before it is rounded for publication."),
    ),
    key=("date", "instrument", "currency"),
    spanish="boletín",
    public=True,
)

FUNDING_GAPS = Report(
    "funding_gaps",
    "What each participant has still to put up for the next cycle, before any cover from the fund.",
    "securities",
    (
        SETTLEMENT_DATE,
        PARTICIPANT,
        ASSET,
        Column("owed", Type.MONEY, "Its net obligation."),
        Column("funded", Type.MONEY, "Unused funding in time for the cut-off, or free in the register."),
        Column("shortfall", Type.MONEY),
        Column("cut_off", Type.MOMENT),
    ),
    key=("settlement_date", "participant", "asset"),
    spanish="fondos pendientes",
    owners=("participant",),
)


TRADE_STATES = Report(
    "trade_states",
    "Where every trade stands.",
    "securities",
    (
        TRADE_DATE,
        TRADE_ID,
        Column("status", Type.CHOICE, "A state of the trade's lifecycle."),
        SETTLEMENT_DATE,
        *_TERMS,
        Column("price", Type.NUMBER),
    ),
    key=("trade_date", "trade_id"),
    spanish="estado de operaciones",
    owners=_SIDES,
    masked=_SIDES,
    exported=False,  # it has a row for every trade
)
