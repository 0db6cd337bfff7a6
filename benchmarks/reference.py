"""The reference turbine, healthy and simulated, in real time: its devices, the whole agent and a Mosquitto."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import process_cpu_s, table, weight_headline
from benchmarks.reference_runs import FFT_LENGTH, SETTLE_S, Cost, live, secure_broker
from benchmarks.reference_streams import write_streams
from testbed.reference import EXAMPLE, reference_site
from testbed.rig import AgentProcess, Pty, Subscriber, wait_for, write_config

_RUN_S = 600
"""The rhythm of the slow captures and of the added methods, so that each counts once."""
_IDLE_S = 30
_APART_S = 7.5
"""Half a capture: the two runs share a core, and so take turns with their analyses."""
_SOURCES = {
    "drivetrain": "Serial frames: 8 channels of int32 at 25.6 kHz",
    "hub": "Serial frames: 3 channels of int16 at 100 kHz",
    "angles": "Serial lines: 3 angles at 10 Hz",
    "blade": "Hyperion: 29 gratings at 100 Hz",
    "controller": "Modbus TCP: the speed at 10 Hz",
    "scada": "Modbus TCP: 8 values at 1 Hz",
}


def _row(title: str, cost: Cost) -> tuple[object, ...]:
    assert not cost.troubles, cost.troubles
    status = cost.payloads("status")[-1]
    lost = status["dropped"]["samples"] + sum(source["lost_samples"] for source in status["sources"].values())
    return title, cost.cpu_s / cost.fft_s, 1 / cost.cpu_s, cost.peak_mb, lost, len(cost.payloads("alarm"))


def _idle_share(folder: Path) -> float:
    with secure_broker(folder) as (broker, mqtt), closing(Subscriber(broker)) as listener, closing(Pty()) as port:
        source = {"driver": "serial", "port": port.path, "rate_hz": 100, "channels": ["x"]}
        config = write_config(folder / "idle.toml", state_dir="idle", mqtt=mqtt, sources={"s": source})
        with closing(AgentProcess(config)) as agent:
            wait_for(lambda: listener.on("/status"), "the agent")
            before_s = process_cpu_s(agent.process.pid)
            time.sleep(_IDLE_S)
            return (process_cpu_s(agent.process.pid) - before_s) / _IDLE_S


def main() -> None:
    with TemporaryDirectory() as name, ThreadPoolExecutor() as pool:
        write_streams(folder := Path(name))
        idle = pool.submit(_idle_share, folder)
        first = pool.submit(live, folder, reference_site(), _RUN_S)
        time.sleep(_APART_S)
        heavy, plain = live(folder, reference_site(True), _RUN_S), first.result()
    table(
        "The reference turbine, simulated",
        f"`deploy/examples/{EXAMPLE.name}`: healthy, judged with no gap, with the blades always pitching. "
        f"`nacellewatch run` takes it in real time, for {_RUN_S // 60} minutes after the first {SETTLE_S} s, and sends "
        "by TLS to a Mosquitto. Another process plays the devices, over ptys and loopback; serial ports take the "
        "place of the example's NI chassis. The cost is the processor time of all the agent's threads, in the kernel "
        "too. An FFT is SciPy's float32 real FFT of all the turbine's samples, in lengths of one capture "
        f"({FFT_LENGTH:,}), timed throughout the run: {1000 * plain.fft_s:.2f} ms for a second of data. "
        "That time scatters by up to half between runs, and the cost in FFTs with it. The second "
        "run adds three drivetrain monitors of 5 s; each pitch monitor takes SBAL and gains a twin with the TCN, as "
        "APHSR does not apply to them. Each added method runs every 10 minutes a channel.",
        ("Methods", "FFTs", "Times real time", "Peak resident MB", "Scans lost or shed", "Alarms"),
        [_row("Default", plain), _row("With SBAL, APHSR and the TCN", heavy)],
    )
    weight_headline(
        "The reference turbine, with its drivers",
        f"{plain.cpu_s / plain.fft_s:.1f} FFTs, {1 / plain.cpu_s:.0f} times real time; {plain.peak_mb:.0f} MB, "
        f"or {heavy.peak_mb:.0f} with heavy methods",
    )
    parts_s = {title: plain.threads_s[source] for source, title in _SOURCES.items()}
    parts_s["Monitors, state and broker"] = plain.cpu_s - sum(parts_s.values())
    table(
        "What its drivers cost",
        "The first of those runs, by thread. Linux hands over a serial port's bytes 4 kB at a time, and in real time "
        "a thread wakes to cold caches. An agent with only an open, silent port and a broker takes "
        f"{idle.result():.2%} of a core.",
        ("Thread", "ms a second", "FFTs"),
        [(title, 1000 * part_s, part_s / plain.fft_s) for title, part_s in parts_s.items()],
    )
