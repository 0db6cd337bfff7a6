"""The reference turbine's config, on devices that a pty or a loopback server can stand in for, and its bundle."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx

from nacellewatch.bundle import read_bundle, write_bundle
from nacellewatch.config import load_config
from nacellewatch.simulation.turbine import demo_bundle
from testbed.rig import write_config

EXAMPLE = Path(__file__).parents[1] / "deploy" / "examples" / "reference-turbine.toml"
ANGLES = ("pitch_a", "pitch_b", "pitch_c")
SAMPLE_TYPES = {"g": np.int32, "V": np.int16}
"""In the frames, by unit: accelerometers have converters of 24 bits, and acoustic emission of 16."""
_ADDED = {"capture_s": 5, "every_s": 600, "slow_capture_s": 0}


def reference_site(heavy=False):
    """The example's tables, with serial frames in place of its NI chassis, and the pitch angles as serial lines.

    The devices have no addresses yet. `heavy` adds SBAL, APHSR and the TCN.
    """
    site = tomllib.loads(EXAMPLE.read_text())
    sources, serial = site["sources"], {"driver": "serial", "port": "absent"}
    for name, unit, scale in (("drivetrain", "g", 50 / 2**23), ("hub", "V", 0.25 / 2**15)):
        kept = {key: sources[name][key] for key in ("rate_hz", "channels")}
        sources[name] = serial | kept | {"protocol": "frames", "unit": unit, "scale": scale}
    sources["angles"] = serial | {"rate_hz": 10, "channels": ANGLES, "unit": "deg"}
    for angle in ANGLES:
        del sources["controller"]["tags"][angle]
    for name in ("controller", "scada", "blade"):
        sources[name]["host"] = "127.0.0.1"
    gratings = sources["blade"]["gratings"]
    for number, (name, nm) in enumerate(zip(gratings, np.linspace(1515, 1585, len(gratings)).tolist(), strict=True)):
        gratings[name] = {"fibre": number % 4 + 1, "window_nm": [nm - 4.9, nm + 4.9]}  # Around the simulated ones.
    for key, monitor in list(site["monitors"].items()) if heavy else ():
        if monitor["kind"] == "drivetrain":
            for method in ("sbal", "aphsr", "tcn"):
                site["monitors"][f"{key}_{method}"] = monitor | {"method": method} | _ADDED
        elif monitor["kind"] == "pitch":  # Between its method's turns, it judges as `auto` does.
            monitor |= {"method": "sbal", "method_every_s": 600}
            site["monitors"][f"{key}_tcn"] = monitor | {"method": "tcn"}
    return site


def write_site(path, site):
    """The config, and beside it a bundle of the demo turbine's models, relabelled for these signals and rates."""
    write_config(path, **site | {"state_dir": f"{path.stem}.state", "calibration": f"{path.stem}.bundle"})
    config, demo, parts = load_config(path), read_bundle(demo_bundle()), {}
    models = {"sensor_array": demo["blade_a"], "temperature": demo["gearbox_temp"], "tcn": demo["gearbox_ims"]}
    for key, monitor in config.monitors.items():
        if part := models.get(getattr(monitor, "method", monitor.kind)):
            files = {file: content for file, content in part.files.items() if file != "baseline.json"}
            if part.has("tcn.onnx"):
                rate_hz = site["sources"]["hub" if monitor.kind == "pitch" else "drivetrain"]["rate_hz"]
                files["tcn.onnx"] = _for_rate(files["tcn.onnx"], rate_hz)
            parts[key] = replace(
                part, kind=monitor.kind, signals=monitor.all_signals, rate_hz=None, units=(), files=files
            )
    write_bundle(config.calibration, parts)
    return path


def _for_rate(content, rate_hz):
    model = onnx.load_from_string(content)
    next(entry for entry in model.metadata_props if entry.key == "rate_hz").value = str(rate_hz)
    return model.SerializeToString()
