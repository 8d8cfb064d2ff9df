"""A currency day through the books."""

from collections import Counter
from decimal import Decimal

import polars as pl
import pytest

from workers.samples import Plan, write_market

DAY = "2025-03-12"


def trades(*rows):
    """Each is `id time buyer seller quantity [status]`: dollars at 3.50 soles."""
    cells = ((*row.split(), "")[:6] for row in rows)
    lines = (
        f"{id},{DAY},{time},{buyer},{seller},USD,{size},3.5,PEN,{status}"
        for id, time, buyer, seller, size, status in cells
    )
    return "\n".join(["trade_id,trade_date,time,buyer,seller,fx_currency,quantity,price,currency,status", *lines])


def funding(*rows, day=DAY):
    return "\n".join(["at,participant,asset,amount,service", *(f"{day}T{row.replace(' ', ',')},fx" for row in rows)])


def decision(at, id, action):
    return f"at,trade_id,action,service\n{at},{id},{action},fx"


def status(desk):
    return desk.report("fx_status", "trade_id", "status", "cycle")


def reasons(desk):
    return dict(desk.report("rejections", "line", "reason"))


def test_the_venues_file_has_the_eleven_spanish_fields(desk):
    text = (
        "Fecha de Operación;Hora de Operación;Número de Operación;Estado de la Operación;"
        "Moneda en que se liquida la operación;Participante Comprador;Participante Vendedor;Código de Divisas;"
        "Cantidad;Precio;Fecha Liquidación\n"
        "13/03/2025;09:30:00;1;Vigente;PEN;A;B;USD;1.000,50;3,6705;13/03/2025\n"
        "13/03/2025;09:31:00;2;Anulada;PEN;A;B;USD;500,00;3,6705;13/03/2025\n"
    )
    desk.run(assume_funded=True, **{"operaciones.csv": text})
    assert desk.report("fx_positions", "payer", "currency", "amount") == [
        ("A", "PEN", "3672.34"),
        ("B", "USD", "1000.50"),
    ]
    assert status(desk) == [("1", "settled", "1"), ("2", "annulled", None)]


def test_bad_trades_are_refused_one_by_one(desk):
    rows = [
        "2025-03-12,16:00:00,USD,10,3.5,",
        "2025-03-12,16:00:01,USD,10,3.5,",
        "2025-03-12,10:00:00,PEN,10,3.5,",
        "2025-03-12,10:00:00,USD,10,3.5,2025-03-11",
        "2025-03-09,10:00:00,USD,10,3.5,2025-03-09",
        "2025-03-12,10:00:00,USD,99999999999999,999999999999,",
        "2025-03-12,10:00:00,USD,0.01,0.1,",
        "2025-03-11,17:00:00,USD,10,3.5,2025-03-12",
    ]
    header = "trade_id,buyer,seller,currency,trade_date,time,fx_currency,quantity,price,settlement_date\n"
    desk.run(assume_funded=True, fx_trades=header + "\n".join(f"{n},A,B,PEN,{row}" for n, row in enumerate(rows)))
    expected = ["meets no feed", "paid in", "before the trade", "no business day", "past the limit", "half a cent"]
    assert all(words in reason for words, reason in zip(expected, reasons(desk).values(), strict=True))
    assert status(desk) == [("7", "settled", "1"), ("0", "settled", "3")]


def test_a_trade_for_a_closed_day_settles_in_the_first_cycle_of_the_next_open_one(desk):
    header = "trade_id,buyer,seller,currency,trade_date,time,fx_currency,quantity,price,settlement_date\n"
    desk.run(assume_funded=True, fx_trades=header + "1,A,B,PEN,2025-03-14,15:30:00,USD,10,3.5,2025-03-15")
    assert desk.report("fx_status", "settlement_date", "status", "cycle") == [("2025-03-17", "settled", "1")]


def test_nominated_trades_settle_and_the_rest_roll_on_in_their_own_set(desk):
    desk.run(
        fx_trades=trades("1 10:00 A B 100", "2 10:05 A B 200", "3 13:00 B A 200"),
        funding=funding("12:30 A PEN 350", "12:00 B USD 300", "15:30 A PEN 701", "15:00 A USD 200", "15:00 B PEN 700"),
        nominations=f"at,participant,trade_id\n{DAY}T12:30,A,1\n{DAY}T12:30,C,1\n{DAY}T17:00,A,2",
    )
    assert status(desk) == [("1", "settled", "1"), ("2", "settled", "2"), ("3", "settled", "2")]
    assert desk.report("fx_payments", "feed", "payer", "amount", cycle="2", currency="PEN") == [
        ("1", "A", "700.00"),
        ("2", "B", "700.00"),
    ]
    assert desk.report("ledger", "participant", "amount", memo="unused funding returned", account="outside") == [
        ("A", "1.00")
    ]
    assert "C has no currency trade 1" in reasons(desk)["3"]
    assert desk.report("notices", "participant", subject="late_nomination") == [("A",)]


def test_a_nomination_serves_only_the_first_cycle_whose_cut_off_it_meets(desk):
    desk.run(
        fx_trades=trades("1 10:00 A B 100", "2 10:05 A B 100"),
        funding=funding("15:00 A PEN 350", "12:00 B USD 200"),
        nominations=f"at,participant,trade_id\n{DAY}T12:00,A,2",
    )
    assert status(desk) == [("1", "settled", "3"), ("2", "failed", None)]


def test_before_a_cut_off_each_is_told_what_to_pay_and_what_it_would_lose(desk):
    desk.run(
        until=f"{DAY}T12:10",
        fx_trades=trades("1 10:00 A B 100"),
        funding=funding("11:00 A PEN 50", "11:00 B USD 100", "12:20 A PEN 300"),
    )
    assert desk.report("fx_calls", "participant", "to_pay") == [("A", "300.00"), ("B", "0.00")]
    assert desk.report("fx_at_risk", "participant", "trade_id") == [("A", "1")]
    assert (
        "yet to pay in PEN 300.00; if you do not, trade 1 will roll on"
        in desk.report("notices", participant="A")[0]["text"]
    )
    desk.run(until=f"{DAY}T12:25")
    assert desk.report("fx_calls", "to_pay") == [("0.00",), ("0.00",)]
    assert desk.report("fx_at_risk") == []


def test_a_knock_on_is_explained_back_to_the_first_defaulter(desk):
    desk.run(
        fx_trades=trades("1 15:10 B A 100", "2 15:20 A B 300"), funding=funding("16:00 B USD 200", "16:00 A USD 100")
    )
    assert desk.report("fx_withdrawals", "trade_id", "round", "short_participant", "cause") == [
        ("1", "2", "B", "knock_on"),
        ("2", "1", "A", "default"),
    ]
    for report in ("fx_status", "fx_withdrawals", "fx_failed_trades"):
        steps = " ".join(desk.explain(report, "trade_id=1")["steps"])
        assert "first defaulter is A: it needed PEN 700.00 and had PEN 0.00" in steps
        assert "In round 2, B was short of PEN 350.00, having lost what trade 2" in steps
    assert "B added up to PEN 350.00" in desk.explain("fx_shortfalls", "participant=B")["steps"][0]
    assert "A pays PEN 1,050.00 for 1 trade." in desk.explain("fx_positions", "payer=A")["steps"][0]


def test_a_failed_trade_settles_gross_once_both_sides_have_funded_and_only_once(desk):
    desk.run(fx_trades=trades("1 10:00 A B 100"), funding=funding("12:00 B USD 100"))
    assert "A was short of PEN 350.00, and its trade 1 failed" in desk.report("notices", participant="VENUE")[0]["text"]
    desk.run(
        funding=funding("09:00 A PEN 700", "10:30 B USD 200", day="2025-03-13"),
        **{f"resolutions-{hour}": decision(f"2025-03-13T{hour}:00", 1, "settle_gross") for hour in (10, 11, 12)},
    )
    first, again = (text for (text,) in desk.report("attention", "text", subject="resolution_refused"))
    assert "B lacks USD 100.00" in first
    assert "already settled_gross" in again
    assert status(desk) == [("1", "settled_gross", None)]
    assert len(set(desk.report("ledger", "seq", "entry", memo="gross payment against payment"))) == 1
    assert desk.report("notices", "participant", subject="settled_gross") == [("A",), ("B",), ("VENUE",)]


@pytest.mark.parametrize("action", ["abandon", "annul"])
def test_settlement_is_refused_after_abandonment_or_annulment(desk, action):
    desk.run(
        fx_trades=trades("1 10:00 A B 100"),
        funding=funding("17:00 A PEN 350", "17:00 B USD 100"),
        resolutions=decision(f"{DAY}T16:45", 1, action) + f"\n{DAY}T17:30,1,settle_gross,fx\n{DAY}T17:40,1,execute,fx",
    )
    assert status(desk) == [("1", "annulled", None)]
    assert "already annulled" in desk.report("attention", subject="resolution_refused")[0]["text"]
    assert "settled gross, abandoned or annulled" in reasons(desk)["4"]


def test_allocations_that_are_late_too_large_or_anothers_are_refused(desk):
    rows = ["A,H1,60,", "A,H2,50,", "A,H3,10,", "C,H1,1,", f"B,H4,1,{DAY}T16:00:01", f"B,H5,100,{DAY}T16:00"]
    header = "trade_date,trade_id,participant,holder,amount,at\n"
    desk.run(
        until=f"{DAY}T15:00",
        fx_trades=trades("1 10:00 A B 100"),
        participants="participant,rut\nA,RUT-A",
        allocations=header + "\n".join(f"{DAY},1,{row}" for row in rows),
    )
    assert [reason[:15] for reason in reasons(desk).values()] == [
        "it is too large",
        "C is no party t",
        "it is late: all",
    ]
    named = [("A", "H1", "60.00"), ("A", "H3", "10.00"), ("B", "H5", "100.00")]
    assert desk.report("fx_allocations", "participant", "holder", "amount") == named
    desk.run().run(allocations=f"{header}{DAY},1,A,H6,1,")
    assert desk.report("fx_allocations", "participant", "holder", "amount") == sorted([*named, ("A", "RUT-A", "30.00")])


def test_a_cancellation_needs_a_correction_once_the_trade_has_settled(desk):
    desk.run(until=f"{DAY}T12:10", assume_funded=True, fx_trades=trades("1 10:00 A B 100", "2 10:00 A B 10"))
    desk.run(until=f"{DAY}T13:00", assume_funded=True, fx_trades=trades("2 10:00 A B 10 cancelled"))
    assert desk.report("fx_positions", "amount", currency="USD") == [("110.00",)]
    assert desk.report("fx_payments", "amount", currency="USD") == [("100.00",)]
    desk.run(fx_trades=trades("1 10:00 A B 100 cancelled"))
    assert "has settled" in reasons(desk)["2"]
    desk.run(options={"correct": True}, fx_trades=trades("1 10:00 A B 90"))
    assert desk.report("fx_adjustments", "asset", "net", participant="A") == [("PEN", "35.00"), ("USD", "-10.00")]
    assert status(desk) == [("1", "settled", "1"), ("2", "annulled", None)]


def test_a_trade_arriving_around_a_cut_off_is_in_exactly_one_cycle(desk):
    clocks = ["11:59:59", "12:00", "12:29:59", "12:30", "15:00", "15:30", "15:59:59"]
    for number, clock in enumerate(clocks):
        desk.run(start=DAY, until=f"{DAY}T{clock}", assume_funded=True)
        desk.run(until=f"{DAY}T{clock}", assume_funded=True, fx_trades=trades(f"{number} 09:00 A B {10**number}"))
    desk.run(assume_funded=True)
    assert [cycle for _, _, cycle in status(desk)] == list("1222333")
    assert desk.report("fx_payments", "amount", currency="USD") == [("1.00",), ("1110.00",), ("1110000.00",)]


def test_each_currency_is_conserved_and_every_trade_ends_in_one_state(desk, tmp_path):
    write_market(Plan(days=1, trades=6000, participants=6, defaulters=3), tmp_path, ["fx"])
    desk.run(*tmp_path.glob("*.csv"))
    states = Counter(state for _, state, _ in status(desk))
    assert set(states) == {"settled", "failed"}
    assert states.total() == len(set(desk.report("fx_status", "trade_id"))) == 600

    expected = Counter()
    settled = {id for id, state, _ in status(desk) if state == "settled"}
    for row in pl.read_csv(tmp_path / "fx_trades.csv", infer_schema=False).iter_rows(named=True):
        cost = (Decimal(row["quantity"]) * Decimal(row["price"])).quantize(Decimal("0.01"), "ROUND_HALF_UP")
        for who, sign in ((row["buyer"], 1), (row["seller"], -1)) if row["trade_id"] in settled else ():
            expected[who, row["fx_currency"]] += sign * Decimal(row["quantity"])
            expected[who, "PEN"] -= sign * cost
    balances = desk.frame("balances")
    assert set(balances["account"]) == {"outside"}
    assert (
        Counter({(who, asset): held for who, asset, held in balances["participant", "asset", "balance"].rows()})
        == expected
    )
    funds = desk.frame("ledger").filter(account="funds").sort("seq", "entry")
    assert funds.select(pl.col("amount").cum_sum().over("participant", "asset").min()).item() >= 0
    exchanged = desk.frame("ledger").filter(pl.col("memo").str.starts_with("payment against"))
    assert exchanged.group_by("seq", "reference").agg(pl.col("entry").n_unique())["entry"].max() == 1


def test_a_day_through_real_workers(cuadre):
    printed = cuadre.run(
        "--until",
        "end",
        fx_trades=trades("1 10:00 A B 100", "2 10:05 A B 100"),
        funding=funding("12:00 A PEN 350", "12:00 B USD 200"),
    )
    assert cuadre.report("fx_status", "status", "cycle") == [("settled", "3"), ("failed", "")]
    assert "A was short of PEN 350.00" in printed
