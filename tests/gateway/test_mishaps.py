"""What goes wrong on a gateway is survived, and reported in its status."""

import re
import resource
import socket
import time
from datetime import datetime
from pathlib import Path

import numpy as np

from testbed.rig import cli, wait_for
from testbed.streams import RATE_HZ, bearing, waveform
from tests.gateway.site import ROOT

OUTER, OK = ("alarm", "outer"), ("ok", None)


def test_a_long_outage_drops_trend_values_before_any_alarm_and_counts_them(site):
    site.configure(monitors={"chatty": bearing()}, outbox={"max_mb": 0.25})
    site.start(mishaps=True)
    site.broker.stop()
    values = np.arange(1, 100_001, dtype=np.float32)
    values[499::500] *= -1  # 200 alarms, and 199 that end them.
    site.send(values)
    wait_for(lambda: site.agent.log.count("INFO alarm") == 200, "the last alarm")
    site.agent.close()
    assert (site.state / "state.db").stat().st_size < 1.2 * 250_000

    site.broker.start()
    dropped = site.start(mishaps=True)["dropped"]["messages"]
    assert list(site.alarms(399)) == list(range(1, 400))
    wait_for(lambda: len(site.listener.on("indicators")) + dropped >= 100_000, "the trend values")
    assert 90_000 < dropped < 100_000
    assert len(site.listener.on("indicators")) + dropped == 100_000
    assert site.listener.on("indicators")[-1]["x"] == -100_000
    site.stop()
    assert (site.state / "state.db").stat().st_size < 50_000


def test_alarms_go_out_while_the_disk_is_full(site):
    site.start()
    pid, unlimited = site.agent.process.pid, (resource.RLIM_INFINITY,) * 2
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    site.play(3, "outer")
    assert site.alarms(1) == {1: OUTER}
    assert "cannot write state.db" in site.problem("disk")
    assert "cannot record" in site.problem("recorder")
    assert "disk" in site.ask({"revision": 1, "patch": {}})["reason"]

    resource.prlimit(pid, resource.RLIMIT_FSIZE, unlimited)
    assert site.ask({"revision": 1, "patch": {"alarms": {"window": 6}}})["result"] == "applied"
    site.status_when(lambda status: "disk" not in status["problems"], "the disk to be well")
    site.agent.close()
    assert site.start()["last_seq"] == 1
    site.play(3, "outer")
    assert site.alarms() == {1: OUTER}


def test_a_corrupt_state_file_costs_neither_seq_nor_a_standing_alarm(site):
    site.start()
    site.play(3, "outer")
    site.stop()
    (site.state / "state.db").write_bytes(np.random.default_rng(0).bytes(20_000))
    assert "corrupt" in site.start()["problems"]["state"]
    site.play(3, "outer")
    site.play(6)
    assert site.alarms(2) == {1: OUTER, 2: OK}


def test_a_refused_publish_waits_while_other_topics_go_on(site):
    acl = site.folder / "acl"
    acl.write_text(f"topic readwrite #\ntopic deny {ROOT}/alarm/de\n")
    site.broker.stop()
    site.broker.start(f"allow_anonymous true\nacl_file {acl}")
    site.start()
    site.play(4, "outer")
    assert re.search("alarm/de: Not authorized", site.problem("publish"))
    assert site.alarms() == {}

    site.broker.stop()
    site.broker.start()
    assert site.alarms(1) == {1: OUTER}
    site.status_when(lambda status: not status["problems"], "the problem to end")


def test_a_broker_that_has_lost_its_memory_gets_the_standing_alarms_again(site, subscribe):
    site.start()
    site.play(3, "outer")
    (alarm,) = wait_for(lambda: site.listener.on("/alarm/"), "the alarm")
    site.play(1, "outer")
    site.stop()
    site.start()
    site.play(1, "outer")
    assert site.listener.on("/alarm/") == [alarm]

    site.broker.stop()
    (site.broker.folder / "mosquitto.db").unlink()
    site.broker.start()
    late = subscribe(site.broker)
    assert wait_for(lambda: late.on("/alarm/"), "the alarm")[0] == alarm


def test_a_clock_step_either_way_stops_no_schedule(site):
    site.configure(monitors={"de": bearing(every_s=2)})
    site.start(mishaps=True)
    for offset_s, word in ((400 * 86_400, "ahead"), (-400 * 86_400, "back")):
        (site.folder / "next").symlink_to(str(offset_s))
        (site.folder / "next").replace(site.folder / "clock")
        site.status_when(lambda status, word=word: word in status["problems"].get("clock", ""), "the step")
        before = len(site.listener.on("indicators"))
        site.send(waveform(6, "outer"))
        wait_for(lambda before=before: len(site.listener.on("indicators")) >= before + 3, "the captures")
        stamp = datetime.fromisoformat(site.listener.on("indicators")[-1]["time"])
        assert abs(stamp.timestamp() - offset_s - time.time()) < 3600
    assert site.alarms(1) == {1: OUTER}


def test_an_unplugged_port_is_reported_and_taken_up_again(site):
    site.start()
    site.pty.close()
    (site.folder / "port").unlink()
    source = site.status_when(lambda status: "error" in status["sources"]["drivetrain"], "the loss")["sources"]
    assert source["drivetrain"]["state"] == "down"
    site.plug_in()
    site.status_when(lambda status: status["sources"]["drivetrain"]["state"] != "down", "its return")
    site.play(3, "outer")
    assert site.alarms(1) == {1: OUTER}


def test_a_monitor_that_throws_stops_no_other_and_is_made_anew(site):
    site.configure(monitors={"throws": bearing(), "de": bearing()})
    site.start(mishaps=True)
    (site.folder / "throw").touch()
    site.play(3, "outer")
    assert site.alarms(1) == {1: OUTER}
    assert "ZeroDivisionError" in site.problem("monitor/throws")

    (site.folder / "throw").unlink()
    wait_for(lambda: site.play(1, "outer") or site.listener.on("alarm/throws"), "its return")
    site.status_when(lambda status: "recovered" in status["problems"]["monitor/throws"], "the news of it")


def peak_bytes(process):
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])


def test_analysis_that_falls_behind_sheds_captures_in_bounded_memory(site):
    site.configure(channels=["x", *(f"spare{n}" for n in range(31))], monitors={"hangs": bearing()})
    site.start(mishaps=True)
    second = np.tile((1000 * waveform(1, "outer")).astype(np.int16), (32, 1))
    site.send(second)
    wait_for(lambda: site.listener.on("indicators"), "a first capture")
    before = peak_bytes(site.agent.process)
    (site.folder / "hang").touch()
    for _ in range(130):  # 200 MB as float32.
        site.send(second)
    (site.folder / "hang").unlink()

    def accounted_for(status):
        return status["dropped"]["captures"] + len(site.listener.on("indicators")) >= 130

    dropped = site.status_when(accounted_for, "every capture to be judged or counted")["dropped"]
    assert 60 < dropped["captures"] == -(-dropped["samples"] // RATE_HZ) < 100
    assert peak_bytes(site.agent.process) - before < 100e6
    assert site.alarms(1) == {1: OUTER}


def test_the_watchdog_is_fed_only_while_the_pipeline_moves(site, tmp_path_factory):
    site.configure(monitors={"hangs": bearing()})
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := str(tmp_path_factory.mktemp("sd") / "notify"))
        systemd.setblocking(False)
        news = []

        def heard():
            try:
                while True:
                    news.append(systemd.recv(4096).decode())
            except BlockingIOError:
                return news

        site.launch(mishaps=True, NOTIFY_SOCKET=address, WATCHDOG_USEC="400000")
        wait_for(lambda: "READY=1" in heard() and news.count("WATCHDOG=1") >= 3, "the watchdog to be fed")
        (site.folder / "hang").touch()
        site.send(waveform(0.1))
        wait_for(lambda: heard() and (site.folder / "hanging").exists(), "the monitor to hang")
        count = len(heard())
        time.sleep(1)
        assert len(heard()) == count
        (site.folder / "hang").unlink()
        wait_for(lambda: "WATCHDOG=1" in heard()[count:], "the watchdog to be fed again")
        site.agent.process.terminate()
        wait_for(lambda: "STOPPING=1" in heard(), "the farewell")


def test_a_healthy_turbine_writes_at_most_hourly_and_a_kill_leaves_the_will(site):
    site.start()
    site.play(1)
    assert "already running" in cli("run", "--config", site.config).stderr
    site.stop()
    site.start()
    site.play(1)

    def files():
        return {path: path.stat().st_mtime_ns for path in site.state.rglob("*")}

    before = files()
    site.play(30)
    assert files() == before
    site.stop()
    site.start()
    site.agent.close()
    wait_for(lambda: site.listener.on("/status")[-1] == {"state": "down"}, "the will")


def test_a_stop_still_judges_what_has_been_read(site):
    site.configure(mqtt=None)
    agent = site.launch()
    wait_for(lambda: agent.on("status"), "the agent")
    site.send(waveform(60))
    site.send(waveform(5, "inner"))
    site.stop()
    assert [alarm["fault"] for alarm in agent.on("/alarm/")] == ["inner"]
    assert (agent.on("status")[-1]["state"], agent.on("status")[-1]["dropped"]["samples"]) == ("down", 0)


def test_a_copied_state_does_not_speak_for_the_turbine_it_came_from(site):
    site.start()
    site.ask({"revision": 5, "patch": {"alarms": {"raise_after": 1}}})
    site.broker.stop()
    site.send(waveform(1, "outer"))
    wait_for(lambda: "outer" in site.agent.log, "the alarm")
    site.stop()
    site.configure(turbine="T08", mqtt=None)
    agent = site.launch()
    assert wait_for(lambda: agent.on("T08/status"), "the agent")[0]["revision"] == 0
    site.send(waveform(3, "outer"))
    assert wait_for(lambda: agent.on("T08/alarm"), "its own alarm")[0]["seq"] == 2
    assert agent.on("T07") == []
