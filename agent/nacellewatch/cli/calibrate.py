import sys
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nacellewatch.cli.options import ConfigOption, SchedulerOption, reads_files, warn
from nacellewatch.core.errors import InputError
from nacellewatch.recordings.options import ReadOptions

if TYPE_CHECKING:
    from nacellewatch.config import Config
    from nacellewatch.recordings.timeline import Timeline


@reads_files
def calibrate(
    paths: Annotated[list[Path], typer.Argument(help="Recordings of the healthy turbine, or folders of them.")],
    config: ConfigOption,
    reading: ReadOptions,
    monitor: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Fit only this monitor and keep the rest; may be repeated.")
    ] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="Skip data before this ISO 8601 time.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Skip data from this ISO 8601 time on.")] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="The same seed and logs give the same bundle.")] = 0,
    scheduler: SchedulerOption = None,
    workers: Annotated[int | None, typer.Option(min=1, max=256, help="Local processes. Default: one a core.")] = None,
    all_methods: Annotated[
        bool, typer.Option("--all-methods", help="Try SBAL and the TCN on every bearing that names no method. Slow.")
    ] = False,
) -> None:
    """Fit the monitors on healthy logs, and write the bundle that the config names."""
    from nacellewatch.config import Config, load_config
    from nacellewatch.core.executor import Executor
    from nacellewatch.monitors.method_choice import MethodChoice
    from nacellewatch.recordings.timeline import NO_SIGNAL, Timeline
    from nacellewatch_calibration.fitting import calibrate_into, within

    settings = load_config(config)
    if settings.calibration is None:
        raise InputError(f'{config}: name the folder to write, above the first table: calibration = "bundle"')
    since_s, until_s = _time_s("--since", since, "-inf"), _time_s("--until", until, "inf")
    if since_s >= until_s:
        raise InputError(f"--since {since} should be before --until {until}")

    timelines: dict[tuple[str, ...], Timeline] = {}
    warn_once = cache(warn)

    def logs(wanted: Config) -> Timeline:
        """A fit may read its logs many times over; the files are surveyed, and warned of, once."""
        if (key := tuple(wanted.monitors)) not in timelines:
            timelines[key] = Timeline(paths, wanted, reading, warn_once, names_unread=False)
        return timelines[key]

    for name in (name for name in settings.monitors if name in (monitor or settings.monitors)):
        with suppress(InputError):  # Its fit will say so.
            logs(settings.model_copy(update={"monitors": {name: settings.monitors[name]}}))
        if (name,) in timelines:
            _require_source_rate(settings, name, timelines[name,])
    if timelines and len(timelines) == len(settings.monitors):
        for path in sorted(set.intersection(*(set(timeline.unread) for timeline in timelines.values())))[:1]:
            warn(f"{path}: {NO_SIGNAL}")

    with Executor(scheduler, workers) as executor:
        parts = calibrate_into(
            settings.calibration,
            settings,
            lambda wanted: within(logs(wanted), since_s, until_s),
            names=monitor,
            seed=seed,
            executor=executor,
            tell=lambda text: print(text, file=sys.stderr, flush=True),
            all_methods=all_methods,
        )
    for name, part in parts.items():
        scores = ", ".join(f"{key} {value:.4g}" for key, value in part.scores.items())
        print(f"{name} ({part.kind}): {scores or 'fitted'}")
        if choice := MethodChoice.of(part):
            print(f"  chose the method {choice.method}", *choice.reasons, sep="\n    ")
    print(f"Wrote {settings.calibration}")


def _require_source_rate(config: "Config", name: str, logs: "Timeline") -> None:
    """A waveform's calibration holds for one rate, so it is of no use with a source that has another."""
    from nacellewatch.bundle.part import same_rate
    from nacellewatch.config.monitor import WaveformMonitorConfig

    monitor = config.monitors[name]
    if not (monitor.schedule or isinstance(monitor, WaveformMonitorConfig)):
        return
    signal = monitor.all_signals[0]
    rates_hz = logs.rates_hz(signal)
    for source_name, source in config.sources.items():
        if signal in source.channels and rates_hz and not any(same_rate(hz, source.rate_hz) for hz in rates_hz):
            raise InputError(
                f"monitors.{name}: the logs have {signal} at {min(rates_hz):g} Hz, but sources.{source_name} has "
                f"rate_hz = {source.rate_hz:g}; as they differ, use logs of that source, or correct rate_hz"
            )


def _time_s(option: str, text: str | None, default: str) -> float:
    if text is None:
        return float(default)
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{option} {text!r}: should be a time such as 2026-03-01 or 2026-03-01T12:00:00Z") from None
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
