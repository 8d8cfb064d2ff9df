from tests.support.rows import DUE, TRADE_HEADER, funding, nets, trade, trades

WITH_STATUS = TRADE_HEADER + ",status"
CORRECT = {"correct": True}


def test_a_resent_or_overlapping_file_changes_nothing(desk):
    desk.run(trades=trades(trade(1), trade(2)))
    desk.run(**{"again.csv": trades(trade(2), trade(1)), "more.csv": trades(trade(2), trade(3), trade(3))})
    assert nets(desk)["A", "X"] == "300"
    assert desk.report("rejections") == []


def test_a_duplicate_is_found_across_the_pieces_of_a_long_file(monkeypatch, desk):
    monkeypatch.setattr("workers.ingest.formats.delimited.BLOCK_BYTES", 1000)
    desk.run(trades=trades(*map(trade, range(500)), trade(3), trade(120, quantity=1)))
    assert nets(desk)["A", "X"] == "50000"
    [(line, reason)] = desk.report("rejections", "line", "reason")
    assert line == "503" and reason.startswith("line 122 of trades.csv")


def test_an_id_is_unique_only_within_its_date_and_is_text(desk):
    desk.run(trades=trades(trade(7), trade("007"), trade(7, day="2025-03-13")))
    assert desk.report("files", "accepted") == [("3",)]


def test_equal_deposits_in_one_file_are_separate_and_a_resend_adds_none(desk):
    deposits = funding("A,PEN,500", "A,PEN,500", "B,X,100")
    desk.run(trades=trades(trade(1), trade(2, quantity=1)), funding=deposits, **{"funding-again.csv": deposits})
    assert nets(desk, "settlements")["A", "PEN"] == "-1000.00"
    assert desk.report("withdrawals", "trade_id") == [("2",)]


def test_a_correction_replaces_a_row_and_the_old_version_cannot_come_back_by_a_resend(desk):
    desk.run(trades=trades(trade(1), trade(2)))
    desk.run(trades=trades(trade(1, quantity=40), trade(2)), options=CORRECT)
    desk.run(trades=trades(trade(1)))
    assert nets(desk)["A", "X"] == "140"
    assert desk.report("files", "accepted", "repeated", "replaced")[1:] == [("1", "1", "1"), ("0", "1", "0")]


def test_a_deposit_can_be_corrected(desk):
    desk.run(trades=trades(trade(1)), funding=funding("A,PEN,10000", "B,X,100"), until=None)
    desk.run(funding=funding("A,PEN,999.99"), options=CORRECT)
    assert desk.report("shortfalls", "participant", "shortfall") == [("A", "0.01")]


def test_a_pending_trade_is_cancelled_whichever_row_comes_first(desk):
    first, second = (
        trades(f"{trade(1)},{a}", f"{trade(2)},{b}", header=WITH_STATUS)
        for a, b in (("", "anulada"), ("cancelled", ""))
    )
    desk.run(trades=first).run(trades=second)
    assert nets(desk) == {}
    assert desk.report("bulletin") == desk.report("rejections") == []


def test_a_settled_trade_cannot_be_cancelled(desk):
    desk.run(trades=trades(trade(1)), assume_funded=True)
    desk.run(trades=trades(f"{trade(1)},cancelled", header=WITH_STATUS))
    assert "has settled" in desk.report("rejections")[0]["reason"]


def test_cancelling_a_withdrawn_trade_annuls_it(desk):
    desk.run(trades=trades(trade(1)), until=DUE)
    desk.run(trades=trades(f"{trade(1)},cancelled", header=WITH_STATUS))
    assert desk.report("failed_trades", "status") == [("annulled",)]


def test_a_settled_trade_changes_only_by_a_reversing_entry(desk):
    settled = desk.run(trades=trades(trade(1)), assume_funded=True).report("settlements")
    desk.run(trades=trades(trade(1, price="10.50")), options=CORRECT, until="2025-03-20")
    assert desk.report("settlements") == desk.report("obligations") == settled
    assert nets(desk, "adjustments") == {("A", "PEN"): "-50.00", ("B", "PEN"): "50.00"}
    assert len(desk.report("ledger", memo="reversal of a settled trade")) == 4


def test_instruments_may_come_after_their_pending_trades(desk):
    desk.run(trades=trades(trade(1)))
    desk.run(instruments="instrument,currency,segment\nX,USD,foreign\n", assume_funded=True)
    for report in ("obligations", "settlements"):
        assert desk.report(report, "settlement_date", "asset", participant="B") == [
            ("2025-03-13", "USD"),
            ("2025-03-13", "X"),
        ]


def test_a_newer_reference_row_applies_from_its_date(desk):
    instruments = "instrument,currency,valid_from\nX,PEN,\nX,USD,2025-03-13\n"
    desk.run(**{"z.csv": instruments}, trades=trades(trade(1), trade(2, day="2025-03-13")))
    assert desk.report("bulletin", "date", "currency") == [("2025-03-12", "PEN"), ("2025-03-13", "USD")]
