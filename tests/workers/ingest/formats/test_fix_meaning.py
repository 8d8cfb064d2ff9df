"""Each field of a trade report that changes who owes what is honoured, or the report is refused."""

import re
import xml.etree.ElementTree as ET

import pytest

from contracts.reports.general import ATTENTION
from tests.support.command import ROOT
from tests.support.messages import SIDES, TERMS, report
from tests.support.rows import nets

LISTED = "instrument,class,currency,isin\nBONO,debt,PEN,PEP000000012\nX,equity,PEN,PEP000000038\nY,equity,USD,\n"
BOND = "55=[N/A]|48=PEP000000012|22=4|32=1000|31=98.5|75=20250901"
BUYS = "552=1|54=1|448=BX|452=1|448=A|452=4|448=SX|452=17"
SELLS = "552=1|54=2|448=SX|452=1|448=B|452=4|448=BX|452=17"
LATER = TERMS.replace("15:30", "16:00")


def take(intake, *files):
    return intake(instruments=LISTED, **{f"{number}.fix": content for number, content in enumerate(files)})


def in_any_files(*reports):
    """Together and apart, in either order."""
    return [[b"".join(reports)], [b"".join(reports[::-1])], reports, reports[::-1]]


@pytest.mark.parametrize(
    "files",
    [
        *in_any_files(report("T1", "856=0|880=M1|"), report("T2", "856=2|572=T1|880=M1|", LATER)),
        *in_any_files(report("T1"), report("T2", "856=2|572=T1|")),
        *in_any_files(report("T1", "880=M1|", sides=BUYS + "|448=B|452=18"), report("T2", "880=M1|", LATER)),
        [report("T1", "818=S1|"), report("T2", "856=2|881=S1|")],
    ],
)
def test_several_reports_of_one_trade_make_one_trade(intake, files):
    assert take(intake, *files).refused()
    assert intake.rows("trades", "buyer", "seller") == [("A", "B")]


def test_an_accepted_report_leaves_one_obligation(desk):
    desk.run(until=None, **{"a.fix": report("T1", "856=0|880=M1|") + report("T2", "856=2|572=T1|880=M1|")})
    assert nets(desk)["A", "PEN"] == "-2435.00"


ONE_SIDED = report("T1", "880=M1|", sides="552=1|54=1|448=A|452=4|448=B|452=18")


@pytest.mark.parametrize(
    "files",
    [
        [ONE_SIDED + report("T2", "487=1|572=T1|880=M1|", LATER)],
        [ONE_SIDED, report("T2", "487=1|572=T1|573=1|", LATER)],
        [report("T1", "880=M1|"), report("T2", "856=6|880=M1|", sides=SELLS)],
        [report("T1"), report("T2", "856=2|572=T1|"), report("T3", "150=H|572=T2|")],
    ],
)
def test_a_cancellation_finds_its_trade_by_any_of_its_ids(intake, files):
    assert take(intake, report("T0"), *files).refused()
    assert intake.rows("trades", "trade_id") == ["T0"]


def test_a_cancellation_of_an_unknown_trade_is_raised(desk):
    desk.run(until=None, **{"a.fix": report("T1") + report("T2", "487=1|572=T9|")})
    [text] = desk.books.stored(ATTENTION)["text"]
    assert "cancels trade T9 of 2025-09-01, which the books do not have" in text


@pytest.mark.parametrize("files", in_any_files(report(1, "880=M1|", sides=BUYS), report(1, "880=M1|", sides=SELLS)))
def test_each_side_settles_through_the_clearing_firm_that_its_own_report_names(intake, files):
    waited = ["will go in with the other side's report"] if len(files) == 2 else []
    assert take(intake, *files).refused(*waited)
    assert intake.rows("trades", "buyer", "seller") == [("A", "B")]


def test_a_bond_reported_by_its_isin_is_priced_in_percent(intake):
    take(intake, report(1, "423=1|", BOND, SIDES + "|381=985"))
    take(intake, report(2, "423=1|", BOND.replace("[N/A]|48=", "").replace("|22=4", "")))
    assert intake.rows("trades", "instrument", "amount") == [("BONO", "985")] * 2


def test_a_suffix_makes_another_security(intake):
    take(intake, report(1) + report(2, "65=PR|48=PEP000000020|22=4|"))
    assert intake.rows("trades", "instrument") == ["X", "X.PR"]


def test_charges_are_noted_and_not_settled(intake):
    take(intake, report(1, sides=SIDES + "|12=5|381=2435.00|118=2430|120=PEN|155=1.0"))
    assert intake.rows("trades", "amount") == ["2435"]
    assert "commissions and fees are not settled here" in intake.notes


REFUSED = [
    (report(1, "573=1|"), "MatchStatus (573) is '1'"),
    (report(1, "856=1|"), "an alleged trade"),
    (report(1, "856=3|572=0|"), "it declines a trade"),
    (report(1, "423=9|"), "PriceType (423) is '9'"),
    (report(1, "423=1|"), "X is not listed as debt"),
    (report(1, "423=2|", BOND), "BONO is debt"),
    (report(1, "423=1|", BOND, SIDES + "|381=98500"), "does not agree with our 985.00"),
    (report(1, "423=1|", BOND, SIDES + "|381=985|159=7"), "992.00 does not agree"),
    (report(1, sides=SIDES + "|119=2000"), "does not agree with our 2435.00"),
    (report(1, sides=SIDES + "|381=2435|118=2000"), "NetMoney (118)"),
    (report(1, sides=SIDES + "|120=USD|119=650"), "SettlCurrency (120) is USD"),
    (report(1, terms=TERMS.replace("X", "Y"), sides=SIDES.replace("15=", "120=")), "priced in USD"),
    (report(1, "48=PEP000000012|22=4|"), "is that of BONO"),
    (report(1, "454=1|455=PEP000000020|456=4|"), "that of X is PEP000000038"),
    (report(1, "854=1|"), "QtyType"),
    (report(1, "231=100|"), "ContractMultiplier"),
    (report(1, "228=0.8|"), "Factor"),
    (report(1, "828=3|"), "TrdType"),
    (report(1, "167=REPO|"), "only outright trades"),
    (report(1, "917=20251001|"), "only outright trades"),
    (report(1, "919=1|"), "delivery against payment"),
    (report(1, "555=2|"), "report each leg"),
    (report(1, sides=SIDES + "|576=2|577=0|577=3"), "ClearingInstruction (577) is '3'"),
    (report(1, sides=SIDES + "|448=C|452=14"), "given up to C"),
    (report(1, sides=SIDES + "|448=C|452=18"), "names C as its contra clearing firm"),
    (report(1, sides=SIDES + "|448=C|452=1"), "two firms with PartyRole (452) 1"),
    (report(1, sides=SIDES.replace("54=2", "54=F")), "Side (54)"),
]


def test_what_cannot_be_honoured_is_refused_with_its_field(intake):
    take(intake, b"\n".join(message.replace(b"\n", b"") for message, _ in REFUSED))
    assert intake.refused(*(cause for _, cause in REFUSED))
    assert intake.rows("trades", "trade_id") == []


def test_the_manual_accounts_for_every_field_of_the_dictionary(shared):
    root = ET.parse(shared / "data/fix/FIX44.xml").getroot()
    tags = {field.get("name"): field.get("number") for field in root.find("fields")}
    components = {component.get("name"): component for component in root.find("components")}

    def tags_in(element):
        for child in element:
            if child.tag == "component":
                yield from tags_in(components[child.get("name")])
                continue
            yield tags[child.get("name")]
            if child.get("name") not in ("NoLegs", "NoUnderlyings"):  # a report that has any is refused
                yield from tags_in(child)

    fields = set(tags_in(root.find("messages/message[@msgtype='AE']")))
    manual = (ROOT / "docs/fix-and-iso20022.md").read_text().partition("## Bank statements")[0]
    assert len(fields) > 200
    assert fields - set(re.findall(r"\d+", manual)) == set()
