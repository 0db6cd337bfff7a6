"""install.sh, offline, into a temporary root.

The agent's own wheel is built and installed. To keep that quick, the libraries that it declares, and no others, are
lent from this environment through PYTHONPATH.
"""

import ensurepip
import os
import shutil
import socket
import subprocess
import sys
import zipfile
from importlib.metadata import distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from testbed.rig import absent, write_config

ROOT = Path(__file__).parents[2]
SOURCE = {"driver": "serial", "port": "absent", "rate_hz": 1000, "channels": ["x"]}
MONITOR = {"kind": "bearing", "signal": "x", "rpm": 1800, "orders": {"outer": 3.585}}
# No systemd runs here. In its place: the first restart fails, and any later one gives process 7.
SYSTEMCTL = """#!/bin/sh
echo "$1" >>"$0.log"
[ "$1" = show ] && echo 7
[ "$1" != restart ] || [ "$(grep -c restart "$0.log")" -gt 1 ]
"""


def lend(name, folder):
    for requirement in map(Requirement, distribution(name).requires or ()):
        if requirement.marker is None or requirement.marker.evaluate({"extra": ""}):
            library = distribution(requirement.name)
            for top in {file.parts[0] for file in library.files} - {"..", "__pycache__", *os.listdir(folder)}:  # noqa: PTH208
                (folder / top).symlink_to(library.locate_file(top))
            lend(requirement.name, folder)


class Gateway:
    def __init__(self, folder):
        self.folder, self.root, self.wheels = folder, folder / "the root", folder / "wheels"
        self.home, self.config = self.root / "opt/nacellewatch", self.root / "etc/nacellewatch/config.toml"
        subprocess.run(
            [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", self.wheels], cwd=ROOT, check=True
        )
        pips = [
            *Path(ensurepip.__file__).parent.glob("_bundled/pip-*"),
            *Path("/usr/share/python-wheels").glob("pip-*"),
        ]
        shutil.copy(pips[0], self.wheels)
        with zipfile.ZipFile(self.wheels / "acme_daq-1-py3-none-any.whl", "w") as plugin:
            plugin.writestr("acme_daq-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: acme-daq\nVersion: 1\n")
            plugin.writestr("acme_daq-1.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
            plugin.writestr("acme_daq-1.dist-info/RECORD", "")
        (lent := folder / "lent").mkdir()
        lend("nacellewatch", lent)
        self.environment = os.environ | {"PYTHONPATH": str(lent), "SETTLE_S": "0"}

    def install(self, *args, **environment):
        command = [ROOT / "deploy/install.sh", "--root", self.root, "--wheels", self.wheels, "--python", sys.executable]
        return subprocess.run([*command, *args], capture_output=True, text=True, env=self.environment | environment)

    def releases(self):
        links = (self.home / name for name in ("current", "previous"))
        linked = [link.resolve() for link in links if link.exists()]
        assert sorted(linked) == sorted((self.home / "releases").iterdir())
        return linked


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    if not shutil.which("systemd-analyze"):
        absent("systemd is not installed")
    gateway = Gateway(tmp_path_factory.mktemp("install"))
    config = write_config(gateway.folder / "T07.toml", sources={"s": SOURCE}, monitors={"m": MONITOR})
    result = gateway.install("--config", config, "--plugins", "acme-daq")
    assert result.returncode == 0, result.stderr
    return gateway


def test_the_installed_agent_starts_as_the_unit_would_start_it(gateway):
    unit = (gateway.root / "etc/systemd/system/nacellewatch.service").read_text().splitlines()
    words = next(line for line in unit if line.startswith("ExecStart=")).removeprefix("ExecStart=").split()
    command = [f"{gateway.root}{word}" if word.startswith("/") else word for word in words]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0nacellewatch-test-{os.getpid()}")
        manager.settimeout(120)
        environment = {"NOTIFY_SOCKET": f"@nacellewatch-test-{os.getpid()}", "WATCHDOG_USEC": "1000000"}
        with subprocess.Popen(command, env=gateway.environment | environment, stdout=subprocess.PIPE) as agent:
            try:
                for news in (b"READY=1", b"WATCHDOG=1"):
                    while news not in manager.recv(4096):
                        pass
            finally:
                agent.terminate()
            assert b'"state": "up"' in agent.communicate(timeout=120)[0]
    assert agent.returncode == 0
    assert any((gateway.root / "var/lib/nacellewatch").iterdir())
    assert (gateway.root / "usr/local/bin/nacellewatch").samefile(command[0])
    assert gateway.config.stat().st_mode & 0o777 == 0o640
    if os.geteuid() == 0:
        assert (gateway.root / "var/lib/nacellewatch").stat().st_uid != 0
        assert gateway.config.stat().st_gid == (gateway.root / "var/lib/nacellewatch").stat().st_gid


def test_systemd_finds_nothing_wrong_with_the_installed_unit(gateway, tmp_path):
    # systemd looks for the program in this machine's root.
    text = (gateway.root / "etc/systemd/system/nacellewatch.service").read_text()
    (tmp_path / "root").symlink_to(gateway.root)
    (unit := tmp_path / "nacellewatch.service").write_text(text.replace("=/opt/", f"={tmp_path}/root/opt/"))
    result = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_upgrade_and_roll_back(gateway):
    first, config = gateway.releases()[0], gateway.config.read_text()
    assert gateway.install().returncode == 0
    second, previous = gateway.releases()
    assert second != previous == first
    assert list(second.glob("lib/*/site-packages/acme_daq-1.dist-info"))
    assert gateway.install("--rollback").returncode == 0
    assert (gateway.releases(), gateway.config.read_text()) == ([first, second], config)


def test_a_release_that_does_not_start_gives_way_to_the_old_one(gateway, tmp_path):
    before = gateway.releases()
    (systemctl := tmp_path / "systemctl").write_text(SYSTEMCTL)
    systemctl.chmod(0o755)
    result = gateway.install(SYSTEMCTL=str(systemctl))
    assert (result.returncode, "the old one runs again" in result.stderr) == (2, True), result.stderr
    assert gateway.releases() == before
    assert (tmp_path / "systemctl.log").read_text().count("restart") == 2


def test_bad_input_changes_nothing(gateway, tmp_path):
    before = gateway.releases()
    (tmp_path / "SHA256SUMS").write_text(f"{'0' * 64}  SHA256SUMS\n")
    (tmp_path / "empty").mkdir()
    refusals = {
        "exists and differs": ("--config", write_config(tmp_path / "other.toml")),
        "damaged on the way": ("--wheels", tmp_path),
        "no wheel of pip": ("--wheels", tmp_path / "empty"),
        "no earlier release": ("--root", tmp_path / "new", "--rollback"),
        "unknown option": ("--roll-back",),
    }
    for words, args in refusals.items():
        result = gateway.install(*args)
        assert (result.returncode, words in result.stderr) == (2, True), result.stderr
    assert gateway.releases() == before


def test_a_kit_gets_what_only_the_gateways_python_and_processor_require(tmp_path):
    needs = ("both", "old>=2; python_version < '3.4'", "board; platform_machine == 'm68k'", "opt; extra == 'x'")
    with zipfile.ZipFile(tmp_path / "acme-1-py3-none-any.whl", "w") as wheel:
        requires = "".join(f"Requires-Dist: {need}\n" for need in (*needs, "anyway; python_version >= '3'"))
        wheel.writestr("acme-1.dist-info/METADATA", f"Metadata-Version: 2.1\nName: acme\nVersion: 1\n{requires}")
    command = [sys.executable, ROOT / "deploy/gateway-only.py", tmp_path, "3.3", "m68k"]
    assert subprocess.check_output(command, text=True).split() == ["old>=2", "board"]
