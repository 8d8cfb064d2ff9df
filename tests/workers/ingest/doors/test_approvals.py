"""What needs two operators, whatever its kind or door; what the second one sees; and what a receipt says."""

import io

import pytest
import xlsxwriter

from contracts.access import Caller
from contracts.messages import FileOptions
from tests.support.rows import DUE, TRADE_HEADER, funding, trade, trades
from tests.workers.netting.currencies import test_day as fx
from workers.ingest.doors.drop_folder import DropFolder
from workers.ingest.doors.receiving import receive
from workers.runtime.engine.live_clock import go_live

ANNULMENT = f"at,trade_id,action\n{DUE}T15:00,1,annul\n"


def live(site, **files):
    site.desk.run(**files)
    go_live(site.desk.database, rehearsal=(site.desk.books.now, 0))
    return site


@pytest.fixture
def failed(site):
    """Live books in which trade 1 has failed and trade 2 is still to settle."""
    return live(site, trades=trades(trade(1), trade(2, day="2025-03-14")), until=f"{DUE}T15:00")


def sent(site, role, path, **body):
    """The receipt, once the work is done."""
    number = site(role).post(path, **body).json()["file_id"]
    site.desk.run(until=str(site.desk.books.now))
    return site(role).get(f"/files/{number}").json()


def approved(site, number, *operators):
    for operator in operators:
        answer = site(operator).post(f"/approvals/{number}/approve")
    site.desk.run(until=str(site.desk.books.now))
    return answer


def state(site):
    return site.desk.report("failed_trades", "status")[0][0]


@pytest.mark.parametrize("role", ["operator", "feed"])
def test_a_failed_trade_is_not_annulled_by_sending_it_again_as_cancelled(failed, role):
    rows = trades(f"{trade(1)},cancelled", f"{trade(2, day='2025-03-14')},cancelled", header=f"{TRADE_HEADER},status")
    receipt = sent(failed, role, "/files?name=trades.csv", content=rows)
    assert [(each["line"], "second operator" in each["reason"]) for each in receipt["rejections"]] == [(2, True)]
    assert receipt["read"][0]["accepted"] == 1 and state(failed) == "withdrawn"
    held = sent(failed, "operator", "/files?name=trades.csv&correct=true", content=rows)
    approved(failed, held["file_id"], "second")
    assert state(failed) == "annulled"


def test_nor_is_a_failed_currency_trade(site):
    rows = fx.trades("1 09:00 A B 100")
    live(site, fx_trades=rows, until="2025-03-12T17:00")
    receipt = sent(site, "operator", "/files?name=fx_trades.csv", content=rows.rpartition(",")[0] + ",cancelled")
    assert "needs a second operator" in receipt["rejections"][0]["reason"]
    assert receipt["outcome"] == "refused" and site.desk.report("fx_failed_trades", "status") == [("failed",)]


def test_cancelling_a_row_needs_approval_once_it_has_taken_effect(site):
    header, rows = "event_id,at,event,participant,amount", [f"1,{DUE}T09:00,opening,A,5", f"2,{DUE}T12:00,opening,B,7"]
    live(site, fund_events="\n".join([header, *rows]), until=f"{DUE}T10:00")
    cancelled = "\n".join([f"{header},row_status", *(f"{row},cancelled" for row in rows)])
    receipt = sent(site, "operator", "/files?name=fund_events.csv", content=cancelled)
    assert [(each["line"], "second operator" in each["reason"]) for each in receipt["rejections"]] == [(2, True)]
    assert site.desk.run().report("fund_accounts", "participant", "balance") == [("A", "5.00")]


def test_a_lot_is_not_changed_by_a_new_version_of_its_share(site):
    live(site, instruments="instrument,lot_size\nX,100", funding=funding("A,PEN,1"))
    later = {"instrument": "X", "lot_size": 1000, "valid_from": "2025-03-17"}
    assert "second operator" in sent(site, "operator", "/rows/instruments", json=[later])["rejections"][0]["reason"]


def test_one_operator_cannot_redirect_a_participants_payments(site):
    live(site, participants="participant,bank_account\nA,111", funding=funding("A,PEN,1"))
    later = {"participant": "A", "bank_account": "222", "valid_from": "2025-03-15"}
    receipt = sent(site, "operator", "/rows/participants", json=[later, later | {"participant": "NEW"}])
    assert [each["column"] for each in receipt["rejections"]] == ["bank_account"]
    assert receipt["read"][0]["accepted"] == 1


@pytest.mark.parametrize("door", ["drop folder", "submit"])
def test_a_file_that_came_without_a_key_takes_two_approvals(failed, tmp_path, door):
    if door == "submit":  # under a login that is spelt like another operator's key
        login = Caller("second", "operator", anonymous=True)
        receive(failed.desk.database, login, "resolutions.csv", io.BytesIO(ANNULMENT.encode()), FileOptions())
    else:
        folder = DropFolder(failed.desk.database, tmp_path / "drop", quiet_seconds=0)
        (tmp_path / "drop" / "resolutions.csv").write_text(ANNULMENT)
        folder.look()
    (held,) = failed("operator").get("/approvals").json()
    first = approved(failed, held["file_id"], "operator").json()
    assert (first["status"], first["first_operator"], state(failed)) == ("held", "operator", "withdrawn")
    assert approved(failed, held["file_id"], "operator").status_code == 403
    approved(failed, held["file_id"], "second")
    assert state(failed) == "annulled"


def test_the_approver_sees_a_workbooks_rows_as_read_and_what_they_would_change(failed):
    packed = io.BytesIO()
    with xlsxwriter.Workbook(packed) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["fecha y hora", "operación", "acción", "motivo"])
        sheet.write_row(1, 0, [f"{DUE}T15:00", "1", "anular", "Anulación pedida"])
    number = sent(failed, "operator", "/files?name=resolutions.xlsx", content=packed.getvalue())["file_id"]
    seen = failed("second").get(f"/approvals/{number}").json()
    (row,) = seen["rows"]["resolutions"]
    assert (row["trade_id"], row["action"], row["reason"]) == ("1", "annul", "Anulación pedida")
    change = seen["reports"]["failed_trades"]
    assert (change["before"][0]["status"], change["after"][0]["status"]) == ("withdrawn", "annulled")
    page = failed("second").get(f"/console/approvals/{number}", headers={"Accept-Language": "es"}).text
    assert "Anulación pedida" in page and "Anulada" in page
    assert state(failed) == "withdrawn"


def test_the_approver_sees_the_row_that_a_correction_replaces_and_the_setting_that_changes(failed):
    corrected = trades(trade(2, day="2025-03-14", quantity=70))
    number = sent(failed, "operator", "/files?name=trades.csv&correct=true", content=corrected)["file_id"]
    seen = failed("second").get(f"/approvals/{number}").json()
    assert (seen["replaced"]["trades"][0]["quantity"], seen["rows"]["trades"][0]["quantity"]) == ("100", "70")
    assert "-700.00" in [row["net"] for row in seen["reports"]["obligations"]["after"]]
    number = failed("operator").post("/settings", content="[parameters]\nfund.global_limit = 60").json()["file_id"]
    assert failed("second").get(f"/approvals/{number}").json()["settings"] == [
        {"setting": "fund.global_limit", "before": "70.0", "after": "60"}
    ]


def test_a_resolution_that_was_refused_says_so_beforehand_and_in_its_receipt(failed):
    gross = sent(failed, "operator", "/files?name=resolutions.csv", content=ANNULMENT.replace("annul", "settle_gross"))
    assert "A lacks PEN 1,000.00" in failed("second").get(f"/approvals/{gross['file_id']}").json()["results"][0]["text"]
    approved(failed, gross["file_id"], "second")
    annul = sent(failed, "operator", "/files?name=resolutions.csv", content=ANNULMENT)
    approved(failed, annul["file_id"], "second")
    outcomes = [failed("operator").get(f"/files/{each['file_id']}").json()["outcome"] for each in (gross, annul)]
    assert outcomes == ["refused", "done"]
    page = failed("operator").get(f"/console/files/{gross['file_id']}", headers={"Accept-Language": "es"}).text
    assert "Ingresado" not in page and "No se pudo liquidar en bruto la operación 1" in page


def test_a_row_that_is_dated_ahead_has_no_outcome_yet(failed):
    later = sent(failed, "operator", "/files?name=resolutions.csv", content=ANNULMENT.replace("T15", "T18"))
    approved(failed, later["file_id"], "second")
    assert failed("operator").get(f"/files/{later['file_id']}").json()["outcome"] == "scheduled"


def test_the_approver_sees_the_adjustment_that_a_correction_would_leave_and_then_it_is_on_the_work_list(site):
    live(site, trades=trades(trade(1)), funding=funding("A,PEN,1000", "B,X,100"), until="2025-03-17T09:00")
    number = sent(site, "operator", "/files?name=funding.csv&correct=true", content=funding("A,PEN,600"))["file_id"]
    seen = site("second").get(f"/approvals/{number}").json()
    assert seen["note"] is None and "You owe PEN 400.00 under adjustment" in str(seen["results"])
    approved(site, number, "second")
    page = site("operator").get("/console").text
    assert "A owes PEN 400.00 under adjustment" in page and "/console/send/adjustment_orders?" in page


def test_the_approver_of_a_corrected_price_is_shown_just_what_approving_it_then_says(site):
    share = "instrument,class,currency\nX,equity,PEN"
    prices = "date,instrument,close\n2025-03-12,X,10\n2025-03-13,X,11"
    live(site, instruments=share, prices=prices, toml='market = "CR"', start="2025-03-12", until="2025-03-17T09:00")
    corrected = prices.replace("X,11", "X,12")
    number = sent(site, "operator", "/files?name=prices.csv&correct=true", content=corrected)["file_id"]
    foreseen = site("second").get(f"/approvals/{number}").json()["reports"]["valuations"]
    approved(site, number, "second")
    now = site("second").get("/reports/valuations").json()["rows"]
    assert foreseen["after"] and all(row in now for row in foreseen["after"])
    assert foreseen["before"] and not any(row in now for row in foreseen["before"])
