"""The rounds of a currency cycle, against a slow and literal statement of the rule."""

from collections import Counter
from decimal import Decimal
from typing import NamedTuple

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from contracts.money import MONEY_DTYPE
from workers.netting.currencies.bilateral import bilateral_positions, needs_of
from workers.netting.currencies.sets import NettingSets
from workers.netting.currencies.shortfalls import at_risk, first_at_risk, withdraw

PEOPLE, CURRENCIES = "ABCD", ("EUR", "PEN", "USD")
PURSES = [(who, currency) for who in PEOPLE for currency in CURRENCIES]


class Trade(NamedTuple):
    feed: int
    buyer: str
    seller: str
    fx_currency: str
    quantity: int
    amount: int
    buyer_nominated: bool = False
    seller_nominated: bool = False
    currency: str = "PEN"

    def payments(self):
        return (self.buyer, self.seller, "PEN", self.amount), (self.seller, self.buyer, self.fx_currency, self.quantity)

    def nominated_by(self, who):
        return self.buyer_nominated if who == self.buyer else self.seller_nominated


def frame(trades):
    return pl.DataFrame(trades, Trade._fields, orient="row").cast({"quantity": MONEY_DTYPE, "amount": MONEY_DTYPE})


def sets_of(trades, funds):
    rows = [(*purse, None if held is None else Decimal(held)) for purse, held in funds.items()]
    schema = {"participant": pl.String, "currency": pl.String, "available": MONEY_DTYPE}
    return NettingSets(frame(trades), pl.DataFrame(rows, schema, orient="row"))


def literally(trades, funds, last, nominators):
    """The round in which each trade leaves. Trades are newest first."""
    left = {}
    for round in range(1, len(trades) + 2):
        live, nets, marked = {i: trade for i, trade in enumerate(trades) if i not in left}, Counter(), set()
        for trade in live.values():
            for payer, receiver, currency, amount in trade.payments():
                nets[trade.feed, payer, receiver, currency] += amount
                nets[trade.feed, receiver, payer, currency] -= amount
        for who, currency in PURSES:
            debits = {(f, to): net for (f, by, to, c), net in nets.items() if (by, c) == (who, currency) and net > 0}
            held = funds.get((who, currency), 0)
            if held is None or (short := sum(debits.values()) - held) <= 0:
                continue
            set_of = {i: (t.feed, t.seller if t.buyer == who else t.buyer) for i, t in live.items() if who in t[1:3]}
            candidates = [i for i in set_of if set_of[i] in debits]
            loose = [i for i in candidates if not live[i].nominated_by(who)]
            if loose and (not last or who in nominators):
                marked.update(loose)
                continue
            for i in candidates:
                paid = sum(amount for by, _, c, amount in live[i].payments() if (by, c) == (who, currency))
                if short > 0 and (counted := min(paid, debits[set_of[i]])):
                    marked.add(i)
                    short, debits[set_of[i]] = short - counted, debits[set_of[i]] - counted
        if not marked:
            return left
        left |= dict.fromkeys(marked, round)
    raise AssertionError("every round takes a trade out")


person, size = st.sampled_from(PEOPLE), st.integers(1, 20)
trade = st.builds(
    Trade,
    st.integers(1, 2),
    person,
    person,
    st.sampled_from(["USD", "EUR"]),
    size,
    size,
    st.booleans(),
    st.booleans(),
    st.just("PEN"),
)
cycles = given(
    st.lists(trade, min_size=1, max_size=60),
    st.dictionaries(st.sampled_from(PURSES), st.none() | st.integers(0, 60), min_size=6),
    st.booleans(),
    st.sets(person),
)


@settings(max_examples=80)
@cycles
def test_trades_leave_as_the_rule_says_and_nobody_pays_more_than_it_has(trades, funds, last, nominators):
    left, _, positions = withdraw(sets_of(trades, funds), last, nominators)
    assert dict(left.select("index", "round").rows()) == literally(trades, funds, last, nominators)
    assert left["index"].is_unique().all()
    settled = frame(trades).with_row_index().filter(~pl.col("index").is_in(left["index"].to_list()))
    assert sorted(positions.rows()) == bilateral_positions(settled).rows()
    for who, currency, needs in needs_of(positions).iter_rows():
        assert funds.get((who, currency), 0) is None or needs <= funds.get((who, currency), 0)


@settings(max_examples=30)
@cycles
def test_the_warning_names_what_a_participant_loses_if_it_alone_is_short(trades, funds, last, nominators):
    warned = at_risk(sets_of(trades, funds), last, nominators)
    first = first_at_risk(sets_of(trades, funds), last, nominators)
    for who in PEOPLE:
        alone = {purse: funds.get(purse, 0) if purse[0] == who else None for purse in PURSES}
        lost = literally(trades, alone, last, nominators)
        assert sorted(warned.filter(participant=who)["index"]) == sorted(lost)
        assert sorted(first.filter(participant=who)["index"]) == sorted(index for index in lost if lost[index] == 1)


def test_long_lanes_give_the_same_as_short_ones():
    trades = [Trade(1, *("AB" if n % 3 else "BA"), "USD", 10 + n % 7, 35 + n % 11) for n in range(300)]
    funds = {("A", "PEN"): 900, ("B", "USD"): 3, ("B", "PEN"): 10}
    left = withdraw(sets_of(trades, funds), last_cycle=True).trades
    assert dict(left.select("index", "round").rows()) == literally(trades, funds, True, set())
    assert left["round"].max() > 1


def test_a_trade_counts_only_up_to_what_is_left_of_its_sets_debit():
    newest_first = [
        Trade(1, "A", "B", "USD", 1, 100),
        Trade(1, "A", "C", "USD", 1, 50),
        Trade(1, "B", "A", "USD", 1, 90),
    ]
    funds = dict.fromkeys(PURSES) | {("A", "PEN"): 20}
    assert withdraw(sets_of(newest_first, funds), last_cycle=True).trades.select("index", "round").rows() == [
        (0, 1),
        (1, 1),
    ]


def test_feeds_are_never_netted_together():
    trades = [Trade(1, "A", "B", "USD", 10, 35), Trade(2, "B", "A", "USD", 10, 35), Trade(2, "A", "A", "USD", 5, 9)]
    assert bilateral_positions(frame(trades)).rows() == [
        (1, "A", "B", "PEN", 35),
        (1, "B", "A", "USD", 10),
        (2, "A", "B", "USD", 10),
        (2, "B", "A", "PEN", 35),
    ]
