"""Simulated vibration for tests, and the pipeline to run it through."""

import json
from dataclasses import replace

import numpy as np

from nacellewatch.config import Config
from nacellewatch.config.base import validate
from nacellewatch.core.blocks import Block
from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.monitors.pipeline import Pipeline
from nacellewatch.simulation import vibration
from nacellewatch.simulation.scene import START_S

RATE_HZ = 12_000
RPM = 1797
ORDERS = {"inner": 5.415, "outer": 3.585, "ball": 2.357, "cage": 0.398}


def waveform(seconds, element=None, size=8.0, seed=0, rpm=RPM):
    """Noise of RMS 1 and a gear tone, with a defect's impacts of `size` if an element is given."""
    rng, count = np.random.default_rng(seed), round(seconds * RATE_HZ)
    turns = vibration.turns_of(np.broadcast_to(rpm, count), RATE_HZ)
    samples = vibration.noise(rng, count) + np.sin(2 * np.pi * 23 * turns)
    return (samples + impacts(rng, turns, element) * size if element else samples).astype(np.float32)


def impacts(rng, turns, element):
    return vibration.ring(vibration.defect_strikes(rng, turns, ORDERS, element), RATE_HZ, 3400, 900)


def block(rate_hz=RATE_HZ, after_s=0.0, unit=None, gap=False, **signals):
    samples = np.array(list(signals.values()), np.float32)
    return Block(samples, tuple(signals), (unit,) * len(signals), START_S + after_s, rate_hz, gap=gap)


def cut(blocks, seconds):
    """Pieces of `blocks` in the order in which they would arrive."""
    pieces = []
    for whole in blocks:
        step = max(round(seconds * whole.rate_hz), 1)
        pieces += [whole.cut(first, first + step) for first in range(0, len(whole), step)]
    return sorted(pieces, key=lambda piece: piece.last_s)


def bearing(**keys):
    speed = {} if keys.keys() & {"speed_signal", "tacho_signal"} else {"rpm": RPM}
    return {"kind": "bearing", "signal": "x", "orders": ORDERS, "capture_s": 1, "every_s": 0} | speed | keys


def config_of(**monitors):
    return validate(Config, {"turbine": "T07", "monitors": monitors}, "config")


def run(config, blocks, parts=None):
    """The alarms, each with its topic after `alarm/` as `where`, and all findings."""
    pipeline = Pipeline(config, build_monitors(config, parts))
    steps = [*map(pipeline.feed, blocks), pipeline.finish()]
    messages = [message for step in steps for message in step.messages if "/alarm/" in message.topic]
    alarms = [{"where": message.topic.split("/", 3)[3], **json.loads(message.payload)} for message in messages]
    return alarms, [replace(finding, capture=None) for step in steps for finding in step.findings]


def told(alarms):
    return [(alarm["where"], alarm["level"], alarm["fault"]) for alarm in alarms]
