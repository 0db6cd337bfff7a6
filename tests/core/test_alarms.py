import pytest

from nacellewatch.config.alarms import AlarmConfig
from nacellewatch.core.alarms import AlarmState, advance
from nacellewatch.core.findings import Finding

FINDINGS = {
    ".": {"level": "ok"},
    "~": {"level": "ok", "holds": "warning"},
    "?": {"level": None},
    "o": {"level": "warning", "fault": "outer"},
    "i": {"level": "warning", "fault": "inner"},
    "O": {"level": "alarm", "fault": "outer"},
    "S": {"level": "alarm", "fault": "hot", "settled": True},
}


@pytest.mark.parametrize(
    ("findings", "expected"),
    [
        ("oooooooo", [(2, "warning", "outer")]),
        ("o.o.o", [(4, "warning", "outer")]),
        ("o..o..o..o", []),
        ("o?????oo", [(7, "warning", "outer")]),
        ("ooo??????????", [(2, "warning", "outer")]),
        ("ooo~~~~~~~~~......", [(2, "warning", "outer"), (17, "ok", None)]),
        ("ooo.....o.....", [(2, "warning", "outer")]),
        ("oooOOOoooooo", [(2, "warning", "outer"), (5, "alarm", "outer"), (11, "warning", "outer")]),
        ("oooioioioioi", [(2, "warning", "outer")]),
        ("oooiiiii", [(2, "warning", "outer"), (7, "warning", "inner")]),
        ("oioo", [(2, "warning", "unlocated"), (3, "warning", "outer")]),
        ("SS", [(0, "alarm", "hot")]),
    ],
)
def test_one_announcement_a_change_of_state(findings, expected):
    state, announced = AlarmState(), []
    for index, letter in enumerate(findings):
        state, change = advance(state, Finding("m", index, text="", **FINDINGS[letter]), AlarmConfig())
        if change:
            announced.append((index, change.level, change.fault))
    assert announced == expected
