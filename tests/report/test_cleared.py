from nacellewatch.core.findings import Finding
from nacellewatch.replay.history import MonitorHistory
from nacellewatch.report.advice import cleared_card


def test_a_sensor_that_keeps_failing_is_not_called_cured_or_damaged():
    past = MonitorHistory(False)
    for hour in range(28):
        past.announce(Finding("m", 3600.0 * hour, "ok" if hour % 2 else "warning", "stuck", key="a", subject="sensor"))
    card = cleared_card("temperature", *past.cleared, past.raise_counts["a"])
    assert "raised 14 times" in card.detail
    assert "do not take it for cured" in card.advice
    assert "damage" not in card.advice
