"""Gateways and office tools of the last release, taken from the git history, work with today's."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from testbed.rig import cli, wait_for
from tests.gateway.site import large_bundle

RELEASE = "HEAD^{/^Shut the embedded broker down cleanly}"  # By its subject, which outlasts a rewritten history.


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The PYTHONPATH that runs it."""
    folder = tmp_path_factory.mktemp("released")
    archive = subprocess.run(["git", "archive", RELEASE, "agent"], cwd=Path(__file__).parents[2], capture_output=True)
    if archive.returncode:
        pytest.skip("this copy of the source has no git history")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return {"PYTHONPATH": str(folder / "agent")}


@pytest.mark.parametrize("old", ["gateway", "office"])
def test_alarms_waveforms_and_bundles_pass_between_the_releases(site, released, old):
    def office(*args):
        env = os.environ | (released if old == "office" else {})
        return cli(*args, "--broker", site.broker.url, cwd=site.folder, env=env).stdout

    def push(*args):
        return json.loads(office("push", "T07", "--unsigned", "--json", *args))["result"]

    assert ("alarms" in site.start(**(released if old == "gateway" else {}))) == (old == "office")
    site.play(3, "outer")
    wait_for(lambda: list(site.state.glob("recordings/alarms/000001/*.npz")), "the recording")
    shown = office("watch", "--once")
    assert ("outer-race" in shown, "(seq 1" in shown) == (True, old == "gateway")
    assert push("--waveform", 1) == "done"
    assert list(site.folder.glob("waveform-1/*.npz"))
    large_bundle(site.folder)
    assert push("--bundle", "made") == "applied"
    if old == "gateway":
        site.restart_broker("max_packet_size 65536")
        wait_for(lambda: site.retained()["status"]["state"] == "up", "its return")
        assert "only after an upgrade" in office("push", "T07", "--unsigned", "--bundle", "made")
