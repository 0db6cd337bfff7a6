import numpy as np
import pytest

from testbed.streams import bearing, block, config_of, run


@pytest.mark.parametrize("rate_hz", [12_000, 25_600])
@pytest.mark.parametrize(("tone_hz", "read"), [(10, 5), (10.4, 5), (11.5, 5), (157.3, 5), (1000, 5), (9, 0), (1002, 0)])
def test_a_tone_within_the_band_reads_true_up_to_its_edges(rate_hz, tone_hz, read):
    limit = {"quantity": "velocity", "band_hz": [10, 1000], "warning": 6, "alarm": 10, "average_s": 4}
    omega = 2 * np.pi * tone_hz
    samples = 0.005 * 2**0.5 * omega * np.sin(omega * np.arange(9 * rate_hz) / rate_hz + 1)
    samples += np.random.default_rng(0).normal(0, 0.05, len(samples))
    _, findings = run(config_of(de=bearing(broadband=[limit], every_s=600)), [block(rate_hz, unit="m/s2", x=samples)])
    levels = [finding.indicators[finding.key] for finding in findings if finding.key == "velocity_10-1000hz"]
    assert levels == pytest.approx([read] * 2, abs=0.1 if read else 0.5)
