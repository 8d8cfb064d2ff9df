import itertools
import random

import numpy as np
import polars as pl
import pytest

from contracts.money import money
from tests.support.rows import DUE, funding, trade, trades
from workers.audit.verify import Difference
from workers.netting.optimiser.solver import Effort, Solution
from workers.netting.securities.multilateral import HOLDING, legs_of
from workers.netting.securities.optimal import flags_of, nobody_is_short, optimise
from workers.netting.securities.steps import optimal_cycle
from workers.netting.securities.withdrawal import Deliveries, withdraw

OPTIMAL = 'withdrawal = "optimal"'
# A lacks 100. Its newest purchase is ten times that, and B's own purchase depends on it.
DAY = {
    "trades": trades(trade(1, "A", "C", 10), trade(2, "B", "D", instrument="Y"), trade(3, "A", "B")),
    "funding": funding("A,PEN,1000", "B,X,100", "C,X,10", "D,Y,100"),
}


def random_cycle(seed, count):
    chance = random.Random(seed)
    rows = [
        (*chance.choices("ABCD", k=2), chance.choice("XY"), "PEN", chance.randint(1, 50), chance.randint(1, 10**6))
        for _ in range(count)
    ]
    day = pl.DataFrame(rows, ["buyer", "seller", "instrument", "currency", "quantity", "value"], orient="row")
    day = day.with_columns(amount=money("value"))
    nets = legs_of(day).group_by(HOLDING).agg(net=(pl.col("amount").sum() * 100).cast(pl.Int64)).sort(HOLDING)
    slack = [net + abs(net) * chance.choice([5, 10, 10, 20, 100]) // 10 for net in nets["net"]]
    return Deliveries.of(day, nets.with_columns(slack=pl.Series(slack))), day["value"].to_numpy()


@pytest.mark.parametrize("seed", range(25))
def test_on_a_small_day_it_finds_the_best_of_all_choices(seed):
    cycle, values = random_cycle(seed, 10)
    choices = (np.array(each) for each in itertools.product([False, True], repeat=10))
    best = min(values[leaving].sum() for leaving in choices if nobody_is_short(cycle, leaving))
    leaving, bound = optimise(cycle, values, flags_of(cycle, withdraw(cycle)), Effort(60, 0))
    assert nobody_is_short(cycle, leaving)
    assert bound <= values[leaving].sum() == best


@pytest.mark.parametrize("seconds", [0, 60])
@pytest.mark.parametrize("seed", range(5))
def test_nobody_is_short_and_it_is_never_worse_than_the_rule_even_with_no_time(seed, seconds):
    cycle, values = random_cycle(seed, 400)
    by_rule = flags_of(cycle, withdraw(cycle))
    leaving, bound = optimise(cycle, values, by_rule, Effort(seconds, 0.5))
    assert nobody_is_short(cycle, leaving)
    assert (bound or 0) <= values[leaving].sum() <= values[by_rule].sum()
    assert (bound is None) == (seconds == 0)


def test_it_is_off_unless_the_settings_ask_for_it(desk):
    desk.run(**DAY)
    assert sorted(desk.report("withdrawals", "trade_id")) == [("2",), ("3",)]
    assert desk.report("optimised_cycles") == []


def test_it_settles_more_reports_its_distance_from_the_bound_and_explains_itself(desk):
    desk.run(toml=OPTIMAL, **DAY)
    assert desk.report("withdrawals", "trade_id", "short_participant", "cause") == [("1", "A", "default")]
    assert desk.report("optimised_cycles", "by_rule", "withdrawn", "bound", "gap") == [
        ("2000.00", "100.00", "100.00", "0.0000")
    ]
    assert "Putting this trade back would leave A short of PEN 100.00." in desk.explain("withdrawals", "1")["steps"]


def test_a_replay_checks_the_stored_decision_and_does_not_solve(desk, monkeypatch):
    desk.run(toml=OPTIMAL, **DAY)
    with monkeypatch.context() as patched:
        patched.setattr(optimal_cycle, "optimise_the_rest", None)
        assert desk.verify().replayed
        patched.setattr(optimal_cycle, "_recorded", lambda books, trades: Solution(np.zeros(3, bool), 0))
        with pytest.raises(Difference, match="replaying"):
            desk.verify()


def test_an_answer_that_leaves_somebody_short_gives_way_to_the_rule(desk, monkeypatch):
    monkeypatch.setattr(optimal_cycle, "optimise_the_rest", lambda *_: Solution(np.zeros(3, bool), 0))
    desk.run(toml=OPTIMAL, until=DUE, **DAY)
    assert desk.report("optimised_cycles", "by_rule", "withdrawn") == [("2000.00", "2000.00")]
