"""A simulated wind farm with some months of history, for `console --demo`.

Its trends are drawn from formulas, and no monitor has judged them. Its captures are simulated waveforms.
"""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from nacellewatch.core.blocks import iso_time
from nacellewatch.core.findings import BLIND, Finding, Level
from nacellewatch.core.messages import Message, alarm_message
from nacellewatch.core.verdicts import WORDS
from nacellewatch.dsp.types import Signal
from nacellewatch.gateway.status import Status
from nacellewatch.office.console import alarms, trends, work
from nacellewatch.office.console.database import DAY_S, Database, Db
from nacellewatch.office.console.intake import Intake
from nacellewatch.simulation.demo.broker import embedded_broker
from nacellewatch.simulation.farm_gateways import SimulatedTurbine, answering

DAYS = 120
TURBINES = tuple(f"T{number:02}" for number in range(1, 25))
KINDS = {
    **dict.fromkeys(("generator_de", "generator_nde", "gearbox_hss"), "bearing"),
    "gearbox_temp": "temperature",
    "blade_a": "sensor_array",
}
_LIMITS = {"severity": (1.0, 2.0), "state_k": (3.0, 12.0), "disagreement": (1.0,)}


@dataclass(frozen=True)
class _FarmFault:
    """It grows exponentially, from `began` days ago to `peak` on the day of its repair, or today."""

    monitor: str
    fault: str
    began: float
    peak: float
    repaired: float | None = None


_DAMAGE = {
    "T07": _FarmFault("generator_de", "outer", 55, 4.6),
    "T12": _FarmFault("gearbox_temp", "overheating", 70, 6.5),
    "T03": _FarmFault("gearbox_hss", "inner", 80, 1.25),
    "T21": _FarmFault("generator_nde", "ball", 110, 1.05),
    "T09": _FarmFault("generator_de", "inner", 105, 2.8, repaired=48),
}
_SILENT_DAYS = {"T15": 1.3}
_BLIND = {"T05": "generator_nde"}
_LEARNING = ("T23", "T24")
# Turbine, days ago, name, note, and for how many days it is shelved.
_NOTES = (
    ("T03", 4, "control room", "Oil sample taken. Borescope booked for the next service.", None),
    ("T21", 2, "planning", "Known and slow. To be changed with the generator in spring.", 60),
)


@contextmanager
def simulated_farm() -> Iterator[tuple[str, Path]]:
    """Yields the URL of its broker, and a console's data folder with its history."""
    with TemporaryDirectory(prefix="nacellewatch-") as folder, embedded_broker() as url:
        with closing(Database(Path(folder))) as database, database.writing() as db:
            turbines = write_history(db, time.time())
        with answering(url, turbines):
            yield url, Path(folder)


def healthy_trends(rng: np.random.Generator, kind: str, wind: Signal) -> dict[str, Signal]:
    """A healthy monitor's indicators, for each value of `wind`, which is about 0 with a spread of 1."""

    def scatter(level: float, share: float) -> Signal:
        return level * rng.uniform(0.85, 1.15) * np.exp(share * rng.standard_normal(len(wind)))

    if kind == "temperature":
        drift = np.convolve(rng.standard_normal(len(wind) + 199), np.hanning(200) / 35, "valid")
        return {"state_k": drift, "residual_k": drift + 0.7 * rng.standard_normal(len(wind))}
    if kind == "sensor_array":
        return {"disagreement": scatter(0.3, 0.1)}
    rpm = np.clip(1400 + 200 * wind + 30 * rng.standard_normal(len(wind)), 1000, 1750)
    return {
        "severity": scatter(0.22, 0.15),
        "rms": scatter(0.11, 0.05) * rpm / 1400,
        "kurtosis": scatter(3, 0.03),
        "rpm": rpm,
    }


def write_trends(db: Db, turbine: str, monitor: str, times_s: Signal, values: dict[str, Signal]) -> None:
    for name, own in values.items():
        trends.add(db, turbine, monitor, name, list(zip(times_s.tolist(), own.tolist(), strict=True)))
        if name in _LIMITS:
            trends.set_limits(db, turbine, monitor, name, _LIMITS[name])


def health(kinds: dict[str, str]) -> dict[str, Any]:
    """The status of a gateway with nothing wrong."""
    sources = {name: {"state": "ok", "lost_samples": 0, "garbage": 0} for name in ("drivetrain", "blades", "scada")}
    dropped = dict.fromkeys(("samples", "captures", "messages"), 0)
    return {"revision": 4, "sources": sources, "dropped": dropped, "problems": {}, "unjudged": {}, "kinds": kinds}


def write_history(db: Db, now_s: float) -> list[SimulatedTurbine]:
    """Fill a console's database. Returns the turbines that are online."""
    rng, intake, online = np.random.default_rng(7), Intake(), []
    days_ago = np.arange(DAYS * 24, 0, -1) / 24 - 0.03
    wind = np.convolve(rng.standard_normal(len(days_ago) + 59), np.hanning(60) / 4.7, "valid")
    for name in TURBINES:
        findings, damage = _mishaps(name, now_s), _DAMAGE.get(name)
        for monitor, kind in KINDS.items():
            values, last = (
                healthy_trends(rng, kind, wind),
                0.4 if _BLIND.get(name) == monitor else _SILENT_DAYS.get(name, 0),
            )
            if damage and damage.monitor == monitor:
                findings += _spoil(rng, values, damage, days_ago, now_s)
            kept = (
                (days_ago > last) & (days_ago < (6 if name in _LEARNING else DAYS)) & ((wind > -1.9) | (days_ago < 3))
            )
            write_trends(
                db, name, monitor, now_s - DAY_S * days_ago[kept], {key: one[kept] for key, one in values.items()}
            )
        turbine = SimulatedTurbine(name, _health_of(name), len(findings))
        messages = [alarm_message(name, seq, finding) for seq, finding in enumerate(findings, 1)]
        intake.take(db, messages, now_s)
        turbine.announced = dict(enumerate(findings, 1))
        turbine.standing = {(one["monitor"], one["component"]): one["fault"] for one in alarms.standing(db, name)}
        intake.take(db, _statuses(turbine), now_s - DAY_S * _SILENT_DAYS.get(name, 0))
        if damage and damage.repaired:
            entry = work.Entry(
                "control room", "Bearing replaced. Spalling over 40 mm.", now_s - DAY_S * damage.repaired
            )
            work.report_repair(db, name, damage.monitor, entry)
        online += [turbine] * (name not in _SILENT_DAYS)
    for name, days, user, note, shelf_days in _NOTES:
        alarm, entry = alarms.standing(db, name)[0], work.Entry(user, note, now_s - days * DAY_S)
        if shelf_days:
            work.shelve(db, alarm, now_s + shelf_days * DAY_S, entry)
        else:
            work.acknowledge(db, alarm, entry)
    return online


def _statuses(turbine: SimulatedTurbine) -> list[Message]:
    will = Status(turbine.name).will
    return [turbine.status(), *[Message(will.topic, will.payload)] * (turbine.name in _SILENT_DAYS)]


def _health_of(name: str) -> dict[str, Any]:
    own = health(KINDS)
    if name in _BLIND:
        own["unjudged"] = {_BLIND[name]: "the speed signal is frozen"}
    if name in _LEARNING:
        own["learning"] = {monitor: 40 for monitor, kind in KINDS.items() if kind == "bearing"}
    return own


def _mishaps(name: str, now_s: float) -> list[Finding]:
    if name in _BLIND:
        return [Finding(_BLIND[name], now_s - 0.36 * DAY_S, "warning", "the speed signal is frozen", BLIND, BLIND)]
    if name == "T18":
        return [
            Finding("blade_a", now_s - 5.2 * DAY_S, "alarm", "the sensor reads too little strain", "loose", "fbg_4")
        ]
    return []


def _spoil(
    rng: np.random.Generator, values: dict[str, Signal], damage: _FarmFault, days_ago: Signal, now_s: float
) -> list[Finding]:
    """Add the damage to a monitor's trends, and return the messages that it would have brought."""
    end = damage.repaired or 0
    share = np.clip((damage.began - days_ago) / (damage.began - end), 0, None) * (days_ago >= end)
    size, main = damage.peak * np.expm1(3 * share) / np.expm1(3), next(iter(values))
    if main == "severity":
        values["severity"] += size * np.exp(0.09 * rng.standard_normal(len(size)))
        values["rms"] *= 1 + 0.12 * size
        values["kurtosis"] += 0.5 * size
    else:
        values["state_k"], values["residual_k"] = (values[key] + size for key in ("state_k", "residual_k"))
    findings = []
    levels: tuple[Level, ...] = ("warning", "alarm")
    for level, limit in zip(levels, _LIMITS[main], strict=True):
        if (over := np.flatnonzero(values[main] > limit)).size >= 3:
            time_s, value = now_s - DAY_S * days_ago[at := over[2]], float(values[main][at])
            text, figures = f"{value:.1f} K warmer than normal, and rising", dict[str, Any](residual_k=value)
            if main == "severity":
                text, figures = f"{WORDS[damage.fault]}: 4 harmonics", {key: one[at] for key, one in values.items()}
            else:
                ahead = {"earliest": 9, "likely": 14, "latest": 27}
                figures["failure"] = {key: iso_time(now_s + days * DAY_S) for key, days in ahead.items()}
            findings.append(Finding(damage.monitor, time_s, level, text, damage.fault, figures=figures))
    return findings + [Finding(damage.monitor, now_s - DAY_S * end, "ok", "the baseline was reset")] * bool(end)
