from datetime import date

import pytest

from contracts.configuration import Configuration
from tests.support.collateral import CR, lines
from workers.valuation.ratings.grades import Grade, Issue, Rating, grades, international_cut, monthly_cut, second_best
from workers.valuation.ratings.rating_scales import SCALES, Scales, scales_to_try

CONFIG, DAY = Configuration.of({"market": "CR"}), date(2025, 9, 1)
TABLES = Scales({scale: CONFIG.setting(f"ratings.{scale}", DAY).value for scale in SCALES}, ["NR"])


@pytest.mark.parametrize(
    ("scale", "agency", "symbol", "grade"),
    [
        ("short", "fitch", "F1+(cri)", "A"),
        ("short", "pacific", "CR3", "C"),
        ("short", "scr", "SCR 6 (CR)", "F"),
        ("short", "moodys", "P-3", "D"),
        ("short", "sp", "A-1+", "A"),
        ("short", "sp", "B", "D"),
        ("long", "fitch", "BBB-(cri)", "B"),
        ("long", "pacific", "CRDP", "D"),
        ("long", "scr", "SCR AA+ (CR)", "B"),
        ("long", "moodys", "Ba3", "D"),
        ("long", "sp", "B", "C"),
        ("long", "sp", "NR", "E"),
        ("shares", "pacific", "CRNIVEL 2", "B"),
        ("shares", "scr", "NIVEL 5 (CR)", "F"),
        ("funds", "fitch", "BBf(cri)", "C"),
        ("funds", "pacific", "CRfi4", "D"),
        ("funds", "scr", "SCR AA3 (CR)", "B"),
        ("long", "moodys", "AAA1", None),
    ],
)
def test_a_symbol_maps_to_the_generic_scale(scale, agency, symbol, grade):
    assert TABLES.grade(agency, symbol, [scale]) == grade


def test_a_symbol_on_two_scales_is_read_on_the_issues_own():
    assert TABLES.grade("sp", "C", scales_to_try(None, "debt", is_short=True)) == "F"
    assert TABLES.grade("sp", "C", scales_to_try(None, "debt", is_short=False)) == "D"
    assert TABLES.grade("sp", "AAA", scales_to_try("short", "debt", is_short=True)) is None


@pytest.mark.parametrize(("given", "expected"), [("A", "A"), ("DAB", "B"), ("AF", "F"), ("AE", "A"), ("E", None)])
def test_the_second_best_rating_counts_and_e_is_not_ranked(given, expected):
    found = second_best([Rating(DAY, str(agency), grade) for agency, grade in enumerate(given)], DAY)
    assert (found and found.grade) == expected


def test_unrated_debt_borrows_a_grade_and_shares_do_not():
    issues = [
        Issue("bond", issuer="MH"),
        Issue("bank_colones", issuer="BCCR", treasury="MH", in_own_currency=True),
        Issue("bank_dollars", issuer="BCCR", treasury="MH"),
        Issue("parent", issuer="P", economic_group="G"),
        Issue("sister", issuer="S", economic_group="G"),
        Issue("unrated", issuer="P", economic_group="G"),
        Issue("share", debt=False, issuer="P"),
        Issue("stranger"),
        Issue("unregistered", registered=False),
    ]
    own = {
        code: Grade(grade, "rated")
        for code, grade in zip(("bond", "parent", "sister", "unregistered"), "DACA", strict=True)
    }
    assert "".join(found.grade for found in grades(issues, own, 2).values()) == "DBDACCEEE"


def test_an_international_issue_is_updated_every_six_months_from_its_first_fixing():
    def cut(month):
        return international_cut(CONFIG.calendar, date(2025, month, 10), 5, date(2025, 1, 10), 6)

    assert cut(2) == cut(7) == monthly_cut(CONFIG.calendar, date(2025, 2, 1), 5)
    assert cut(8) == monthly_cut(CONFIG.calendar, date(2025, 8, 1), 5)


def test_a_month_uses_what_was_published_five_business_days_before_it(desk):
    desk.run(
        toml=CR,
        start="2025-09-02",
        until="2025-09-02",
        instruments="instrument,class,placed_on\nIN_TIME,debt,\nLATE,debt,\nNEW,debt,2025-09-02",
        ratings=lines(
            "date,instrument,agency,rating",
            "2025-08-25,IN_TIME,fitch,BB",
            "2025-06-02,LATE,fitch,AAA",
            "2025-08-26,LATE,fitch,CCC",
            "2025-09-01,NEW,sp,A+",
            "2025-08-01,NEW,moodys,Triple A",
        ),
    )
    assert desk.report("rating_grades", "instrument", "grade", "latest_grade") == [
        ("IN_TIME", "C", "C"),
        ("LATE", "A", "D"),
        ("NEW", "B", "B"),
    ]
    assert desk.report("rejections", "line", "reason") == [("6", "'Triple A' is not a symbol of moodys")]
    assert "up to 2025-08-25" in desk.explain("rating_grades", "2025-09-02", "LATE")["steps"][0]
