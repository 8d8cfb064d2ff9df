import gzip
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from contracts import limits
from contracts.kinds.trading import TRADES
from tests.support.messages import SIDES, TERMS, framed, report
from workers.ingest.formats.fix import fix_table
from workers.ingest.formats.fix_framing import messages


def read(content):
    """Each row's id, or its reason."""
    chunks = fix_table(lambda: io.BytesIO(content)).body(0, 12)
    return [error or id for chunk in chunks for id, error in chunk().select("c0", "error").rows()]


def test_reports_become_trades_and_a_bad_checksum_costs_only_its_message(desk):
    log = [
        report(1),
        framed("35=0|34=2"),
        report(2).replace(b"32=1000", b"32=9000"),
        report(3),
        report(4, "487=1|572=3|"),
    ]
    desk.run(assume_funded=True, **{"drop-copy.log": b"".join(b"20250901-15:30:01 : " + each + b"\n" for each in log)})
    assert desk.report("settlements", "asset", "net", participant="A") == [("PEN", "-2435.00"), ("X", "1000")]
    ((line, reason),) = desk.report("rejections", "line", "reason")
    assert line == "3"
    assert reason.startswith("its CheckSum (10) is")
    assert "1 messages that are no trade capture reports" in desk.report("files", "notes")[0][0]


def test_the_time_is_utc_and_a_packed_or_piped_copy_is_the_same_trade(desk):
    desk.run(until=None, **{"a.fix": report(1), "b.gz": gzip.compress(report(1).replace(b"\x01", b"|"))})
    assert [str(time) for time in desk.books.rows(TRADES)["time"]] == ["10:30:00.250000"]
    assert desk.report("files", "accepted", "repeated") == [("1", "0"), ("0", "1")]


def test_a_log_saved_as_utf16_is_read(intake):
    assert intake(**{"a.log": (report(1) + b"\r\n").decode().encode("utf-16")}).counts == [("trades", 1, 0)]


def test_both_one_sided_reports_of_a_match_are_one_trade(desk):
    buy, sell = "552=1|54=1|448=A|452=1|448=B|452=17", "552=1|54=2|448=B|452=1|448=A|452=17"
    desk.run(until=None, **{"a.fix": report(1, "880=M1|", sides=buy) + report(2, "880=M1|", sides=sell)})
    assert desk.report("files", "accepted", "repeated") == [("1", "1")]


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (report(2)[:-30], "cut short"),
        (report(2)[3:], "does not begin with 8=FIX"),
        (framed("35=AE|571=2", "FIX.4.2"), "only FIX.4.4"),
        (framed("35=AE|nonsense"), "TAG=VALUE"),
        (report(2, "487=2|572=1|"), "cancel it and report it anew"),
        (report(2, "32=5|"), "LastQty (32) is given twice"),
        (report(2, "63=1|"), "needs a SettlDate"),
        (report(2, terms=TERMS.replace("2.435", "2,435")), "LastPx (31) is '2,435'"),
        (report(2, terms=TERMS.replace("75=", "715=")), "no TradeDate (75)"),
        (report(2, sides=SIDES.replace("552=2", "552=3")), "NoSides"),
        (report(2, sides=SIDES.replace("54=2", "54=1")), "one buying firm"),
        (report(2, sides="552=1|54=1|448=A|452=1|448=B|452=17"), "no TrdMatchID"),
    ],
)
def test_a_bad_message_gets_its_reason_and_its_neighbours_are_kept(message, words):
    before, reason, after = read(report(1) + message + report(3))
    assert (before, after) == ("1", "3")
    assert words in reason


def test_a_data_field_may_hold_the_separator_and_a_false_start():
    assert read(report(1, "354=13|355=a|8=FIX.4.4|b|")) == ["1"]


def test_messages_are_whole_across_blocks_of_the_stream(monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 300)
    found = list(messages(io.BytesIO(b"".join(b" " * (id % 400) + report(id) + b"\n" for id in range(500)))))
    assert [(each.line, dict(each.fields)[571]) for each in found] == [(id + 1, str(id)) for id in range(500)]


@given(st.integers(0, 200), st.integers(0, 40), st.binary(max_size=40))
def test_damage_to_one_message_never_loses_another_and_never_passes_in_silence(at, cut, noise):
    whole = report(2)
    found = read(b"\n".join([report(1), whole[:at] + noise + whole[at + cut :], report(3)]))
    assert (found[0], found[-1]) == ("1", "3")
    assert len(found) >= 3


@given(
    st.lists(
        st.tuples(st.sampled_from([15, 31, 32, 35, 54, 60, 75, 354, 448, 452, 487, 552, 571]), st.text(max_size=9))
    )
)
def test_any_well_framed_fields_give_one_row_or_one_reason(fields):
    assert len(read(framed("|".join(["35=AE", *(f"{tag}={value}" for tag, value in fields)])))) == 1
