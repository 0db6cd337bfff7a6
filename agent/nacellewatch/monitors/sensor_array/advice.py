from nacellewatch.monitors.advice import Advice, FaultAdvice

ADVICE = Advice(
    {
        "structure": FaultAdvice(
            "the strain pattern has changed",
            "Inspect the blade for damage or ice. If its load or set-up was changed on purpose, calibrate again.",
        )
    },
    {
        "chirp": "Check the grating's spectrum for a split or widened peak.",
        "dead": "Check the connector, the fibre or cable, and the interrogator.",
        "intermittent": "Clean and reseat the connector, and look for a tight bend.",
        "loose": "Check the sensor's bond.",
        "detached": "Bond or replace the sensor.",
    },
    without_one_sensor="Until then, only a prediction stands in for a faulty sensor.",
    unit="row",
)
