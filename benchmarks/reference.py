"""The reference turbine, healthy and simulated, through the whole agent and a Mosquitto."""

import json
import os
import subprocess
import sys
import time
import tomllib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import onnx

from benchmarks.common import table
from benchmarks.reference_worker import BLOCKS_A_SECOND
from nacellewatch.bundle import read_bundle, write_bundle
from nacellewatch.config import load_config
from nacellewatch.simulation import pitch, strain, temperature
from nacellewatch.simulation.gearbox import Gearbox
from nacellewatch.simulation.turbine import demo_bundle
from testbed.rig import AgentProcess, Broker, Pty, Subscriber, wait_for, write_config

EXAMPLE = Path(__file__).parents[1] / "deploy" / "examples" / "reference-turbine.toml"
_LOOP_S = 240
_HOUR_S = 3600
_ADDED = {"capture_s": 5, "every_s": 600, "slow_capture_s": 0}


def write_streams(folder: Path) -> None:
    """Each source's samples in the order of its blocks. The blades never stop pitching."""
    rng = np.random.default_rng(1)

    def save(name: str, rate_hz: int, rows: Any) -> None:
        samples = np.array(rows, np.float32)
        samples.reshape(len(samples), -1, max(rate_hz // BLOCKS_A_SECOND, 1)).swapaxes(0, 1).copy().tofile(
            folder / f"{name}.f32"
        )

    rpm = 1500 + 60 * np.sin(2 * np.pi * np.arange(30 * 25_600) / (30 * 25_600))
    shafts = ("rotor", "rotor", "rotor", "low", "middle", "high", "high", "high")
    gearbox = Gearbox(load_config(EXAMPLE).monitors["gearbox"].train, 25_600, shafts, seed=1)
    save("drivetrain", 25_600, 0.05 * gearbox.record(rng, rpm))
    swings = pitch.swings(rng, 100_000, strokes=30, rest_s=(0.5, 1.0))
    at_rest = np.flatnonzero(np.abs(swings.angle_deg[::100_000]) < 3)
    loop_s = int(at_rest[at_rest <= _LOOP_S][-1])
    shifts = [k * loop_s // 3 * 100_000 for k in range(3)]
    save("hub", 100_000, [0.002 * np.roll(swings.samples[: loop_s * 100_000], shift) for shift in shifts])
    angles = [np.tile(np.roll(swings.angle_deg[: loop_s * 100_000], shift)[::10_000], 30) for shift in shifts]
    save("controller", 10, [np.tile(rpm[::2560], loop_s), *angles])
    save("blade", 100, strain.blade_strains(2, 60_000).block().samples)
    days = temperature.scada(rng, 30).samples[[0, 0, 0, 1, 2, 3, 4, 5]].reshape(8, 30, 144)
    means = days[:, days[3, :, :36].min(axis=1).argmax()]  # A day that starts with the turbine running.
    save("scada", 1, [np.interp(np.arange(86_400) / 600, np.arange(144), row) for row in means])


def _for_rate(content: bytes, rate_hz: float) -> bytes:
    model = onnx.load_from_string(content)
    next(entry for entry in model.metadata_props if entry.key == "rate_hz").value = str(rate_hz)
    return model.SerializeToString()


def write_site(folder: Path, url: str, name: str, heavy: bool = False, every_s: int = 0) -> Path:
    """The example config and a bundle of the demo turbine's models, relabelled for these signals and rates."""
    site = tomllib.loads(EXAMPLE.read_text()) | {"mqtt": {"url": url}, "state_dir": name, "calibration": f"{name}.b"}
    for key, monitor in list(site["monitors"].items()):
        if monitor["kind"] == "drivetrain":
            monitor["every_s"] = every_s
            for method in ("sbal", "aphsr", "tcn") if heavy else ():
                site["monitors"][f"{key}_{method}"] = monitor | {"method": method} | _ADDED
        elif monitor["kind"] == "pitch" and heavy:  # Between its method's turns, it judges as `auto` does.
            monitor |= {"method": "sbal", "method_every_s": 600}
            site["monitors"][f"{key}_tcn"] = monitor | {"method": "tcn"}
    path, demo, parts = write_config(folder / f"{name}.toml", **site), read_bundle(demo_bundle()), {}
    models = {"sensor_array": demo["blade_a"], "temperature": demo["gearbox_temp"], "tcn": demo["gearbox_ims"]}
    for key, monitor in load_config(path).monitors.items():
        if part := models.get(getattr(monitor, "method", monitor.kind)):
            files = {file: content for file, content in part.files.items() if file != "baseline.json"}
            if part.has("tcn.onnx"):
                rate_hz = site["sources"]["hub" if monitor.kind == "pitch" else "drivetrain"]["rate_hz"]
                files["tcn.onnx"] = _for_rate(files["tcn.onnx"], rate_hz)
            parts[key] = replace(
                part, kind=monitor.kind, signals=monitor.all_signals, rate_hz=None, units=(), files=files
            )
    write_bundle(folder / f"{name}.b", parts)
    return path


@contextmanager
def running_broker(folder: Path) -> Iterator[Broker]:
    broker = Broker(folder / "broker")
    broker.start()
    try:
        yield broker
    finally:
        broker.stop()


def accelerated(config: Path, seconds: int) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.reference_worker", config, str(seconds)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def idle_share(folder: Path, broker: Broker, listener: Subscriber) -> float:
    with closing(Pty()) as port:
        source = {"driver": "serial", "port": port.path, "rate_hz": 100, "channels": ["x"]}
        config = write_config(folder / "idle.toml", state_dir="idle", mqtt={"url": broker.url}, sources={"s": source})
        with closing(AgentProcess(config)) as agent:
            wait_for(lambda: listener.on("T07/status"), "the agent")

            def used_s() -> float:
                fields = Path(f"/proc/{agent.process.pid}/stat").read_text().rpartition(")")[2].split()
                return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

            before_s = used_s()
            time.sleep(30)
            return (used_s() - before_s) / 30


def main() -> None:
    runs = (
        ("Gapless, default methods", 1500, {}),
        ("Gapless, with SBAL, APHSR and the TCN added every 10 minutes a channel", 720, {"heavy": True}),
        ("A capture every 10 minutes", 2 * _HOUR_S + 300, {"every_s": 600}),
    )
    rows = []
    with TemporaryDirectory() as name, running_broker(folder := Path(name)) as broker:
        write_streams(folder)
        with closing(Subscriber(broker)) as listener:
            for number, (title, seconds, options) in enumerate(runs):
                alarms, earlier = len(listener.on("/alarm/")), len(listener.messages)
                cost = accelerated(write_site(folder, broker.url, f"run{number}", **options), seconds)
                wait_for(lambda: listener.on("/status")[-1]["state"] == "down", "the last status")
                assert not any(status["problems"] for status in listener.on("/status"))
                alarms = len(listener.on("/alarm/")) - alarms
                growth = f"{cost['growth']:+.1%}"
                rows.append((title, seconds // 60, seconds / cost["cpu_s"], cost["peak_mb"], growth, alarms))
                if number == len(runs) - 1:
                    # Each topic is sent hourly, and the last message on it holds all its values.
                    latest = {m.topic: len(m.topic) + len(m.payload) for m in listener.messages[earlier:]}
            idle = idle_share(folder, broker, listener)
    table(
        "The reference turbine, simulated",
        f"`deploy/examples/{EXAMPLE.name}`, healthy, with the blades always pitching, through the whole agent to a "
        "Mosquitto. Files stand in for the devices, so their drivers' cost is left out. Speed is the data's duration "
        "over the processor time of all threads. Growth is from the second to the last tenth of the run. The second "
        "run adds three drivetrain monitors of 5 s; each pitch monitor takes SBAL and gains a twin with the TCN, "
        "as APHSR does not apply to them.",
        ("Run", "Minutes", "Times real time", "Peak resident MB", "Growth", "Alarms"),
        rows,
    )
    table(
        "Traffic and idling",
        f"Traffic is 24 times the latest message on each of the last run's {len(latest)} hourly topics, with the "
        "topics. Idling is an agent with an open, silent port and a broker, over 30 s.",
        ("kB a day", "Idle share of one core"),
        [(24 * sum(latest.values()) / 1000, f"{idle:.2%}")],
    )
