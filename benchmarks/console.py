"""The console's pages, disk and memory with 10 turbines and with 1,000."""

import re
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import process_cpu_s, table
from nacellewatch.core.findings import Finding
from nacellewatch.core.messages import alarm_message, indicator_message
from nacellewatch.gateway.status import Status
from nacellewatch.office.console.database import DAY_S, Database
from nacellewatch.office.console.intake import Intake
from nacellewatch.simulation import farm
from testbed.console import ConsoleProcess
from testbed.rig import MOSQUITTO, Broker, Subscriber

KINDS = {**{f"bearing_{number}": "bearing" for number in range(6)}, "gearbox": "temperature", "blade": "sensor_array"}
WITH_A_YEAR = 100
HOURS = 8760
REPEATS = 12


def _name(number: int) -> str:
    return f"T{number:04}"


def _fill(folder: Path, turbines: int, now_s: float) -> int:
    """Returns the number of trend values."""
    rng, intake, count = np.random.default_rng(0), Intake(), 0
    with closing(Database(folder)) as database:
        for number in range(turbines):
            name, hours = _name(number), HOURS if number < WITH_A_YEAR else 24
            levels = ["warning", "ok"] * 25 * (hours == HOURS) + ["alarm"] * (number % 5 == 0)
            findings = [
                Finding("bearing_0", now_s - DAY_S * (len(levels) - at), level, "outer-race defect", "outer")
                for at, level in enumerate(levels)
            ]
            with database.writing() as db:
                messages = [alarm_message(name, seq, finding) for seq, finding in enumerate(findings, 1)]
                intake.take(db, [Status(name).message("up", farm.health(KINDS)), *messages], now_s)
                for monitor, kind in KINDS.items():
                    values = farm.healthy_trends(rng, kind, rng.standard_normal(hours))
                    farm.write_trends(db, name, monitor, now_s - 3600.0 * np.arange(hours, 0, -1), values)
                    count += hours * len(values)
    return count


def _served_ms(console: ConsoleProcess, path: str) -> tuple[float, float]:
    """The console's mean processor time for a request, and the least time that one took by the wall clock."""
    console.get(path)
    before_s, times_s = process_cpu_s(console.process.pid), []
    for _ in range(REPEATS):
        begun_s = time.perf_counter()
        assert console.get(path, {"Accept-Encoding": "gzip"}).status == 200
        times_s.append(time.perf_counter() - begun_s)
    return 1000 * (process_cpu_s(console.process.pid) - before_s) / REPEATS, 1000 * min(times_s)


def _intake_rate(console: ConsoleProcess, broker: Broker, turbines: int) -> float:
    """Trend messages a second of processor time."""
    values = {"severity": 0.2, "rms": 0.1, "kurtosis": 3.0, "rpm": 1500.0}
    before_s, count, start_s = process_cpu_s(console.process.pid), 5000, time.time()
    with closing(Subscriber(broker, "nothing")) as sender:
        for at in range(count):
            message = indicator_message(_name(at % turbines), "bearing_1", start_s + 3600 * (at // turbines), values)
            sent = sender.client.publish(message.topic, message.payload, 1)
        sender.client.publish(f"nacellewatch/{_name(0)}/status", "the end", 1)
        sent.wait_for_publish(120)
        while "skipped" not in console.log:
            time.sleep(0.1)
    return count / (process_cpu_s(console.process.pid) - before_s)


def _measure(folder: Path, turbines: int) -> tuple[dict[str, tuple[float, float]], dict[str, str]]:
    now_s, broker = time.time(), Broker(folder / "broker")
    values = _fill(folder / "data", turbines, now_s)
    size = (folder / "data" / "console.db").stat().st_size
    broker.start()
    try:
        with closing(ConsoleProcess(folder, "--broker", broker.url, "--data", folder / "data")) as console:
            series = re.findall(r'data-series="(\d+)"', console.get(f"/turbines/{_name(5)}").text)[0]
            paths = {
                "The fleet": "/",
                "A turbine": f"/turbines/{_name(5)}",
                "A month's chart": f"/chart?series={series}&from={now_s - 30 * DAY_S:.0f}&to={now_s:.0f}",
                "A year's chart": f"/chart?series={series}&from=0&to={now_s:.0f}",
                "`/metrics`": "/metrics",
                "`/metrics?trends=no`": "/metrics?trends=no",
            }
            times_ms = {page: _served_ms(console, path) for page, path in paths.items()}
            rate = _intake_rate(console, broker, turbines)
            peak_kb = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{console.process.pid}/status").read_text())[0]
    finally:
        broker.stop()
    return times_ms, {
        "Trend values kept": f"{values:,}",
        "Disk, MB": f"{size / 1e6:,.0f}",
        "Disk a value, bytes": f"{size / values:.0f}",
        "Peak memory, MB": f"{int(peak_kb) / 1000:.0f}",
        "Trend messages stored a second": f"{round(rate, -2):,.0f}",
    }


def main() -> None:
    if MOSQUITTO is None:
        print("Mosquitto is not installed, so the console is not measured.\n")
        return
    with TemporaryDirectory() as small, TemporaryDirectory() as large:
        (few_ms, few), (many_ms, many) = _measure(Path(small), 10), _measure(Path(large), 1000)
    table(
        "The console's pages",
        f"Simulated. Each turbine has {len(KINDS)} monitors with 27 trends, and every fifth an alarm. The first "
        f"{WITH_A_YEAR} have a year of hourly values and 50 alarm messages, the others a day. Mean processor time of "
        f"{REPEATS} requests over loopback, and the quickest by the wall clock. A chart includes the fleet's band."
        " The wall clock also counts other load on the machine.",
        ("Page", "10 turbines, ms", "1,000 turbines, ms", "Ratio", "1,000 turbines by the wall clock, ms"),
        (
            (page, f"{few_ms[page][0]:.0f}", f"{ms:.0f}", f"{ms / few_ms[page][0]:.1f}", f"{wall_ms:.0f}")
            for page, (ms, wall_ms) in many_ms.items()
        ),
    )
    table(
        "The console's weight",
        "In the same run. Drawing evidence takes a second process for some seconds, which is not counted.",
        ("What", "10 turbines", "1,000 turbines"),
        ((what, few[what], many[what]) for what in few),
    )
