"""What ISO 20022 asks beyond the schemas, the header, and messages that it cannot express."""

import io
import zipfile

import pytest
from lxml import etree

from api.iso20022 import MESSAGES, Unwritten
from tests.support import cavali, collateral
from tests.support.outbox import files, said, text
from tests.support.rows import DUE, TRADE_HEADER, funding, trade, trades
from tests.support.stories import CORRECT

WITH_TERMS = f"{TRADE_HEADER},currency,settlement_date"
IN_UDES = {
    "toml": collateral.CR,
    "trades": trades(f"{trade(1)},CRC,{DUE}", f"{trade(2, 'A', 'D', instrument='Y')},UDES,{DUE}", header=WITH_TERMS),
    "assume_funded": True,
}


def test_a_confirmation_names_the_house_as_the_other_sides_depository_and_first_party(desk):
    desk.run(trades=trades(trade(1)), assume_funded=True)
    parties = [
        f"{side}SttlmPties/{part}"
        for side in ("Dlvrg", "Rcvg")
        for part in ("Dpstry/Id/NmAndAdr/Nm", "Pty1/Id/PrtryId/Id")
    ]
    assert said(desk, "sese.025", "SctiesMvmntTp", *parties) == [
        ("RECE", "CUADRE", "CUADRE", None, None),
        ("DELI", None, None, "CUADRE", "CUADRE"),
    ]
    always = said(desk, "sese.025", "AcctOwnrTxId", "SttldAmt/Amt", "SfkpgAcct/Id", "OthrId/Id")
    assert always == [("NONREF", "1000.00", member, "X") for member in "AB"]


@pytest.mark.parametrize(
    ("account", "kind"), [("GB82 WEST 1234 5698 7654 32", "IBAN"), ("GB83 WEST 1234 5698 7654 32", "Othr/Id")]
)
def test_a_payment_has_an_id_one_value_date_and_an_iban_only_with_its_check_digits(desk, account, kind):
    desk.run(participants=f"participant,bank_account\nB,{account}", trades=trades(trade(1)), assume_funded=True)
    [(id,)] = desk.report("payments", "payment_id")
    paths = f"CdtrAcct/Id/{kind}", "TxId", "GrpHdr/IntrBkSttlmDt", "CdtTrfTxInf/IntrBkSttlmDt"
    assert said(desk, "pacs.009", *paths) == [(account.replace(" ", ""), id, DUE, None)]


def test_yen_have_no_decimals(desk):
    desk.run(trades=trades(f"{trade(1)},JPY,{DUE}", header=WITH_TERMS), assume_funded=True)
    assert said(desk, "pacs.009", "IntrBkSttlmAmt", "CtrlSum") == [("1000", "1000")]


def test_follow_ups_and_their_headers_are_valid_against_the_schemas(desk, shared):
    put_up = [*cavali.put_up("B,X,100"), *cavali.put_up("A,PEN,1000", at="15:00")]
    desk.run(**cavali.story(trades=[trade(1), trade(2, "C", instrument="Y")], funding=put_up), until="2025-03-13T10:00")
    desk.run(trades=trades(trade(2, "D", instrument="Y")), options=CORRECT, until=DUE)

    def schema(version):
        return etree.XMLSchema(file=str(shared / "data/iso20022" / f"{version}.xsd"))

    of_header, schemas = schema("head.001.001.03"), {version: schema(version) for version, _ in MESSAGES.values()}
    ids = []
    for content in files(desk, superseded=True, header=True).values():
        header, document = etree.fromstring(content)
        of_header.assertValid(header)
        schemas[text(header, "MsgDefIdr")].assertValid(document)
        ids.append(text(header, "BizMsgIdr"))
    assert len(set(ids)) == len(ids) > 20


def test_the_header_names_both_ends_and_the_time_in_utc_and_is_left_out_unless_asked_for(desk):
    desk.run(trades=trades(trade(1)), funding=funding("A,PEN,1000", "B,X,100"))
    ends = (f"{end}/OrgId/Id/OrgId/Othr/Id" for end in ("Fr", "To"))
    assert said(desk, "sese.025", *ends, "CreDt", participant="A", header=True) == [("CUADRE", "A", f"{DUE}T18:00:00Z")]
    assert {etree.QName(etree.fromstring(each)).localname for each in files(desk).values()} == {"Document"}


def test_a_message_in_udes_is_named_and_holds_up_no_other(desk, cuadre):
    desk.run(**IN_UDES)
    with pytest.raises(Unwritten, match=r"1 of pacs\.009.* UDES has no ISO 4217 code"):
        files(desk, "pacs.009")
    printed = cuadre("iso20022", "--home", desk.folder / "home", "--out", cuadre.out, status=2)
    assert "UDES has no ISO 4217 code" in " ".join(printed.split())
    assert [text(etree.parse(path), "IntrBkSttlmAmt") for path in cuadre.out.glob("pacs.009*")] == ["1000.00"]


def test_over_http_the_other_messages_come_with_a_list_of_those_that_cannot_be_written(site):
    site.desk.run(**IN_UDES)
    archive = zipfile.ZipFile(io.BytesIO(site("participant").get("/messages/sese.025", params={"date": DUE}).content))
    assert archive.namelist() == ["sese.025-NET-20250314-A-X-CRC.xml", "unwritten.txt"]
    assert archive.read("unwritten.txt") == b"NET-20250314-A-Y-UDES: UDES has no ISO 4217 code\n"
