"""Whatever befalls the gateway, a plainly faulty machine does not stand at `ok` for longer than `blind_after_s`."""

from contextlib import closing
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from nacellewatch.core.registry import MONITORS
from nacellewatch.simulation.scene import make_scene
from tests.gateway.bench import Bench, live_config

# For each kind: a scene, its faulty monitor, where in the logs the fault is plain, the length of a step, and how many
# steps a warning may take: `blind_after_s` and the time for three verdicts, or what the kind needs at least.
KINDS = {
    "bearing": ("drivetrain", "generator_de", 0.3, 1.0, 25),
    "drivetrain": ("gearbox", "gearbox", 0.17, 2.5, 16),
    "pitch": ("pitch", "pitch_a", 0.0, 2.0, 30),
    "sensor_array": ("blade", "blade_a", 0.7, 2.0, 20),
    "temperature": ("temperature", "gearbox_temp", 0.9, 6 * 3600.0, 30),
}
MISHAPS = ("gaps", "frozen companion", "missing companion", "companion at 0", "dead sensor", "silence", "none")
EVENTS = ("restart", "push", "clock back", "clock ahead")
YEAR_S = 365 * 86_400.0


@cache
def scene_of(name):
    return make_scene(name)


def spoiled(block, mishap, own, rng):
    """The pieces of `block` that arrive. `own` are the monitor's sensors; any other signal is a companion."""
    samples, mine = block.samples.copy(), np.isin(block.names, own)
    if mishap == "silence" and mine.any():
        return []
    if mishap == "gaps" and mine.any() and len(block) > 8:
        at = int(rng.integers(2, len(block) // 2))
        return [block.cut(0, at), replace(block.cut(at + int(rng.integers(1, len(block) // 4)), len(block)), gap=True)]
    if mishap == "dead sensor":
        samples[mine] = 0.25
    elif mishap == "frozen companion":
        samples[~mine] = 0.92 * samples[~mine].mean(axis=1, keepdims=True)
    elif mishap in ("missing companion", "companion at 0"):
        samples[~mine] = np.nan if mishap == "missing companion" else 0
    return [replace(block, samples=samples)]


@pytest.mark.parametrize("seed", range(len(MISHAPS)))
@pytest.mark.parametrize("kind", MONITORS.built_in)
def test_a_faulty_machine_is_never_left_at_ok(tmp_path, kind, seed):
    name, monitor, faulty_from, step_s, patience = KINDS[kind]
    scene, rng = scene_of(name), np.random.default_rng(seed)
    content = live_config(scene)
    settings = content["monitors"][monitor]
    content |= {"monitors": {monitor: settings}, "alarms": {"blind_after_s": 8 * step_s}}
    own = settings.get("signals") or [settings["signal"]]
    logs = list(scene.sources.values())
    length_s = min(len(log) / log.rate_hz for log in logs)
    steps = int((1 - faulty_from) * length_s / step_s)

    # Each mishap has one run in which it comes first and lasts, so that no alarm is raised before it.
    mishap, offset_s, jumped, frozen = MISHAPS[seed], 0.0, False, {}
    with closing(Bench(tmp_path, content)) as bench:
        for step in range(2 * patience):
            if step > patience and rng.random() < 0.15:
                mishap = rng.choice(MISHAPS)
            event = rng.choice(EVENTS) if rng.random() < 0.12 else None
            if event == "restart":
                bench.restart()
            elif event == "push":
                bench.push(patch={"monitors": {monitor: {"alarms": {"blind_after_s": 8 * step_s + step % 2}}}})
            elif event:
                offset_s, jumped = offset_s + (-3 if event == "clock back" else 1) * YEAR_S * rng.random(), True
            from_s = faulty_from * length_s + step % steps * step_s
            for number, log in enumerate(logs):
                piece = log.cut(round(from_s * log.rate_hz), round((from_s + step_s) * log.rate_hz))
                gap = jumped or event == "restart" or step % steps == 0
                piece = replace(piece, start_s=log.start_s + offset_s + step * step_s, gap=gap)
                for one in spoiled(piece, mishap, own, rng):
                    if mishap == "frozen companion":
                        rows = ~np.isin(one.names, own)
                        one.samples[rows] = frozen.setdefault(number, one.samples[rows, :1].copy())
                    bench.feed(one)
            jumped = False
            bench.analysis.tick(step_s)
            assert step < patience or bench.standing(), f"step {step}, under {mishap}"
        assert not [key for key in bench.problems.shown() if key.startswith("monitor/")]
