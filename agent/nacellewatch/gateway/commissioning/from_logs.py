"""A first config for replaying logs: a monitor for each signal whose name, unit and rate say what it is."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from nacellewatch.config.base import validate
from nacellewatch.config.reading import ReadingConfig
from nacellewatch.config.turbine import Config
from nacellewatch.config.writing import to_toml
from nacellewatch.core.display import printable
from nacellewatch.core.errors import InputError, listed
from nacellewatch.recordings.names import squeeze
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.recordings.stated import is_speed
from nacellewatch.recordings.survey import FoundSignal, Survey

_SLOWEST_WAVEFORM_HZ = 1000
_FEWEST_SAMPLES = 1024
_MOST_MONITORS = 100
_MOST_LISTED = 300
_STRAIN_UNITS = ("nm", "με", "μmm", "umm", "ue", "microstrain", "μstrain", "ustrain", "strain")
_VIBRATION_UNITS = ("", "g", "mg", "gn", "ms2", "mms2", "ms", "mms", "ins", "ips", "v", "mv", "volt", "volts", "counts")
_STATISTIC = re.compile(r"(?i)(?<![a-z])(max|min|maximum|minimum|std|stdev|stddev|standard deviation)(?![a-z])")
_BEARING = re.compile(r"(?i)bear|brg|lager|palier|rolamento|rodamiento|轴承|軸承")
_TEMPERATURE = re.compile(r"(?i)temp|温度|溫度")
_TACHO = re.compile(r"(?i)tach|keyphas|pulse")
_ANGLE = re.compile(r"(?i)angle|winkel")
_POWER = re.compile(r"(?i)power|pwr|(?<![a-z])(kw|mw|p_avg)(?![a-z])|leistung|功率")
_NOT_ACTIVE = re.compile(r"(?i)react|blind|apparent|factor|set ?point|limit|possible|psble|potential|无功")
_AMBIENT = re.compile(r"(?i)(?<![a-z])amb|outdoor|outside|au(ss|ß)en|环境")
_GENERATOR = re.compile(r"(?i)gen|发电机")
_EXAMPLES: dict[str, Any] = {"rpm": 1500, "orders": {"inner": 5.415, "outer": 3.585}, "inputs": ["power"]}


@dataclass(frozen=True)
class _Proposal:
    name: str
    comment: str
    table: dict[str, Any]
    missing: tuple[str, ...] = ()
    """What must be filled in before it can run."""


@dataclass(frozen=True)
class LogsConfig:
    text: str
    ready: list[str]
    """The monitors that are switched on."""
    waiting: dict[str, tuple[str, ...]]
    """What each of the others lacks."""


def config_from_logs(
    survey: Survey, reading: ReadOptions, broker: str | None, rpm: float | None, orders: dict[str, float] | None
) -> LogsConfig:
    signals = list(survey.signals.values())
    head: dict[str, Any] = {"turbine": survey.turbine or "T01", "calibration": "bundle"}
    head |= {"mqtt": {"url": broker}} if broker else {}
    if options := {k: v for k, v in asdict(reading).items() if k in ReadingConfig.model_fields and v is not None}:
        head["reading"] = options
    validate(Config, head, "init", Path())
    proposals = [*_bearings(signals, rpm, orders), *_temperatures(signals), *_arrays(signals)][:_MOST_MONITORS]
    parts = ["## Made from logs. Check what was guessed from their names; docs/config.md has every key.\n"]
    if survey.turbines:
        parts[0] += _comment(f"The logs hold {listed(survey.turbines)}: `replay --fleet` judges them all.")
    parts.append(to_toml(head))
    ready, waiting = list[str](), dict[str, tuple[str, ...]]()
    for number, proposal in enumerate(proposals, 1):
        name = re.sub(r"[\W_]+", "_", proposal.name).strip("_").lower()[:60]
        name = f"{proposal.table['kind']}_{name}" if not name[:1].isalpha() else name
        name += f"_{number}" * (name in ready or name in waiting)
        table = to_toml({"monitors": {name: proposal.table}}).lstrip("\n")
        if missing := proposal.missing or _refusal(head, name, proposal):
            waiting[name] = missing
            table = _comment(f"To switch it on, put in: {'; '.join(missing)}.") + _comment(table, "#")
        else:
            ready.append(name)
        parts.append(_comment(proposal.comment) + table)
    found = [f"  {signal.name}{_facts(signal)}" for signal in signals[:_MOST_LISTED]]
    found += [f"  and {len(signals) - _MOST_LISTED:,} more"] * (len(signals) > _MOST_LISTED)
    parts.append("".join(_comment(printable(line)) for line in ["The signals in the logs:", *found]))
    return LogsConfig("\n".join(parts), ready, waiting)


def _refusal(head: dict[str, Any], name: str, proposal: _Proposal) -> tuple[str, ...]:
    try:
        validate(Config, head | {"monitors": {name: proposal.table}}, "a mend for this", Path())
    except InputError as error:
        return (" ".join(str(error).split()),)
    return ()


def _comment(text: str, mark: str = "##") -> str:
    return "".join(f"{mark} {printable(line)}\n" for line in text.splitlines())


def _facts(signal: FoundSignal) -> str:
    channel = signal.channel
    rate_hz = channel.rate_hz
    pace = "" if not rate_hz else f", {rate_hz:g} Hz" if rate_hz >= 1 else f", every {1 / rate_hz:g} s"
    return f": {channel.min:.6g} to {channel.max:.6g} {channel.unit or ''}".rstrip() + pace


def _unit(signal: FoundSignal) -> str:
    return squeeze(signal.channel.unit or "")


def _speed(signals: Sequence[FoundSignal]) -> FoundSignal | None:
    """The generator's, if there are several."""
    speeds = [s for s in signals if is_speed(s.name, s.channel.unit) or re.search("(?i)(?<![a-z\\d])rpm", s.name)]
    return min(speeds, key=lambda s: (bool(_STATISTIC.search(s.name)), not _GENERATOR.search(s.name)), default=None)


def _is_waveform(signal: FoundSignal) -> bool:
    channel = signal.channel
    fast = channel.rate_hz >= _SLOWEST_WAVEFORM_HZ if channel.rate_hz else not signal.stamped
    other = signal.rises or any(words.search(signal.name) for words in (_TACHO, _ANGLE, _TEMPERATURE))
    other = other or is_speed(signal.name, channel.unit) or "speed" in signal.name.lower()
    return fast and channel.samples >= _FEWEST_SAMPLES and _unit(signal) in _VIBRATION_UNITS and not other


def _bearings(
    signals: Sequence[FoundSignal], rpm: float | None, orders: dict[str, float] | None
) -> Iterator[_Proposal]:
    tacho = next((signal for signal in signals if _TACHO.search(signal.name)), None)
    for signal in filter(_is_waveform, signals):
        stated, missing = signal.stated, []
        table: dict[str, Any] = {"kind": "bearing", "signal": signal.name}
        comment = "A turning bearing. With every_s = 0 the whole log is judged; a gateway needs only 600."
        speed = _speed([s for s in signals if s.name == stated.speed_channel] or signals)
        if rpm or stated.rpm:
            table["rpm"] = rpm or stated.rpm
            comment += "" if rpm else f"\nThe first file states {stated.speed_note}."
        elif speed:
            table["speed_signal"] = speed.name
            if (speed.channel.rate_hz or 1) < 1:
                table["speed_max_age_s"] = min(round(1 / (speed.channel.rate_hz or 1)), 3600)
            comment += "\nIf the speed is that of another shaft, set speed_ratio."
        elif tacho:
            table |= {"tacho_signal": tacho.name, "pulses_per_turn": 1}
            missing.append("the tacho's pulses_per_turn")
        else:
            table["rpm"] = _EXAMPLES["rpm"]
            missing.append("its speed (--rpm)")
        table |= {"orders": orders or stated.orders or _EXAMPLES["orders"], "every_s": 0}
        missing += ["its bearing's orders (--orders)"] * (not orders and not stated.orders)
        missing += ["the sample rate, as rate_hz under [reading] (--rate)"] * (not signal.channel.rate_hz)
        yield _Proposal(signal.name, comment, table, tuple(missing))


def _is_temperature(signal: FoundSignal) -> bool:
    if _unit(signal):
        return _unit(signal) in ("c", "oc", "degc", "degreec", "degreesc", "celsius", "k", "kelvin")
    return bool(_TEMPERATURE.search(signal.name) or _BEARING.search(signal.name)) and not re.search(
        "(?i)vib|acc", signal.name
    )


def _temperatures(signals: Sequence[FoundSignal]) -> Iterator[_Proposal]:
    slow = [s for s in signals if s.stamped and (s.channel.rate_hz or 0) <= 10 and not _STATISTIC.search(s.name)]
    powers = [s for s in slow if _unit(s) in ("kw", "mw", "w") or (not _unit(s) and _POWER.search(s.name))]
    power = next((s for s in powers if not _NOT_ACTIVE.search(s.name)), None)
    ambient = next((s for s in slow if _AMBIENT.search(s.name) and (_is_temperature(s) or len(s.name) < 9)), None)
    inputs = [signal.name for signal in (power, _speed(slow), ambient) if signal]
    for signal in slow:
        if _BEARING.search(signal.name) and _is_temperature(signal) and signal.name not in inputs:
            table = {"kind": "temperature", "signal": signal.name, "inputs": inputs or _EXAMPLES["inputs"]}
            comment = (
                "A bearing's temperature, against what its inputs explain. Calibrate it on months of healthy logs."
            )
            yield _Proposal(signal.name, comment, table, () if inputs else ("inputs such as power and speed",))


def _arrays(signals: Sequence[FoundSignal]) -> Iterator[_Proposal]:
    streams = defaultdict(list)
    for signal in signals:
        if _unit(signal) in _STRAIN_UNITS and signal.channel.unit not in ("Nm", "N·m", "N m", "N.m"):
            streams[signal.stream].append(signal.name)
    for names in streams.values():
        comment = "Strain sensors. Give each blade a monitor of its own, and calibrate it on healthy logs."
        yield _Proposal("strain", comment, {"kind": "sensor_array", "signals": names})
