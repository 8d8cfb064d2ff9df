from datetime import date, time

import pytest

from contracts.configuration import Configuration, parse_toml
from contracts.errors import UsageError


def configured(text):
    return Configuration.of(parse_toml(text.encode(), "cuadre.toml"))


@pytest.mark.parametrize(
    ("holiday", "working_day"),
    [
        ("2024-06-07", "2023-06-07"),
        ("2024-07-23", "2021-07-23"),
        ("2024-08-06", "2021-08-06"),
        ("2022-12-09", "2021-12-09"),
    ],
)
def test_perus_newer_holidays_count_only_from_their_own_first_year(holiday, working_day):
    calendar = configured("").calendar
    assert not calendar.is_business_day(date.fromisoformat(holiday))
    assert calendar.is_business_day(date.fromisoformat(working_day))


def test_another_market_has_its_own_weekend_and_holidays():
    calendar = configured('weekend = ["fri", "sat"]\nholidays = []\nextra_holidays = [2024-06-23]').calendar
    assert calendar.add(date(2024, 6, 20), 2) == date(2024, 6, 25)


def test_a_past_day_keeps_its_own_days_parameter():
    config = configured("[parameters]\nsecurities.cut_off = { from = 2025-03-14, value = 14:00:00 }")
    stored = Configuration.model_validate_json(config.model_dump_json())
    assert stored.setting("securities.cut_off", date(2025, 3, 13)).value == time(13)
    assert stored.setting("securities.cut_off", date(2025, 3, 14)).value == time(14)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('market = "CL"', "market must be"),
        ('curency = "PEN"', "curency: there is no such setting"),
        ('timezone = "Lima"', "not a time zone"),
        ('holidays = "XX"', "no holidays are known"),
        ('weekend = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]', "not all"),
        ('[parameters]\n"securities.cutoff" = 1', "did you mean securities.cut_off"),
        ("[parameters]\nsecurities.local_lag = -1", "must be from 0 to 30"),
        ("[parameters]\nsecurities.local_lag = 1.5", "is not a value like 2"),
        ('[[feeds]]\nkind = "trade"', "did you mean trades"),
        ('[[feeds]]\nkind = "trades"\ncolumns = { qty = "Q" }', "trades has no column 'qty'"),
        ("market = ", "not valid TOML"),
    ],
)
def test_a_wrong_setting_is_named(text, cause):
    with pytest.raises(UsageError, match=cause):
        configured(text)


def test_a_home_serves_one_market():
    with pytest.raises(UsageError, match="these books have market PE"):
        configured("").updated({"market": "CR"})
