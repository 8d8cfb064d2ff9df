"""Operators and members act at random on one home, beside a model of who owns what.

`LONG=N pytest tests/properties/test_who_owns_what.py -s` plays N games of 50 steps, and counts what happened.
"""

import tempfile
from collections import Counter
from datetime import datetime, time, timedelta
from decimal import Decimal
from itertools import count, permutations
from pathlib import Path

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tests.properties.ownership import MATURITY, MEMBERS, OPENING, Ownership, Trade
from tests.support.command import LONG
from tests.support.desk import Desk
from tests.support.stories import files

CUT_OFF, AWARDS_SETTLE = time(13), time(16)
SITTINGS = (time(10), time(14), time(17))  # between them: the cycle, the awards, and the close with the next payments
members, amounts = st.sampled_from(MEMBERS), st.sampled_from([1000, 2000, 3000])
mostly = st.sampled_from([True, True, False])
TERMS = {
    "sides": st.sampled_from(list(permutations(MEMBERS, 2))),
    "instrument": st.sampled_from(["BOND", "X"]),
    "quantity": amounts,
    "cash": st.sampled_from([90, 100, 0]),  # percent; the fund can cover a tenth
    "securities": mostly,
}
happened = Counter()


def next_sitting(now):
    for hour in SITTINGS:
        if hour > now.time():
            return datetime.combine(now.date(), hour)
    return datetime.combine(now.date() + timedelta(3 if now.weekday() == 4 else 1), SITTINGS[0])


class Market(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.desk, self.model, self.ids = Desk(Path(self.folder.name)), Ownership(), count(1)
        self.now = datetime(2025, 3, 12, 10)
        self.pending, self.failed, self.auctions = {}, {}, {}
        self.to_fund_tomorrow = []  # funding serves only its own day
        opening = files(
            instruments=f"BOND,debt,6,{MATURITY},2,,true",
            holdings=[f"2025-03-10,{member},BOND,{OPENING}" for member in MEMBERS],
            fund_events=[f"O{member},2025-03-10T08:00,opening,{member},500" for member in MEMBERS],
            rates="2025-03-10,TAMN,15",
        )
        self.desk.run(until=self.at, **opening)

    @property
    def at(self):
        return f"{self.now:%Y-%m-%dT%H:%M}"

    def send(self, **rows):
        """Rows of the next minute, which they name as `{at}`."""
        self.now += timedelta(minutes=1)
        sent = {kind: text.replace("{at}", self.at) for kind, text in files(**rows).items() if rows[kind]}
        self.desk.run(until=self.at, **sent)

    def deposit(self, member, asset, amount, service="securities"):
        if asset != "BOND":  # the register alone says who has it
            self.model.funds[service, member, asset] += amount
        return f"{{at}},{member},{asset},{amount},{service}"

    def deposits_for(self, trade, cash, securities):
        """`cash` is the percent of the amount that the buyer pays in."""
        rows = [self.deposit(trade.buyer, "PEN", round(trade.amount * cash / 100, 2))] if cash else []
        return [*rows, self.deposit(trade.seller, trade.instrument, trade.quantity)] if securities else rows

    @rule(member=members, asset=st.sampled_from(["PEN", "X", "BOND"]), amount=amounts)
    def fund(self, member, asset, amount):
        self.send(funding=self.deposit(member, asset, amount))

    @initialize(**TERMS)
    def open_with_a_trade(self, **terms):
        self.trade(**terms)
        self.advance_the_clock(1)

    @rule(**TERMS)
    def trade(self, sides, instrument, quantity, cash, securities):
        """For the next cycle."""
        due = self.now if self.now.time() < CUT_OFF else next_sitting(datetime.combine(self.now.date(), time.max))
        trade, number = Trade(*sides, instrument, quantity, due.date()), str(next(self.ids))
        terms = f"{instrument},{trade.buyer},{trade.seller},{quantity},{1 if instrument == 'X' else 100},{trade.due}"
        rejected = len(self.desk.report("rejections"))
        row = f"{number},{self.now:%Y-%m-%d,%H:%M:30},{terms}"
        if trade.due == self.now.date():
            self.send(trades=row, funding=self.deposits_for(trade, cash, securities))
        else:
            self.send(trades=row)
            self.to_fund_tomorrow.append((trade, cash, securities))
        if len(self.desk.report("rejections")) == rejected:
            self.pending[number] = trade
        else:
            assert instrument == "BOND" and trade.due >= MATURITY

    @precondition(lambda self: self.failed)
    @rule(pick=st.integers(0, 9), is_funded=mostly, trades_again=st.booleans())
    def settle_gross(self, pick, is_funded, trades_again):
        number = list(self.failed)[pick % len(self.failed)]
        trade = self.failed[number]
        deposits = self.deposits_for(trade, 100, True) if is_funded else []
        self.send(funding=deposits, resolutions=f"{{at}},{number},settle_gross")
        is_settled = self.desk.report("failed_trades", "status", trade_id=number) == [("settled_gross",)]
        assert is_settled == (not self.model.lacking([trade]))
        if is_settled:
            self.model.settle([self.failed.pop(number)])
        happened[f"gross settlement done: {is_settled}"] += 1
        if trades_again:  # with no new money, so that two claims meet on one deposit
            self.trade((trade.buyer, trade.seller), trade.instrument, trade.quantity, cash=0, securities=True)

    @rule(member=members, action=st.sampled_from(["pledge", "release", "strip", "reconstitute"]), quantity=amounts)
    def order(self, member, action, quantity):
        number = str(next(self.ids))
        self.send(custody_orders=f"{number},{{at}},{member},{action},BOND,{quantity}")
        is_done = self.desk.report("custody_outcomes", "status", order_id=number) == [("done",)]
        assert is_done == self.model.order(member, action, quantity)
        happened[f"{action} done: {is_done}"] += 1

    @precondition(lambda self: self.now.hour < 12 and not self.auctions and not self.model.is_redeemed)
    @rule(member=members, operation=st.sampled_from(["issue", "buyback"]), face=amounts, cash=amounts)
    def auction(self, member, operation, face, cash):
        number, today = f"A{next(self.ids)}", self.now.date()
        self.auctions[number] = operation
        self.send(
            auctions=f"{number},{today},{today},{operation},BOND,{face},100",
            bids=f"{number},1,{member},{face // 1000},6",
            funding=[self.deposit(member, "PEN", cash + 100, "auction"), self.deposit(member, "BOND", face, "auction")],
        )

    @precondition(lambda self: any(self.model.blocked.values()))
    @rule()
    def repay_the_fund(self):
        member = min(member for member, blocked in self.model.blocked.items() if blocked)
        owed = sum(Decimal(total) for (total,) in self.desk.report("fund_debts", "total", participant=member))
        self.send(fund_events=f"R{next(self.ids)},{{at}},repayment,{member},{owed}")
        self.model.release_block(member)
        happened["blocks released"] += 1

    @rule(sittings=st.integers(1, 3))
    def advance_the_clock(self, sittings):
        for _ in range(sittings):
            before, self.now = self.now, next_sitting(self.now)
            self.desk.run(until=self.at)
            if self.now.date() > before.date():
                self.begin_the_day()
            elif self.now.time() > AWARDS_SETTLE:
                self.follow_the_awards()
            else:
                self.follow_the_cycle()

    def begin_the_day(self):
        self.model.funds.clear()
        if self.now.date() == MATURITY:
            paid = Counter()
            for member, amount in self.desk.report("bond_payments", "participant", "amount"):
                paid[member] += Decimal(amount)
            assert paid == self.model.redeem()
            happened["redemptions"] += 1
        promised, self.to_fund_tomorrow = self.to_fund_tomorrow, []
        if deposits := [row for each in promised for row in self.deposits_for(*each)]:
            self.send(funding=deposits)

    def follow_the_cycle(self):
        today, due, self.pending = {"settlement_date": str(self.now.date())}, self.pending, {}
        for (number,) in self.desk.report("failed_trades", "trade_id", **today):
            self.failed[number] = due.pop(number)
            happened["trades withdrawn"] += 1
        for member, cover in self.desk.report("cash_cover", "participant", "fund", **today):
            self.model.funds["securities", member, "PEN"] += Decimal(cover)
        self.model.settle(due.values())
        happened["trades settled"] += len(due)
        for member, blocked in self.desk.report("covered_trades", "buyer", "blocked", instrument="BOND", **today):
            self.model.block(member, int(blocked))
            happened["bonds blocked"] += 1

    def follow_the_awards(self):
        for number, operation in self.auctions.items():
            awards = self.desk.report("award_settlements", "bidder", "bonds", "amount", "status", auction_id=number)
            for member, bonds, amount, status in awards:
                assert (status == "settled") == self.model.award(member, operation, int(bonds) * 1000, Decimal(amount))
                happened[f"{operation} {status}"] += 1
        self.auctions.clear()

    @invariant()
    def the_register_is_the_models(self):
        rows = self.desk.report("custody", "participant", "quantity", "pledged", instrument="BOND")
        held = {member: (Decimal(quantity), Decimal(pledged)) for member, quantity, pledged in rows}
        model = self.model
        assert held == {member: (model.held(member), model.pledged[member]) for member in MEMBERS if model.held(member)}
        happened["steps"] += 1

    def teardown(self):
        with self.folder:
            self.desk.verify()


@pytest.mark.slow
def test_nobody_spends_what_it_does_not_have():
    size = {"max_examples": LONG or 3, "stateful_step_count": 50 if LONG else 20}
    run_state_machine_as_test(Market, settings=settings(phases=[Phase.generate], **size))
    print(dict(sorted(happened.items())))
    assert happened["steps"] > 20 and happened["trades settled"] + happened["trades withdrawn"] > 0
