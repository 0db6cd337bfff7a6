"""What a technician should do about each of the pitch monitor's alarms."""

from nacellewatch.monitors.advice import WAVEFORM_SENSOR_STEPS, Advice, bearing_defects

_STEP = "Pitch through the whole range, and watch the drive's torque at the impacts."

ADVICE = Advice(
    bearing_defects(dict.fromkeys(("inner", "outer", "ball", "unlocated"), _STEP)),
    WAVEFORM_SENSOR_STEPS,
    unit="set of strokes",
    counts_faults=True,
)
