"""Real bearings run to their end: a turbine's, IMS set 2 and PRONOSTIA's."""

from datetime import date

from benchmarks.common import headline, span, table
from nacellewatch.config import Config
from nacellewatch.config.base import validate
from nacellewatch.recordings.timeline import read_blocks
from nacellewatch_calibration.bearing import fit
from nacellewatch_calibration.job import Job
from testbed import ims, lifetimes

_TURBINE_END = date(2013, 4, 25)


def turbine() -> None:
    settings = {
        "default": ({}, {}),
        "`raise_after = 1`": ({"raise_after": 1}, {}),
        "`learn_days = 0`": ({}, {"learn_days": 0}),
    }
    rows = []
    for name, (alarms, keys) in settings.items():
        told = lifetimes.turbine_alarms(alarms, **keys)
        rows += [(name, one["time"][:10], one["level"], one["text"]) for one in told] or [(name, "", "none", "")]
    table(
        "A turbine's failing bearing, real",
        "Every alarm message for five records of 3 s, ten days apart, of a 2 MW turbine's high-speed bearing with an "
        "inner-race crack (Eric Bechhoefer). Only the first, of 11 March, is learned. The run ended on 25 April. "
        "It has no healthy bearing to count false alarms on.",
        ("Settings", "Day", "Level", "Text"),
        rows,
    )
    said = {
        name: f"{level} {(_TURBINE_END - date.fromisoformat(day)).days} days ahead"
        for name, day, level, _ in reversed(rows)
        if day
    }
    learned, unlearned = (said.get(name, "nothing") for name in ("default", "`learn_days = 0`"))
    headline(
        "turbines", "A failing high-speed bearing", f"{learned}; without learning, {unlearned}", "no healthy bearing"
    )


def _first_warning(name: str, alarms: list[lifetimes.Alarm]) -> tuple[object, ...]:
    own = [one for one in alarms if one["monitor"] == "bearing_1"]
    false = len(alarms) - len(own) + sum(one["time"] < "2004-02-16" for one in own)
    return name, own[0]["fault"], lifetimes.hours_before_ims_ends(own[0]), false


def rig() -> None:
    config = validate(Config, ims.CONFIG, "config")
    healthy = list(read_blocks(ims.healthy_files(), config))
    parts = {name: fit(Job(name, monitor, lambda: healthy)) for name, monitor in config.monitors.items()}
    runs = {
        "Fixed limits alone": lifetimes.ims_alarms(0),
        "A bundle from 12 to 14 February": lifetimes.alarms_of(config, lifetimes.ims_blocks(), parts),
        "`learn_days = 2`": lifetimes.ims_alarms(2),
        "Noise, fixed limits alone": lifetimes.ims_alarms(0, 4),
        **{f"Noise, `learn_days = 2`, seed {seed}": lifetimes.ims_alarms(2, 4, seed) for seed in range(3)},
        "Noise that grows with each file's RMS, `learn_days = 2`": lifetimes.ims_alarms(2, 4, growing=True),
    }
    rows = table(
        "A run to failure, real",
        "The four bearings of IMS set 2 (Lee, Qiu, Yu and Lin, University of Cincinnati), one second every two hours. "
        "Bearing 1 ends with an outer-race failure, and the others hear it. The noise is white, with four times each "
        "channel's first RMS. A message is false if it is on another bearing, or before 16 February.",
        ("Limits", "First fault named", "Hours before the end", "False messages"),
        (_first_warning(name, alarms) for name, alarms in runs.items()),
    )
    headline(
        "rigs",
        "A run to failure (IMS)",
        f"{span((row[2] for row in rows), '.0f')} hours ahead, by limits and added noise",
        f"{span(row[3] for row in rows)} messages, with 3 sound bearings",
    )


def snapshots() -> None:
    rows = []
    for run in lifetimes.PRONOSTIA:
        alarms, end_s = lifetimes.pronostia_alarms(run)
        left = ((end_s - alarms[0]["at"].timestamp()) / 60, alarms[0]["fault"]) if alarms else ("never", "")
        rows.append((run, end_s / 60, *left, sum(one["level"] == "ok" for one in alarms)))
    table(
        "Runs to failure in snapshots, real",
        "PRONOSTIA (Nectoux et al. 2012, FEMTO-ST): the horizontal sensor, 0.1 s every 10 s, with the first 100 "
        "snapshots learned. Neither the element nor the onset is known, so an early warning may be a false one.",
        ("Run", "Minutes in all", "First warning, minutes before the end", "Fault", "All-clears"),
        rows,
    )
    ahead = [row[2] for row in rows if row[2] != "never"]
    found = f"{len(ahead)} of {len(rows)}, {span(ahead, '.0f')} minutes ahead"
    headline("rigs", "Short runs to failure (PRONOSTIA)", found, "not known: no onset is labelled")


def main() -> None:
    turbine()
    rig()
    snapshots()
