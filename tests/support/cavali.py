"""Pieces of stories under CAVALI's procedure. A trade of Wednesday 12 March 2025 settles on Friday the 14th."""

from decimal import Decimal

from tests.support.article_7 import CAVALI
from tests.support.rows import DUE, TRADE_HEADER

DAY, EVE, MONDAY, TUESDAY = "2025-03-12", "2025-03-13", "2025-03-17", "2025-03-18"
HEADERS = {
    "trades": TRADE_HEADER + ",settlement_date,status",
    "participants": "participant,rut,keeps_proceeds",
    "instruments": "instrument,class,reference_table,coupon,maturity,frequency",
    "prices": "date,instrument,price",
    "rates": "date,series,value",
    "holdings": "date,participant,holder,instrument,quantity",
    "funding": "at,participant,asset,amount,source",
    "fund_events": "event_id,at,event,participant,amount,trade_id",
    "resolutions": "at,trade_id,action,price,participant",
    "adjustment_orders": "order_id,at,adjustment_id,action,amount",
    "withdrawal_choices": "at,participant,trade_id",
    "share_allocations": "at,participant,trade_date,trade_id,side,holder,quantity",
    "settlement_mandates": "mandate_id,at,participant,settles_through,trade_date,trade_id,holder,row_status",
    "mandate_confirmations": "at,participant,broker,mandate_id,accepts",
    "early_settlements": "at,participant,trade_date,trade_id,settle_on,row_status",
    "coverage_requirements": "date,participant,imc,trades_on_exchange",
    "coverage_movements": "movement_id,at,participant,action,amount,currency",
    "default_choices": "at,participant,trade_id,choice",
    "default_extensions": "at,trade_id,ground,hours",
    "forced_executions": "execution_id,at,participant,side,instrument,quantity,price,commission,trade_id,row_status",
}


def story(settings="", **kinds):
    """Each kind's rows under its header above. A row may leave out its last cells."""
    texts = {"toml": CAVALI + settings}
    for kind, rows in kinds.items():
        header = HEADERS[kind]
        filled = (row + "," * (header.count(",") - row.count(",")) for row in ([rows] if type(rows) is str else rows))
        texts[kind] = "\n".join([header, *filled]) + "\n"
    return texts


def put_up(*rows, at="11:00", day=DUE):
    """Each row is `participant,asset,amount`."""
    return [f"{day}T{at},{row}" for row in rows]


def left(desk):
    return desk.report("withdrawals", "process", "trade_id", "criterion")


def reasons(desk):
    return [reason for (reason,) in desk.report("rejections", "reason")]


def told(desk, participant, subject):
    return [text for (text,) in desk.report("notices", "text", participant=participant, subject=subject)]


def raised(desk, subject):
    return [text for (text,) in desk.report("attention", "text", subject=subject)]


def held(desk):
    rows = desk.report("custody", "participant", "holder", "quantity")
    return {(participant, holder): Decimal(quantity) for participant, holder, quantity in rows if Decimal(quantity)}
