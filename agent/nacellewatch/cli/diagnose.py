from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nacellewatch.cli.options import JsonOption, named_numbers, reads_files, warn
from nacellewatch.core.errors import InputError, without_controls
from nacellewatch.recordings.options import ReadOptions

if TYPE_CHECKING:
    from nacellewatch.core.verdicts import Diagnosis


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


@reads_files
def diagnose(
    file: Annotated[Path, typer.Argument(help="A recording.")],
    reading: ReadOptions,
    channel: Annotated[str | None, _option("--channel", "NAME", "Needed if the file has several.")] = None,
    rpm: Annotated[float | None, _option("--rpm", "RPM", "A steady speed.")] = None,
    speed: Annotated[str | None, _option("--speed-channel", "NAME", "The speed in rpm, if it varies.")] = None,
    tacho: Annotated[str | None, _option("--tacho-channel", "NAME", "Tacho pulses, or a list of their times.")] = None,
    pulses_per_turn: Annotated[float, _option("--pulses-per-turn", "N", "Of the tacho.")] = 1,
    angle: Annotated[str | None, _option("--angle-channel", "NAME", "A pitch bearing's angle in degrees.")] = None,
    speed_file: Annotated[
        Path | None, _option("--speed-file", "FILE", "A second file with the speed, tacho or angle channel.")
    ] = None,
    swings: Annotated[
        bool, typer.Option("--swings", help="A pitch bearing with no angle; --rpm is its stroke speed.")
    ] = False,
    orders: Annotated[
        str | None, _option("--orders", "LIST", "As inner=5.415,outer=3.585,ball=2.357,cage=0.398, or BPFI=5.415,...")
    ] = None,
    geometry: Annotated[
        str | None, _option("--geometry", "LIST", "As elements=9,element_mm=7.94,pitch_mm=39.04,contact_deg=0.")
    ] = None,
    method: Annotated[str, _option("--method", "NAME", "auto, envelope, kurtogram, drs, sbal, aphsr or tcn.")] = "auto",
    model: Annotated[Path | None, _option("--model", "FOLDER", "A calibration bundle, for tcn.")] = None,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", metavar="FILE", help="Judge against a drivetrain in this config.")
    ] = None,
    monitor: Annotated[str | None, _option("--monitor", "NAME", "Which of the config's, if it has several.")] = None,
    as_json: JsonOption = False,
    report: Annotated[Path | None, _option("--report", "FILE.html", "Write a report with the evidence.")] = None,
) -> None:
    """Judge one bearing, or with --config a whole drivetrain, from one recording."""
    import json

    from nacellewatch import diagnosis
    from nacellewatch.cli.diagnose_inputs import Inputs, completed
    from nacellewatch.core.progress import Bar
    from nacellewatch.recordings.channels import load_channels
    from nacellewatch.report import prepare

    if config is not None:
        from nacellewatch.cli.diagnose_config import diagnose_with

        if swings or method != "auto" or any((speed, tacho, angle, speed_file, orders, geometry, model)):
            raise InputError("--config describes the machine and the method; of those options only --rpm goes with it")
        if report:
            prepare(report)
        diagnose_with(config, monitor, file, reading, channel, rpm, as_json, report)
        return
    if monitor is not None:
        raise InputError("--monitor needs --config")
    given = Inputs(
        channel,
        rpm,
        speed,
        tacho,
        angle,
        speed_file,
        named_numbers("--orders", orders),
        named_numbers("--geometry", geometry),
    )
    if report:
        prepare(report)
    with Bar("Reading") as bar:
        given = completed(given, file, reading)
        signal, *motion = load_channels(file, given.channel, given.companions, reading, tacho, speed_file)
        for note in signal.notes:
            warn(f"{file}: {note}")
        rate_hz = signal.rate_hz
        if rate_hz is None:
            raise InputError(f"{file} states no steady sample rate; give it with --rate")

        def companion(name: str | None) -> Any:
            return None if name is None else motion[0].samples

        listed = any(channel.lists_pulses for channel in motion)
        bar.begin("Judging")
        result = diagnosis.diagnose(
            signal.samples,
            rate_hz,
            given.rpm if given.speed is None else companion(given.speed),
            given.orders,
            geometry=given.geometry,
            tacho=None if listed else companion(tacho),
            pulse_times_s=companion(tacho) if listed else None,
            pulses_per_turn=pulses_per_turn,
            angle_deg=companion(angle),
            swings=swings,
            method=method,
            model=model,
        )
        if report:
            bar.begin("Drawing the report")
            from nacellewatch.report.pages import write_diagnosis

            write_diagnosis(report, result, file, signal, method, "pitch" if swings or angle is not None else "bearing")
    print(json.dumps(result.to_dict()) if as_json else _describe(result, signal.unit))


def _describe(result: "Diagnosis", unit: str | None) -> str:
    lines = [f"{result.verdict}: {result.reason}"]
    if result.rms is not None and result.kurtosis is not None and result.crest_factor is not None:
        level = f"{result.rms:.4g} {without_controls(unit or '')}".strip()
        lines.append(f"RMS {level}, kurtosis {result.kurtosis:.2f}, crest factor {result.crest_factor:.2f}")
    if result.combs:
        lines.append(f"\n{'element':<8}{'order':>9}{'FI %':>8}{'score':>8}{'depth':>7}{'harmonics':>11}  band, Hz")
    for element, comb in result.combs.items():
        lines.append(
            f"{element:<8}{comb.order:>9.3f}{comb.fi_percent:>8.1f}{comb.score:>8.1f}{comb.depth:>7.2f}"
            f"{comb.harmonics:>11}  {comb.band.low_hz:.0f}-{comb.band.high_hz:.0f}"
        )
    if result.verdict == "healthy" and result.unseen:
        lines += ["\nIt could not have seen:", *(f"- {phrase}" for phrase in result.unseen)]
    return "\n".join(lines)
