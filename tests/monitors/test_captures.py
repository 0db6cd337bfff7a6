"""Short losses in a stream."""

from dataclasses import replace

import numpy as np
import pytest

from nacellewatch.monitors.captures import CaptureCutter
from nacellewatch.simulation import vibration
from testbed.machines import simulated
from testbed.streams import RATE_HZ, RPM, bearing, block, config_of, cut, run, told, waveform


def lossy(whole, every_s, lost_s, known=True):
    """Without the end of each `every_s`. A loss that is not `known` does not show in the time stamps."""
    step, lost = round(every_s * whole.rate_hz), round(lost_s * whole.rate_hz)
    pieces = [whole.cut(first, first + step - lost) for first in range(0, len(whole), step)]
    late_s = 0 if known else lost / whole.rate_hz
    return [replace(piece, gap=True, start_s=piece.start_s - k * late_s) for k, piece in enumerate(pieces)]


@pytest.mark.parametrize("element", ["outer", None])
@pytest.mark.parametrize("keys", [{}, {"downsample_to_hz": 6000}, {"tacho_signal": "t", "pulses_per_turn": 4}], ids=str)
@pytest.mark.parametrize(("every_s", "lost_s", "known"), [(4, 0.01, True), (0.5, 0.01, True), (3, 0.001, False)])
def test_a_stream_that_keeps_breaking_is_judged(every_s, lost_s, known, keys, element):
    tacho = 4 * vibration.turns_of(np.full(40 * RATE_HZ, RPM), RATE_HZ) % 1 < 0.5
    blocks = lossy(block(x=waveform(40, element, size=20), t=tacho), every_s, lost_s, known)
    config = config_of(de=bearing(capture_s=5, **keys))
    alarms, findings = run(config, cut(blocks, 0.1))
    assert [(where, fault) for where, _, fault in told(alarms)] == ([("de", "outer")] if element else [])
    assert sum(finding.key is None and finding.level is not None for finding in findings) >= (7 if known else 3)
    assert run(config, cut(blocks, 0.37))[0] == alarms


def test_losses_at_a_fault_frequency_accuse_nothing():
    levels = []
    for seed in range(60):
        samples, rate_hz, rpm, orders = simulated(seed)
        # As often as may be bridged, and in step with every other impact that an outer race's defect would give.
        every_s = 2 * np.ceil(orders["outer"] * rpm / 60 / 60) * 60 / rpm / orders["outer"]
        config = config_of(de=bearing(rpm=rpm, orders=orders, capture_s=len(samples) / rate_hz - 0.1))
        _, findings = run(config, lossy(block(rate_hz, x=samples), every_s, 0.001))
        levels.append(next(finding.level for finding in findings if finding.key is None))
    assert set(levels) <= {"ok", None}
    assert levels.count("ok") >= 54


def test_a_bridge_carries_tones_on():
    time_s = np.arange(2 * RATE_HZ) / RATE_HZ
    tones = np.sin(2 * np.pi * 689 * time_s) + 0.5 * np.sin(2 * np.pi * 1378 * time_s + 1) + 3
    cutter = CaptureCutter("x", 1, 0, pieces=True)
    capture = next(one for piece in lossy(block(x=tones), 0.3, 0.01) for one in cutter.feed(piece))
    assert np.abs(capture.samples[0] - tones[:RATE_HZ]).max() < 0.02


def test_a_broadband_level_is_measured_across_garbled_lines():
    limit = {"quantity": "acceleration", "band_hz": [0.5, 5000], "warning": 30, "alarm": 40, "average_s": 12}
    blocks = lossy(block(unit="m/s2", x=50 * waveform(37)), 3, 0.001, known=False)
    alarms, _ = run(config_of(de=bearing(broadband=[limit], every_s=600)), blocks)
    assert [(alarm["fault"], round(alarm["rms"], -1)) for alarm in alarms] == [("vibration", 60)]
