from datetime import date

from contracts.calendar import add_months
from contracts.configuration import Configuration


def test_costa_rica_closes_on_its_optional_holidays_too():
    costa_rica = Configuration.of({"market": "CR"}).calendar
    assert costa_rica.add(date(2025, 11, 27), 2) == date(2025, 12, 2)
    assert not costa_rica.is_business_day(date(2027, 8, 2)) and not costa_rica.is_business_day(date(2026, 8, 31))
    assert costa_rica.first_of_month(date(2025, 12, 15)) == date(2025, 12, 2)
    assert Configuration.of({}).calendar.is_business_day(date(2025, 12, 1))


def test_a_business_day_takes_what_fell_due_on_the_closed_days_before_it():
    calendar = Configuration.of({}).calendar
    assert [calendar.first_due_on(date(2025, 3, day)).day for day in (14, 17)] == [14, 15]


def test_months_are_added_up_to_the_last_day_of_a_shorter_one():
    days = [add_months(date(2023, 10, 31), months) for months in (2, 4, -1)]
    assert days == [date(2023, 12, 31), date(2024, 2, 29), date(2023, 9, 30)]
