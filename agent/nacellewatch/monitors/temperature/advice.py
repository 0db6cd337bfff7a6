from nacellewatch.monitors.advice import Advice, FaultAdvice

ADVICE = Advice(
    {
        "overheating": FaultAdvice(
            "running too warm",
            "Check lubricant, filter and cooling, and compare the sensor with a second thermometer.",
            at_limit="Consider reducing power until it is inspected.",
        )
    },
    {"reads_low": "Check that the sensor is seated. If the bearing was repaired, list the date under `repairs`."},
    unit="hour",
    counts_unjudged=True,
)
