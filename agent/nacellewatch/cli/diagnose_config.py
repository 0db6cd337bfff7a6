"""`diagnose --config`: one recording, judged as a whole by one monitor of a config."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from nacellewatch.cli.options import warn
from nacellewatch.config import Config, load_config
from nacellewatch.config.alarms import AlarmConfig
from nacellewatch.config.base import validate
from nacellewatch.config.monitor import MonitorConfig
from nacellewatch.core.errors import InputError, choices, without_controls
from nacellewatch.core.findings import Finding
from nacellewatch.monitors.rotating import RotatingConfig
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.replay.turbine import Replay

_LONGEST_S = 60.0  # A longer recording is judged in captures of this length, or of `capture_s` if that is more.


def diagnose_with(
    path: Path,
    name: str | None,
    file: Path,
    reading: ReadOptions,
    channel: str | None,
    rpm: float | None,
    as_json: bool,
    report: Path | None,
) -> None:
    """`channel` stands in for the monitor's only sensor, and `rpm` for its speed keys."""
    config = _for_one_recording(load_config(path), name, rpm)
    ((name, monitor),) = config.monitors.items()
    if channel is not None:
        if len(sensors := [one for one in monitor.all_signals if one not in monitor.recorded_companions]) > 1:
            raise InputError(f"--channel names one channel, but the monitor reads {', '.join(sensors)}")
        reading = replace(reading, aliases=(*reading.aliases, f"{sensors[0]}={channel}"))

    def replayed(config: Config) -> tuple[Replay, list[dict[str, Any]]]:
        replay = Replay(config, [file], reading, warn, detailed=bool(report))
        return replay, [one for step in replay.steps() for one in map(_summary, step.findings)]

    try:
        replay, findings = replayed(config)
    except InputError as error:
        lacking = next((one for one in monitor.recorded_companions if f"no signal {one!r}" in str(error)), None)
        if lacking is None or (alone := _without(monitor, lacking)) is None:
            raise
        warn(f"{file} has no {lacking}, so it is judged without")
        replay, findings = replayed(config.model_copy(update={"monitors": {name: alone}}))
    outcome = replay.outcome()
    result = _result(findings, outcome.monitors[0].text) | {"unseen": replay.history.monitors[name].unseen}
    if report:
        from nacellewatch.report.pages import write_turbine

        write_turbine(report, outcome, replay.history, lambda share: None)
    print(json.dumps(result) if as_json else "\n".join(map(without_controls, _lines(result))))


def _for_one_recording(config: Config, name: str | None, rpm: float | None) -> Config:
    monitors = {key: one for key, one in config.monitors.items() if isinstance(one, RotatingConfig)}
    if not monitors:
        raise InputError(
            "--config: it has no monitor of a drivetrain or a turning bearing; use `replay` for the others"
        )
    if name is None:  # That which hears most, as a drivetrain among single bearings does.
        sizes = {key: len(one.alarm_keys) for key, one in monitors.items()}
        widest = [key for key, size in sizes.items() if size == max(sizes.values())]
        if len(widest) > 1:
            raise InputError(f"--config has several monitors; choose one with --monitor: {', '.join(monitors)}")
        name = widest[0]
    if name not in monitors:
        raise InputError(
            f"--monitor {name}: no such drivetrain or bearing; {choices(name, monitors, 'the config has')}"
        )
    at_once = AlarmConfig(raise_after=1, window=1, clear_after=1000)
    keys: dict[str, Any] = {"capture_s": max(monitors[name].capture_s, _LONGEST_S), "every_s": 0, "alarms": at_once}
    if rpm is not None:
        if not 0 < rpm <= 100_000:
            raise InputError(f"--rpm {rpm:g}: should be above 0, and at most 100,000")
        keys |= {"rpm": rpm, "speed_signal": None, "tacho_signal": None}
    return config.model_copy(update={"monitors": {name: monitors[name].model_copy(update=keys)}})


def _without(monitor: MonitorConfig, signal: str) -> MonitorConfig | None:
    """The same monitor without a companion signal, if it can do without."""
    keys = {key: value for key, value in monitor if key in monitor.model_fields_set and value != signal}
    try:
        return validate(type(monitor), keys, "")
    except InputError:
        return None


def _summary(finding: Finding) -> dict[str, Any]:
    """Without the samples, which a long recording could not keep."""
    head = {"component": finding.key, "fault": finding.fault, "level": finding.level, "text": finding.text}
    return head | {**finding.figures, "subject": finding.subject, "indicators": dict(finding.indicators)}


def _result(findings: list[dict[str, Any]], why_not: str) -> dict[str, Any]:
    worst: dict[str | None, dict[str, Any]] = {}
    for one in sorted(findings, key=lambda one: -one.get("severity", 0)):
        if one["level"] in ("warning", "alarm"):
            worst.setdefault(one["component"], {key: value for key, value in one.items() if key != "indicators"})
    faults = [one for one in worst.values() if one["subject"] == "component"]
    judged = [one for one in findings if one["component"] is None and one["level"]]
    if faults:
        verdict, reason = faults[0]["fault"], faults[0]["text"]
    else:
        verdict, reason = ("healthy", judged[-1]["text"]) if judged else ("inconclusive", why_not)
    indicators = judged[-1]["indicators"] if judged else {}
    return {
        "verdict": verdict,
        "component": faults[0]["component"] if faults else None,
        "reason": reason,
        "severity": indicators.get("severity", 0.0),
        "rpm": indicators.get("rpm"),
        "faults": faults,
        "sensor_faults": [one for one in worst.values() if one["subject"] == "sensor"],
        "indicators": indicators,
    }


def _lines(result: dict[str, Any]) -> list[str]:
    lines = [f"{one['fault']}: {one['component'] or 'no one part'}: {one['text']}" for one in result["faults"]]
    lines = lines or [f"{result['verdict']}: {result['reason']}"]
    lines += [f"{one['component']}: {one['text']}" for one in result["sensor_faults"]]
    if result["rpm"] is not None:
        trust = result["indicators"].get("speed_trust")
        source = f", from the meshes with a trust of {trust:.2f}" if trust else ""
        lines.append(f"{result['rpm']:.5g} rpm{source}; severity {result['severity']:.2f} (limit 1)")
    if result["verdict"] == "healthy" and result["unseen"]:
        lines += ["", "It could not have seen:", *(f"- {phrase}" for phrase in result["unseen"])]
    return lines
