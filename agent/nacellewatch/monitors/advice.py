"""The words in which a monitor's findings reach people: a name for each fault, and the usual next step."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from nacellewatch.core.verdicts import WORDS


@dataclass(frozen=True)
class FaultAdvice:
    title: str
    step: str
    """What to look at."""
    urgency: Mapping[str, str] = field(default_factory=dict)
    """How soon, by level. It is said before `step`."""
    at_limit: str = ""
    """For a fault that is forecast: what to do about an alarm that has no forecast, since the limit is at hand."""
    graded: bool = False
    """Its findings carry the indicator `severity`, with a limit of 1."""

    def steps(self, level: str) -> str:
        return f"{self.urgency.get(level, '')} {self.step}".strip()


@dataclass(frozen=True)
class Advice:
    faults: Mapping[str, FaultAdvice] = field(default_factory=dict)
    """For findings about a component, by `fault`."""
    sensor_steps: Mapping[str, str] = field(default_factory=dict)
    """For findings about a sensor, by `fault`."""
    without_one_sensor: str = "Until then, do not take silence for health."
    unit: str = "finding"
    """What one verdict rests on, as a noun that can be counted."""
    counts_faults: bool = False
    """Each verdict stands alone, so it is worth saying how many were faulty."""
    counts_unjudged: bool = False
    """Each finding without a level stands for one `unit` that was not judged."""

    def on(self, fault: str | None) -> FaultAdvice:
        return self.faults.get(fault or "") or FaultAdvice(fault or "fault", "Inspect the part.")

    def on_sensor(self, fault: str | None) -> str:
        return self.sensor_steps.get(fault or "", "Check the sensor, its cable and its supply.")


BLIND_ADVICE = "Remove that cause. Until then, do not take silence for health."
WAVEFORM_SENSOR_STEPS = {"clipped": "Widen the input range, or fit a less sensitive sensor."}

# `defect` is the state of a single recording's verdict, which no later one has confirmed.
_BEARING_URGENCY = {
    "alarm": "Plan an inspection soon, take a lubricant sample, and check that a spare is at hand.",
    "warning": "Inspect at the next visit, and sooner if the trend rises.",
    "defect": "Confirm with a second recording, then plan an inspection and take a lubricant sample.",
}


def bearing_defects(steps: Mapping[str, str]) -> dict[str, FaultAdvice]:
    """The advice on a rolling bearing's defects, given where to look for each."""
    return {fault: FaultAdvice(WORDS[fault], step, _BEARING_URGENCY, graded=True) for fault, step in steps.items()}


TURNING_FAULTS = {
    **bearing_defects(
        {
            "inner": "Look at the inner raceway and the ring's fit on the shaft.",
            "outer": "Look at the outer raceway in the load zone.",
            "ball": "Look at the rolling elements, and for metal in the lubricant.",
            "cage": "Look at the cage and the lubrication; a cage can fail quickly.",
            "unlocated": "Check the configured speed and orders, which may explain why no element can be named.",
        }
    ),
    "vibration": FaultAdvice("vibration over its limit", "Check alignment, balance, couplings and mounting bolts."),
}
"""For any monitor of turning bearings."""
