"""Nothing of ours speaks to anyone but the configured devices and broker."""

import os
import subprocess

from testbed.rig import COMMAND, absent, cli

WITHOUT_NETWORK = ["unshare", "--net", "--map-root-user"]


def test_a_replay_with_onnx_models_needs_no_network_and_leaves_the_home_folder_empty(tmp_path):
    if subprocess.run(["sh", "-c", " ".join([*WITHOUT_NETWORK, "true"])], capture_output=True).returncode:
        absent("this user may not make a network namespace")
    assert (
        cli("simulate", "--scene", "blade", "--scene", "temperature", "--scene", "tcn", "site", cwd=tmp_path).returncode
        == 0
    )
    (home := tmp_path / "home").mkdir()
    # A bare environment: ONNX Runtime also keeps quiet where it finds a variable such as CI.
    env = {"HOME": str(home)} | {key: os.environ[key] for key in ("PATH", "PYTHONPATH") if key in os.environ}
    command = [*WITHOUT_NETWORK, *COMMAND, "replay", "--config", "config.toml", "logs"]
    replayed = subprocess.run(command, cwd=tmp_path / "site", env=env, capture_output=True, text=True, timeout=600)
    assert replayed.returncode == 0, replayed.stderr
    assert "too warm" in replayed.stdout and "sensor fault" in replayed.stdout
    assert list(home.iterdir()) == []
