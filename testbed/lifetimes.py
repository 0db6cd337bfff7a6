"""Real runs to failure, through the pipeline with no calibration: a turbine's, IMS set 2 and PRONOSTIA's."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from functools import cache
from typing import Any

import numpy as np

from nacellewatch.config import Config
from nacellewatch.config.base import validate
from nacellewatch.core.blocks import Block
from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.monitors.pipeline import Pipeline
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.recordings.timeline import read_blocks
from testbed import ims
from testbed.records import DATA

PRONOSTIA = {"Bearing1_2": 1800, "Bearing2_1": 1650, "Bearing2_2": 1650, "Bearing3_1": 1500}
SNAPSHOT_EVERY_S = 10.0
LEARNED_SNAPSHOTS = 100

Alarm = dict[str, Any]


def alarms_of(config: Config, blocks: Iterable[Block], parts: Mapping[str, Any] | None = None) -> list[Alarm]:
    """Each alarm message, with its `monitor` (and key), its size in `bytes` and its time as `at`."""
    pipeline = Pipeline(config, build_monitors(config, parts or {}))
    messages = [message for block in blocks for message in pipeline.feed(block).messages] + pipeline.finish().messages
    alarms = [
        json.loads(one.payload) | {"monitor": one.topic.split("/", 3)[3], "bytes": len(one.payload)}
        for one in messages
        if "/alarm/" in one.topic
    ]
    return [alarm | {"at": datetime.fromisoformat(alarm["time"])} for alarm in alarms]


def turbine_alarms(alarms: Mapping[str, int], **keys: Any) -> list[Alarm]:
    """Five records, ten days apart. Only the first is learned."""
    orders = {"inner": 9.46, "outer": 6.72, "ball": 2.87, "cage": 0.42}
    bearing = {"kind": "bearing", "signal": "vibration", "tacho_signal": "tach", "pulses_per_turn": 2, "orders": orders}
    monitors = {"high_speed": bearing | {"learn_days": 5} | keys}
    config = validate(Config, {"turbine": "T", "alarms": alarms, "monitors": monitors}, "config")
    return alarms_of(config, read_blocks([DATA / "turbine_run"], config, ReadOptions(rate_hz=97_656)))


@cache
def ims_blocks() -> list[Block]:
    return list(read_blocks([ims.FOLDER], validate(Config, ims.CONFIG, "config")))


def ims_alarms(learn_days: float, noise: float = 0.0, seed: int = 0, growing: bool = False) -> list[Alarm]:
    """`noise` is the RMS of the white noise added, over each channel's in the first file or, if `growing`, in each."""
    monitors = {name: keys | {"learn_days": learn_days} for name, keys in ims.CONFIG["monitors"].items()}
    random = np.random.default_rng(seed)

    def noisy(block: Block) -> Block:
        rms = (block if growing else ims_blocks()[0]).samples.std(axis=1, keepdims=True)
        added = noise * rms * random.standard_normal(block.samples.shape, np.float32)
        return replace(block, samples=block.samples + added)

    return alarms_of(validate(Config, ims.CONFIG | {"monitors": monitors}, "config"), map(noisy, ims_blocks()))


def hours_before_ims_ends(alarm: Alarm) -> float:
    return float((ims.END - alarm["at"]).total_seconds() / 3600)


def pronostia_alarms(run: str) -> tuple[list[Alarm], float]:
    """Of the horizontal sensor, and the time of the last snapshot in seconds from the first."""
    snapshots = np.load(DATA / "pronostia" / f"{run}.npz")["milli_g"][:, :1].astype(np.float32) / 1000
    bearing = {
        "kind": "bearing",
        "signal": "horizontal",
        "rpm": PRONOSTIA[run],
        "geometry": {"elements": 13, "element_mm": 3.5, "pitch_mm": 25.6},
        "capture_s": 0.1,
        "every_s": 0,
        "learn_days": LEARNED_SNAPSHOTS * SNAPSHOT_EVERY_S / 86_400,
    }

    def blocks() -> Iterator[Block]:
        for count, samples in enumerate(snapshots):
            yield Block(samples, ("horizontal",), ("g",), count * SNAPSHOT_EVERY_S, 25_600.0, gap=True)

    config = validate(Config, {"turbine": "rig", "monitors": {"bearing": bearing}}, "config")
    return alarms_of(config, blocks()), (len(snapshots) - 1) * SNAPSHOT_EVERY_S
