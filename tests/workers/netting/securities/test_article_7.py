"""CAVALI's two processes (Cap. VII, art. 7, 3.1), in situations small enough to work out from the text."""

import csv

import pytest

from tests.support.cavali import DAY, EVE, left, put_up, reasons, story, told
from tests.support.rows import DUE, nets, trade
from workers.audit.drill import drill
from workers.audit.rehearsal import Day, Scenario

# A buys 1,000 five times and lacks 1,000. Sellers B and C pay net already, through trades 6 and 7, and D receives.
PURCHASES = [
    trade(1, "A", "D", instrument="PLAIN"),
    trade(2, "A", "B", instrument="TABLE"),
    trade(3, "A", "B", instrument="RISEN"),
    trade(4, "A", "C", instrument="PLAIN"),
    trade(5, "A", "C", instrument="PLAIN"),
    trade(6, "B", "E", 300, instrument="Z"),
    trade(7, "C", "E", 300, instrument="Z"),
]
MARKET = {"instruments": "TABLE,equity,yes", "prices": [f"{EVE},RISEN,10.01", f"{EVE},PLAIN,10", f"{EVE},TABLE,9"]}


def test_a_buyer_loses_a_harmless_purchase_then_the_table_then_a_risen_price_then_the_newest(desk):
    desk.run(**story(trades=PURCHASES, funding=put_up("A,PEN,1000"), **MARKET), assume_funded=True)
    taken = [("1", "harmless"), ("2", "reference_table"), ("3", "price_rose"), ("5", "newest")]
    assert desk.report("withdrawals", "trade_id", "criterion", process="1") == taken
    for trade_id, words in (("1", "Criterion (a)"), ("2", "criterion (b)"), ("3", "criterion (c)"), ("5", "(d)")):
        assert words in " ".join(desk.explain("withdrawals", DUE, trade_id, DAY, "1")["steps"])


def test_a_participants_own_choice_goes_before_every_criterion(desk):
    rows = story(trades=PURCHASES, funding=put_up("A,PEN,4000"), withdrawal_choices=f"{DUE}T13:00,A,4", **MARKET)
    assert left(desk.run(**rows, assume_funded=True)) == [("1", "4", "chosen"), ("2", "4", "chosen")]


def test_a_same_day_trade_is_compared_with_the_last_close_before_it(desk):
    today = [trade(id, instrument=code, day=DUE) + f",{DUE}" for id, code in ((1, "RISEN"), (2, "PLAIN"))]
    rows = story(trades=[*today, trade(3, "B", "E", 300, day=DUE) + f",{DUE}"], funding=put_up("A,PEN,1000"), **MARKET)
    assert left(desk.run(**rows, start=EVE, assume_funded=True))[0] == ("1", "1", "price_rose")


def test_securities_are_looked_at_first_which_may_spare_a_buyer_that_lacks_cash(desk):
    rows = story(trades=[trade(1), trade(2, seller="C", instrument="Y")], funding=put_up("A,PEN,1000", "C,Y,100"))
    desk.run(**rows, until=f"{DUE}T13:00")
    assert desk.report("withdrawals", "trade_id", "short_participant") == [("1", "B")]
    assert desk.report("withdrawal_penalties", "participant", "penalty") == [("B", "1.00")]


def test_who_pays_late_settles_in_the_second_process_and_is_billed_while_a_knock_on_is_not(desk):
    funding = [*put_up("B,X,100", "C,Y,100"), *put_up("A,PEN,1000", at="15:59")]
    desk.run(**story(trades=[trade(1), trade(2, "B", "C", instrument="Y")], funding=funding), until=f"{DUE}T14:00")
    assert desk.report("trade_states", "status") == [("second_process",)] * 2
    assert desk.report("funding_gaps") == []  # the late deposit is known, and in time for the second
    desk.run()
    assert desk.report("failed_trades") == [] and nets(desk, "settlements")["A", "PEN"] == "-1000.00"
    assert desk.report("open_adjustments", "debtor", "creditor", "amount") == [("A", None, "1.00")]
    assert told(desk, "A", "penalty") and not told(desk, "B", "penalty")


def test_a_penalty_follows_a_correction_of_the_trade_and_goes_with_its_cancellation(desk):
    desk.run(**story(trades=[trade(1), trade(2)], funding=put_up("B,X,200")), until=f"{DUE}T14:00")
    desk.run(**story(trades=trade(1, price="30")), options={"correct": True}, until=f"{DUE}T14:30")
    assert desk.report("open_adjustments", "amount") == [("4.00",)]
    desk.run(**story(trades=trade(2) + ",,cancelled"))
    assert desk.report("withdrawal_penalties", "trades", "penalty") == [("1", "3.00")]


def test_a_file_with_the_header_of_nominations_and_no_telling_name_is_still_read_as_those(desk):
    desk.run(**story(trades=trade(1)), upload=f"at,participant,trade_id\n{DUE}T12:00,A,1\n", until=DAY)
    assert desk.report("files", "kind", file="upload.csv") == [("nominations",)]


@pytest.mark.parametrize(("keeps", "failed"), [("yes", []), ("no", [("2",)])])
def test_proceeds_of_the_first_process_pay_in_the_second_only_if_they_are_kept(desk, keeps, failed):
    rows = [trade(1), trade(2, "B", "C", instrument="Y", day=DUE, time="14:00:00") + f",{DUE}"]
    desk.run(**story(trades=rows, participants=f"B,,{keeps}", funding=put_up("A,PEN,1000", "B,X,100", "C,Y,100")))
    assert desk.report("failed_trades", "trade_id") == failed


def test_debt_traded_for_the_same_day_waits_for_the_second_process(desk):
    rows = [trade(1, instrument="NOTE", day=DUE) + f",{DUE}", trade(2, day=DUE) + f",{DUE}"]
    desk.run(**story(trades=rows, instruments="NOTE,debt"), until=f"{DUE}T15:00", assume_funded=True)
    assert desk.report("trade_states", "status") == [("pending",), ("settled",)]
    assert desk.run(assume_funded=True).report("trade_states", "status") == [("settled",)] * 2


def test_the_fund_covers_the_purchases_that_would_have_left_first(desk):
    openings = [f"O{member},{DAY}T08:00,opening,{member},100000" for member in "ABC"]
    rows = story(trades=PURCHASES, funding=put_up("A,PEN,3500"), fund_events=openings, **MARKET)
    desk.run(**rows, assume_funded=True)
    assert left(desk) == [] and desk.report("covered_trades", "trade_id", "blocked") == [("1", "100"), ("2", "50")]


def test_the_optimiser_decides_each_process_but_a_chosen_trade_still_leaves(desk):
    rows = [trade(1, quantity=10), trade(2, quantity=20), trade(3, quantity=500)]
    rows = story(
        'withdrawal = "optimal"', trades=rows, funding=put_up("A,PEN,5050"), withdrawal_choices=f"{DUE}T12:00,A,1"
    )
    desk.run(**rows, assume_funded=True)
    assert desk.report("withdrawals", "trade_id", "criterion", process="1") == [("1", "chosen"), ("2", "optimiser")]
    assert desk.report("failed_trades", "trade_id") == [("1",), ("2",)]


def test_a_drill_runs_both_processes_and_shows_the_penalty(desk):
    desk.run(**story(trades=[trade(1), trade(2, "C")]), assume_funded=True)
    summary = drill(Day(desk.database, desk.books.today), Scenario(failing=("A",))).summary
    figures = {measure: str(figure) for measure, figure in summary.select("measure", "drill").rows()}
    assert figures["Trades passed to the second process"] == figures["Trades withdrawn"] == "1.00"
    assert (figures["Value withdrawn"], figures["Penalties"]) == ("1000.00", "1.00")


def test_a_choice_is_refused_for_anothers_trade_after_the_last_process_and_in_the_plain_procedure(desk):
    choices = [f"{DUE}T12:00,C,1", f"{DUE}T16:01,A,1"]
    desk.run(**story(trades=trade(1), withdrawal_choices=choices), until=DAY)
    desk.run(**story(withdrawal_choices=f"{DUE}T12:00,A,1") | {"toml": 'procedure = "plain"'}, until=DAY)
    assert sorted(reason[:24] for reason in reasons(desk)) == [
        "C has no trade 1 that is",
        "it is late: the trade's ",
        "it serves only CAVALI's ",
    ]


@pytest.mark.parametrize("case", ["cavali-processes", "cavali-kept-proceeds"])
def test_a_day_of_400_trades_ends_as_an_independent_model_has_it(desk, shared, case):
    folder = next(shared.glob(f"**/{case}"))
    desk.run(folder / "input", until=f"{DUE}T16:30")
    for expected in (folder / "expected").iterdir():
        header, *rows = csv.reader(expected.read_text().splitlines())
        found = desk.report(expected.stem, *header)
        assert rows and sorted(tuple(cell.removesuffix(".00") for cell in row) for row in rows) == sorted(
            tuple(cell.removesuffix(".00") for cell in row) for row in found
        )
