from collections import Counter
from datetime import date
from decimal import Decimal

import pytest
from lxml import etree

from api.iso20022 import MESSAGES, documents
from contracts.errors import UsageError
from tests.support import cavali
from tests.support.collateral import REPOS, lines, market, session
from tests.support.desk import Desk
from tests.support.rows import trade

LONG = "Compañía <de> valores & futuros, del Pacífico/2"
DUE = date(2025, 9, 3)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """Trade 1 settles, 2 and 3 are withdrawn and then settled gross and annulled, 4 still fails, 5 is pending."""
    return market(
        Desk(tmp_path_factory.mktemp("iso20022")),
        "2025-09-03",
        assume_funded=True,
        participants="participant,bank_account\nB,CR05015202001026284066\nD,193-1234",
        trades=lines(
            "trade_id,trade_date,instrument,buyer,seller,quantity,price",
            "1,2025-09-01,TP,A,B,1000,99.5",
            *(f"{id},2025-09-01,X,C,D,10,3" for id in (2, 3, 4)),
            f'5,2025-09-02,X,"{LONG}",B,1,1',
        ),
        funding="at,participant,asset,amount\n2025-09-03T09:00,C,CRC,0\n2025-09-03T14:00,C,CRC,30",
        resolutions="at,trade_id,action\n2025-09-03T14:30,2,settle_gross\n2025-09-03T14:30,3,annul",
        repos=lines(REPOS, "R1,2025-09-01,2025-09-30,A,B,TP,1000000,CRC,940000,0"),
        prices=session("2025-09-01,TP,95"),
    )


def parsed(day, message, *which):
    return [etree.fromstring(document.content) for document in documents(day.books, message, *which)]


def text(root, path):
    return root.findtext(".//" + "/".join(f"{{*}}{name}" for name in path.split("/")))


def cash(element):
    return Decimal(text(element, "Amt")) * (1 if text(element, "CdtDbtInd") == "CRDT" else -1)


@pytest.mark.parametrize("message", MESSAGES)
def test_every_message_is_valid_against_its_schema(day, shared, message):
    schema = etree.XMLSchema(file=str(shared / "data/iso20022" / f"{MESSAGES[message][0]}.xsd"))
    roots = parsed(day, message)
    assert roots
    for root in roots:
        schema.assertValid(root)


@pytest.mark.parametrize(
    ("message", "amount", "report"), [("secl.004", "NetPosAmt", "obligations"), ("sese.025", "SttldAmt", "settlements")]
)
def test_the_messages_cash_is_the_reports(day, message, amount, report):
    totals = Counter()
    for document in documents(day.books, message, DUE):
        totals[document.participant] += sum(map(cash, etree.fromstring(document.content).iter(f"{{*}}{amount}")))
    reported = day.report(report, "participant", "net", asset="CRC", settlement_date=str(DUE))
    assert totals == {participant: Decimal(net) for participant, net in reported}


def test_a_status_says_which_side_was_short_and_names_no_counterparty(day):
    found = [
        (text(root, "SfkpgAcct/Id"), text(root, "TradId"), text(root, "Rsn/Cd/Cd"))
        for root in parsed(day, "sese.024", DUE)
    ]
    assert found[:2] == [("C", None, "CANS"), ("D", None, "CANS")]  # their nets, of which nothing settled
    assert found[2:] == [("C", "3", "CANS"), ("D", "3", "CANS"), ("C", "4", "MONY"), ("D", "4", "CMON")]
    assert [text(root, "Pdg/Rsn/Cd/Cd") for root in parsed(day, "sese.024", None, LONG)] == ["FUTU"]
    of_d = [each.content for message in MESSAGES for each in documents(day.books, message, None, "D")]
    assert len(of_d) >= 2 and all(b">D<" in content and b">C<" not in content for content in of_d)


def test_under_cavali_a_trade_is_pending_for_the_second_process_and_its_settler_gets_each_confirmation(desk):
    rows = cavali.story(
        trades=[trade(1), trade(2, "C", instrument="Y")],
        settlement_mandates="M1,2025-03-12T08:00,A,K",
        mandate_confirmations="2025-03-12T08:30,K,A,M1",
        funding=[*cavali.put_up("C,PEN,1000", "B,X,100", "B,Y,100"), *cavali.put_up("K,PEN,1000", at="15:00")],
    )
    desk.run(**rows, until="2025-03-14T14:00")
    statuses = [(text(root, "TradId"), text(root, "Pdg/Rsn/Cd/Cd")) for root in parsed(desk, "sese.024", None, "K")]
    assert statuses == [(None, None), (None, "FUTU"), ("1", "MONY")]  # the first is its cancelled first net
    desk.run()
    answers = [
        (text(root, "AcctSvcrTxId"), text(root, "Rsn/Cd/Cd") or text(root, "PrtrySts/Id"))
        for root in parsed(desk, "sese.024", None, "K")
    ]
    assert answers == [("NET-20250314-K-X-PEN", "CANS"), ("20250312-1-B", "NETD")]
    assert parsed(desk, "sese.025", None, "A") == []
    confirmed = [text(root, "AcctSvcrTxId") for root in parsed(desk, "sese.025", None, "B")]
    assert confirmed == ["NET-20250314-B-Y-PEN", "NET2-20250314-B-X-PEN"]


def test_margin_calls_and_payments_carry_the_books_amounts_under_lasting_ids(day):
    assert [text(root, "DueToPtyA") for root in parsed(day, "colr.003")] == ["47000.00"]
    paid = [
        (text(root, "Cdtr/FinInstnId/ClrSysMmbId/MmbId"), text(root, "IntrBkSttlmAmt"))
        for root in parsed(day, "pacs.009")
    ]
    assert paid == [("B", "995.00"), ("D", "30.00")]
    assert text(parsed(day, "pacs.009", DUE, "D")[0], "EndToEndId") == text(parsed(day, "pacs.009")[1], "EndToEndId")


def test_an_unknown_message_is_refused_by_name(day):
    with pytest.raises(UsageError, match=r"no message 'pain\.001'"):
        documents(day.books, "pain.001")


def test_the_command_writes_a_file_for_each_message(day, cuadre):
    printed = cuadre("iso20022", "--home", day.folder / "home", "--out", cuadre.out)
    counts = Counter(path.name[:8] for path in cuadre.out.iterdir())
    assert counts == {"secl.004": 6, "sese.024": 8, "sese.025": 4, "colr.003": 1, "pacs.009": 2}
    assert "pacs.009" in printed


def test_an_undrawn_credit_line_is_not_paid_out(desk):
    desk.run(
        trades="trade_id,trade_date,instrument,buyer,seller,quantity,price\n1,2025-09-01,X,A,B,1,150",
        funding="""
            at,participant,asset,amount,source
            2025-09-03T09:00,A,PEN,100,cash
            2025-09-03T09:00,A,PEN,1000,credit_line
            2025-09-03T09:00,A,PEN,7,deposit
            2025-09-03T09:00,B,X,1,
        """,
    )
    assert [text(root, "IntrBkSttlmAmt") for root in parsed(desk, "pacs.009", DUE, "A")] == ["7.00"]
