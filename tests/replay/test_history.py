import pickle

import numpy as np
import pytest

from nacellewatch.core.findings import Finding
from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.replay.history import MonitorHistory
from nacellewatch.replay.trend import MAX_POINTS, Trend
from testbed.streams import block


def test_a_long_trend_keeps_its_mean_its_span_and_every_peak():
    values, trend = np.random.default_rng(0).normal(size=12_345), Trend()
    values[7777] = 50
    for time_s, value in enumerate(values.tolist()):
        trend.add(time_s, value)
    assert MAX_POINTS / 2 <= len(trend.points) <= MAX_POINTS
    assert (trend.points[0].first_s, trend.points[-1].last_s) == (0, len(values) - 1)
    for point in trend.points:
        pooled = values[point.first_s : point.last_s + 1]
        assert (point.low, point.high, point.count) == (pooled.min(), pooled.max(), len(pooled))
        assert point.total == pytest.approx(pooled.sum())


def test_ten_times_the_findings_take_no_more_memory():
    def size(count):
        past = MonitorHistory(detailed=True)
        for at in range(count):
            evidence = Diagnosis("outer", "", evidence=np.zeros(1000))
            finding = Finding("m", at, "alarm", "", "outer", indicators={"severity": at / 7}, evidence=evidence)
            past.announce(finding)
            past.note(finding)
            past.note(Finding("m", at, None, f"a new reason, {at:b}".replace("0", "a").replace("1", "b")))
        return len(pickle.dumps(past))

    assert size(20 * MAX_POINTS) < 1.2 * size(2 * MAX_POINTS)


def test_the_evidence_kept_is_the_clearest_of_the_fault_that_stands():
    past = MonitorHistory(detailed=True)
    for at, (fault, severity) in enumerate([("ball", 9), ("outer", 2), ("outer", 4), ("outer", 3), (None, 0.1)]):
        level, evidence = "alarm" if fault else "ok", Diagnosis(fault or "healthy", "")
        finding = Finding(
            "m", at, level, "", fault, indicators={"severity": severity}, evidence=evidence, capture=block(x=[0])
        )
        if at == 1:
            past.announce(finding)
        past.note(finding)
    assert (past.clearest.time_s, past.latest[None].time_s) == (2, 4)
