"""A day with a default, in a real browser, as each role and in both languages. Screenshots go to the test's folder."""

import os
import shutil
import threading

import pytest
import uvicorn
from selenium import webdriver
from selenium.common import WebDriverException
from selenium.webdriver import ActionChains
from selenium.webdriver.support.expected_conditions import staleness_of
from selenium.webdriver.support.wait import WebDriverWait

from api.language import say
from tests.support.command import write_files
from tests.support.rows import DUE, funding, trade, trades
from tests.support.servers import eventually, free_port
from workers.runtime.engine.live_clock import go_live

MARKUP = "<img src=x onerror=alert(1)>"
TAB, ENTER = "\ue004", "\ue007"


@pytest.fixture(scope="module")
def chrome():
    if not shutil.which("chromedriver"):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    quiet = ["quic", "background-networking", "component-update", "sync", "gpu", "dev-shm-usage"]
    for flag in ("--headless", "--no-first-run", "--no-proxy-server", *(f"--disable-{name}" for name in quiet)):
        options.add_argument(flag)
    if os.geteuid() == 0:  # Chromium refuses to start as root otherwise
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        browser.implicitly_wait(20)
        yield browser


class Person:
    """Labels are given in English, and looked for in the walk's language."""

    def __init__(self, browser, site, address, language, folder):
        self.browser, self.site, self.address, self.language, self.folder = browser, site, address, language, folder

    def sign_in(self, role, width=1280):
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.open("/login")
        self.browser.add_cookie({"name": "cuadre_language", "value": self.language, "path": "/console"})
        self.find("[name=key]").send_keys(self.site.keys[role] + ENTER)
        self.find("#work")

    def open(self, path=""):
        self.browser.get(f"{self.address}/console{path}")

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def follow(self, label, within="body"):
        link = self.find(within).find_element("link text", say(label, self.language))
        link.click()
        WebDriverWait(self.browser, 20, 0.02, [WebDriverException]).until(staleness_of(link))

    def tab_to(self, label, most):
        """Press Tab until that link has the focus, and then Enter."""
        for _ in range(most):
            ActionChains(self.browser, duration=0).send_keys(TAB).perform()
            if self.browser.switch_to.active_element.text == say(label, self.language):
                return ActionChains(self.browser, duration=0).send_keys(ENTER).perform()
        raise AssertionError(f"{most} presses of Tab do not reach {label}")

    def sees(self, selector, *english):
        shown = self.find(selector).text
        assert [text for text in (say(each, self.language) for each in english) if text not in shown] == [], shown

    def look(self, name):
        """No page is wider than its window, and none has run a user's markup."""
        page = "document.documentElement"
        assert self.browser.execute_script(f"return [{page}.scrollWidth <= innerWidth, document.images.length]") == [
            True,
            0,
        ]
        self.browser.save_screenshot(self.folder / f"{name}.png")


@pytest.fixture(params=["en", "es"])
def person(request, site, chrome, tmp_path, monkeypatch):
    monkeypatch.setattr("api.console.pages.readiness", lambda *_: {})  # the desk stands in for the workers
    server = uvicorn.Server(uvicorn.Config(site.app, port=free_port(), log_level="error", timeout_graceful_shutdown=1))
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        eventually(lambda: server.started)
        yield Person(chrome, site, f"http://127.0.0.1:{server.config.port}", request.param, tmp_path)
    finally:
        server.should_exit = True
        thread.join()


@pytest.mark.slow
def test_a_day_with_a_default(person, site, tmp_path):
    def clock(time):
        site.desk.run(until=f"{DUE}T{time}")
        go_live(site.desk.database, rehearsal=(site.desk.books.now, 0))

    site.desk.run(trades=trades(trade("OP-1"), trade("OP-2", MARKUP, quantity=250)), until=f"{DUE}T09:00")
    clock("10:00")

    # The morning: an operator sends the bank's file, and funds one participant from the work list, by keyboard.
    person.sign_in("operator")
    person.follow("Send")
    bank = write_files(tmp_path, {"funding": funding("B,X,350", "B,PEN,lots")})
    person.find("[type=file]").send_keys(str(bank / "funding.csv"))
    person.find("#preview").click()
    confirm = person.find("#confirm")
    person.sees("main", "'lots' is not a number")
    confirm.click()
    person.find(".verdict")
    clock("11:30")
    person.open()
    person.sees("#work", f"{MARKUP} is short of PEN 2,500.00 for the securities cycle.")
    person.look("morning")
    person.tab_to("Skip to the content", most=1)
    person.tab_to("Fund it", most=6)
    assert person.find("[name=amount]").get_attribute("value") == "2500.00"
    person.look("funding")
    person.find("[name=amount]").send_keys(ENTER)
    person.find(".verdict")
    clock("12:00")

    # The member, on a phone, sees what it lacks and why. It does not pay.
    person.sign_in("participant", width=375)
    person.sees("main", "Not yet: you are short for a cut-off of today.")
    assert MARKUP not in person.find("main").text
    person.look("member")
    person.follow("Why?", "#work")
    person.sees("main ol", "PEN 1,000.00 less PEN 0.00 leaves A short of PEN 1,000.00.")
    person.look("why")

    # After the cut-off one operator annuls its trade, and another approves.
    clock("14:00")
    person.sign_in("operator")
    person.follow("Resolve")
    person.find("option[value=annul]").click()
    person.find("[name=reason]").send_keys("Anulación pedida" + ENTER)
    person.sees(".verdict", "Waiting for a second operator")
    person.sign_in("second")
    person.look("afternoon")
    person.follow("Approve")
    person.sees("#changes", "Trade OP-1 of 2025-03-12 is now annulled.")
    person.look("approval")
    person.find("#approve").click()
    person.find(".verdict")
    clock("14:01")
    person.browser.refresh()
    person.sees("#outcome", "Trade OP-1 of 2025-03-12 is now annulled.")
    person.look("receipt")

    # The supervisor looks the trade up, rehearses another default and verifies.
    person.sign_in("supervisor")
    person.sees("#work", "Nothing needs a person.")
    person.find("[name=q]").send_keys("op-1" + ENTER)
    person.find("h3")
    person.sees("main", "History", f"Your trades OP-1 were withdrawn from the cycle of {DUE}.")
    person.look("search")
    person.follow("Drill")
    person.find("[name=fail]").send_keys(MARKUP + ENTER)
    person.sees("#findings", f"{MARKUP} pays no cash")
    person.follow("Verify")
    person.find("#verify").click()
    person.sees(".verdict", "The books hold.")

    # The issuer learns nothing of it.
    person.sign_in("issuer", width=375)
    person.sees("main", "Nothing waits for you today.")
    assert "OP-1" not in person.find("main").text
    person.look("issuer")
