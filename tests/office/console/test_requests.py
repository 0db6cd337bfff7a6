"""Requests to a real agent, and what is drawn from its captures."""

import base64
from contextlib import closing

import pytest

from nacellewatch.config.writing import to_toml
from nacellewatch.core.errors import InputError
from nacellewatch.mqtt.archives import SETTINGS
from nacellewatch.office.console import evidence
from nacellewatch.recordings.formats.recorded import encode_blocks
from nacellewatch.simulation.scene import make_scene
from testbed.rig import wait_for
from testbed.streams import bearing, block, waveform
from tests.gateway.site import Site
from tests.office.console.desk import alarm


def test_repairs_wait_in_turn_for_an_offline_turbine(tmp_path, broker, start_console, publish):
    console = start_console("--unsigned")
    with closing(Site(tmp_path, broker)) as site:
        site.start()
        site.play(3, "outer")
        site.stop()
        publish(alarm(99, where="unknown"))
        console.shows("/turbines/T07", "Message 99")
        console.shows(console.act("evidence").headers["Location"], "The turbine is offline")
        for monitor in ("de", "unknown"):
            assert console.act("repair", turbine="T07", monitor=monitor).status == 303
        console.shows("/turbines/T07", "The broker keeps it until the turbine returns")
        console.close()
        site.start()
        console.start()
        console.shows("/turbines/T07", "The turbine refuses: there is no monitor")
        assert [result["result"] for result in site.results(2, "request")] == ["done", "rejected"]
        wait_for(lambda: ("de", "ok") in [(row["monitor"], row["level"]) for row in console.rows("alarms")], "the ok")


def sent(folder, blocks, monitors):
    for number, one in enumerate(blocks):
        (folder / f"{number}.npz").write_bytes(encode_blocks([one]))
    if monitors is not None:
        (folder / SETTINGS).write_text(to_toml({"turbine": "T07", "monitors": monitors}))
    return folder


@pytest.mark.parametrize(
    ("monitors", "note", "fault"),
    [
        ({"de": bearing(method="tcn", every_s=600)}, "the default stands in", "inner"),
        (None, "does not send the monitor's settings", None),
        ({"de": bearing(speed_signal="speed")}, "not judged", None),
        ({"de": {"kind": "other"}}, "unknown monitor kind", None),
    ],
    ids=["calibrated", "earlier release", "no speed", "unknown kind"],
)
def test_captures_are_drawn_whatever_is_known_of_their_monitor(tmp_path, monitors, note, fault):
    page = evidence.page_of(sent(tmp_path, [block(x=waveform(1, "inner"))], monitors), "de")
    assert note in " ".join(page["notes"]) and (page["verdict"] and page["verdict"]["fault"]) == fault
    images = {panel["kind"]: base64.b64decode(panel["image"].partition(",")[2]) for panel in page["panels"]}
    assert b"Frequency, Hz" in images["hz-spectrum"] and "waveform" in images and "trends" not in images
    assert not fault or b"rpm, Hz" in images["spectrum"]


@pytest.mark.parametrize(("name", "own_panel"), [("pitch", "angles"), ("gearbox", "average")])
def test_each_kind_is_drawn_by_its_own_panels(tmp_path, name, own_panel):
    scene = make_scene(name)
    fault = scene.faults[0]
    page = evidence.page_of(sent(tmp_path, scene.sources.values(), scene.monitors), fault.monitor)
    assert page["verdict"]["fault"] == fault.fault
    assert {own_panel, "hz-spectrum"} < {panel["kind"] for panel in page["panels"]}


def test_a_damaged_capture_gives_its_cause(tmp_path):
    (tmp_path / "1.npz").write_bytes(b"PK")
    with pytest.raises(InputError, match="cannot be drawn: the recording is damaged"):
        evidence.draw(tmp_path, "de")
