"""Alarms and retained state under 1,000 random blows to gateways, links and brokers."""

import random
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import headline, table
from testbed.rig import MOSQUITTO
from testbed.soak import BLOWS, Outcome, soak

GATEWAYS_A_ROW = 5
BLOWS_A_GATEWAY = 50


def _lane(seed: int, only_311: bool, readable: bool) -> Outcome:
    with TemporaryDirectory() as folder:
        return soak(Path(folder), seed, random.Random(seed).choices(BLOWS, k=BLOWS_A_GATEWAY), only_311, readable)


def _row(only_311: bool, readable: bool, outcomes: list[Outcome]) -> tuple[object, ...]:
    settling_s = np.concatenate([outcome.settling_s for outcome in outcomes])
    for blow, difference in (entry for outcome in outcomes for entry in outcome.unsettled):
        print(f"After a {blow}, {difference}\n")
    return (
        "3.1.1" if only_311 else "5",
        "yes" if readable else "no",
        len(settling_s),
        sum(len(outcome.unsettled) for outcome in outcomes),
        *(sum(getattr(outcome, key) for outcome in outcomes) for key in ("alarms", "lost", "reused")),
        f"{np.median(settling_s):.1f}, {settling_s.max():.0f}",
    )


def main() -> None:
    if MOSQUITTO is None:
        print("Mosquitto is not installed, so there is no soak.\n")
        return
    setups = list(product((False, True), (True, False)))
    with ThreadPoolExecutor(len(setups) * GATEWAYS_A_ROW) as pool:  # They mostly wait.
        lanes = [
            [pool.submit(_lane, GATEWAYS_A_ROW * row + number, *setup) for number in range(GATEWAYS_A_ROW)]
            for row, setup in enumerate(setups)
        ]
        rows = [_row(*setup, [lane.result() for lane in own]) for setup, own in zip(setups, lanes, strict=True)]
    table(
        "Kills, power cuts and broken links",
        f"Simulated vibration; real agents, each with a Mosquitto of its own. A blow is one of: {'; '.join(BLOWS)}. "
        "Alarms change just before and during it, and one in five is followed by a cut. After each, the broker must "
        "come to retain exactly the gateway's standing alarms, its status and its answer to the last push. An alarm "
        "message is lost if the broker never acknowledged it. The keep-alive is 5 s.",
        (
            *("MQTT", "May read back", "Blows", "State stayed unequal"),
            *("Alarm messages", "Lost", "`seq` used twice", "Seconds to equal: median, most"),
        ),
        rows,
    )
    blows, unequal, alarms, lost = (sum(row[column] for row in rows) for column in range(2, 6))
    headline(
        "simulation",
        f"Delivery through {blows:,} kills, cuts and pushes",
        f"{alarms - lost:,} of {alarms:,} alarm messages arrived",
        f"the broker's state stayed wrong {unequal} times",
    )
