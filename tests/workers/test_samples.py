import polars as pl
import pytest

from workers.samples import Plan, write_market


@pytest.mark.parametrize("market", ["PE", "CR"])
def test_a_market_is_generated_past_the_range_of_32_bit_amounts(tmp_path, market):
    written = write_market(Plan(market, trades=50_000), tmp_path)
    assert written["trades.csv"] == pl.read_csv(tmp_path / "trades.csv").height == 50_000


@pytest.mark.parametrize("market", ["PE", "CR"])
def test_a_market_of_one_day_is_generated(tmp_path, market):
    assert write_market(Plan(market, days=1, trades=50), tmp_path)["trades.csv"] == 50
