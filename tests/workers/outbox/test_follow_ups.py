"""A message stays as it was issued, and a change is a new message that names it."""

from datetime import datetime

from api.iso20022 import documents
from api.shared.reading import books_as_of
from contracts.outbox import NET_REPORTS, NETS
from tests.support import collateral
from tests.support.desk import Desk
from tests.support.messages import entry, notification, statement, transaction
from tests.support.outbox import files, said
from tests.support.rows import DUE, TRADE_HEADER, funding, trade, trades
from tests.support.stories import CORRECT
from workers.outbox.record import issued

OF_A, OF_B = "NET-20250314-A-X-PEN", "NET-20250314-B-X-PEN"
CALL = "20250902-REPO-R1"
EVE = "2025-03-13T10:00"


def test_a_corrected_account_isin_price_and_house_change_no_message(desk):
    desk.run(
        participants="participant,bank_account\nB,1002",
        instruments="instrument,isin\nX,US0378331005",
        trades=trades(trade(1)),
        assume_funded=True,
        until=f"{DUE}T14:00",
    )
    before = files(desk, superseded=True)
    desk.run(
        toml='[parameters]\n"iso20022.house" = "OTRA"',
        participants="participant,bank_account\nB,2002",
        instruments="instrument,isin\nX,US5949181045",
        trades=trades(trade(1, price="11.00")),
        options=CORRECT,
        assume_funded=True,
        until=f"{DUE}T15:00",
    )
    assert desk.report("open_adjustments", "debtor", "creditor", "amount") == [("A", "B", "100.00")]
    assert files(desk, superseded=True) == before
    assert said(desk, "pacs.009", "CdtrAcct/Id/Othr/Id", "IntrBkSttlmAmt") == [("1002", "1000.00")]
    assert said(desk, "secl.004", "ISIN", "Amt") == [("US0378331005", "1000.00")] * 2


def test_a_price_corrected_between_two_processes_leaves_the_net_position_at_what_settled(desk):
    cavali = 'procedure = "cavali"'
    desk.run(toml=cavali, trades=trades(trade(1)), assume_funded=True, until=f"{DUE}T14:00")
    desk.run(trades=trades(trade(1, price="11.00")), options=CORRECT, assume_funded=True)
    assert desk.report("obligations", "net", asset="PEN") == [("-1000.00",), ("1000.00",)]
    assert said(desk, "secl.004", "Amt", superseded=True) == [("1000.00",)] * 2


def test_a_net_that_changes_and_changes_back_is_told_three_times_under_three_ids(desk):
    desk.run(trades=trades(trade(1)), until=EVE)
    first = files(desk)
    for price, until in (("11.00", "2025-03-13T11:00"), ("10.00", "2025-03-13T12:00")):
        desk.run(trades=trades(trade(1, price=price)), options=CORRECT, until=until)
    assert first.items() < files(desk, superseded=True).items()
    for message in ("secl.004", "sese.024"):
        every = {"participant": "A", "superseded": True, "header": True}
        amounts, ids, named = zip(*said(desk, message, "Amt", "BizMsgIdr", "Rltd/BizMsgIdr", **every), strict=True)
        assert amounts == ("1000.00", "1100.00", "1000.00")
        assert len(set(ids)) == 3 and named == (None, *ids[:2])
    assert said(desk, "sese.024", "AcctSvcrTxId", "Amt") == [(OF_A, "1000.00"), (OF_B, "1000.00")]
    then = books_as_of(desk.database, datetime(2025, 3, 13, 9))
    assert {each.name: each.content for each in documents(then, "secl.004")}.items() < first.items()


def test_a_file_issues_only_the_nets_that_it_changes_and_each_report_is_complete(desk):
    desk.run(trades=trades(*(trade(n, instrument=f"X{n}") for n in range(20)), trade(20, "C", "D")), until=EVE)
    desk.run(trades=trades(trade(21, instrument="X3", quantity=5)), until="2025-03-13T11:00")
    assert issued(desk.books, NETS).height == issued(desk.books, NET_REPORTS).height == 42 + 2
    assert said(desk, "secl.004", "RptNb") == [("00002",), ("00002",), (None,), (None,)]
    [report] = files(desk, "secl.004", participant="A").values()
    assert (report.count(b"<Unit>100<"), report.count(b"<Unit>105<")) == (19, 1)


def test_a_net_whose_trade_moves_to_another_member_is_cancelled(desk):
    desk.run(trades=trades(trade(1)), until=EVE)
    desk.run(trades=trades(trade(1, buyer="C")), options=CORRECT, until="2025-03-13T11:00")
    assert said(desk, "sese.024", "AcctSvcrTxId", "Canc/Rsn/Cd/Cd", participant="A") == [(OF_A, "CANS")]
    assert said(desk, "secl.004", "ActvtyInd", "Amt", participant="A") == [("false", "0.00")]
    assert len(files(desk, "sese.024", participant="B", superseded=True)) == 1


def test_every_pending_net_is_answered_under_its_own_id(desk):
    """A pays for one of its two purchases, and C for nothing."""
    rows = trades(trade(1), trade(2, time="11:00:00"), trade(3, "C", "D", instrument="Y"))
    desk.run(trades=rows, funding=funding("A,PEN,1000", "B,X,200", "D,Y,100"), until=f"{DUE}T12:00")
    of_c, of_d = "NET-20250314-C-Y-PEN", "NET-20250314-D-Y-PEN"
    pending = said(desk, "sese.024", "AcctSvcrTxId", "Pdg/Rsn/Cd/Cd")
    assert pending == [(id, "FUTU") for id in (OF_A, OF_B, of_c, of_d)]
    desk.run(until=DUE)
    assert said(desk, "sese.025", "AcctSvcrTxId", "Unit") == [(OF_A, "100"), (OF_B, "100")]
    statuses = said(desk, "sese.024", "AcctSvcrTxId", "Canc/Rsn/Cd/Cd")
    assert [each for each in statuses if each[0].startswith("NET")] == [(of_c, "CANS"), (of_d, "CANS")]


def test_a_failed_trade_that_passes_to_another_buyer_names_neither_to_the_other(desk):
    desk.run(trades=trades(trade(1, buyer="ALFA")), funding=funding("B,X,100"), until=f"{DUE}T14:00")
    desk.run(trades=trades(trade(1, buyer="GAMA")), options=CORRECT, until=f"{DUE}T15:00")
    every = {"superseded": True, "header": True}
    for member, other in (("ALFA", b"GAMA"), ("GAMA", b"ALFA")):
        assert other not in b"".join(files(desk, participant=member, **every).values())
    assert ("1", "CANS") in said(desk, "sese.024", "TradId", "Canc/Rsn/Cd/Cd", participant="ALFA")
    assert said(desk, "sese.024", "TradId", "Rltd/BizMsgIdr", participant="GAMA", **every) == [("1", None)]


def called(desk, **files):
    """940,000 - 1,000,000 x 0.90 x 0.94 = 94,000."""
    return collateral.market(desk, "2025-09-02T11:00", repos=collateral.repo(), prices=collateral.tp(d1=90), **files)


def test_a_call_that_was_met_and_grows_is_asked_for_under_a_new_id(desk):
    paid = collateral.margin_funding("2025-09-02T09:30,A,CRC,94000")
    called(desk, funding=paid, collateral_requests=collateral.asking("1,2025-09-02T10:00,A,deposit,repo,R1,CRC,94000"))
    before = files(desk, "colr.003")
    desk.run(prices=collateral.tp(d1=89), options=CORRECT, until="2025-09-02T12:00")
    assert before.items() < files(desk, "colr.003").items()
    first, second = said(desk, "colr.003", "TxId", "DueToPtyA", "AddtlInf")
    assert first[:2] == (CALL, "94000.00") and second[0] != CALL and second[1] == "103400.00"
    assert second[2] == (
        f"Replaces {CALL}. Of this, 94000.00 has been met. "
        "What is not met by 2025-09-02 15:00 is debited on 2025-09-03."
    )


def test_a_call_that_a_correction_withdraws_is_followed_by_one_for_nothing(desk):
    called(desk).run(prices=collateral.tp(d1=100), options=CORRECT, until="2025-09-02T12:00")
    _, second = said(desk, "colr.003", "DueToPtyA", "AddtlInf", "Rltd/BizMsgIdr", header=True)
    assert second == ("0.00", f"Replaces {CALL}. The call is withdrawn.", CALL)


def test_the_order_for_a_returned_payment_names_it_and_goes_to_the_account_as_it_is_by_then(desk):
    deposit = statement(entry("R1", 300, transaction("1001")), closing=300)
    desk.run(participants="participant,bank_account\nA,1001", **{"friday.xml": deposit})
    [(old,)] = said(desk, "pacs.009", "EndToEndId")
    back = notification(entry("R3", 300, transaction("1001", end_to_end=old), booked="2025-03-17T11:00:00"))
    desk.run(until="2025-03-17T12:00", **{"back.xml": back})
    desk.run(participants="participant,bank_account\nA,7007", options=CORRECT, until="2025-03-18")
    assert said(desk, "pacs.009", "IntrBkSttlmDt", "CdtrAcct/Id/Othr/Id") == [(DUE, "1001"), ("2025-03-17", "7007")]
    assert f"<Ustrd>Replaces {old}<".encode() in list(files(desk, "pacs.009").values())[1]


def test_books_with_other_journal_numbers_issue_the_same_messages(tmp_path):
    first, second = Desk(tmp_path / "first"), Desk(tmp_path / "second")
    second.run(rates="date,series,value\n2025-03-12,TAMN,15", until=None, start="2025-03-12")
    for desk in (first, second):
        desk.run(trades=trades(trade(1), trade(2, "C")), until=EVE)
        desk.run(trades=trades(trade(3, quantity=5)), funding=funding("A,PEN,1050", "B,X,205"), until=DUE)
    assert files(first, superseded=True, header=True) == files(second, superseded=True, header=True)


def test_a_new_trade_that_undoes_a_net_cancels_it_and_one_in_another_currency_is_a_net_of_its_own(desk):
    desk.run(trades=trades(trade(1)), until=EVE)
    rows = trades(f"{trade(2, 'B', 'A')},PEN", f"{trade(3, price='3.00')},USD", header=f"{TRADE_HEADER},currency")
    desk.run(trades=rows, until="2025-03-13T11:00")
    statuses = said(desk, "sese.024", "AcctSvcrTxId", "Rsn/Cd/Cd", "Amt", participant="A")
    assert statuses == [(OF_A, "CANS", None), ("NET-20250314-A-X-USD", "FUTU", "300.00")]
