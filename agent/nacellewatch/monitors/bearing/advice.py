from nacellewatch.monitors.advice import TURNING_FAULTS, WAVEFORM_SENSOR_STEPS, Advice
from nacellewatch.monitors.learning import GROWTH, GROWTH_ADVICE

ADVICE = Advice(
    {**TURNING_FAULTS, GROWTH: GROWTH_ADVICE},
    WAVEFORM_SENSOR_STEPS,
    unit="capture",
    counts_faults=True,
    counts_unjudged=True,
)
