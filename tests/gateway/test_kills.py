import os
import random
import threading
import time
from contextlib import suppress
from itertools import cycle, pairwise

import numpy as np

from nacellewatch.sources.serial.protocols import encode_frames
from testbed.rig import wait_for
from testbed.streams import RATE_HZ, bearing, waveform


def stream(pty, stopping):
    """Six times faster than life. `x` is always faulty; `y` falls flat and recovers every two captures."""
    half = RATE_HZ // 2
    x, y = waveform(2, "outer"), waveform(2, seed=1)
    y[: 2 * half] = 0
    scans = 0
    for first in cycle(range(0, len(x), half)):
        data = encode_frames(np.array([x[first : first + half], y[first : first + half]]), scans)
        while data and not stopping.wait(0.005):
            with suppress(BlockingIOError):
                data = data[os.write(pty._device, data) :]
        scans += half
        if stopping.wait(0.05):
            return


def test_fifty_kills_and_broker_restarts_lose_nothing_and_raise_nothing_anew(site):
    at_once = {"raise_after": 1, "window": 1, "clear_after": 1}
    monitors = {
        "standing": bearing(capture_s=0.5, alarms={"raise_after": 1}),
        "restless": bearing(signal="y", capture_s=0.5, shaft="other", alarms=at_once),
    }
    site.configure(channels=["x", "y"], monitors=monitors)
    site.start()
    rng, stopping, broker_is_up = random.Random(8), threading.Event(), True
    feeder = threading.Thread(target=stream, args=(site.pty, stopping))
    feeder.start()
    try:
        wait_for(lambda: site.listener.on("alarm/standing"), "the standing alarm")
        logged = 0
        for kill in range(50):
            if kill % 5 == 4:  # While it starts.
                time.sleep(rng.uniform(0, 0.8))
            else:
                wait_for(lambda: "restless" in site.agent.log.partition("watches")[2].partition("\n")[2], "an alarm")
                time.sleep(rng.uniform(0, 0.2))
            if rng.random() < 0.4:
                (site.broker.stop if broker_is_up else site.broker.start)()
                broker_is_up = not broker_is_up
            assert site.agent.process.poll() is None, site.agent.log
            site.agent.close()
            logged += sum(
                line.startswith(("INFO ok", "INFO warning", "INFO alarm")) for line in site.agent.log.split("\n")
            )
            site.launch()
    finally:
        stopping.set()
        feeder.join()
    if not broker_is_up:
        site.broker.start()
    wait_for(lambda: "connected" in site.agent.log, "the last agent")
    site.stop()
    site.start()
    last_seq = site.status_when(lambda status: status["last_seq"] >= logged, "the last seq")["last_seq"]
    site.alarms(last_seq)

    firsts = {}
    for message, alarm in zip(
        [m for m in site.listener.messages if "/alarm/" in m.topic], site.listener.on("/alarm/"), strict=True
    ):
        if not message.retain:  # What the subscriber's own return brings is in no order.
            assert firsts.setdefault(alarm["seq"], (message.topic, alarm)) == (message.topic, alarm)
    assert list(firsts) == list(range(1, len(firsts) + 1))
    assert len(firsts) >= last_seq >= logged >= 40
    for topic in {topic for topic, _ in firsts.values()}:
        states = [(alarm["level"], alarm["fault"]) for where, alarm in firsts.values() if where == topic]
        assert all(old != new for old, new in pairwise(states))
    assert [alarm["fault"] for topic, alarm in firsts.values() if topic.endswith("/standing")][:1] == ["outer"]
    assert sum(topic.endswith("/standing") and alarm["level"] == "ok" for topic, alarm in firsts.values()) == 0
