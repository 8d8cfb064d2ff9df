import re

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from api.language import heading, preferred, say, value
from api.language.__main__ import untranslated
from api.language.catalogue import MESSAGE, PLACEHOLDER, spanish
from api.language.extraction import keys_in
from api.language.messages import recover
from api.shared.summary import run_summary
from contracts.columns import Type
from contracts.kinds import all_kinds
from contracts.reports import all_reports
from tests.support.rows import trade, trades

SPANISH = {"Accept-Language": "es-PE,es;q=0.9,en;q=0.5"}


def test_every_message_has_its_spanish():
    assert untranslated() == {}, "run `python -m api.language --add`, and fill in api/language/es.po"


def test_a_translation_has_the_arguments_of_its_key():
    assert len(spanish()[MESSAGE]) > 1000
    for key, translation in spanish()[MESSAGE].items():
        numbers = [sorted(number for number, _ in PLACEHOLDER.findall(text)) for text in (key, translation)]
        assert numbers[0] == numbers[1], key


def test_templates_are_found_in_f_strings_sums_and_polars_formats_but_not_in_docstrings_or_logs():
    source = """
def step():
    "A docstring is for programmers."
    log.warning("so is a log")
    verb = "pays" if owes else "gets"
    say(f"{who} {verb} {plural(n, 'lot')}" + ", in part" * partly + " today.")
    pl.format("{} is too late", "at")
"""
    assert {key for _, key in keys_in(source)} == {
        *("{0} {1} {2} today.", "{0}, in part", "1 lot", "{0} lots", "pays", "gets", "{0} is too late")
    }


@pytest.mark.parametrize(
    ("english", "expected"),
    [
        ("A receives 100 X from 1 trade.", "A recibe 100 X por 1 operación."),
        (
            "At the cut-off of 2025-03-14 you were short of PEN 1,360.00.",
            "En el corte del 14/03/2025 le faltaron PEN 1,360.00.",
        ),
        ("'settled and paid' is not a number", "'settled and paid' no es un número"),
        ("the whole file is refused: it is empty", "se rechaza todo el archivo: está vacío"),
        (
            "Use 7 of the fund is repaid in full. Your securities are available again.",
            "El uso 7 del fondo quedó repuesto por completo. Sus valores vuelven a estar disponibles.",
        ),
        ("Somebody wrote these words in a form", "Somebody wrote these words in a form"),
    ],
)
def test_a_message_is_rendered_from_the_key_and_arguments_in_its_text(english, expected):
    assert (say(english, "es"), say(english, "en"), say(english)) == (expected, english, english)


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from(["a", "is", "and", "of", "trade", "PEN 5.00", ",", ".", ":", "(", ")", "{0}", " ", "\n"]))
)
@example(["it is empty", ",", "and"] * 90)
def test_any_words_of_a_user_can_be_shown_and_keep_their_figures(words):
    text = " ".join(words).replace(" ,", ",").replace(" .", ".")
    assert say(text, "es").count("PEN 5.00") == text.count("PEN 5.00")


def test_a_generated_week_leaves_no_english_in_a_summary_a_cell_or_an_explanation(market_site):
    desk = market_site.desk
    texts = {text for line in run_summary(desk.books, 0) for text in line}
    for name, report in all_reports().items():
        rows = desk.frame(name)
        for column in report.columns:
            if column.type in (Type.TEXT, Type.CHOICE) and column.name not in ("file", "subject"):
                texts.update(rows[column.name].drop_nulls())
        if rows.height and report.service not in ("general", "intake", "registers"):
            key = desk.report(name, *report.key)[-1]
            account = desk.explain(
                name, *(f"{column}={cell or ''}" for column, cell in zip(report.key, key, strict=True))
            )
            texts.update([account["origin"], *account["steps"], *account["readings"]])
            texts.update(each["title"] for each in account["inputs"])
    assert len(texts) > 200 and sorted(text for text in texts if recover(text).unexplained) == []


def test_every_form_offers_its_choices_in_spanish_and_sends_the_same_values(site):
    operator, offered = site("operator"), {}
    for name in all_kinds():
        page = operator.get(f"/console/send/{name}", headers=SPANISH).text
        offered |= dict(re.findall(r'<option value="(\w+)"[^>]*>([^<]+)<', page))
    assert (offered["annul"], offered["buyback"], offered["third_party"]) == (
        "Anular",
        "Recompra",
        "Cuenta de terceros",
    )
    alike = {code for code, shown in offered.items() if shown.lower() == code.replace("_", " ") and not code.isdigit()}
    assert alike <= {"bilateral", "local", "rlt", "fitch", "pacific", "scr"}


def test_headings_are_in_the_rulebooks_words():
    assert [heading(name, "es") for name in ("call_id", "call", "closes", "turn", "marginal_yield")] == [
        *("Convocatoria", "Llamada a margen", "Cierre", "Orden de liquidación", "Rendimiento marginal")
    ]
    assert (value("call", "es"), value("settled_gross", "en")) == ("Rescate anticipado", "Settled gross")


@pytest.mark.parametrize(
    ("header", "chosen"),
    [("es-CR", "es"), ("fr, es;q=0.8, en;q=0.5", "es"), ("es;q=0.1, en", "en"), ("es;q=0", None), ("*;;=", None)],
)
def test_accept_language_is_weighed(header, chosen):
    assert preferred(header) == chosen


def test_cells_are_english_unless_the_request_or_the_setting_says_otherwise(site):
    def reason(**headers):
        return site("operator").get("/reports/rejections", **headers).json()["rows"][0]["reason"]

    site.desk.run(trades=trades(trade(1, price="x"), trade(2)))
    assert (reason(), reason(headers=SPANISH)) == ("'x' is not a number", "'x' no es un número")
    assert site().get("/reports", headers=SPANISH).json()["detail"].startswith("envíe una clave válida")
    number = site("operator").post("/settings", content='language = "es"').json()["file_id"]
    site("second").post(f"/approvals/{number}/approve")
    assert (reason(), reason(headers={"Accept-Language": "en"})) == ("'x' no es un número", "'x' is not a number")
    assert site.desk.report("rejections", "reason") == [("'x' is not a number",)]


def test_the_command_speaks_spanish_by_flag_or_by_setting(cuadre):
    rows = trades(trade(1, price="x"), trade(2))
    for arguments in (
        [cuadre.files(trades=rows), "--language", "es"],
        [cuadre.files(trades=rows, toml='language = "es"')],
    ):
        printed = cuadre("check", *arguments, status=1)
        assert "1 fila nueva, 0 ya registradas, 1 rechazadas" in printed and "'x' no es un número" in printed
