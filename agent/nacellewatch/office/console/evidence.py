"""Draws a turbine's captures with the report's code.

That happens in a short-lived child, with limits on time and memory: captures and settings come from the broker.
"""

import json
import resource
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from nacellewatch.config import Config
from nacellewatch.config.base import validate
from nacellewatch.config.loading import read_toml
from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.core.findings import LEVELS, Finding
from nacellewatch.core.registry import MONITORS
from nacellewatch.mqtt.archives import SETTINGS
from nacellewatch.office.console import payloads
from nacellewatch.recordings.formats.recorded import read_blocks
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.replay.turbine import Replay
from nacellewatch.report.parts import PageTable, Panel, sentence
from nacellewatch.report.sections import monitor_section
from nacellewatch.report.spectra import SPECTRUM, spectrum_panel
from nacellewatch.report.waveforms import plain_waveform

MAX_SECONDS = 180
MAX_MEMORY_BYTES = 4 << 30
_MAX_SIGNALS = 4
_MIN_WAVEFORM_HZ = 200.0  # Slower signals are companions, such as speed and angle.
_CALIBRATED_KEYS = ("method", "method_options")


def draw(folder: Path, monitor: str) -> str:
    """JSON with the `verdict`, `notes`, `panels` and `tables` for what a gateway has sent into `folder`."""
    job = json.dumps({"folder": str(folder), "monitor": monitor})
    try:
        command = [sys.executable, "-P", "-m", __name__]
        done = subprocess.run(command, input=job, capture_output=True, text=True, timeout=MAX_SECONDS)
    except subprocess.TimeoutExpired:
        raise InputError(f"drawing the captures took more than {MAX_SECONDS} s") from None
    if done.returncode:
        raise InputError(
            f"the captures cannot be drawn: {done.stderr.strip().rpartition(chr(10))[2] or 'it was ended'}"
        )
    return done.stdout


def page_of(folder: Path, monitor: str) -> dict[str, Any]:
    panels: list[Panel] = []
    verdict, tables = None, list[PageTable]()
    try:
        verdict, notes, panels, tables = _judged(folder, monitor)
    except InputError as error:
        notes = [f"The captures are shown, but not judged: {error}."]
    kinds = {panel.kind for panel in panels}
    for name, block in _waveforms(folder) if SPECTRUM not in kinds else ():
        samples, rate_hz, unit = block[name], block.rate_hz or 1, block.unit(name)
        own = [
            None if "waveform" in kinds else plain_waveform(samples, rate_hz, unit),
            spectrum_panel(samples, rate_hz, unit),
        ]
        panels += [Panel(one.kind, f"{one.title} of {name}", one.caption, one.image) for one in own if one]
    if not panels:
        raise InputError("they hold no waveform")
    return {"verdict": verdict, "notes": notes, "panels": [*map(asdict, panels)], "tables": [*map(asdict, tables)]}


def _judged(folder: Path, monitor: str) -> tuple[dict[str, str | None], list[str], list[Panel], list[PageTable]]:
    if not (folder / SETTINGS).is_file():
        raise InputError("this gateway's release does not send the monitor's settings")
    table = payloads.table(payloads.table(read_toml(folder / SETTINGS), "monitors"), monitor)
    if not table:
        raise InputError("the monitor no longer reads these signals")
    if "every_s" in MONITORS.load(table.get("kind")).Config.model_fields:
        table["every_s"] = 0
    notes = ["Judged again from these captures alone, without the gateway's calibration or what it has learned."]
    try:
        replay = _replay(folder, monitor, table)
    except InputError:
        replay = _replay(folder, monitor, {key: value for key, value in table.items() if key not in _CALIBRATED_KEYS})
        notes.append(f"The gateway's method, {table.get('method')}, needs its calibration; the default stands in.")
    findings = [finding for step in replay.steps() for finding in step.findings if finding.subject == "component"]
    outcome, past = replay.outcome().monitors[0], replay.history.monitors[monitor]
    if not (judged := [finding for finding in findings if finding.evidence is not None]):
        raise InputError(outcome.text.removeprefix("nothing judged: "))
    faulty = max((one for one in findings if one.fault and one.level), key=_gravity, default=None)
    shown = past.clearest or faulty or judged[-1]
    verdict = {"text": f"{shown.key}: {shown.text}" if shown.key else sentence(shown.text), "fault": shown.fault}
    past.changes.clear()  # The console has the real messages and trends; these would be of a few seconds.
    section = monitor_section(replay.history, outcome)
    return verdict, notes, [panel for panel in section.panels if panel.kind != "trends"], list(section.tables)


def _gravity(finding: Finding) -> tuple[int, float]:
    return LEVELS.index(finding.level or "ok"), finding.figures.get("severity", 0.0)


def _replay(folder: Path, monitor: str, table: dict[str, Any]) -> Replay:
    config = validate(Config, {"turbine": "evidence", "monitors": {monitor: table}}, "its settings")
    if any(isinstance(value, Path) for _, value in config.monitors[monitor]):
        raise InputError("its settings name a file, which is on the gateway")
    return Replay(config, sorted(folder.glob("*.npz")), ReadOptions(), lambda warning: None, detailed=True)


def _waveforms(folder: Path) -> Iterator[tuple[str, Block]]:
    """Each fast signal's last capture."""
    pieces: dict[str, list[Block]] = {}
    for block in (block for path in sorted(folder.glob("*.npz")) for block in read_blocks(path)):
        for name in block.names if (block.rate_hz or 0) >= _MIN_WAVEFORM_HZ else ():
            pieces[name] = [*([] if block.gap else pieces.get(name, [])), block]
    for name, own in list(pieces.items())[:_MAX_SIGNALS]:
        samples = np.concatenate([block[name] for block in own])[None]
        yield name, Block(samples, (name,), (own[0].unit(name),), own[0].start_s, own[0].rate_hz)


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (MAX_SECONDS, MAX_SECONDS))  # The console may be killed meanwhile.
    task = json.load(sys.stdin)
    try:
        json.dump(page_of(Path(task["folder"]), task["monitor"]), sys.stdout)
    except InputError as failure:
        sys.exit(str(failure))
