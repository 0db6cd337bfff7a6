from nacellewatch.monitors.advice import TURNING_FAULTS, WAVEFORM_SENSOR_STEPS, Advice, FaultAdvice
from nacellewatch.monitors.learning import GROWTH, GROWTH_ADVICE

_URGENCY = {
    "alarm": "Plan a borescope inspection soon, and take an oil sample.",
    "warning": "Inspect at the next visit, and sooner if the trend rises.",
    "defect": "Confirm with a second recording, then plan a borescope inspection.",
}

ADVICE = Advice(
    {
        **TURNING_FAULTS,
        "tooth": FaultAdvice(
            "damaged tooth",
            "Turn the gear through, and look for a cracked, pitted or broken tooth.",
            _URGENCY,
            graded=True,
        ),
        "imbalance": FaultAdvice(
            "imbalance",
            "On the rotor, look for ice, damage or a pitch offset; on a shaft, at its coupling and brake disc.",
        ),
        GROWTH: GROWTH_ADVICE,
    },
    WAVEFORM_SENSOR_STEPS,
    without_one_sensor="Until then the other sensors judge, and no alarm is cleared.",
    unit="capture",
    counts_faults=True,
    counts_unjudged=True,
)
