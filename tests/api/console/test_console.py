import os
import re
import shutil
import threading

import pytest
import uvicorn

from tests.support.command import write_files
from tests.support.rows import funding, trade, trades
from tests.support.servers import eventually, free_port
from tests.workers.netting.currencies import test_day as fx

MARKUP = "<img src=x onerror=alert(1)>"


def signed_in(site, role):
    browser = site()
    assert browser.post("/console/login", data={"key": site.keys[role]}).status_code == 303
    return browser


@pytest.mark.parametrize("role", ["operator", "participant", "issuer"])
def test_every_page_that_is_linked_opens_and_needs_nothing_from_outside(market_site, role):
    browser, waiting, seen = signed_in(market_site, role), ["/console"], set()
    while waiting:
        page = browser.get(link := waiting.pop())
        assert page.status_code == 200, link
        assert "<script" not in page.text and not re.search(r'(src|href)="(http|//)', page.text)
        for found in re.findall(r'href="(/console/(?!language|style)[^"]*)"', page.text):
            kind = re.sub(r"\d+$", "", found.partition("?")[0])
            if kind not in seen and "format=" not in found:
                seen.add(kind)
                waiting.append(found.replace("&amp;", "&"))
    assert len(seen) > 5


def test_the_first_page_names_who_is_short_of_currency_only_until_that_cut_off(site):
    def verdict(until, **files):
        site.desk.run(until=f"2025-03-12T{until}", **files)
        return re.search(r"<strong>([^<]+)", browser.get("/console").text)[1].strip()

    browser, fx_trades = signed_in(site, "operator"), fx.trades("1 09:00 A B 100", "2 15:10 C B 100")
    funded = fx.funding("12:20 A PEN 350", "12:20 B USD 200")
    assert verdict("12:10", fx_trades=fx_trades, funding=funded) == "Not yet. Participants still short: 2"
    assert verdict("12:40") == "Yes: all that is due is funded."
    assert verdict("16:10") == "Not yet. Participants still short: 1"
    assert verdict("17:00") == "The currency cycles have settled, in part. Trades failed: 1"


def test_a_form_from_another_site_or_without_its_token_is_refused(site):
    browser = signed_in(site, "operator")
    token = re.search(r'name="token" value="(\w+)"', browser.get("/console/send").text)[1]
    row = {"participant": "Z"}
    assert browser.post("/console/send/participants", data=row).status_code == 403
    assert (
        browser.post(
            "/console/send/participants", data=row | {"token": token}, headers={"Origin": "https://other.test"}
        ).status_code
        == 403
    )
    assert browser.post("/rows/participants", json=[row]).status_code == 401
    assert site.desk.run().report("files") == []
    assert browser.post("/console/send/participants", data=row | {"token": token}).status_code == 303
    assert site.desk.run().report("files", "accepted") == [("1",)]


@pytest.fixture
def chrome(site):
    if not shutil.which("chromedriver"):
        pytest.skip("chromium and chromedriver are not installed")
    from selenium import webdriver

    server = uvicorn.Server(uvicorn.Config(site.app, port=free_port(), log_level="error"))
    thread = threading.Thread(target=server.run)
    thread.start()
    options = webdriver.ChromeOptions()
    quiet = ["quic", "background-networking", "component-update", "sync", "gpu", "dev-shm-usage"]
    for flag in ("--headless", "--no-first-run", "--no-proxy-server", *(f"--disable-{name}" for name in quiet)):
        options.add_argument(flag)
    if os.geteuid() == 0:  # Chromium refuses to start as root otherwise
        options.add_argument("--no-sandbox")
    try:
        with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
            eventually(lambda: server.started)
            browser.implicitly_wait(30)
            browser.get(f"http://127.0.0.1:{server.config.port}/")
            yield browser
    finally:
        server.should_exit = True
        thread.join()


def test_an_operator_previews_a_file_sees_who_is_short_and_funds_them(site, chrome, tmp_path):
    def find(selector):
        return chrome.find_element("css selector", selector)

    def follow(text):
        chrome.find_element("link text", text).click()

    site.desk.run(trades=trades(trade(1, buyer=MARKUP)))
    find("[name=key]").send_keys(site.keys["operator"] + "\n")
    follow("Send")
    find("[type=file]").send_keys(
        str(write_files(tmp_path, {"funding": funding("B,X,100", "B,PEN,lots")}) / "funding.csv")
    )
    find("#preview").click()
    confirm = find("#confirm")
    assert "'lots' is not a number" in find("main").text and len(site.desk.run(until=None).report("files")) == 1
    confirm.click()
    find(".verdict")
    site.desk.run(until=None)
    follow("Today")
    assert find(".verdict.warn strong").text == "Not yet. Participants still short: 1"
    assert f"{MARKUP} PEN 1,000.00 0.00 1,000.00" in find("main").text
    assert chrome.execute_script("return document.images.length") == 0

    follow("Send")
    follow("Funding")
    for name, value in (("participant", MARKUP), ("asset", "PEN"), ("amount", "1000")):
        find(f"[name={name}]").send_keys(value)
    find("#send").click()
    find(".verdict")
    site.desk.run(until=None)
    follow("Drill")
    find("[name=fail]").send_keys(MARKUP)
    find("#rehearse").click()
    assert f"{MARKUP} pays no cash" in find("#findings").text
    assert "Value withdrawn PEN 0.00 1,000.00" in find("main").text

    follow("Español")
    follow("Hoy")
    assert find(".verdict.good strong").text == "Sí: todo lo que vence tiene fondos."
