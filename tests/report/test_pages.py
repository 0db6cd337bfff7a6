import base64
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

from nacellewatch.monitors.sensor_array.monitor import Reconstruction
from nacellewatch.replay.history import MonitorHistory
from nacellewatch.report.panels.sensor_array import shares_by_column, vote_map
from testbed.rig import absent, write_config
from testbed.streams import RATE_HZ, bearing, waveform
from tests.replay.logs import command, write_log
from tests.report.browser import CHROMIUM, Browser

BEARING = ("--rpm", 1797, "--orders", "inner=5.415,outer=3.585,ball=2.357,cage=0.398")
MARKUP = '<script>alert(1)</script><img src="x"> {{ 7*7 }} $\\x$ 齿轮'


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if CHROMIUM is None:
        absent("Chromium is not installed")
    chromium = Browser(tmp_path_factory.mktemp("profile"))
    yield chromium
    chromium.close()


def read(browser, page):
    """The text and the kinds of panel of a page that asks for nothing and draws no complaint."""
    visit = browser.open(page)
    assert (visit.requests, visit.complaints) == ([], [])
    assert browser.ask("document.scripts.length") == 0
    assert browser.ask("[...document.images].every(image => image.naturalWidth > 500 && image.closest('figure'))")
    panels = browser.ask("[...document.querySelectorAll('figure')].map(figure => figure.dataset.panel)")
    return browser.ask("document.body.innerText"), panels


def texts_in(image):
    return list(ElementTree.fromstring(base64.b64decode(image.partition(",")[2])).itertext())


def test_the_browser_notices_a_request_and_an_error(browser, tmp_path):
    (page := tmp_path / "bad.html").write_text("<img src='absent.png'><script>console.error(1)</script>")
    visit = browser.open(page)
    assert visit.requests == [(tmp_path / "absent.png").as_uri()]
    assert visit.complaints


def test_the_simulated_turbine_has_every_panel_and_leads_with_its_findings(browser, capsys, tmp_path):
    scenes = [f"--scene={name}" for name in ("drivetrain", "pitch", "blade", "temperature")]
    command(capsys, "simulate", tmp_path / "sim", *scenes)
    page = tmp_path / "report.html"
    code, _, err = command(
        capsys, "replay", "-c", tmp_path / "sim/config.toml", tmp_path / "sim/logs", "--report", page
    )
    assert code == 0, err
    text, panels = read(browser, page)
    assert set(panels) == {
        *("waveform", "hz-spectrum", "bands", "spectrum"),
        *("angles", "trends", "votes", "readings", "forecast", "fit"),
    }
    lead = text.partition("Evidence")[0]
    assert re.search(
        "Running too warm.*Plan the visit before.*Outer-race defect generator_de.*5 faulty sensors", lead, re.S
    )
    assert "generator_nde" not in lead


def test_a_channel_named_script_stays_text(browser, capsys, tmp_path):
    log, page = write_log(tmp_path / "<b>.npz", 2, "inner", name="<script>"), tmp_path / "r.html"
    code, out, _ = command(capsys, "diagnose", log, *BEARING, "--report", page)
    assert (code, out.startswith("inner")) == (0, True)
    text, panels = read(browser, page)
    assert "Inner-race defect <script>" in text
    assert "<b>.npz" in text
    assert panels == ["waveform", "hz-spectrum", "bands", "spectrum"]


def test_names_stay_text_in_a_turbine_s_and_a_fleet_s_page(browser, capsys, tmp_path):
    write_log(tmp_path / "farm/<i>/a.npz", 4, "outer", name="<script>", flat=np.zeros(4 * RATE_HZ))
    (tmp_path / "farm/<i>/<u>.wav").write_text("no WAV")
    (tmp_path / "farm/<s>").mkdir()
    monitors = {MARKUP: bearing(signal="<script>"), "deaf": bearing(signal="flat"), "blind": bearing(signal="<p>")}
    config, page = write_config(tmp_path / "site.toml", turbine=MARKUP, monitors=monitors), tmp_path / "r.html"
    for fleet in ((), ("--fleet", "--workers", 1)):
        assert command(capsys, "replay", "-c", config, tmp_path / "farm", "--report", page, *fleet)[0] == 0
        text, panels = read(browser, page)
        assert all(part in text for part in (f"Outer-race defect {MARKUP}", "<u>.wav", "no signal '<p>'", "deaf/flat"))
        assert panels == ["waveform", "hz-spectrum", "bands", "spectrum", "trends"]
    assert re.search(r"1\s+<i>\s+ALARM.*2\s+<s>\s+NOT REPLAYED", text, re.S)


def test_names_stay_text_within_a_picture():
    past, names = MonitorHistory(detailed=True), ("<script>", "$\\x$ & 齿轮", "a\x00b")
    past.count_votes(Reconstruction(names, np.arange(4.0), np.zeros((4, 3)), np.eye(4, 3, dtype=bool)))
    assert {"<script>", "$\\x$ & 齿轮", "a?b"} <= set(texts_in(vote_map(past).image))


def test_the_vote_map_leaves_a_pause_between_logs_blank():
    past, times_s = MonitorHistory(detailed=True), np.r_[0:95, 895:1000].astype(float)
    for frame_s in times_s.reshape(-1, 10):
        past.count_votes(Reconstruction(("a", "b"), frame_s, np.zeros((10, 2)), np.c_[frame_s > 500, frame_s < 0]))
    shares = shares_by_column(past.votes.points, 0, 999)
    assert np.isnan(shares[:, 70:500]).all()
    assert (shares[:, :50] == 0).all()
    assert (shares[:, 550:] == [[1], [0]]).all()


@pytest.mark.parametrize(
    ("samples", "method", "title", "panels"),
    [
        (waveform(1), "envelope", "No bearing defect found", 4),
        (waveform(1, "outer"), "kurtogram", "Outer-race defect", 4),
        (waveform(1, "outer") * np.float32(1e-12), "aphsr", "Outer-race defect", 4),
        (np.zeros(RATE_HZ), "auto", "Cannot be judged", 1),
        (np.where(np.arange(RATE_HZ) % 9, waveform(1), np.nan), "auto", "Cannot be judged", 1),
        (waveform(1)[:20], "auto", "Cannot be judged", 1),
    ],
    ids=["healthy", "one band", "tiny unit", "flat", "holes", "short"],
)
def test_every_kind_of_verdict_gets_a_page(capsys, tmp_path, samples, method, title, panels):
    log, page = write_log(tmp_path / "a.npz", x=samples), tmp_path / "r.html"
    assert command(capsys, "diagnose", log, *BEARING, "--method", method, "--report", page)[0] == 0
    assert title in page.read_text()
    assert page.read_text().count("<figure") == panels


def test_an_alarm_that_cleared_in_an_undated_log_is_still_a_finding(capsys, tmp_path):
    np.savez(tmp_path / "a.npz", rate_hz=RATE_HZ, x=np.r_[waveform(3, "inner"), waveform(7)])
    config, page = write_config(tmp_path / "site.toml", monitors={"gen": bearing()}), tmp_path / "r.html"
    assert "cleared" in command(capsys, "replay", "-c", config, tmp_path / "a.npz", "--report", page)[2]
    assert re.search("Inner-race defect.*0:00:03 into the logs; cleared 0:00:09 into", page.read_text(), re.S)


def test_a_missing_extra_is_told_before_the_work(capsys, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    code, _, err = command(capsys, "diagnose", tmp_path / "absent.wav", *BEARING, "--report", tmp_path / "r.html")
    assert (code, "pip install '.[report]'" in err) == (2, True)
