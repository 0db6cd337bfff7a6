"""`status` and `check` on the gateway itself."""

import json

from nacellewatch.cli.status import _lines
from nacellewatch.config import load_config
from nacellewatch.gateway.snapshot import take_snapshot
from testbed.rig import cli, wait_for
from testbed.streams import bearing, waveform


def test_status_works_without_a_broker_beside_the_agent_and_after_it(site):
    site.configure(monitors={"de": bearing(), "later": bearing(capture_s=60, shaft="other")})
    site.broker.stop()
    site.launch()
    config = load_config(site.config)
    wait_for(lambda: take_snapshot(config, {})["running"], "the agent")
    site.send(waveform(3, "outer"))
    wait_for(lambda: take_snapshot(config, {})["alarms"], "the alarm")
    shown = cli("status", "--config", site.config).stdout
    for words in ("T07: running", "alarm de (seq 1", "drivetrain: ", "de (bearing): alarm at 20", "no broker at"):
        assert words in shown
    assert "later (bearing): no verdict" in shown
    assert "Outbox    4 waiting" in shown

    site.stop()
    stored = json.loads(cli("status", "--config", site.config, "--json").stdout)
    assert (stored["running"], stored["alarms"]["de"]["fault"], stored["last_seq"]) == (False, "outer", 1)
    assert stored["outbox"]["messages"] >= 4
    assert "not running" in next(_lines(stored))[2]


def test_status_tells_of_a_monitor_that_hangs(site):
    site.configure(monitors={"hangs": bearing()})
    site.start(mishaps=True)
    (site.folder / "hang").touch()
    site.send(waveform(0.1))
    config = load_config(site.config)
    wait_for(lambda: "have not moved" in next(_lines(take_snapshot(config, {})))[2], "the news")


def test_status_shows_learning_progress():
    snapshot = {"running": True, "stalled_s": 0, "turbine": "T07", "version": "1", "broker": None, "revision": 0}
    snapshot |= {"alarms": {}, "verdicts": {}, "unjudged": {}, "kinds": {"de": "bearing"}, "outbox": {"messages": 0}}
    snapshot |= {"config": {"patch": {}, "bundle": None, "overridden": []}, "learning": {"de": 40}}
    assert ("Monitors", None, "de (bearing): no verdict since it started; learning: 40%") in list(_lines(snapshot))


def test_a_key_that_loses_to_a_push_is_named_by_the_log_check_and_status(site):
    site.start()
    site.ask({"revision": 3, "patch": {"monitors": {"de": {"rpm": 1500, "capture_s": 1, "min_rpm": 9}}}})
    site.stop()
    site.configure(monitors={"de": bearing(rpm=1600)})
    site.start()
    for text in (site.agent.log, *(cli(command, "--config", site.config).stdout for command in ("check", "status"))):
        assert "monitors.de.rpm = 1600 is overridden by a push: 1500" in text
        assert text.count("overridden") == 1
