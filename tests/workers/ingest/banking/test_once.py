"""A bank's credit funds once, however it comes and in whatever order."""

from collections import Counter
from decimal import Decimal

import pytest

from contracts.kinds.trading import FUNDING
from contracts.reports.banking import BANK_BREAKS
from tests.support.messages import entry, notification, reversal, statement
from tests.support.messages import transaction as tx
from tests.support.rows import funding, nets, trade, trades
from tests.support.workbooks import zipped

MEMBERS = "participant,bank_account\nA,1001\nB,1002\n"
TEN, FOUR = "2025-03-14T10:00:00", "2025-03-14T16:00:00"
A, B = tx("1001"), tx("1002")
PARTS = tx("1001", 500, "R1"), tx("1002", 300, "R2")
SINGLES = notification(entry("R1", 500, tx("1001", reference="R1")), entry("R2", 300, tx("1002", reference="R2")))
BOTH = {"A": 500, "B": 300}


def funded(books):
    totals = Counter()
    for participant, amount in books.rows(FUNDING, ["participant", "amount"]).iter_rows():
        totals[participant] += amount
    return {participant: amount for participant, amount in totals.items() if amount}


def take(intake, *messages):
    return intake(participants=MEMBERS, **{f"{number}.xml": each for number, each in enumerate(messages)})


def problems(intake):
    return intake.books.published(BANK_BREAKS)["problem"].to_list()


STORIES = {
    "reference on the transaction": (
        notification(entry(None, 500, tx("1001", reference="R1"), booked=TEN)),
        statement(entry(None, 500, tx("1001", reference="R1")), closing=500),
        {"A": 500},
    ),
    "reference here on the entry and there on the transaction": (
        notification(entry("R1", 500, A)),
        statement(entry("E7", 500, tx("1001", reference="R1")), closing=500),
        {"A": 500},
    ),
    "no reference, and one of two notified": (
        notification(entry(None, 500, A, booked=TEN)),
        statement(entry("NONREF", 500, A), entry("NONREF", 500, A), closing=1000),
        {"A": 1000},
    ),
    "no reference, told apart by the payer's ids": (
        notification(entry("NONREF", 500, tx("1001", end_to_end="E2"))),
        statement(*(entry("NONREF", 500, tx("1001", end_to_end=id)) for id in ("E1", "E2")), closing=1000),
        {"A": 1000},
    ),
    "two notifications without references": (
        notification(entry(None, 500, A)),
        notification(entry(None, 500, A), id="N2"),
        {"A": 1000},
    ),
    "a notification and its marked copy": (
        notification(entry(None, 500, tx("1001", end_to_end="E1"))),
        notification(entry(None, 500, tx("1001", end_to_end="E1")), id="N2", more="<CpyDplctInd>DUPL</CpyDplctInd>"),
        {"A": 500},
    ),
    "a statement at noon and the whole day's": (
        statement(entry(None, 500, A), closing=500),
        statement(entry(None, 500, A), entry(None, 300, B), closing=800, id="S2"),
        BOTH,
    ),
    "one reference on two credits": (
        notification(entry("R1", 500, A)),
        statement(entry("R1", 500, A), entry("R1", 500, A), closing=1000),
        {"A": 1000},
    ),
    "one reference in two accounts": (
        notification(entry("R1", 500, A)),
        statement(entry("R1", 500, A), closing=500, account="OTHER"),
        {"A": 1000},
    ),
    "transactions numbered afresh in each batch": (
        notification(entry("B1", 800, tx("1001", 500, "1"), tx("1002", 300, "2"))),
        notification(entry("B2", 530, tx("1001", 500, "1"), tx("1002", 30, "2")), id="N2"),
        {"A": 1000, "B": 330},
    ),
    "a reference used again the next day": (
        statement(entry("1", 500, A, booked="2025-03-13"), closing=500, day="2025-03-13"),
        notification(entry("1", 500, A)),
        {"A": 1000},
    ),
    "stated on the next business day": (
        notification(entry("R1", 500, A, booked="2025-03-14T19:30:00")),
        statement(entry("R1", 500, A, booked="2025-03-17"), closing=500, day="2025-03-17"),
        {"A": 500},
    ),
    "the payer only in the notification": (
        notification(entry("R1", 500, A)),
        statement(entry("R1", 500), closing=500),
        {"A": 500},
    ),
    "singles and their itemised batch": (SINGLES, statement(entry("B1", 800, *PARTS), closing=800), BOTH),
    "singles and their batch, notified too": (SINGLES, notification(entry("B1", 800, *PARTS), id="N2"), BOTH),
    "an itemised batch and its total": (
        notification(entry("B1", 800, *PARTS)),
        statement(entry("B1", 800), closing=800),
        BOTH,
    ),
    "singles and a total under another reference": (
        SINGLES,
        statement(entry("B1", 800, "<Btch><NbOfTxs>2</NbOfTxs></Btch>"), closing=800),
        BOTH,
    ),
    "singles under the batch's reference and its total": (
        notification(entry("B1", 500, tx("1001", reference="R1")), entry("B1", 300, tx("1002", reference="R2"))),
        statement(entry("B1", 800), closing=800),
        BOTH,
    ),
    "a batch of one payer and its total in the payer's own account": (
        notification(entry("B1", 800, tx("9", 500, "R1"), tx("9", 300, "R2")), account="1001"),
        statement(entry("B1", 800), closing=800, account="1001"),
        {"A": 800},
    ),
    "that batch with one of its parts reversed": (
        notification(
            entry("B1", 800, tx("9", 500, "R1"), tx("9", 300, "R2")),
            reversal("R3", 300, tx(reference="R2")),
            account="1001",
        ),
        statement(entry("B1", 800), closing=800, account="1001"),
        {"A": 500},
    ),
    "pages with balances of their own": (
        statement(entry(None, 500, A), closing=500, page=(1, 2)),
        statement(entry(None, 500, A), opening=500, closing=1000, page=(2, 2)),
        {"A": 1000},
    ),
    "pages that share the balances": (
        statement(entry(None, 500, A), closing=None, page=(1, 2)),
        statement(entry(None, 300, B), opening=None, closing=800, page=(2, 2)),
        BOTH,
    ),
    "pages that repeat the balances": (
        statement(entry("R1", 500, A), closing=800, page=(1, 2)),
        statement(entry("R2", 300, B), closing=800, page=(2, 2)),
        BOTH,
    ),
    "a credit and its reversal": (
        notification(entry("R1", 500, A), entry("R2", 300, B)),
        notification(reversal("R3", 500, tx("1001", reference="R1")), id="N2"),
        {"B": 300},
    ),
    "a reversal in part, under the credit's own reference": (
        notification(entry("R1", 500, A)),
        notification(reversal("R1", 200), id="N2"),
        {"A": 300},
    ),
    "a credit returned to its payer": (
        notification(entry("R1", 500, tx("1001", end_to_end="E1")), entry("R2", 300, B)),
        notification(entry("R3", 500, tx(end_to_end="E1", more="<RtrInf/>"), way="DBIT"), id="N2"),
        {"B": 300},
    ),
}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("story", STORIES)
def test_each_credit_funds_once_in_either_order_and_when_sent_again(intake, story, order):
    *messages, expected = STORIES[story]
    assert take(intake, *messages[::order]).refused()
    assert funded(intake.books) == expected
    assert intake(**{"again.zip": zipped(dict(zip("ab", messages, strict=True)))}).refused()
    assert funded(intake.books) == expected
    assert set(problems(intake)) <= {"reversal"}
    assert "unlisted" not in intake.notes


@pytest.mark.parametrize("story", ["singles and their itemised batch", "a credit and its reversal"])
def test_the_messages_may_come_in_one_zip_with_the_list_of_accounts(intake, story):
    first, second, expected = STORIES[story]
    assert intake(**{"bank.zip": zipped({"a": second, "b": first, "participants.csv": MEMBERS})}).refused()
    assert funded(intake.books) == expected


@pytest.mark.parametrize("reference", ["B1", None])
def test_a_batchs_total_may_come_between_its_notifications(intake, reference):
    first, second = (
        notification(entry(reference, amount, tx("9", reference=id)), id=id, account="1001")
        for id, amount in (("R1", 500), ("R2", 300))
    )
    total = statement(entry("B1", 800, "<Btch><NbOfTxs>2</NbOfTxs></Btch>"), closing=800, account="1001")
    assert funded(take(intake, first, total).books) == {"A": 500}
    assert "PEN 300.00 of the batch" in intake.notes
    assert funded(take(intake, second, total, first).books) == {"A": 800}
    assert intake.refused() and problems(intake) == []


def settle(desk, *messages, quantity=100):
    files = {f"{number}.xml": each for number, each in enumerate(messages)}
    sale = trades(trade(1, quantity=quantity, price="2.50"))
    desk.run(participants=MEMBERS, trades=sale, funding=funding(f"B,X,{quantity}"), **files)
    assert desk.report("rejections") == []
    return desk


@pytest.mark.parametrize("order", [1, -1])
def test_a_statement_does_not_backdate_a_late_deposit(desk, order):
    messages = statement(entry("R1", 250, A), closing=250), notification(entry("R1", 250, A, booked=FOUR))
    assert settle(desk, *messages[::order]).report("shortfalls", "participant", "shortfall") == [("A", "250.00")]


def test_a_credit_reversed_before_the_cut_off_settles_nothing(desk):
    credit, undone = entry("R1", 250, A, booked=TEN), reversal("R2", 250, tx("1001", reference="R1"))
    assert settle(desk, statement(credit, undone, closing=0)).report("withdrawals", "trade_id") == [("1",)]
    assert len(desk.report("attention", subject="credit_reversed")) == 1


def test_a_reversal_that_comes_while_the_day_runs_takes_the_funding_back(desk):
    desk.run(participants=MEMBERS, until="2025-03-14T10:15", **{"a.xml": notification(entry("R1", 250, A, booked=TEN))})
    settle(desk, notification(reversal("R2", 250, A, booked="2025-03-14T10:30:00"), id="N2"))
    assert nets(desk, "settlements") == {}
    assert desk.report("bank_breaks", "problem") == [("reversal",)]


@pytest.mark.parametrize(
    ("dates", "at"),
    [
        ({"booked": "2025-03-14Z"}, "2025-03-14 00:00"),
        ({"booked": "2025-03-14+01:00"}, "2025-03-14 00:00"),
        ({"booked": "2025-03-14T01:30:00Z", "valued": "2025-03-14"}, "2025-03-14 00:00"),
        ({"booked": "2025-03-14T15:00:00Z", "valued": "2025-03-13"}, "2025-03-14 10:00"),
        ({"booked": TEN, "valued": FOUR}, "2025-03-14 16:00"),
        ({"booked": TEN, "more": "<Avlbty><Dt><ActlDt>2025-03-17</ActlDt></Dt></Avlbty>"}, "2025-03-17 00:00"),
    ],
)
def test_a_credit_funds_from_the_later_of_its_booking_and_its_value_date_in_market_time(intake, dates, at):
    assert take(intake, notification(entry("R1", 250, A, **dates))).rows("funding", "at") == [at]


def test_a_later_message_gives_the_value_date_and_the_service(intake):
    later = statement(entry("R1", 5, tx("1001", text="/SERVICE/FX"), valued="2025-03-17"), closing=5)
    take(intake, notification(entry("R1", 5, A)), later)
    assert intake.rows("funding", "at", "service", "amount") == [
        ("2025-03-14 00:00", "securities", "0"),
        ("2025-03-17 00:00", "fx", "5"),
    ]
    assert problems(intake) == []


COUNTED = "<TxsSummry><TtlNtries><NbOfNtries>{}</NbOfNtries><Sum>500</Sum></TtlNtries></TxsSummry>"


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        ([statement(entry("R1", 500, A), closing=50)], "add up to 500.00, and it closes at 50.00"),
        ([notification(entry("R1", 500, A), more=COUNTED.format(2))], "TxsSummry/TtlNtries does not agree"),
        (
            [
                statement(entry("R2", 300, B), closing=None, page=(1, 2)),
                statement(entry("R1", 500, A), opening=None, closing=900, page=(2, 2)),
            ],
            "add up to 800.00, and it closes at 900.00",
        ),
    ],
)
def test_a_statement_that_does_not_add_up_is_raised_and_funds_nothing(desk, messages, cause):
    desk.run(participants=MEMBERS, until=None, **{f"{number}.xml": each for number, each in enumerate(messages)})
    [(reason,)], [(text,)] = desk.report("rejections", "reason"), desk.report("attention", "text")
    assert cause in reason and cause in text
    assert funded(desk.books) == {}
    desk.run(until=None, **{"n.xml": notification(entry("R1", 500, A), id="N2", more=COUNTED.format(1))})
    assert funded(desk.books) == {"A": 500}


def test_another_amount_under_a_known_reference_is_rejected_unless_it_corrects(intake):
    other = notification(entry("R1", 450, A), id="N2")
    assert take(intake, notification(entry("R1", 500, A)), other).refused("another amount")
    assert funded(intake.books) == {"A": 500}
    assert funded(intake({"correct": True}, **{"other.xml": other}).books) == {"A": 450}


@pytest.mark.parametrize("keyed_first", [True, False])
def test_a_batch_keyed_in_by_its_total_does_not_fund_again_by_its_parts(intake, keyed_first):
    files = [
        {"funding": "at,participant,asset,amount,reference\n2025-03-14 09:00,A,PEN,800,B1"},
        {"n.xml": notification(entry("B1", 800, tx("1001", 500, "R1"), tx("1001", 300, "R2")))},
    ]
    for each in files if keyed_first else files[::-1]:
        intake(participants=MEMBERS, **each)
    assert funded(intake.books) == {"A": Decimal(800)}
