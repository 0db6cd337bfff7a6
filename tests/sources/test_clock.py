from types import SimpleNamespace

import numpy as np
import pytest

from nacellewatch.sources import clock as clock_module
from nacellewatch.sources.clock import SampleClock


@pytest.fixture
def host(monkeypatch):
    host = SimpleNamespace(steady_s=5000.0, offset_s=1.8e9)
    host.monotonic, host.time = lambda: host.steady_s, lambda: host.steady_s + host.offset_s
    monkeypatch.setattr(clock_module, "time", host)
    return host


def stream(host, clock, blocks, count, every_s, jitter_s=0.0):
    """For each block: its start, whether time jumped, and how far its end is ahead of the host's clock."""
    rows, begun_s = [], host.steady_s
    for number, late_s in enumerate(np.random.default_rng(1).uniform(0, jitter_s, blocks), 1):
        host.steady_s = begun_s + number * every_s + late_s
        start_s, jumped = clock.stamp(count)
        rows.append((start_s, jumped, start_s + count / clock.rate_hz - host.time()))
    return np.array(rows).T


@pytest.mark.parametrize("drift", [-200e-6, 200e-6])
def test_three_months_of_drift_bring_no_gap_and_no_error_in_time(host, drift):
    clock = SampleClock(1000)
    _, jumped, ahead_s = stream(host, clock, 90 * 1440, 60_000, 60 * (1 + drift), jitter_s=0.05)
    assert not jumped[1:].any()
    assert np.abs(ahead_s).max() < 0.1  # Unfollowed, it would be 26 minutes.


@pytest.mark.parametrize("drift", [-0.03, -100e-6, 100e-6, 0.03])
def test_short_blocks_follow_a_drifting_device_smoothly(host, drift):
    clock = SampleClock(12000)
    start_s, jumped, ahead_s = stream(host, clock, 10_000, 1200, 0.1 * (1 + drift), jitter_s=0.03)
    assert not jumped[1:].any()
    assert np.abs(ahead_s).max() < 0.05 + 32 * abs(drift)
    assert np.abs(np.diff(start_s) / 0.1 - 1).max() < 0.002 + abs(drift)
    assert clock.measured_hz == pytest.approx(12000 / (1 + drift), rel=1e-3)


@pytest.mark.parametrize("step_s", [-86400 * 365, -5, 5, 86400 * 365 * 50])
def test_a_step_of_the_host_clock_is_followed_at_once_with_one_gap(host, step_s):
    clock = SampleClock(1000)
    stream(host, clock, 50, 100, 0.1)
    host.offset_s += step_s
    _, jumped, ahead_s = stream(host, clock, 50, 100, 0.1)
    assert jumped.tolist() == [1] + [0] * 49
    assert np.abs(ahead_s).max() < 0.01


def test_a_stream_faster_than_real_time_is_continuous_even_across_a_pause(host):
    clock = SampleClock(12000)
    first = stream(host, clock, 100, 24000, 0.05)
    host.steady_s += 30
    start_s, jumped, _ = np.hstack([first, stream(host, clock, 100, 24000, 0.05)])
    assert not jumped[1:].any()
    assert np.diff(start_s) == pytest.approx(2, abs=1e-6)


def test_a_silence_is_a_gap(host):
    clock = SampleClock(1000)
    stream(host, clock, 50, 100, 0.1)
    host.steady_s += 10
    _, jumped, ahead_s = stream(host, clock, 2, 100, 0.1)
    assert jumped.tolist() == [1, 0]
    assert np.abs(ahead_s).max() < 0.01


def test_a_backlog_after_a_stall_of_the_host_is_no_gap(host):
    clock = SampleClock(1000)
    stream(host, clock, 50, 100, 0.1)
    assert not stream(host, clock, 1, 8000, 8)[1].any()


def test_a_device_at_half_its_rate_is_measured_and_its_time_stays_near(host):
    clock = SampleClock(1000)
    _, jumped, ahead_s = stream(host, clock, 3000, 100, 0.2)
    assert not jumped[1:500].any()
    assert ahead_s.min() > -63
    assert clock.measured_hz == pytest.approx(500, rel=0.01)


def test_ten_minute_values_are_stamped_as_they_arrive(host):
    clock = SampleClock(1 / 600)
    start_s, jumped, _ = stream(host, clock, 200, 1, 600, jitter_s=3)
    assert not jumped[1:].any()
    assert start_s[-1] == pytest.approx(host.time(), abs=3)
