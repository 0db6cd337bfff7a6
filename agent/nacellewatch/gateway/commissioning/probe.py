"""Reads each source for a moment, and tries the broker."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import numpy as np

from nacellewatch.config import Config
from nacellewatch.config.source import SourceConfig
from nacellewatch.core.blocks import Block, iso_time
from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import Message, encode, topic
from nacellewatch.core.registry import DRIVERS
from nacellewatch.gateway.commissioning.review import Remark
from nacellewatch.mqtt.connection import Credentials, connect
from nacellewatch.mqtt.reasons import NO_RETAIN
from nacellewatch.sources.base import Source, SourceError
from nacellewatch.sources.runner import RATE_TOLERANCE

_MAX_VALUES = 1 << 23
_ANSWER_S = 10.0
_ARRIVAL_JITTER_S = 0.15
_WAVEFORM_SCANS = 200


def probe(config: Config, duration_s: float) -> Iterator[Remark]:
    """All at once, as the agent will use them: a hub or a bus may manage each device alone, but not all."""
    with ThreadPoolExecutor(len(config.sources) + 1) as pool:
        trials = [_probe_source(name, source, duration_s) for name, source in config.sources.items()]
        for remarks in pool.map(lambda trial: list(trial), [*trials, _probe_broker(config)]):
            yield from remarks


def _probe_source(name: str, config: SourceConfig, duration_s: float) -> Iterator[Remark]:
    about, source = f"sources.{name}", DRIVERS.load(config.driver)(config)
    try:
        source.open()
        blocks, arrivals = _listen(source, duration_s)
    except Exception as error:
        yield Remark("error", about, str(error) if isinstance(error, SourceError) else repr(error))
        return
    finally:
        with suppress(Exception):
            source.close()

    rate_hz = source.clock.rate_hz
    if not blocks:
        skipped = f"; {source.garbage} pieces of garbage" if source.garbage else ""
        text = source.warning or f"open, but no samples in {duration_s:g} s{skipped}"
        too_short = rate_hz * duration_s < 1 and not source.warning
        yield Remark("warning" if too_short else "error", about, text + "; try more --seconds" * too_short)
        return
    yield Remark("ok", about, f"{sum(map(len, blocks)):,} samples a channel at {rate_hz:g} Hz")
    for text in _doubts(source, arrivals):
        yield Remark("warning", about, text)
    for channel, unit in zip(config.channels, config.units, strict=True):
        yield _describe(f"{about}.{channel}", np.concatenate([block[channel] for block in blocks]), unit)


def _listen(source: Source, duration_s: float) -> tuple[list[Block], list[tuple[float, int]]]:
    """The blocks, and how many scans the device had taken by which time."""
    blocks: list[Block] = []
    arrivals, scans, deadline_s = [], 0, time.monotonic() + duration_s
    while True:
        if arrived := source.read():
            blocks += arrived
            scans += sum(map(len, arrived))
            arrivals.append((time.monotonic(), scans + source.lost_samples))
        if time.monotonic() > deadline_s or scans * len(source.config.channels) > _MAX_VALUES:
            return blocks, arrivals


def _doubts(source: Source, arrivals: list[tuple[float, int]]) -> Iterator[str]:
    rate_hz = source.clock.rate_hz
    if abs(rate_hz / source.config.rate_hz - 1) > 1e-4:
        yield f"the device has no rate of {source.config.rate_hz:g} Hz; write rate_hz = {rate_hz:.8g}"
    if len(arrivals) > 2:
        (first_s, first_scans), (last_s, last_scans) = arrivals[0], arrivals[-1]
        span_s, scans = last_s - first_s, last_scans - first_scans
        if abs(scans / rate_hz - span_s) > RATE_TOLERANCE * span_s + _ARRIVAL_JITTER_S + 1 / rate_hz:
            yield f"samples come at about {scans / span_s:,.0f} Hz, not {rate_hz:g} Hz; check rate_hz and baud"
    if source.lost_samples or source.garbage:
        yield f"{source.lost_samples:,} samples lost, {source.garbage:,} pieces of garbage"
    if source.warning:
        yield source.warning


def _describe(about: str, samples: np.ndarray, unit: str | None) -> Remark:
    known = samples[np.isfinite(samples)].astype(np.float64)
    if not len(known):
        return Remark("error", about, "every value is missing")
    suffix = f" {unit}" if unit else ""
    if known.min() == known.max():  # A slow value may well stand still for seconds; a waveform never does.
        flat = len(known) >= _WAVEFORM_SCANS
        text = f"steady at {known[0]:.7g}{suffix}" + "; is the sensor connected?" * flat
        return Remark("warning" if flat else "ok", about, text)
    text = f"{known.min():.7g} to {known.max():.7g}{suffix}, RMS about the mean {known.std():.3g}"
    if missing := len(samples) - len(known):
        return Remark("warning", about, f"{text}; {missing:,} values are missing")
    return Remark("ok", about, text)


def _probe_broker(config: Config) -> Iterator[Remark]:
    if config.mqtt is None:
        return
    where = topic(config.turbine, "probe")
    try:
        # Under a client id of its own and with no will, so that a running agent keeps its connection and its status.
        with closing(connect(config.mqtt, Credentials(config.mqtt))) as connection:
            connection.publish(Message(where, encode({"time": iso_time(time.time())})))
            answer = connection.next_event(_ANSWER_S)
    except (OSError, InputError) as error:
        yield Remark("error", "broker", str(error))
        return
    if not connection.limits.retain:
        yield Remark("error", "broker", f"{NO_RETAIN}; allow them, as by Mosquitto's retain_available")
    elif answer is not None and answer.kind == "acked":
        yield Remark("ok", "broker", f"{config.mqtt.url} took a message on {where}")
    else:
        why = "no answer" if answer is None else answer.detail
        yield Remark("error", "broker", f"{config.mqtt.url} connects, but takes no message on {where}: {why}")
