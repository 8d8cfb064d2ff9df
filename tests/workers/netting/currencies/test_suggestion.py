import pytest

from tests.workers.netting.currencies.test_day import DAY, funding, trades

# A owes 350, 2,450 and 1,400 soles, and has paid in 2,800.
DAY_FILES = {
    "fx_trades": trades("1 09:00 A B 100", "2 09:10 A C 700", "3 09:20 A B 400"),
    "funding": funding("10:00 A PEN 2800", "10:00 B USD 500", "10:00 C USD 700"),
}


@pytest.mark.slow
def test_the_suggested_nomination_settles_the_most_that_the_funds_allow(cuadre):
    cuadre.run("--until", f"{DAY}T12:10", **DAY_FILES)
    nominations = cuadre.folder / "nominations.csv"
    assert "2 of 3 trades, PEN 2,800.00" in cuadre("suggest", "A", "--home", cuadre.home, "--out", nominations)
    assert "B is not short" in cuadre("suggest", "B", "--home", cuadre.home, status=2)
    cuadre.run(nominations, "--until", f"{DAY}T12:30")
    assert cuadre.report("fx_status", "trade_id", "status") == [("1", "settled"), ("2", "settled"), ("3", "pending")]


def test_a_purchase_is_kept_with_the_sale_that_offsets_it(desk):
    fx_trades = trades("1 09:00 A B 1000", "2 09:10 B A 900", "3 09:20 A C 500")
    desk.run(fx_trades=fx_trades, funding=funding("10:00 A PEN 350"), assume_funded=True, until=f"{DAY}T12:10")
    assert desk.report("fx_suggestions", "participant", "trade_id", "nominate") == [
        ("A", "1", "true"),
        ("A", "2", "true"),
        ("A", "3", "false"),
    ]
