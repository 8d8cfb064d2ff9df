"""A small model of who owns what. It is told what the books say has happened, and fails if that was impossible."""

from collections import Counter
from datetime import date
from decimal import Decimal
from typing import NamedTuple

MEMBERS, OPENING = "ABC", 3000
LAST_COUPON, MATURITY = date(2024, 9, 18), date(2025, 3, 18)  # BOND pays 3% on each


class Trade(NamedTuple):
    buyer: str
    seller: str
    instrument: str
    quantity: int  # of X at 1, or of BOND at par
    due: date

    @property
    def amount(self):
        if self.instrument == "X":
            return Decimal(self.quantity)
        accrued = round(Decimal(30 * (self.due - LAST_COUPON).days) / (MATURITY - LAST_COUPON).days, 4)
        return self.quantity + (accrued * self.quantity / 1000).quantize(Decimal("0.01"), "ROUND_HALF_UP")


def nets_of(trades):
    nets = Counter()
    for trade in trades:
        for member, sign in ((trade.buyer, 1), (trade.seller, -1)):
            nets[member, trade.instrument] += sign * trade.quantity
            nets[member, "PEN"] -= sign * trade.amount
    return nets


class Ownership:
    def __init__(self):
        self.funds = Counter()  # today's unspent deposits, by service, member and asset
        self.free = Counter(dict.fromkeys(MEMBERS, OPENING))
        self.pledged, self.blocked, self.stripped = Counter(), Counter(), Counter()
        self.is_redeemed = False

    def held(self, member):
        return self.free[member] + self.pledged[member] + self.blocked[member]

    def lacking(self, trades):
        """Who could not deliver or pay its net of those trades, and what."""
        lacking = []
        for (member, asset), net in nets_of(trades).items():
            has = self.free[member] if asset == "BOND" else self.funds["securities", member, asset]
            if has + net < 0 or (asset == "BOND" and self.is_redeemed):
                lacking.append(f"{member} spends {-net} {asset} and has {has}")
        return lacking

    def settle(self, trades):
        assert not self.lacking(trades), self.lacking(trades)
        for (member, asset), net in nets_of(trades).items():
            if asset == "BOND":
                self.free[member] += net
            elif net < 0:
                self.funds["securities", member, asset] += net

    def block(self, member, quantity):
        assert self.free[member] >= quantity
        self.free[member] -= quantity
        self.blocked[member] += quantity

    def release_block(self, member):
        self.free[member] += self.blocked.pop(member, 0)

    def order(self, member, action, quantity):
        """Carry out a custody order if it can be, and say whether it was."""
        source, target = {
            "pledge": (self.free, self.pledged),
            "release": (self.pledged, self.free),
            "strip": (self.free, self.stripped),
            "reconstitute": (self.stripped, self.free),
        }[action]
        if self.is_redeemed or source[member] < quantity:
            return False
        source[member] -= quantity
        target[member] += quantity
        return True

    def award(self, member, operation, face, amount):
        """Settle an award if it can be, and say whether it was."""
        if operation == "buyback":
            if self.free[member] < face:
                return False
            self.free[member] -= face
            return True
        if self.funds["auction", member, "PEN"] < amount:
            return False
        self.funds["auction", member, "PEN"] -= amount
        self.free[member] += face
        return True

    def redeem(self):
        """What each member is paid."""
        owed = {member: (self.held(member) + self.stripped[member]) * Decimal("1.03") for member in MEMBERS}
        for positions in (self.free, self.pledged, self.blocked, self.stripped):
            positions.clear()
        self.is_redeemed = True
        return {member: amount for member, amount in owed.items() if amount}
