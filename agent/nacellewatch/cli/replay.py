import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nacellewatch.cli.options import JsonOption, SchedulerOption, reads_files, warn
from nacellewatch.core.errors import InputError
from nacellewatch.recordings.options import ReadOptions

if TYPE_CHECKING:
    from nacellewatch.core.executor import Executor
    from nacellewatch.replay.fleet import ReplayOptions
    from nacellewatch.replay.members import Member


@reads_files
def replay(
    paths: Annotated[list[Path], typer.Argument(help="Recordings, or folders of them.")],
    reading: ReadOptions,
    config: Annotated[
        list[Path] | None,
        typer.Option("--config", "-c", metavar="FILE", help="The turbine's TOML config. Repeat it for a fleet."),
    ] = None,
    as_json: JsonOption = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a report with the evidence.")] = None,
    indicators: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write every trend value.")] = None,
    repaired: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Write a sensor array's readings, with failed ones predicted."),
    ] = None,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The event log, for temperature forecasts.")
    ] = None,
    publish: Annotated[
        bool, typer.Option("--publish", help="Also send the messages to the config's broker, under replay/.")
    ] = False,
    fleet: Annotated[
        bool, typer.Option("--fleet", help="Each path is a turbine, with its own config.toml or else --config.")
    ] = False,
    scheduler: SchedulerOption = None,
    workers: Annotated[int | None, typer.Option(min=1, max=256, help="Local processes. Default: one a core.")] = None,
) -> None:
    """Run logs through the monitors and print the alarms, or rank a fleet by urgency."""
    from nacellewatch.replay import members
    from nacellewatch.replay.fleet import ReplayOptions
    from nacellewatch.replay.indicators import check_target
    from nacellewatch.report import prepare

    configs = config or []
    if not configs and not fleet:
        raise InputError("give --config FILE, or --fleet with folders that each hold a config.toml")
    draw = None
    if report:
        prepare(report)
        from nacellewatch.report.sections import monitor_section

        draw = monitor_section
    if indicators:
        check_target(indicators)
    options = ReplayOptions(reading, as_json, bool(indicators), draw, publish, events)
    if repaired and (len(configs) > 1 or fleet or scheduler):
        raise InputError("--repaired is for one turbine, without --fleet or --scheduler")
    if len(configs) > 1:
        turbines = members.by_config(configs, paths)
    elif fleet:
        turbines = members.by_path(paths, configs[0] if configs else None, warn, reading)
    elif scheduler:
        turbines = members.alone(configs[0], paths)
    else:
        _one(configs[0], paths, options, report, indicators, repaired)
        return

    from nacellewatch.core.executor import Executor

    with Executor(scheduler, workers) as executor:
        _many(executor, turbines, options, report, indicators)


def _one(
    config: Path,
    paths: list[Path],
    options: "ReplayOptions",
    report: Path | None,
    indicators: Path | None,
    repaired: Path | None,
) -> None:
    import json

    from nacellewatch.config import load_config
    from nacellewatch.core.display import alarm_line, plain_console
    from nacellewatch.core.progress import Bar
    from nacellewatch.replay.indicators import csv_rows
    from nacellewatch.replay.repaired import repaired_tables
    from nacellewatch.replay.summary import turbine_lines
    from nacellewatch.replay.turbine import Replay

    settings = load_config(config)
    with Bar("Looking at the files") as bar:
        run = Replay(settings, paths, options.reading, warn, bool(report))
        if options.events:
            run.read_events(options.events)
        bar.begin("Replaying")
        with _csv(indicators) as export, repaired_tables(repaired, run.monitors) if repaired else nullcontext():
            for step in run.steps(options.publish):
                for message in step.messages:
                    if options.messages:
                        print(message.json_line())
                    elif not message.expendable:
                        bar.console.print(alarm_line(message.topic.split("/", 3)[3], json.loads(message.payload)))
                if indicators:
                    export(csv_rows(settings.turbine, step.findings))
                bar.reach(run.timeline.fraction)
        outcome = run.outcome()
        if report:
            bar.begin("Drawing the report")
            from nacellewatch.report.pages import write_turbine

            write_turbine(report, outcome, run.history, bar.reach)
    sys.stdout.flush()  # The summary comes last, also where both streams go to one file.
    console = plain_console(stderr=True)
    for line in turbine_lines(outcome):
        console.print(line)


def _many(
    executor: "Executor",
    members: "list[Member]",
    options: "ReplayOptions",
    report: Path | None,
    indicators: Path | None,
) -> None:
    import gzip
    import io
    from dataclasses import replace
    from functools import partial

    from nacellewatch.core.display import plain_console, printable
    from nacellewatch.core.progress import Bar
    from nacellewatch.replay.fleet import replay_member
    from nacellewatch.replay.summary import ranking_json, ranking_lines

    results = []
    with Bar(f"Replaying {len(members)} turbines") as bar, _csv(indicators) as export:
        for result in executor.each(partial(replay_member, options), members):
            outcome = result.outcome
            for text in filter(None, (*outcome.warnings, outcome.error)):
                warn(printable(f"{outcome.turbine}: {text}".replace("\n", " ")))
            for line in gzip.GzipFile(fileobj=io.BytesIO(result.messages)):
                print(line.decode(), end="")
            rows = gzip.GzipFile(fileobj=io.BytesIO(result.indicators))
            while chunk := rows.read(1 << 20):
                export(chunk)
            results.append(replace(result, messages=b"", indicators=b""))
            bar.reach(len(results) / len(members))
        if all(result.outcome.error for result in results):
            raise InputError("no turbine could be replayed")
    results.sort(key=lambda result: result.outcome.urgency)
    ranked = [result.outcome for result in results]
    if options.messages:
        for rank, outcome in enumerate(ranked, 1):
            print(ranking_json(rank, outcome))
    sys.stdout.flush()
    console = plain_console(stderr=options.messages)
    for row in ranking_lines(ranked):
        console.print(row)
    if report:
        from nacellewatch.report.pages import write_fleet

        write_fleet(report, results)


@contextmanager
def _csv(path: Path | None) -> Iterator[Callable[[bytes], None]]:
    from nacellewatch.core.outputs import blamed_on, output_file
    from nacellewatch.replay.indicators import HEADER

    if path is None:
        yield lambda _: None
        return
    with output_file(path) as file:

        def write(rows: bytes) -> None:
            with blamed_on(path):
                file.write(rows)

        write(HEADER)
        yield write
