import base64

import numpy as np
import pytest

from nacellewatch.report.spectra import amplitude_spectrum, spectrum_panel


@pytest.mark.parametrize("count", [4096, 300_000])
def test_a_sine_reads_as_its_rms_at_its_frequency(count):
    lines, bin_hz = amplitude_spectrum(5 + 3 * np.sin(2 * np.pi * 500 * np.arange(count) / 4096), 4096)
    assert np.argmax(lines) * bin_hz == 500
    assert lines.max() == pytest.approx(3 / np.sqrt(2), rel=1e-3)


def test_the_panel_has_hz_and_orders_and_needs_a_signal():
    noise = np.random.default_rng(0).standard_normal(12_000)
    noise[100] = np.nan
    svg = base64.b64decode(spectrum_panel(noise, 12_000, "g", 1500).image.partition(",")[2]).decode()
    assert "Frequency, Hz" in svg and "Order of the shaft at 1,500 rpm" in svg
    assert spectrum_panel(np.zeros(1000), 12_000, "g") is None
    assert spectrum_panel(noise[:1], 12_000, "g") is None
