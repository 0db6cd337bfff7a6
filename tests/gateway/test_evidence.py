import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from nacellewatch import InputError
from nacellewatch.config import Config, load_config
from nacellewatch.config.base import validate
from nacellewatch.gateway.evidence import FreshCapture
from nacellewatch.mqtt.archives import SETTINGS, unpack
from nacellewatch.mqtt.connection import MAX_PAYLOAD_BYTES
from nacellewatch.recordings.timeline import read_blocks
from testbed.rig import wait_for
from testbed.streams import RATE_HZ, RPM, bearing, block, cut, run, waveform


def test_a_fresh_capture_comes_off_schedule_with_its_speed_and_the_settings_in_force(site):
    site.configure(channels=["x", "rpm"], monitors={"de": bearing(speed_signal="rpm", every_s=600), "other": bearing()})
    site.start()
    site.ask({"revision": 1, "patch": {"monitors": {"de": {"orders": {"inner": 5.41523}}}}})
    site.send([waveform(2), np.full(2 * RATE_HZ, RPM, np.float32)])
    wait_for(lambda: site.listener.on("indicators/de"), "the scheduled capture")
    with ThreadPoolExecutor(1) as pool:
        pushed = pool.submit(site.push, "T07", "--unsigned", "--capture", "de", "--out", "fresh")
        assert site.results(1, "request")[0]["result"] == "capturing"
        site.send([waveform(2, "outer"), np.full(2 * RATE_HZ, RPM, np.float32)])
        assert pushed.result()[0] == 0
    config = load_config(site.folder / "fresh" / SETTINGS)
    assert (list(config.monitors), config.monitors["de"].orders.inner, config.mqtt) == (["de"], 5.41523, None)
    (finding,) = [one for one in run(config, read_blocks([site.folder / "fresh"], config))[1] if one.key is None]
    assert finding.fault == "outer"
    refused = site.ask({"id": 2**50, "action": "capture", "monitor": "dee"}, "request")
    assert "did you mean 'de'" in refused["reason"]


def capture_of(rate_hz=RATE_HZ, **keys):
    sources = {
        "fast": {"driver": "serial", "port": "a", "rate_hz": rate_hz, "channels": ["x"]},
        "slow": {"driver": "serial", "port": "b", "rate_hz": 1, "channels": ["rpm"]},
    }
    content = {"turbine": "T07", "sources": sources, "monitors": {"de": bearing(speed_signal="rpm", **keys)}}
    return FreshCapture(config := validate(Config, json.loads(json.dumps(content)), "config"), "de"), config


def test_a_fresh_capture_waits_for_a_slow_speed_signal(tmp_path):
    capture, config = capture_of()
    for piece in cut([block(x=waveform(1.5))], 0.3):
        capture.feed(piece)
    assert not capture.has_ended
    capture.feed(block(1, after_s=0.5, rpm=[RPM, RPM]))
    assert capture.has_ended
    unpack(capture.archive(), tmp_path)
    pieces = list(read_blocks([tmp_path], config))
    assert [sum(len(piece) for piece in pieces if name in piece.names) for name in ("x", "rpm")] == [RATE_HZ, 2]


def test_a_fresh_capture_is_shortened_to_what_can_be_sent():
    capture, _ = capture_of(1e6, capture_s=10)
    capture.feed(block(1e6, x=np.zeros(MAX_PAYLOAD_BYTES // 4)))
    capture.feed(block(1, rpm=[RPM] * 6))
    assert capture.has_ended


def test_a_silent_source_is_named():
    with pytest.raises(InputError, match="no data has come from x"):
        capture_of()[0].archive()
