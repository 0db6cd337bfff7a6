"""What a release has stored opens in every later one. The files in stored/ are frozen: mend the code, not them."""

import io
import json
import shutil
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from nacellewatch import diagnose
from nacellewatch.bundle import read_bundle
from nacellewatch.config import load_config
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.persistence import pack_state, restore_state
from nacellewatch.gateway.store import Store
from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.mqtt.signing import read_public_keys, verify
from nacellewatch.recordings.timeline import read_blocks
from nacellewatch.simulation.scene import START_S, make_scene
from testbed.rig import wait_for
from testbed.streams import ORDERS, RPM, cut, run, waveform

STORED = Path(__file__).parent / "stored"


@pytest.fixture(params=sorted(folder.name for folder in STORED.glob("v*")))
def gateway(request, tmp_path):
    """A copy, since opening a state writes to it."""
    return shutil.copytree(STORED / request.param, tmp_path / "gateway")


def assert_holds(loaded, written, key="config"):
    """Later releases may add keys."""
    if isinstance(written, dict):
        for name, value in written.items():
            assert_holds(dict(loaded)[name], value, f"{key}.{name}")
    elif isinstance(written, list):
        assert len(loaded) == len(written), key
        for new, old in zip(loaded, written, strict=True):
            assert_holds(new, old, key)
    elif isinstance(loaded, Path):
        assert loaded.name == written, key
    else:
        np.testing.assert_equal(loaded, written, key)


@pytest.mark.parametrize("name", ["site.toml", "gateway.toml"])
def test_every_key_of_a_config_keeps_its_value(gateway, name):
    config = load_config(gateway / name)
    config.require_live_signals()
    assert_holds(config, tomllib.loads((gateway / name).read_text("utf-8")))


def test_a_signature_still_holds(gateway):
    push, keys = json.loads((gateway / "push.json").read_text()), read_public_keys(gateway / "fleet.pub")
    verify("nacellewatch/T07/config/set", push, keys)
    with pytest.raises(ValueError, match="signature"):
        verify("nacellewatch/T07/config/set", push | {"revision": 8}, keys)


def test_a_recording_keeps_its_samples_and_its_fault(gateway):
    blocks = list(read_blocks([gateway / "state" / "recordings"], load_config(gateway / "gateway.toml")))
    assert [(b.names, b.units, b.rate_hz, b.start_s - START_S, b.gap) for b in blocks] == [
        (("x",), ("g",), 12_000, 0.0, True),
        (("x",), ("g",), 12_000, 0.5, True),
    ]
    samples = np.concatenate([piece["x"] for piece in blocks])
    np.testing.assert_array_equal(samples, np.load(next(gateway.rglob("*_x.npz")))["samples"][0])
    assert diagnose(samples, rate_hz=12_000, rpm=RPM, orders=ORDERS).verdict == "outer"


@pytest.mark.parametrize("name", ["resonance", "tcn", "blade", "temperature"])
def test_a_bundle_still_finds_the_faults_of_its_turbine(gateway, name):
    config, scene, parts = load_config(gateway / "gateway.toml"), make_scene(name), read_bundle(gateway / "bundle")
    config = config.model_copy(update={"monitors": {monitor: config.monitors[monitor] for monitor in scene.monitors}})
    (whole,) = scene.sources.values()
    alarms, findings = run(config, cut([whole], 10_000 / whole.rate_hz), parts)
    known = {("/".join(filter(None, (fault.monitor, fault.sensor))), fault.fault) for fault in scene.faults}
    assert {alarm["where"]: alarm["fault"] for alarm in alarms} == dict(known)
    if name in ("resonance", "tcn"):  # Only a baseline gives this.
        growth = [finding.indicators["rms_growth"] for finding in findings if "rms_growth" in finding.indicators]
        assert growth[0] == pytest.approx(1, abs=0.1)


def history(content):
    arrays = dict(np.load(io.BytesIO(content)))
    return json.loads(arrays.pop(".head").tobytes())["values"] | arrays


def test_each_monitor_takes_up_its_history(gateway):
    monitors = build_monitors(load_config(gateway / "gateway.toml"))
    with closing(Store(gateway / "state", 1 << 20, Problems())) as store:
        assert store.blob_keys() == monitors.keys()
        for name, monitor in monitors.items():
            blank = pack_state(monitor)
            restore_state(monitor, store.blob(name))
            assert pack_state(monitor) != blank, name
            now, stored = history(pack_state(monitor)), history(store.blob(name))
            assert now.pop("version") >= stored.pop("version")
            if "healthy_rms" in stored:  # A bearing's two levels have become a histogram, by octaves.
                levels = {faulty: 2.0**octave for _, faulty, octave, _ in now["running_levels"]}
                for faulty, key in enumerate(("healthy_rms", "faulty_rms")):
                    assert levels.get(faulty, 0) == pytest.approx(stored.pop(key), rel=0.42)
            assert_holds(now, stored, name)


@pytest.mark.parametrize("lost", [None, "state.db"])
def test_the_agent_goes_on_where_the_old_one_stopped(gateway, lost, broker, subscribe, start_agent, pty):
    """Without the database, the spare copy still knows each topic's last alarm."""
    config, listener = gateway / "gateway.toml", subscribe(broker)
    config.write_text(config.read_text().replace("mqtt://127.0.0.1:1883", broker.url))
    assert load_config(config).mqtt.url == broker.url
    (gateway / "drivetrain").symlink_to(pty.path)
    unsent = [json.loads(line) for line in (gateway / "unsent.jsonl").read_text().splitlines()]
    if lost:
        (gateway / "state" / lost).unlink()
        unsent = list({line["topic"]: line for line in unsent if "/alarm/" in line["topic"]}.values())
    last_seq = max(line["payload"].get("seq", 0) for line in unsent)
    push = (gateway / "push.json").read_bytes()
    listener.client.publish("nacellewatch/T07/config/set", push, qos=1, retain=True).wait_for_publish(60)
    start_agent(config)

    def heard():
        return [{"topic": message.topic, "payload": json.loads(message.payload)} for message in list(listener.messages)]

    wait_for(lambda: all(line in heard() for line in unsent), "the messages that had waited")
    status = listener.on("/status")[0]
    assert (status["revision"], status["last_seq"]) == (7, last_seq)
    assert list(status["problems"]) == (["state"] if lost else [])

    # Six calm captures fit in here only at the pushed length of 0.5 s.
    pty.write_lines(np.concatenate([waveform(2, "outer", seed=1), waveform(4, seed=2)]))
    news = wait_for(lambda: [alarm for alarm in listener.on("/alarm/") if alarm["seq"] > last_seq], "the all-clear")
    assert [(alarm["seq"], alarm["level"]) for alarm in news] == [(last_seq + 1, "ok")]
    assert {result["result"] for result in listener.on("config/result")} <= {"applied"}
