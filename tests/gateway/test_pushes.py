import json

import pytest

from nacellewatch.bundle import write_bundle
from nacellewatch.mqtt.signing import read_private_key, sign, write_keys
from nacellewatch_calibration.bearing import fit
from nacellewatch_calibration.job import Job
from testbed.rig import cli, wait_for
from testbed.streams import RATE_HZ, bearing, block, config_of, waveform
from tests.gateway.site import ROOT

OUTER, OK = ("alarm", "outer"), ("ok", None)
SET = f"{ROOT}/config/set"


def adding(revision, name, **keys):
    return {"revision": revision, "patch": {"monitors": {name: bearing(**keys)}}}


def outcome(result):
    return result["revision"], result["result"]


@pytest.fixture
def key(site):
    write_keys(site.folder / "fleet.key", site.folder / "fleet.pub")
    site.configure(remote={"public_key": "fleet.pub"})
    return read_private_key(site.folder / "fleet.key")


def test_a_push_keeps_the_state_of_other_monitors_and_outlives_a_kill(site):
    site.start()
    site.play(2, "outer")
    site.send(waveform(0.5, "outer"))
    assert outcome(site.ask(adding(7, "second", capture_s=2), retain=True)) == (7, "applied")
    site.send(waveform(0.5, "outer"))  # Two votes and half a capture from before the push count.
    assert site.alarms(1) == {1: OUTER}
    site.status_when(lambda status: status["revision"] == 7, "the new revision")

    site.agent.close()
    assert site.start()["revision"] == 7
    site.play(6, "outer")
    assert site.alarms(2) == {1: OUTER, 2: OUTER}
    assert outcome(site.ask({"revision": 8, "patch": {}})) == (8, "applied")
    assert site.alarms(3)[3] == OK
    assert [alarm["level"] for alarm in site.listener.on("alarm/second")][-1] == "ok"
    assert list(map(outcome, site.results())) == [(7, "applied"), (8, "applied")]


def test_bad_pushes_are_rejected_with_a_reason_and_change_nothing(site, key):
    write_keys(site.folder / "other.key", site.folder / "other.pub")
    site.start()
    old, good = (sign(SET, {"revision": number, "patch": {"alarms": {"window": number}}}, key) for number in (5, 6))
    assert [site.ask(push)["result"] for push in (old, good)] == ["applied"] * 2
    blind = {"revision": 9, "patch": {"monitors": {"de": None}}}
    nested = {}
    for _ in range(20):
        nested = {"a": nested}

    def signed(**patch):
        return sign(SET, {"revision": 9, "patch": patch}, key)

    for push, reason in (
        (blind, "no signature"),
        (sign(SET, blind, read_private_key(site.folder / "other.key")), "signature is wrong"),
        (good | blind, "signature is wrong"),
        (blind | {"signature": 7}, "not base64"),
        (old, "not newer than 6"),
        (json.dumps(good, indent=1).encode(), "not newer than 6"),
        (sign("nacellewatch/T08/config/set", blind, key), "another turbine"),
        (sign(SET, blind | {"turbine": "T08"}, key), "another turbine"),
        (b'{"revision": 9, "patch": {', "not valid JSON"),
        (b"\xff\xfe\x00", "not valid JSON"),
        (b"[9]", "JSON object"),
        (sign(SET, {"revision": "9", "patch": {}}, key), "revision"),
        (sign(SET, blind | {"version": 2}, key), "version"),
        (signed(alarms={"pad": "x" * 2_000_000}), "too large"),
        (signed(monitors=nested), "too deeply"),
        (b"[" * 100_000, "too deeply"),
        (signed(mqtt={"url": site.broker.url}), "mqtt cannot be changed"),
        (signed(remote={"allow_unsigned": True}), "remote cannot be changed"),
        (signed(state_dir="elsewhere"), "state_dir cannot be changed"),
        (signed(sources={"drivetrain": {"rate_hz": 1}}), "sources cannot be changed"),
        (signed(monitors={"de": {"rmp": 1}}), "did you mean 'rpm'"),
        (signed(monitors={"de": {"signal": "y"}}), "no source has 'y'"),
        (signed(monitors={"de": None}, alarms={"window": 0}), "window = 0"),
    ):
        result = site.ask(push)
        assert result["result"] == "rejected"
        assert reason in result["reason"]
    site.play(3, "outer")
    assert site.alarms(1) == {1: OUTER}
    site.agent.close()
    assert site.start()["revision"] == 6


def test_a_repeated_or_retained_push_does_nothing_twice(site):
    site.start()
    push = adding(7, "second")
    site.ask(push, retain=True)
    site.publish(push)
    site.ask(b"{")
    site.publish(b"{")
    wait_for(lambda: len(site.listener.on("config/result")) == 3, "a bad push to be answered each time")
    site.stop()
    site.start()
    site.ask({"revision": 8, "patch": {}})
    assert list(map(outcome, site.listener.on("config/result"))) == [
        (7, "applied"),
        (None, "rejected"),
        (None, "rejected"),
        (8, "applied"),
    ]


def test_without_a_remote_table_pushes_are_refused_and_the_last_lies_idle(site):
    site.start()
    site.ask({"revision": 1, "patch": {"monitors": {"de": None}}})
    site.stop()
    site.configure(remote=None)
    assert site.start()["revision"] == 0
    assert "no [remote] table" in site.ask(adding(2, "second"))["reason"]
    site.play(1)


def test_a_push_that_cannot_start_or_whose_monitor_throws_is_rolled_back(site):
    site.configure(channels=["x", "t"])
    site.start(mishaps=True)
    site.ask(adding(1, "second"))
    result = site.ask(
        {"revision": 2, "patch": {"monitors": {"blade": {"kind": "temperature", "signal": "t", "inputs": ["x"]}}}}
    )
    assert outcome(result) == (2, "rolled_back")
    assert "calibrat" in result["reason"]

    (site.folder / "throw").touch()
    assert outcome(site.ask(adding(3, "throws"))) == (3, "applied")
    site.send([waveform(0.1)] * 2)
    assert outcome(site.results(4)[3]) == (3, "rolled_back")
    assert (
        site.status_when(lambda status: "revision 3" in status["problems"].get("config", ""), "news")["revision"] == 1
    )
    site.send([waveform(1)] * 2)
    wait_for(lambda: site.listener.on("indicators/second"), "the earlier revision's monitor")


def test_a_push_that_kills_the_agent_is_rolled_back_and_never_tried_again(site):
    site.start(mishaps=True)
    site.ask(adding(1, "second"))
    site.publish(adding(2, "dies_starting"), retain=True)
    assert site.agent.process.wait(60) == -9
    assert site.start(mishaps=True)["revision"] == 1
    assert outcome(site.results(2)[1]) == (2, "rolled_back")

    assert outcome(site.ask(adding(3, "dies_judging"), retain=True)) == (3, "applied")
    for revision in (3, 3, 1):
        site.send(waveform(0.05))
        assert site.agent.process.wait(60) == -9
        assert site.start(mishaps=True)["revision"] == revision
    assert outcome(site.results(4)[3]) == (3, "rolled_back")
    site.play(1, monitor="second")


def test_a_push_that_no_longer_fits_the_local_file_is_rolled_back_at_the_start(site):
    site.start()
    site.ask({"revision": 1, "patch": {"monitors": {"de": {"capture_s": 2}}}})
    site.stop()
    site.configure(monitors={"renamed": bearing()})
    assert site.start()["revision"] == 0
    assert "no longer fits" in site.results(2)[1]["reason"]


def test_an_offline_turbine_gets_the_newest_patch_and_a_bundle_that_it_missed(site, key):
    job = Job("de", config_of(de=bearing()).monitors["de"], lambda: [block(RATE_HZ, x=waveform(8))])
    write_bundle(site.folder / "made", {"de": fit(job)})
    for name in ("missed", "newest"):
        (site.folder / f"{name}.json").write_text(json.dumps(adding(0, name)["patch"]))
    offline = ("T07", "--key", "fleet.key", "--timeout", 0)
    for revision, change in enumerate(
        (("--patch", "missed.json"), ("--bundle", "made"), ("--patch", "newest.json")), 1
    ):
        code, (answer,) = site.push(*offline, *change)
        assert (code, answer["revision"], answer["result"]) == (1, revision, "waiting")

    site.start()
    assert list(map(outcome, site.results(1))) == [(3, "applied")]
    site.play(1)
    site.play(1, monitor="newest")
    assert "rms_growth" in site.listener.on("indicators/de")[-1]
    assert not site.listener.on("indicators/missed")

    site.agent.close()
    site.start()
    site.play(1)
    assert "rms_growth" in site.listener.on("indicators/de")[-1]
    wrong = sign(SET, {"revision": 4, "bundle": "0" * 64}, key)
    assert "not the one that the push names" in site.ask(wrong)["reason"]
    code, (answer,) = site.push("--all", "--key", "fleet.key", "--own-bundle")
    assert (code, answer["turbine"], answer["revision"], answer["result"]) == (0, "T07", 4, "applied")
    site.play(1)
    assert "rms_growth" not in site.listener.on("indicators/de")[-1]


def test_push_never_signs_what_a_stranger_left_on_the_broker(site, key):
    site.publish({"revision": 2**50, "patch": {"monitors": {"de": None}}}, retain=True)
    _, (answer,) = site.push("T07", "--key", "fleet.key", "--own-bundle", "--timeout", 0)
    assert answer["revision"] == 1
    assert "patch" not in wait_for(lambda: site.listener.on("config/set")[1:], "the push")[0]


def test_the_waveform_behind_an_alarm_comes_on_request_and_a_reset_clears_it_once(site, key):
    site.start()
    site.play(3, "outer")
    wait_for(lambda: list(site.state.glob("recordings/alarms/000001/*.npz")), "the recording")
    code, (answer,) = site.push("T07", "--key", "fleet.key", "--waveform", 1)
    assert (code, answer["result"]) == (0, "done")
    replayed = cli("replay", "--config", site.config, site.folder / "waveform-1", "--json").stdout.splitlines()
    assert [line["payload"] for line in map(json.loads, replayed) if "/alarm/" in line["topic"]] == site.listener.on(
        "/alarm/"
    )

    def request(**body):
        return sign(f"{ROOT}/request/set", {"id": 2**50} | body, key)

    assert "no capture is kept" in site.ask(request(action="waveform", seq=9), "request")["reason"]
    assert "did you mean 'de'" in site.ask(request(action="reset_baseline", monitor="dee"), "request")["reason"]
    assert "signature" in site.ask({"id": 2**50, "action": "reset_baseline", "monitor": "de"}, "request")["reason"]
    assert site.push("T07", "--key", "fleet.key", "--reset-baseline", "de")[0] == 0
    site.play(3, "outer")
    site.agent.close()
    site.start()
    reset = site.listener.on("request/set")[-1]
    assert "not newer" in site.ask(reset, "request")["reason"]
    assert site.alarms(3) == {1: OUTER, 2: OK, 3: OUTER}
