"""Pieces of the stories of a bad day. Monday 10 March 2025 is their first day; its trades settle on the 12th."""

from decimal import Decimal

from tests.support.rows import TRADE_HEADER

CORRECT = {"correct": True}
HEADERS = {
    "trades": TRADE_HEADER + ",settlement_date,status",
    "funding": "at,participant,asset,amount,service",
    "resolutions": "at,trade_id,action,price",
    "holdings": "date,participant,instrument,quantity",
    "instruments": "instrument,class,coupon,maturity,frequency,issue_date,strippable,index_series,base_index,family",
    "custody_orders": "order_id,at,participant,action,instrument,quantity",
    "auctions": "auction_id,date,settlement_date,operation,instrument,reference_amount,limit",
    "bids": "auction_id,bid_id,bidder,bonds,yield,settles_through",
    "settlement_acceptances": "at,participant,bidder,accepts",
    "rates": "date,series,value",
    "fund_events": "event_id,at,event,participant,amount,trade_id",
    "fund_decisions": "decision_id,at,decision,participant,successor,percent",
    "fund_investments": "date,position_id,asset_class,issuer,amount,rating",
    "adjustment_orders": "order_id,at,adjustment_id,action,amount,reason",
    "fx_trades": "trade_id,trade_date,time,buyer,seller,fx_currency,quantity,price,currency,settlement_date,status",
}
OPENINGS = [f"O{member},2025-03-10T08:00,opening,{member},100000" for member in "ABC"]


def files(**kinds):
    """Each kind's rows under its header above. A row may leave out its last cells."""
    texts = {}
    for kind, rows in kinds.items():
        header = HEADERS[kind]
        filled = (row + "," * (header.count(",") - row.count(",")) for row in ([rows] if type(rows) is str else rows))
        texts[kind] = "\n".join([header, *filled]) + "\n"
    return texts


def custody(desk):
    return {
        (who, code): Decimal(held)
        for who, code, held in desk.report("custody", "participant", "instrument", "quantity")
    }


def cash_of(desk, participant):
    """The soles that it has been paid or is owed, less those that it has paid or owes."""
    moved = desk.report("bond_payments", "amount", participant=participant)
    for report in ("settlements", "adjustments"):
        moved += desk.report(report, "net", participant=participant, asset="PEN")
    return sum(Decimal(amount) for (amount,) in moved)


def debts(desk):
    return desk.report("open_adjustments", "debtor", "creditor", "asset", "amount")


def paid_to(desk, participant):
    """The value date and amount of each payment that the bank is told to make to it."""
    return sorted(desk.report("payments", "value_date", "amount", participant=participant))


def position_of(desk, participant, asset="PEN"):
    """What it is owed under open adjustments, less what it owes."""
    rows = desk.report("open_adjustments", "debtor", "creditor", "amount", asset=asset)
    return sum(Decimal(amount) * ((to == participant) - (owing == participant)) for owing, to, amount in rows)
