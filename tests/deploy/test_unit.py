import re
import shutil
import subprocess
from pathlib import Path

import pytest

from nacellewatch.config import load_config
from nacellewatch.office.broker import broker_config
from testbed.rig import absent

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("service", "drop_ins"),
    [("nacellewatch", []), ("nacellewatch", ["iio.conf", "mcc172.conf"]), ("nacellewatch-console", [])],
)
def test_the_unit_is_hardened(tmp_path, service, drop_ins):
    if not shutil.which("systemd-analyze"):
        absent("systemd-analyze is not installed")
    unit = tmp_path / f"{service}.service"
    unit.write_text("".join((ROOT / "systemd" / name).read_text() for name in (unit.name, *drop_ins)))
    result = subprocess.run(["systemd-analyze", "security", "--offline=true", unit], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert float(re.search(r"Overall exposure level for \S+ (\d+\.\d)", result.stdout)[1]) <= 2.5


@pytest.mark.parametrize("path", sorted((ROOT / "deploy" / "examples").glob("*.toml")), ids=lambda path: path.name)
def test_the_example_configs_are_valid(path):
    if path.name == "office.toml":
        assert broker_config(None, path).tls
    else:
        load_config(path).require_live_signals()
