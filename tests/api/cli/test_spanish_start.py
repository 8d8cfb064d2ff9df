"""The Spanish start's own example is read as it says."""

import re

from api.language import say
from api.shared.summary import run_summary
from tests.support.command import ROOT

PAGE = (ROOT / "docs/empezar.md").read_text(encoding="utf-8")


def test_the_summary_that_it_shows_is_the_examples(desk):
    printed = {
        (say(label, "es"), say(text, "es")) for label, text in run_summary(desk.run(ROOT / "examples/day").books, 0)
    }
    shown = re.findall(r"^(Compensación|Atención) +(.+)$", PAGE, re.MULTILINE)
    assert len(shown) == 2 and set(shown) <= printed


def test_its_files_settle(desk):
    header, _, row = (line.strip("| ").replace(" | ", ",") for line in PAGE.splitlines() if line.startswith("|"))
    funding = (
        "Fecha y hora,Participante,Activo,Monto\n14/03/2025 09:00,SAB01,PEN,6500\n14/03/2025 09:00,SAB02,ANDESC1,1000"
    )
    desk.run(operaciones=f"{header}\n{row}", fondeo=funding)
    assert desk.report("settlements", "net", participant="SAB01", asset="PEN") == [("-6500.00",)]
