from decimal import Decimal as D

import pytest

from api.shared.drills import day_of, scenario_of
from api.shared.reading import read_report
from contracts.errors import UsageError
from contracts.reports.fund import FUND_USES
from contracts.reports.securities import WITHDRAWALS
from tests.support.collateral import REPOS, lines, market, session
from tests.support.desk import Desk
from tests.support.rows import DUE, funding, trade, trades
from workers.audit.drill import drill
from workers.audit.each_default import each_default
from workers.samples import Plan, write_market
from workers.store.snapshot import head

# A buys from B, which pays C out of that. D's purchase stands apart.
CHAIN = trades(trade(1, "A", "B"), trade(2, "B", "C", instrument="Y"), trade(3, "D", "C", 10, instrument="Y"))
FUNDED = funding("A,PEN,1000", "B,X,100", "C,Y,110", "D,PEN,100")


def fund(**balances):
    rows = (f"{who},2025-03-03T08:00,opening,{who},{amount}" for who, amount in balances.items())
    return lines("event_id,at,event,participant,amount", *rows)


def rehearsed(desk, fail=(), move=(), settings=(), optimise=False):
    before = head(desk.database)
    result = drill(day_of(desk.database, None), scenario_of(fail, move, settings), optimise)
    assert head(desk.database) == before
    return result


def figures(result):
    return {measure: tuple(rest) for measure, _, *rest in result.summary.iter_rows()}


def test_a_default_shows_its_withdrawals_and_knock_ons_beside_the_actual_day(desk):
    result = rehearsed(desk.run(trades=CHAIN, funding=FUNDED), ["A"])
    assert result.withdrawals.select("trade_id", "round", "cause").rows() == [("1", 1, "default"), ("2", 2, "knock_on")]
    assert figures(result)["Value settled"] == (2100, 100)
    assert dict(result.participants.select("participant", "role").iter_rows()) == {
        "A": "default",
        "B": "knock_on",
        "C": None,
    }


def test_it_shows_who_bears_the_funds_cover_and_what_another_limit_would_do(desk):
    desk.run(trades=CHAIN, funding=FUNDED, fund_events=fund(A=400, B=1000, C=3000))
    assert figures(rehearsed(desk, ["A"]))["Trades withdrawn"] == (0, 2)  # twice its account is not enough

    result = rehearsed(desk, ["A"], settings=["fund.account_multiple=3"])
    assert result.withdrawals.is_empty()
    assert sorted(result.participants.select("participant", "covered_drill", "lent_drill").rows()) == [
        ("A", 1000, 0),
        ("B", 0, 150),
        ("C", 0, 450),
    ]


def test_a_cycle_that_is_still_to_come_can_be_rehearsed(desk):
    result = rehearsed(desk.run(trades=CHAIN, until=None), ["D"])
    assert figures(result)["Value settled"] == (2100, 2000)


def test_a_fall_in_prices_shows_the_margin_calls_that_it_would_bring(desk):
    repo = "R1,2025-09-01,2025-09-08,A,B,TP,1000000,CRC,940000,0"
    market(desk, "2025-09-02", repos=lines(REPOS, repo), prices=session("2025-09-01,TP,100"))
    assert rehearsed(desk, move=["-5"]).margin_calls.select("contract", "call_actual", "call_drill").rows() == [
        ("R1", 0, 47000)
    ]
    assert rehearsed(desk, move=["TP2=-5"]).margin_calls.is_empty()


@pytest.mark.slow
@pytest.mark.parametrize("country", ["PE", "CR"])
def test_a_drill_that_changes_nothing_gives_the_actual_day(desk, tmp_path, country):
    write_market(plan := Plan(country, trades=200, days=3), tmp_path)
    summary = rehearsed(desk.run(*tmp_path.glob("*.*"), start=plan.start)).summary
    assert summary.height and summary["actual"].to_list() == summary["drill"].to_list()


def test_a_rehearsed_default_is_what_the_books_make_of_a_real_one(desk, tmp_path):
    accounts = fund(A=400, B=1000, C=3000, D=40)
    desk.run(trades=CHAIN, funding=FUNDED, fund_events=accounts)
    real = Desk(tmp_path / "real").run(trades=CHAIN, funding=funding("B,X,100", "C,Y,110"), fund_events=accounts)
    books = day_of(desk.database, None).rehearse(scenario_of(["A,D"], [], []))
    for report in (WITHDRAWALS, FUND_USES):
        assert read_report(books, report).equals(real.frame(report.name))
    assert real.frame("withdrawals").height == 3


@pytest.mark.parametrize(("account", "covered"), [(500, True), (499, False)])
def test_each_says_whether_the_fund_covers_the_two_worst(desk, account, covered):
    desk.run(trades=CHAIN, funding=FUNDED, fund_events=fund(A=account, B=1000, C=3000, D=100))
    trials = each_default(day_of(desk.database, None))
    assert trials.select("failing", "shortfall", "covered").row(0) == ("A + D", D(1100), covered)
    assert trials.filter(defaulters=1)["failing"].to_list() == ["A", "D", "B", "C"]


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"fail": ["Z"]}, "no participant 'Z'"),
        ({"move": ["Z=-1"]}, "no instrument or rate 'Z'"),
        ({"move": ["-100"]}, "above -100%"),
        ({"move": ["much"]}, "a percent such as"),
        ({"settings": ["fund.multiple=3"]}, "fund.multiple"),
        ({"settings": ["securities.cut_off=14:00"]}, "keeps the day's timetable"),
    ],
)
def test_a_scenario_that_cannot_be_rehearsed_is_refused_with_its_cause(desk, asked, cause):
    with pytest.raises(UsageError, match=cause):
        rehearsed(desk.run(trades=CHAIN, until=None), **asked)


@pytest.mark.slow
def test_the_command_spreads_each_default_over_workers_and_leaves_the_books_alone(cuadre_on_both):
    cuadre = cuadre_on_both
    cuadre.run("--until", DUE, trades=CHAIN, funding=FUNDED, fund_events=fund(A=500, B=1000, C=3000, D=100))
    before = cuadre("verify", "--home", cuadre.home)
    printed = cuadre("drill", "--home", cuadre.home, "--each", "--workers", 2, "--out", cuadre.out)
    assert "the fund covers A + D: they would lack PEN 1,100.00" in printed
    assert len(cuadre.report("drill_each")) == 4 + 6
    assert "1,000.00" in cuadre("drill", "--home", cuadre.home, "--fail", "A")
    assert cuadre("verify", "--home", cuadre.home) == before
