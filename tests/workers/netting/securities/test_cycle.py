import pytest

from tests.support.rows import DUE, TRADE_HEADER, funding, nets, trade, trades


def resolutions(*rows):
    return "\n".join(["at,trade_id,action,price", *rows]) + "\n"


def test_an_amount_is_rounded_per_trade_and_debt_is_in_percent_of_face(desk):
    rows = trades(
        trade(1, quantity=1, price="0.005"),
        trade(2, quantity=1, price="0.005"),
        trade(3, "C", "D", 1000, "99.5", "BOND"),
    )
    desk.run(trades=rows, instruments="instrument,class\nBOND,debt\n")
    assert (nets(desk)["B", "PEN"], nets(desk)["D", "PEN"]) == ("0.02", "995.00")


def test_settlement_is_two_business_days_on_and_one_in_the_foreign_segment(desk):
    rows = trades(trade(1, day="2025-07-25"), trade(2, day="2025-07-25", instrument="F"))
    desk.run(trades=rows, instruments="instrument,segment\nF,foreign\n")
    assert set(desk.report("obligations", "asset", "settlement_date")) >= {("X", "2025-07-31"), ("F", "2025-07-30")}


@pytest.mark.parametrize(("at", "withdrawn"), [("13:00:00", 0), ("13:00:01", 1)])
def test_funding_exactly_at_the_cut_off_is_in_time(desk, at, withdrawn):
    desk.run(trades=trades(trade(1)), funding=funding("A,PEN,1000", "B,X,100", at=f"{DUE}T{at}"))
    assert len(desk.report("withdrawals")) == withdrawn


def test_funding_serves_only_its_own_day_and_service(desk):
    rows = "at,participant,asset,amount,service\n2025-03-13T09:00,A,PEN,1000,\n"
    rows += f"{DUE}T09:00,A,PEN,1000,fx\n{DUE}T09:00,B,X,100,\n"
    assert desk.run(trades=trades(trade(1)), funding=rows).report("shortfalls", "participant") == [("A",)]


def test_the_newest_trades_leave_and_a_knock_on_is_no_default(desk):
    rows = trades(trade(9), trade(10), trade(11, "A", "A"), trade(12, "B", "C", instrument="Y", quantity=150))
    desk.run(trades=rows, funding=funding("A,PEN,1500", "B,X,200", "C,Y,150"))
    assert desk.report("withdrawals", "trade_id", "round", "cause") == [("10", "1", "default"), ("12", "2", "knock_on")]
    assert {("A", "default"), ("B", "knock_on")} <= set(desk.report("notices", "participant", "subject"))
    assert desk.report("attention", "text") == [("A was short of PEN 500.00 at the cut-off.",)]
    steps = desk.explain("withdrawals", "12")["steps"]
    assert steps[0].startswith("The first defaulter is A") and "B was short of PEN 500.00" in steps[2]


def test_cash_is_drawn_from_own_cash_then_the_credit_line_then_the_deposit(desk):
    rows = "".join(f"{DUE}T09:00,A,PEN,400,{source}\n" for source in ("deposit", "credit_line", "cash"))
    desk.run(trades=trades(trade(1)), funding="at,participant,asset,amount,source\n" + rows, assume_funded=True)
    assert desk.report("cash_cover", "cash", "credit_line", "deposit") == [("400.00", "400.00", "200.00")]
    assert desk.report("ledger", "amount", memo="unused funding returned", account="outside") == [("200.00",)]
    assert {account for (account,) in desk.report("balances", "account", book="securities")} == {"outside"}


def test_before_the_cut_off_a_report_says_who_is_short(desk):
    desk.run(trades=trades(trade(1)), funding=funding("A,PEN,400", "B,X,100"), until=None)
    assert desk.report("funding_gaps", "participant", "asset", "shortfall") == [("A", "PEN", "600.00")]


def test_a_trade_that_comes_after_its_cycle_is_reported_and_goes_to_the_next(desk):
    closed = desk.run(trades=trades(trade(1)), assume_funded=True).report("obligations")
    desk.run(trades=trades(trade(1), trade(2, quantity=7)), assume_funded=True)
    assert desk.report("obligations", settlement_date=DUE) == closed
    assert desk.report("late_trades", "trade_id", "due_date", "settlement_date") == [("2", DUE, "2025-03-17")]
    assert desk.report("settlements", "net", settlement_date="2025-03-17", asset="X") == [("7",), ("-7",)]


def test_a_same_day_trade_made_after_the_cut_off_settles_on_the_next_day(desk):
    rows = trades(
        trade(1, time="13:00:00") + ",2025-03-12",
        trade(2, time="13:00:01") + ",2025-03-12",
        header=TRADE_HEADER + ",settlement_date",
    )
    assert desk.run(trades=rows).report("late_trades", "trade_id", "settlement_date") == [("2", "2025-03-13")]


def test_rows_before_the_first_day_are_history_unless_they_fall_due_later(desk):
    desk.run(trades=trades(trade(1, day="2025-03-03"), trade(2, quantity=5)), start="2025-03-13", assume_funded=True)
    assert nets(desk, "settlements")["A", "X"] == "5"
    assert len(desk.report("bulletin")) == 2


def test_a_holiday_declared_later_moves_pending_trades(desk):
    desk.run(trades=trades(trade(1))).run(toml=f"extra_holidays = [{DUE}]", assume_funded=True)
    assert (
        set(desk.report("settlements", "settlement_date"))
        == set(desk.report("obligations", "settlement_date"))
        == {("2025-03-17",)}
    )


def test_the_close_is_the_newest_trade_with_ids_compared_as_numbers(desk):
    desk.run(trades=trades(trade(10, price="7.00"), trade(9, price="8.00"), trade(99, price="9.00", time="09:00:00")))
    assert desk.report("bulletin", "close", "shares", "turnover") == [("7.00", "300", "2400.00")]


def test_a_withdrawn_trade_settles_gross_once_both_sides_have_funded_and_only_once(desk):
    decisions = resolutions(*(f"2025-03-17T{hour}:00,1,settle_gross," for hour in ("09", "11", "12")))
    deposits = funding("A,PEN,2000", "B,X,200", at="2025-03-17T10:00")
    desk.run(trades=trades(trade(1)), funding=deposits, resolutions=decisions)
    assert desk.report("failed_trades", "status", "resolved_at") == [("settled_gross", "2025-03-17T11:00:00")]
    assert desk.report("settlements", "settlement_date", "net", asset="PEN") == [
        ("2025-03-17", "-1000.00"),
        ("2025-03-17", "1000.00"),
    ]
    early, again = (text for (text,) in desk.report("attention", "text", subject="resolution_refused"))
    assert "A lacks PEN 1,000.00" in early and "already settled_gross" in again


@pytest.mark.parametrize(
    ("funded", "price", "owed"),
    [("B,X,100", "9.25", "75.00"), ("B,X,100", "11", "0.00"), ("A,PEN,1000", "11", "100.00")],
)
def test_a_forced_execution_leaves_the_loss_with_the_side_that_failed(desk, funded, price, owed):
    desk.run(
        trades=trades(trade(1)), funding=funding(funded), resolutions=resolutions(f"2025-03-17T09:00,1,execute,{price}")
    )
    assert desk.report("failed_trades", "status", "price_difference") == [("executed", owed)]


def test_an_annulled_trade_can_no_longer_settle(desk):
    desk.run(trades=trades(trade(1)), until=DUE)
    desk.run(resolutions=resolutions(f"{DUE}T15:00,1,annul,", "2025-03-17T09:00,1,settle_gross,"), assume_funded=True)
    assert desk.report("failed_trades", "status") == [("annulled",)]
    assert desk.report("settlements") == []


def test_an_obligation_is_explained_by_its_trades_with_file_and_line(desk):
    desk.run(trades=trades(trade(1), trade(2, "C", "D"))).run(**{"trades-2.csv": trades(trade(3, "B", "A", 30))})
    account = desk.explain("obligations", DUE, "A", "PEN")
    assert [(row["file"], row["line"]) for row in account["inputs"][0]["rows"]] == [
        ("trades.csv", "2"),
        ("trades-2.csv", "2"),
    ]
    assert account["steps"][-1] == "Received less delivered is PEN -700.00."
    assert ("securities.local_lag", "2") in [(each["parameter"], each["value"]) for each in account["parameters"]]
