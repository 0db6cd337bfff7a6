import numpy as np
import pytest

from nacellewatch.core.findings import Finding
from nacellewatch.replay.history import MonitorHistory
from nacellewatch.report.panels.temperature import fit_panel


@pytest.mark.parametrize(
    ("error_k", "rise_k", "warning_k", "poor"),
    [(0.3, 0, 1.5, False), (0.3, 15, 1.5, False), (6, 60, 1.5, False), (6, 0, 1.5, True), (1, 0, 9, True)],
)
def test_a_poor_fit_is_called_that_and_a_fault_is_not(error_k, rise_k, warning_k, poor):
    past, rng = MonitorHistory(detailed=True), np.random.default_rng(0)
    for hour in range(900):
        expected = 50 + 5 * np.sin(hour / 5)
        values = {"measured": expected + rng.normal(0, error_k) + rise_k * hour / 900, "expected": expected}
        past.note(Finding("m", 2e9 + 3600 * hour, "ok", "", indicators=values, limits={"state_k": (warning_k, 15)}))
    assert ("The fit is poor" in fit_panel(past).caption) == poor
