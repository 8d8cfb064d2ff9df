import re
import shutil
import subprocess
import sys

from api.cli.reference import pages
from contracts.configuration import Configuration
from tests.support.command import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_reference_pages_are_current():
    stale = [name for name, text in pages().items() if (ROOT / "docs" / name).read_text(encoding="utf-8") != text]
    assert not stale, "run `python -m api.cli.reference docs`"


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), f"{page.name}: {link}"
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text(encoding="utf-8")] == []


def test_every_link_to_a_section_finds_its_heading():
    def anchors(page):
        headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
        return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = [
        (page.parent / (name or page.name), anchor)
        for page in PAGES
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)\)", page.read_text(encoding="utf-8"))
    ]
    assert len(links) > 20 and [(page.name, anchor) for page, anchor in links if anchor not in anchors(page)] == []


def test_the_example_settings_show_every_key():
    example = (ROOT / "examples" / "cuadre.toml").read_text(encoding="utf-8")
    shown = re.findall(r"(?m)^(?:# )?\[*(\w+)(?: =|\])", example)
    assert set(Configuration.model_fields) - set(shown) == set()


def test_every_module_and_test_that_a_page_names_exists():
    named = {
        path
        for page in PAGES
        for path in re.findall(r"`((?:api|contracts|tests|workers)/[\w/.]+)`", page.read_text(encoding="utf-8"))
    }
    assert len(named) > 100 and [path for path in named if not (ROOT / path).exists()] == []


def test_the_rule_that_the_manual_adds_works(tmp_path):
    for folder in ("api", "contracts", "workers", "tests/support"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for name in ("pyproject.toml", "tests/conftest.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    page = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    files = re.findall(r"```\w+\n# (\S+)\n(.*?)```", page, re.DOTALL)
    for path, text in files:
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text, encoding="utf-8")
    done = subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True)
    assert len(files) == 5 and "1 passed" in done.stdout, done.stdout
