from nacellewatch.monitors.advice import WAVEFORM_SENSOR_STEPS, Advice, FaultAdvice, bearing_defects

_WHERE_TO_LOOK = {
    "inner": "Look at the inner raceway and the ring's fit on the shaft.",
    "outer": "Look at the outer raceway in the load zone.",
    "ball": "Look at the rolling elements, and for metal in the lubricant.",
    "cage": "Look at the cage and the lubrication; a cage can fail quickly.",
    "unlocated": "Check the configured speed and orders, which may explain why no element can be named.",
}

ADVICE = Advice(
    {
        **bearing_defects(_WHERE_TO_LOOK),
        "vibration": FaultAdvice("vibration over its limit", "Check alignment, balance, couplings and mounting bolts."),
    },
    WAVEFORM_SENSOR_STEPS,
    unit="capture",
    counts_faults=True,
    counts_unjudged=True,
)
