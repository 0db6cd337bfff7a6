"""A new kind of monitor needs its own folder and one line that registers it."""

import os
from contextlib import closing
from pathlib import Path

import pytest

from testbed.rig import cli, wait_for
from testbed.streams import waveform
from tests.gateway.site import Site


@pytest.fixture(autouse=True)
def installed(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("plugin")), prepend=os.pathsep)


def test_it_runs_survives_a_push_and_is_reported_with_its_own_advice(tmp_path, broker):
    with closing(Site(tmp_path, broker)) as site:
        site.configure(monitors={"tank": {"kind": "oil", "signal": "x"}}, recorder={"everything": True})
        site.start()
        wait_for(lambda: site.send(waveform(1)) or len(site.alarms()) >= 2, "both alarms")
        assert site.ask({"revision": 1, "patch": {}})["result"] == "applied"
        assert site.ask({"revision": 2, "patch": {"monitors": {"tank": {"lowest": 6}}}})["result"] == "applied"
        site.stop()
        assert site.start()["last_seq"] == 2
        assert sorted(site.alarms().values()) == [("warning", "foam"), ("warning", "low")]

    replayed = cli("replay", "--config", site.config, site.state / "recordings", "--report", tmp_path / "report.html")
    assert replayed.returncode == 0, replayed.stderr
    page = (tmp_path / "report.html").read_text()
    for words in ("Low oil", "Top up the tank.", "Foaming oil", "Look for an air leak."):
        assert words in page
    assert "lubricant" not in page and "Faulty sensor" not in page


def test_init_offers_it():
    assert 'kind = "oil"' in cli("init", "-").stdout
