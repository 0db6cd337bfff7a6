"""One run of the reference turbine through the whole agent: in real time with its drivers, or accelerated without.

For tuning: `python -m benchmarks.reference_runs FOLDER SECONDS [--live] [--heavy] [--profile]`.
"""

import argparse
import json
import os
import pstats
import statistics
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np
from scipy import fft

from benchmarks.common import cpu_s, memory_mb
from benchmarks.reference_devices import Devices
from benchmarks.reference_streams import write_streams
from nacellewatch.config import load_config
from nacellewatch.core.messages import Message
from testbed.reference import reference_site, write_site
from testbed.rig import AgentProcess, Broker, Subscriber, free_port, wait_for

FFT_LENGTH = 384_000
"""That of a capture of the drivetrain."""
SETTLE_S = 20
_FFT_EVERY_S = 5
_ONE_FFT_AT_A_TIME = threading.Lock()  # Two runs' would share the cache, and take half as long again.


@dataclass
class Cost:
    cpu_s: float
    """Of all threads, for a second of data."""
    fft_s: float
    """Of the FFTs of a second of all the samples."""
    peak_mb: float
    messages: list[Message]
    threads_s: dict[str, float] = field(default_factory=dict)
    """`cpu_s` by the thread's name."""
    resident_mb: list[float] = field(default_factory=list)
    """After each second of data."""

    def payloads(self, level: str) -> list[Any]:
        return [json.loads(one.payload) for one in self.messages if one.topic.split("/")[2] == level]

    @property
    def troubles(self) -> list[Any]:
        """What shows that some work was not done: a monitor or a source that failed."""
        statuses = [status for status in self.payloads("status") if "problems" in status]
        down = [one["error"] for status in statuses for one in status["sources"].values() if "error" in one]
        return [*down, *filter(None, (status["problems"] for status in statuses))]


def sample_fft_s() -> float:
    """The processor time a sample of SciPy's float32 real FFT, with its plan made and its memory at hand."""
    np.empty(30 << 20, np.uint8)  # Once this is freed, glibc keeps smaller arrays' pages. Faults would double the time.
    samples = np.random.default_rng(0).standard_normal(FFT_LENGTH, np.float32)
    return cpu_s(lambda: fft.rfft(samples), clock=time.thread_time) / FFT_LENGTH


@contextmanager
def _on_core(core: int) -> Iterator[None]:
    """Keeps this thread, and what it starts, on one core. On the next, an FFT would be slowed by the agent itself."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {sorted(allowed)[core]})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


@contextmanager
def secure_broker(folder: Path) -> Iterator[tuple[Broker, dict[str, Any]]]:
    """A Mosquitto, and the `[mqtt]` table for its second listener, which wants TLS and the gateway's certificate."""
    own, port = Path(mkdtemp(dir=folder)), free_port()
    script = Path(__file__).parents[1] / "deploy" / "mosquitto" / "make-certs.sh"
    subprocess.run(["bash", script, own, "127.0.0.1", "reference"], check=True, stdout=subprocess.DEVNULL)
    broker = Broker(own / "broker")
    broker.start(
        f"allow_anonymous true\nlistener {port} 127.0.0.1\nrequire_certificate true\n"
        f"cafile {own}/ca.crt\ncertfile {own}/broker.crt\nkeyfile {own}/broker.key"
    )
    files = {"ca_file": f"{own}/ca.crt", "cert_file": f"{own}/reference.crt", "key_file": f"{own}/reference.key"}
    try:
        yield broker, {"url": f"mqtts://127.0.0.1:{port}", **files}
    finally:
        broker.stop()


def live(folder: Path, site: dict[str, Any], seconds: float) -> Cost:
    """`nacellewatch run` for SETTLE_S and then `seconds`, with the streams of `folder` played from this process."""
    with closing(Devices(folder, site["sources"])) as devices, _installed(folder, site) as (config, listener):
        with _on_core(0):
            agent = AgentProcess(config)
        with closing(agent):
            wait_for(lambda: listener.on("/status") or agent.process.poll(), "the agent")
            assert agent.process.poll() is None, agent.log
            devices.play(load_config(config).sources)
            time.sleep(SETTLE_S)
            pid, start_s = agent.process.pid, time.monotonic()
            before_s, ffts_s = _threads_s(pid), []
            while (left_s := start_s + seconds - time.monotonic()) > 0:
                with _on_core(0), _ONE_FFT_AT_A_TIME:
                    ffts_s.append(sample_fft_s())
                time.sleep(min(left_s, _FFT_EVERY_S))
            threads_s = {name: used_s / seconds for name, used_s in (_threads_s(pid) - before_s).items()}
            peak_mb = memory_mb("VmHWM", pid)
            agent.process.terminate()
            messages = _all_messages(listener)
        return Cost(sum(threads_s.values()), _fft_s(site, ffts_s), peak_mb, messages, threads_s)


def accelerated(folder: Path, site: dict[str, Any], seconds: int, profile: Path | None = None) -> Cost:
    with _installed(folder, site) as (config, listener), (config.parent / "cost").open("w+") as out:
        profiler = ["-m", "cProfile", "-o", profile] if profile else []
        command = [sys.executable, *profiler, "-m", "benchmarks.reference_worker", config, folder, str(seconds)]
        with _on_core(-1), subprocess.Popen(command, stdout=out) as worker:
            ffts_s = []
            while worker.poll() is None:
                ffts_s.append(sample_fft_s())
                time.sleep(1)
        assert worker.returncode == 0
        out.seek(0)
        used_s, peak_mb, resident_mb = json.load(out)
        return Cost(used_s / seconds, _fft_s(site, ffts_s), peak_mb, _all_messages(listener), {}, resident_mb)


@contextmanager
def _installed(folder: Path, site: dict[str, Any]) -> Iterator[tuple[Path, Subscriber]]:
    with secure_broker(folder) as (broker, mqtt), closing(Subscriber(broker)) as listener:
        yield write_site(broker.folder / "site.toml", site | {"mqtt": mqtt}), listener


def _all_messages(listener: Subscriber) -> list[Message]:
    wait_for(lambda: listener.on("/status")[-1]["state"] == "down", "the last status")
    return [Message(message.topic, message.payload) for message in listener.messages]


def _fft_s(site: dict[str, Any], samples_s: list[float]) -> float:
    sources = site["sources"].values()
    count = sum(one["rate_hz"] * len(one.get("channels") or one.get("tags") or one["gratings"]) for one in sources)
    return statistics.median(samples_s) * count


def _threads_s(pid: int) -> Counter[str]:
    used_s = Counter[str]()
    for task in Path(f"/proc/{pid}/task").iterdir():
        used_s[(task / "comm").read_text().strip()] += int((task / "schedstat").read_text().split()[0]) / 1e9
    return used_s


def _look() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="The streams are kept here for the next run.")
    parser.add_argument("seconds", type=int)
    parser.add_argument("--live", action="store_true", help="In real time, with the drivers.")
    parser.add_argument("--heavy", action="store_true", help="With SBAL, APHSR and the TCN.")
    parser.add_argument("--profile", action="store_true", help="Of an accelerated run; kept as FOLDER/profile.")
    parser.add_argument("--only", nargs="*", metavar="MONITOR", help="Leave out the other monitors.")
    asked = parser.parse_args()
    folder, site = asked.folder.absolute(), reference_site(asked.heavy)
    if not (folder / "scada.blocks").exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_streams(folder)
    if asked.only is not None:
        site["monitors"] = {name: site["monitors"][name] for name in asked.only}
    profile = folder / "profile" if asked.profile else None
    cost = live(folder, site, asked.seconds) if asked.live else accelerated(folder, site, asked.seconds, profile)
    if profile and profile.exists():
        pstats.Stats(str(profile)).sort_stats("tottime").print_stats(40)
    for name, used_s in cost.threads_s.items():
        print(f"{name:16} {1000 * used_s:5.2f} ms")
    print(f"{1000 * cost.cpu_s:.1f} ms a second, {cost.cpu_s / cost.fft_s:.2f} FFTs, {cost.peak_mb:.0f} MB at the peak")
    print(
        "Alarms:", cost.payloads("alarm"), "\nTroubles:", cost.troubles, "\nLast status:", cost.payloads("status")[-1]
    )


if __name__ == "__main__":
    _look()
