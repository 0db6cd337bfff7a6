import io
import json
import os
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nacellewatch import InputError
from nacellewatch.bundle import Part, arrays_file, json_file, open_model, read_bundle, write_bundle
from nacellewatch.config.loading import parse_config
from nacellewatch.monitors.assembly import build_monitors
from testbed.streams import bearing, block

FILES = {"limits.json": json_file({"version": 1, "high": 2.5}), "mean.npz": arrays_file(mean=np.arange(3.0))}
OLD = Part("bearing", ("x",), 12_000.0, ("g",), (10.0, 70.0), {"captures": 12.0}, FILES)
NEW = replace(OLD, files={"limits.json": json_file({"version": 1, "high": 9})})


@pytest.fixture
def folder(tmp_path):
    write_bundle(tmp_path / "bundle", {"de": OLD})
    return tmp_path / "bundle"


def test_a_bundle_reads_back_as_written(folder):
    assert read_bundle(folder) == {"de": OLD}
    assert OLD.json("limits.json")["high"] == 2.5
    assert OLD.arrays("mean.npz")["mean"].tolist() == [0, 1, 2]


def test_any_monitor_name_gets_a_folder_of_its_own_inside_the_bundle(tmp_path):
    parts = {name: replace(OLD, files={"name": name.encode()}) for name in ("../up", "De", "de", "con", "Lager ü", ".")}
    write_bundle(tmp_path / "bundle", parts)
    assert read_bundle(tmp_path / "bundle") == parts
    assert [path.name for path in tmp_path.iterdir()] == ["bundle"]


def test_a_new_bundle_replaces_the_old_files_and_keeps_the_users(folder):
    (folder / "notes.txt").write_text("after the May service")
    write_bundle(folder, {"nde": NEW})
    assert read_bundle(folder) == {"nde": NEW}
    assert {path.name for path in folder.iterdir()} == {"manifest.json", "nde", "notes.txt"}


@pytest.mark.parametrize(("name", "message"), [("data.csv", "not a bundle"), ("manifest.json", "another program")])
def test_a_folder_with_other_content_is_not_written_over(tmp_path, name, message):
    (tmp_path / name).write_text('{"name": "mine"}')
    with pytest.raises(InputError, match=message):
        write_bundle(tmp_path, {"de": OLD})
    assert (tmp_path / name).read_text() == '{"name": "mine"}'


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("de/mean.npz", lambda content: content[:-1], r"mean\.npz: the bundle is corrupt"),
        ("de/mean.npz", None, r"mean\.npz: cannot read"),
        ("manifest.json", lambda content: content[:40], "not valid JSON"),
        ("manifest.json", lambda content: b"[" * 100_000, "not valid JSON"),
        ("manifest.json", lambda content: content.replace(b"12000", b"24000"), "does not match its own checksum"),
        ("manifest.json", lambda content: content.replace(b'"version": 1', b'"version": 2'), "version 2.*upgrade"),
        ("manifest.json", lambda content: content.replace(b'"folder": "de"', b'"folder": "../de"'), "folder"),
    ],
)
def test_a_corrupt_bundle_is_refused_and_can_be_replaced(folder, file, damage, message):
    path = folder / file
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(InputError, match=message):
        read_bundle(folder)
    write_bundle(folder, {"de": NEW})
    assert read_bundle(folder) == {"de": NEW}


def test_a_changed_manifest_is_refused_or_means_the_same(folder):
    sound = (folder / "manifest.json").read_bytes()

    @given(st.integers(0, len(sound) - 1), st.binary(max_size=3))
    def check(at, junk):
        (folder / "manifest.json").write_bytes(sound[:at] + junk + sound[at + 1 :])
        try:
            parts = read_bundle(folder)
        except InputError:
            return
        assert parts == {"de": OLD}

    check()


def test_pickled_arrays_and_newer_files_are_refused():
    buffer = io.BytesIO()
    np.savez(buffer, thing=np.array([{}], object))
    part = replace(OLD, files={"a.npz": buffer.getvalue(), "a.json": json.dumps({"version": 2}).encode()})
    with pytest.raises(InputError, match="usable arrays"):
        part.arrays("a.npz")
    with pytest.raises(InputError, match="version 2"):
        part.json("a.json")


@pytest.mark.parametrize(("owner", "call", "count"), [(os, "fsync", 1), (Path, "rename", 1), (Path, "rename", 2)])
def test_ctrl_c_while_writing_leaves_the_old_bundle(folder, monkeypatch, owner, call, count):
    real, calls = getattr(owner, call), []

    def interrupted(*args):
        calls.append(args)
        if len(calls) == count:
            raise KeyboardInterrupt
        return real(*args)

    monkeypatch.setattr(owner, call, interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_bundle(folder, {"de": NEW})
    assert read_bundle(folder) == {"de": OLD}
    assert list(folder.parent.iterdir()) == [folder]


def test_a_kill_between_the_two_renames_leaves_the_old_bundle(folder):
    script = """if True:
        import os, signal, sys
        from pathlib import Path
        from nacellewatch.bundle import Part, write_bundle
        rename = Path.rename
        Path.rename = lambda *paths: (rename(*paths), os.kill(os.getpid(), signal.SIGKILL))
        write_bundle(Path(sys.argv[1]), {"other": Part("bearing", ("y",))})
    """
    assert subprocess.run([sys.executable, "-c", script, folder]).returncode == -signal.SIGKILL
    assert read_bundle(folder) == {"de": OLD}
    write_bundle(folder, {"de": NEW})
    assert read_bundle(folder) == {"de": NEW}


@pytest.mark.parametrize(
    ("part", "source", "message"),
    [
        (replace(OLD, signals=("y",)), {}, "reads the signals x, but was calibrated on y"),
        (replace(OLD, kind="pitch"), {}, "of kind bearing, but was calibrated as pitch"),
        (OLD, {"rate_hz": 25_600}, "x comes at 25600 Hz, but was calibrated at 12000 Hz"),
        (OLD, {"unit": "m/s2"}, "x comes in 'm/s2', but was calibrated in 'g'"),
    ],
)
def test_a_bundle_for_something_else_is_refused_with_the_mismatch(folder, part, source, message):
    write_bundle(folder, {"de": part})
    source = {"driver": "serial", "port": "port", "rate_hz": 12_000, "channels": ["x"]} | source
    data = {"turbine": "T07", "calibration": "bundle", "sources": {"s": source}, "monitors": {"de": bearing()}}
    with pytest.raises(InputError, match=message):
        build_monitors(parse_config(data, folder.parent / "agent.toml"))


def test_a_rate_from_time_stamps_and_another_spelling_of_the_unit_pass():
    part = replace(OLD, units=("m/s²",))
    part.check(block(12_003, unit="m/s^2", x=[0.0]))
    with pytest.raises(InputError, match="12500 Hz"):
        part.check(block(12_500, x=[0.0]))


def test_a_model_is_found_by_bundle_or_by_folder(folder):
    models = {name: replace(OLD, files={"tcn.onnx": name.encode()}) for name in ("de", "nde")}
    assert open_model(folder, "auto") is None
    with pytest.raises(InputError, match="no monitor in this bundle"):
        open_model(folder, "tcn")
    write_bundle(folder, {"de": OLD, "nde": models["nde"]})
    assert open_model(folder, "tcn") == models["nde"]
    write_bundle(folder, models)
    assert open_model(folder / "de", "tcn") == open_model(folder / "de" / "tcn.onnx", "tcn") == models["de"]
    with pytest.raises(InputError, match=r"2 monitors have a model.*nde"):
        open_model(folder, "tcn")
