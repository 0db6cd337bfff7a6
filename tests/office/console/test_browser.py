"""Headless Chromium, a real console, a real Mosquitto and a real agent."""

import io
import json
import zipfile
from contextlib import closing
from urllib.parse import quote

import pytest

from nacellewatch.mqtt.signing import write_keys
from testbed.rig import absent, wait_for
from testbed.streams import waveform
from tests.gateway.site import Site
from tests.office.console.desk import DAY_S, NOW_S, status, trend
from tests.report.browser import CHROMIUM, Browser


@pytest.fixture
def site(tmp_path, broker):
    write_keys(tmp_path / "fleet.key", tmp_path / "fleet.pub")
    with closing(Site(tmp_path, broker)) as site:
        site.configure(remote={"public_key": "fleet.pub"})
        yield site


@pytest.fixture
def browser(tmp_path):
    if CHROMIUM is None:
        absent("Chromium is not installed")
    with closing(Browser(tmp_path / "profile")) as browser:
        yield browser


def until(browser, condition):
    def holds():
        try:
            return browser.ask(f"new Promise(done => setTimeout(done, 150)).then(() => Boolean({condition}))")
        except (AssertionError, KeyError):  # The next page is loading.
            return False

    wait_for(holds, condition)


def shows(browser, text):
    until(browser, f"document.readyState == 'complete' && document.body.innerText.includes({json.dumps(text)})")


def click(browser, text, within="body"):
    found = (
        f"all('a, button', document.querySelector('{within}')).find(one => one.innerText.includes({json.dumps(text)}))"
    )
    assert browser.ask(f"{found}.click(), true")


def fill_in(browser, action, note):
    click(browser, action)
    fields = "document.querySelector('[open] form')"
    browser.ask(f"{fields}.note.value = '{note}', {fields}.user.value ||= 'Ines'")
    click(browser, action, "[open]")
    until(browser, "!document.querySelector('[open]')")


def fits(browser):
    return browser.ask("document.documentElement.scrollWidth") <= 390


def test_a_fault_is_seen_looked_at_acknowledged_and_repaired(site, start_console, browser, publish):
    console, name = start_console("--key", site.folder / "fleet.key"), "<script>"
    site.start()
    site.play(2)
    publish(status(name), *(trend(NOW_S - day * DAY_S, turbine=name, severity=0.2) for day in (3, 2, 1)))
    browser.emulate(390, 800, "Asia/Kolkata")
    browser.open(f"{console.url}/")
    shows(browser, name)
    browser.ask("window.sameLoad = true")
    site.play(3, "outer")
    shows(browser, "Outer-race defect")
    assert browser.ask("window.sameLoad") and fits(browser)

    click(browser, "T07")
    shows(browser, "What to do")
    stamp, shown = browser.ask("(time => [time.dateTime, time.innerText])(document.querySelector('.facts time'))")
    assert shown.endswith(f":{(int(stamp[14:16]) + 30) % 60:02}") and fits(browser)
    click(browser, "Evidence")
    shows(browser, "Envelope order spectrum")
    shows(browser, "Outer-race defect: ")
    until(browser, "[...document.images].every(image => image.naturalWidth)")
    assert {"waveform", "hz-spectrum"} < set(browser.ask("all('[data-panel]').map(one => one.dataset.panel)"))
    assert any(
        one.endswith(".npz") for one in zipfile.ZipFile(io.BytesIO(console.get("/evidence/1.zip").body)).namelist()
    )
    assert fits(browser)

    click(browser, "T07")
    shows(browser, "What to do")
    fill_in(browser, "Acknowledge", "<b>crane booked</b>")
    shows(browser, "Acknowledged by Ines")
    shows(browser, "<b>crane booked</b>")
    fill_in(browser, "Mark as repaired", "new bearing")
    shows(browser, "The baseline was reset")
    assert site.alarms(2)[2] == ("ok", None) and browser.ask("all('.alarm').length") == 0
    assert [(row["user"], row["action"]) for row in console.rows("work")] == [
        ("Ines", "acknowledged"),
        ("Ines", "repaired"),
    ]

    click(browser, "Capture now")
    site.results(3, "request")
    site.send(waveform(2))
    shows(browser, "No bearing defect found")
    visits = [browser.visit()]

    browser.emulate(1200, 1600)
    browser.open(f"{console.url}/turbines/{quote(name)}")
    until(browser, "document.querySelector('.chart .nsewdrag')")
    assert browser.ask("[document.title, document.querySelector('h1').firstChild.data]") == [
        f"{name} · nacellewatch",
        f"{name} ",
    ]
    box = browser.ask("document.querySelector('.chart').getBoundingClientRect().toJSON()")
    width = "(([first, last]) => last - first)(span())"
    before = browser.ask(width)
    browser.drag(box["x"] + 300, box["x"] + 500, box["y"] + 150)
    until(browser, f"{width} < {before / 3}")
    click(browser, "Week")
    until(browser, f"{width} == {7 * DAY_S}")
    for visit in (*visits, browser.visit()):
        assert visit.complaints == []
        assert visit.requests and all(url.startswith(f"{console.url}/") for url in visit.requests)

    console.close()
    shows(browser, "No contact with the console")
