"""The reference turbine over hours, accelerated: its cost without drivers, its memory's growth, and its traffic."""

from collections import defaultdict
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

from benchmarks.common import table, weight_headline
from benchmarks.reference_runs import Cost, accelerated
from benchmarks.reference_streams import write_streams
from benchmarks.traffic import HEADER_BYTES, SEGMENT_BYTES, Traffic, day_on_the_wire
from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.messages import Message
from testbed.reference import reference_site

_RUN_S = 2 * 3600 + 300
"""The temperature monitors send their first trend within this time."""
_LEARN_S = 3000
_WINDOW_S = 1200
"""Twice the rhythm of the slow captures."""


def growth(cost: Cost, scheduled: Cost) -> None:
    early_mb, late_mb = mean(cost.resident_mb[_WINDOW_S : 2 * _WINDOW_S]), mean(cost.resident_mb[-_WINDOW_S:])
    share, ffts, alarms = late_mb / early_mb - 1, cost.cpu_s / cost.fft_s, len(cost.payloads("alarm"))
    table(
        "The reference turbine, accelerated",
        f"The same turbine with the default methods, for {_RUN_S // 60} minutes of data. Files take the place of the "
        "drivers, and the agent's clocks follow the data. The monitors learn their normal for the first "
        f"{_LEARN_S // 60} minutes, in place of 14 days, and then judge by it. Growth is of the mean resident memory, "
        f"from the second {_WINDOW_S // 60} minutes to the last. The streams are loops of 30 s to a day. With a "
        f"capture of the drivetrain every 10 minutes, the turbine costs {scheduled.cpu_s / scheduled.fft_s:.1f} FFTs.",
        ("FFTs", "Times real time", "Peak MB", "Early MB", "Late MB", "Growth", "Alarms"),
        [(ffts, 1 / cost.cpu_s, cost.peak_mb, early_mb, late_mb, f"{share:+.1%}", alarms)],
    )
    weight_headline(
        "The same without drivers, accelerated", f"{ffts:.1f} FFTs; memory {share:+.1%} in {_RUN_S / 3600:.0f} hours"
    )


def hours_of_a_day(messages: list[Message]) -> list[list[Message]]:
    """First all of a run's statuses and each trend at its largest, which is with its limits. Then each topic's last."""
    by_topic = defaultdict(list)
    for message in messages[:-1]:  # The last is the status of the stop.
        by_topic[message.topic].append(message)
    first = [
        message
        for where, own in by_topic.items()
        for message in (own if where.endswith("/status") else [max(own, key=lambda one: len(one.payload))])
    ]
    return [first, *[[own[-1] for own in by_topic.values()]] * 23]


def traffic(folder: Path, messages: list[Message]) -> None:
    hours = hours_of_a_day(messages)
    parts = day_on_the_wire(folder, hours)
    parts["all"] = whole = Traffic(*map(sum, zip(*parts.values(), strict=True)))
    table(
        "A healthy day on the wire",
        f"The messages of that run, on its {len(hours[-1])} topics, for 24 hours: its statuses and each trend's limits "
        "once, then each topic's last message hourly. They go through the agent's sender with the default settings "
        f"(a keep-alive after {MqttConfig(url='mqtt://x').keepalive_s} s), by TLS 1.3 with a client certificate, to a "
        "Mosquitto. The MQTT client's clock is stepped through the day. A relay between the two reads the kernel's "
        f"counts of bytes and packets, both ways, with bare acknowledgements, in segments of at most {SEGMENT_BYTES} "
        f"bytes. Each packet adds {HEADER_BYTES} bytes for IPv4 and TCP; IPv6 would add 20 more. Nothing is lost "
        "on this link, and it connects once.",
        ("Cause", "kB within TCP", "Packets", "kB on the wire"),
        [(cause, part.tls_bytes / 1000, part.packets, part.wire_bytes / 1000) for cause, part in parts.items()],
    )
    weight_headline("Its healthy day on the wire, both ways, with TLS", f"{whole.wire_bytes / 1000:.0f} kB")


def main() -> None:
    site = reference_site()
    for monitor in site["monitors"].values():
        if monitor["kind"] in ("drivetrain", "pitch"):
            monitor["learn_days"] = _LEARN_S / 86_400
    with TemporaryDirectory() as name:
        write_streams(folder := Path(name))
        cost = accelerated(folder, site, _RUN_S)
        site["monitors"]["gearbox"]["every_s"] = 600
        scheduled = accelerated(folder, site, _WINDOW_S)
        assert not cost.troubles + scheduled.troubles, cost.troubles + scheduled.troubles
        growth(cost, scheduled)
        traffic(folder, cost.messages)
