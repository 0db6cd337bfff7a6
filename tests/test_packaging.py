"""The plain install, outside the checkout."""

import json
import shutil
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, cwd, check=True):
    result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=600)
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def lowest_versions():
    """The oldest release of each dependency that pyproject.toml allows."""
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert all(">=" in one for one in wanted)
    return [one.partition(",")[0].replace(">=", "==") for one in wanted]


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    """A new environment, beside a git repository of the working tree."""
    folder = tmp_path_factory.mktemp("packaging")
    for name in ("agent", "models", "calibration"):
        shutil.copytree(ROOT / name, folder / "repo" / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder / "repo")
    for command in (("init",), ("add", "."), ("-c", "user.name=t", "-c", "user.email=t@example.org", "commit", "-m.")):
        run("git", *command, cwd=folder / "repo")
    venv.create(folder / "env")
    return folder


@pytest.mark.parametrize("origin", ["wheel", "git", "lowest"])
def test_it_runs_with_no_extras(place, origin):
    pip = (sys.executable, "-m", "pip", "--python", place / "env" / "bin" / "python")
    if origin != "git" and not (place / "dist").exists():
        run(sys.executable, "-m", "build", "--wheel", "--outdir", "dist", "repo", cwd=place)
    target = next((place / "dist").glob("*.whl")) if origin != "git" else f"git+{(place / 'repo').as_uri()}"
    run(*pip, "uninstall", "--yes", "nacellewatch", cwd=place)
    run(*pip, "install", "--no-compile", target, *(lowest_versions() if origin == "lowest" else ()), cwd=place)
    command = place / "env" / "bin" / "nacellewatch"

    run(command, "simulate", origin, cwd=place)
    replayed = run(command, "replay", "--config", "config.toml", "--json", "logs", cwd=place / origin)
    lines = map(json.loads, replayed.stdout.splitlines())
    named = {line["topic"].split("/", 3)[3]: line["payload"]["fault"] for line in lines if "/alarm/" in line["topic"]}
    truth = json.loads((place / origin / "truth.json").read_text())["faults"]
    assert named == {"/".join(filter(None, (fault["monitor"], fault["sensor"]))): fault["fault"] for fault in truth}

    refused = run(command, "demo", cwd=place, check=False)
    assert refused.returncode == 2
    assert "[demo]" in refused.stderr
    assert len(refused.stderr.splitlines()) == 1
