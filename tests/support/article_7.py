"""A slow model of CAVALI's two processes (Cap. VII, art. 7), which shares no code with the engine, and days for it."""

import random
from collections import Counter
from decimal import ROUND_HALF_UP, Decimal
from typing import NamedTuple

from tests.support.rows import DUE

CAVALI = 'procedure = "cavali"\n'
CURRENCY = {"X": "PEN", "Y": "PEN", "Z": "PEN", "W": "USD"}


class Trade(NamedTuple):
    id: int
    day: str
    time: str
    instrument: str
    buyer: str
    seller: str
    quantity: int
    price: Decimal

    @property
    def currency(self):
        return CURRENCY[self.instrument]

    @property
    def amount(self):
        return (self.quantity * self.price).quantize(Decimal("0.01"), ROUND_HALF_UP)

    @property
    def is_after_first(self):
        return self.day == DUE and self.time > "13:00:00"


class Day(NamedTuple):
    trades: list
    funding: list  # time, participant, asset, amount
    choices: list  # time, participant, trade id
    keepers: set
    table: set
    closes: dict


def nets_of(trades):
    nets = Counter()
    for trade in trades:
        nets[trade.buyer, trade.currency] -= trade.amount
        nets[trade.seller, trade.currency] += trade.amount
        nets[trade.buyer, trade.instrument] += trade.quantity
        nets[trade.seller, trade.instrument] -= trade.quantity
    return nets


def newest_first(trades):
    return sorted(trades, key=lambda trade: (trade.day, trade.time, trade.id), reverse=True)


def marked_for_securities(trades, who, instrument, lacking, chosen):
    sales = newest_first(each for each in trades if (each.seller, each.instrument) == (who, instrument))
    marked = {}
    for criterion in ("chosen", "newest"):
        for trade in sales:
            if lacking > 0 and trade.buyer != who and ((who, trade.id) in chosen) == (criterion == "chosen"):
                marked[trade] = criterion
                lacking -= trade.quantity
    return marked


def marked_for_cash(day, trades, who, currency, lacking, chosen, nets):
    bought = newest_first(each for each in trades if (each.buyer, each.currency) == (who, currency))
    bought, marked = [each for each in bought if each.seller != who], {}

    def by_security(trade):
        return trade.instrument in day.table, day.closes[trade.instrument] > trade.price

    def lacks():
        return sum(each.amount for each in marked) < lacking

    for trade in bought:
        if lacks() and (who, trade.id) in chosen:
            marked[trade] = "chosen"
    in_order = sorted(bought, key=by_security, reverse=True)
    for trade in in_order:
        against = sum(each.amount for each in marked if each.seller == trade.seller)
        if lacks() and trade not in marked and nets[trade.seller, currency] - against - trade.amount >= 0:
            marked[trade] = "harmless"
    for trade in in_order:
        if lacks() and trade not in marked:
            in_table, rose = by_security(trade)
            marked[trade] = "reference_table" if in_table else "price_rose" if rose else "newest"
    return marked


def one_process(day, trades, has, chosen):
    """The trades that settle, and the round and criterion of each that leaves."""
    left, round = {}, 0
    while True:
        nets = nets_of(trades)
        short = {holding: -net - has[holding] for holding, net in nets.items() if net + has[holding] < 0}
        if not short:
            return trades, left
        round += 1
        of_securities = {holding: lacking for holding, lacking in short.items() if holding[1] in CURRENCY}
        for (who, asset), lacking in (of_securities or short).items():
            if of_securities:
                marked = marked_for_securities(trades, who, asset, lacking, chosen)
            else:
                marked = marked_for_cash(day, trades, who, asset, lacking, chosen, nets)
            left |= {trade: (round, criterion) for trade, criterion in marked.items()}
        trades = [trade for trade in trades if trade not in left]


def settle(day):
    """The withdrawals as (process, trade id, round, criterion), and what moved."""
    has, withdrawals, settled = Counter(), set(), []
    trades = [trade for trade in day.trades if not trade.is_after_first]
    for process, opens, closes in ((1, "00:00", "13:00"), (2, "13:00", "16:00")):
        for time, who, asset, amount in day.funding:
            has[who, asset] += amount if opens < time <= closes else 0
        chosen = {(who, id) for time, who, id in day.choices if time <= closes}
        done, left = one_process(day, trades, has, chosen)
        withdrawals |= {(process, trade.id, *why) for trade, why in left.items()}
        settled += done
        for (who, asset), net in nets_of(done).items():
            if net < 0 or asset in CURRENCY or who in day.keepers:
                has[who, asset] += net
        trades = [*left, *(trade for trade in day.trades if trade.is_after_first)]
    return withdrawals, {holding: net for holding, net in nets_of(settled).items() if net}


def random_day(seed, most=160):
    chance, people = random.Random(seed), "ABCDEF"
    trades = [
        Trade(
            id,
            DUE if chance.random() < 0.15 else "2025-03-12",
            f"{chance.randint(9, 15):02}:00:00",
            chance.choice(list(CURRENCY)),
            *chance.choices(people, k=2),
            chance.randint(1, 500),
            Decimal(chance.randint(4000, 6000)) / 1000,
        )
        for id in chance.sample(range(1, 5000), chance.randint(most // 2, most))
    ]
    funding = [
        (time, who, asset, int(-net * Decimal(chance.choice(shares))) + 1)
        for (who, asset), net in sorted(nets_of(trades).items())
        for time, shares in (("11:00", ["0.5", "1", "1.5", "3", "3", "3"]), ("15:00", ["0", "0", "0.5", "1"]))
        if net < 0
    ]
    choices = [
        (chance.choice(["12:00", "15:30"]), chance.choice([trade.buyer, trade.seller]), trade.id)
        for trade in chance.sample(trades, len(trades) // 8)
    ]
    closes = {instrument: Decimal(chance.randint(4500, 5500)) / 1000 for instrument in CURRENCY}
    return Day(trades, funding, choices, set(chance.sample(people, 3)), set(chance.sample(list(CURRENCY), 2)), closes)


def _csv(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def files_of(day, pieces=1):
    header = "trade_id,trade_date,time,instrument,buyer,seller,quantity,price,settlement_date"
    return {
        "cuadre.toml": CAVALI,
        "participants": _csv("participant,keeps_proceeds", ((who, who in day.keepers) for who in "ABCDEF")),
        "instruments": _csv(
            "instrument,currency,reference_table", ((*each, each[0] in day.table) for each in CURRENCY.items())
        ),
        "prices": _csv("date,instrument,price", (("2025-03-13", *each) for each in day.closes.items())),
        "funding": _csv("at,participant,asset,amount", ((f"{DUE}T{time}", *rest) for time, *rest in day.funding)),
        "withdrawal_choices": _csv("at,participant,trade_id", ((f"{DUE}T{at}", *rest) for at, *rest in day.choices)),
    } | {f"trades-{at}": _csv(header, ((*each, DUE) for each in day.trades[at::pieces])) for at in range(pieces)}
