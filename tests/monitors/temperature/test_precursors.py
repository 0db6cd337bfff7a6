import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from nacellewatch.bundle import write_bundle
from nacellewatch.core.blocks import Block, iso_time
from nacellewatch.core.errors import InputError
from nacellewatch.core.events import status_events
from nacellewatch.gateway.persistence import pack_state, restore_state
from nacellewatch.monitors.temperature.monitor import TemperatureMonitor
from nacellewatch.monitors.temperature.precursors import RULES_FILE
from testbed.events import PRECURSOR, with_rules
from testbed.overheating import replay
from testbed.rig import cli, write_config
from testbed.scada import DAY_S
from tests.monitors.temperature.bearing import LATER_S, config, day_of, log, part, pieces, write_log

ONSET_DAY, FAILURE_DAY = 30, 65


@cache
def taught():
    return with_rules(config(), part(), 5, seed=0)


def with_status(block):
    """Code 311 stands for one row, and 0 otherwise."""
    codes = np.where(np.arange(len(block)) == ONSET_DAY * 144, 311, 0).astype(np.float32)
    samples = np.vstack([block.samples, codes])
    return replace(block, samples=samples, names=(*block.names, "status"), units=(*block.units, None))


def test_only_the_telling_event_is_learned_with_its_lead():
    (precursor,) = taught().json(RULES_FILE)["precursors"]
    assert precursor["given"] == [PRECURSOR]
    assert precursor["lead_days"] == pytest.approx(35, rel=0.2)
    assert with_rules(config(), part(), 3, seed=1, telling=False).json(RULES_FILE)["precursors"] == []


def test_only_whole_values_are_codes():
    codes = np.array([[7, 7, 3.5, np.nan, -2, np.inf, 7]], np.float32)
    events = status_events(Block(codes, ("s",), (None,), 1, 1 / 600), "s")
    assert (events.names, events.starts_s.round().tolist()) == (["code 7", "code -2", "code 7"], [1, 2401, 3601])


def test_a_status_code_sharpens_the_forecast_through_any_blocks_and_restarts():
    def last_forecast(findings):
        return [finding.evidence.forecast for finding in findings if finding.evidence][-1]

    block, keys = with_status(log(36, onset_days=5)), config(status_signal="status")
    plain, (findings, sent) = replay(config(), taught(), [block])[0], replay(keys, taught(), [block])
    given, alone = ([last_forecast(each).quantile(share) for share in (0.05, 0.95)] for each in (findings, plain))
    assert given[0] < FAILURE_DAY - 36 < given[1]
    assert np.ptp(given) < 0.9 * np.ptp(alone)
    assert all(day_of(message.time_s) >= ONSET_DAY for message in sent if "after_event" in message.figures)

    monitor, cut = TemperatureMonitor("bearing", keys, taught()), []
    for piece in pieces(block, 101):
        stored, monitor = pack_state(monitor), TemperatureMonitor("bearing", keys, taught())
        restore_state(monitor, stored)
        cut += monitor.feed(piece)
    assert last_forecast(cut + monitor.finish()).cumulative == pytest.approx(
        last_forecast(findings).cumulative, abs=1e-3
    )


def test_an_event_alone_raises_nothing():
    assert replay(config(status_signal="status"), taught(), [with_status(log(35))])[1] == []


def test_replay_takes_a_farms_event_log(tmp_path):
    write_bundle(tmp_path / "bundle", {"gearbox": taught()})
    monitor = config().model_dump(include={"kind", "signal", "inputs"})
    path = write_config(tmp_path / "turbine.toml", calibration="bundle", monitors={"gearbox": monitor})
    rows = [f"{iso_time(LATER_S + day * DAY_S)};{turbine};311" for day, turbine in ((2, "T08"), (ONSET_DAY, "T07"))]
    (tmp_path / "events.csv").write_text("\n".join(["Time;Turbine;Status code", *rows]))
    table = write_log(tmp_path / "later.csv", log(52, onset_days=5))
    done = cli("replay", "--json", "-c", path, "--events", tmp_path / "events.csv", table)
    alarms = [line["payload"] for line in map(json.loads, done.stdout.splitlines()) if "/alarm/" in line["topic"]]
    assert "after_event" not in alarms[0]
    assert alarms[-1]["after_event"] == PRECURSOR
    assert alarms[-1]["failure"]["earliest"] < iso_time(LATER_S + FAILURE_DAY * DAY_S) < alarms[-1]["failure"]["latest"]


@pytest.mark.parametrize("rules", [[], {"precursors": [{}]}, {"precursors": 3}])
def test_damaged_rules_are_refused(rules):
    with pytest.raises(InputError, match="damaged"):
        TemperatureMonitor(
            "bearing", config(), replace(part(), files={**part().files, RULES_FILE: json.dumps(rules).encode()})
        )
