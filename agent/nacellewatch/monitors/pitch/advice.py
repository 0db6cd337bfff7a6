"""What a technician should do about each of the pitch monitor's alarms."""

from dataclasses import replace

from nacellewatch.monitors.advice import WAVEFORM_SENSOR_STEPS, Advice, bearing_defects
from nacellewatch.monitors.learning import GROWTH, GROWTH_ADVICE

_STEP = "Pitch through the whole range, and watch the drive's torque at the impacts."
_WEAR = replace(
    GROWTH_ADVICE,
    title="wear without distinct impacts",
    step="Take a grease sample, and compare the drive's torque with the other blades'. After a repair or a change of "
    "sensor, reset the baseline.",
)

ADVICE = Advice(
    bearing_defects(dict.fromkeys(("inner", "outer", "ball", "unlocated"), _STEP)) | {GROWTH: _WEAR},
    WAVEFORM_SENSOR_STEPS,
    unit="set of strokes",
    counts_faults=True,
)
