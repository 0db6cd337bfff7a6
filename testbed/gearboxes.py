"""Gearboxes drawn at random, their faults, and the score of what was said about them."""

from dataclasses import dataclass

import numpy as np
from scipy import io

from nacellewatch.config.base import validate
from nacellewatch.core.blocks import Block
from nacellewatch.monitors.drivetrain.config import DrivetrainConfig
from nacellewatch.monitors.drivetrain.monitor import DrivetrainMonitor
from nacellewatch.simulation.gearbox import NREL_750, Damage, Gearbox, gusty_rpm
from nacellewatch.simulation.scene import START_S
from testbed.streams import block

RANGE = {"min_rpm": 950, "max_rpm": 1850}


def drivetrain(**keys):
    """A monitor's table: NREL's gearbox on one sensor, with no speed given."""
    return {"kind": "drivetrain", "signals": ["x"], "capture_s": 10, "every_s": 0} | NREL_750 | RANGE | keys


def random_kinematics(rng):
    """One or two planetary stages and two or one parallel ones, with a ratio near 100, and seven bearings."""
    stages, shaft, outputs = {}, "rotor", ("low", "middle", "high")
    planetary = 1 + (rng.random() < 0.3)
    for number, (name, output) in enumerate(zip(("first", "second", "third"), outputs, strict=True)):
        if number < planetary:
            sun, planet = int(rng.integers(18, 26)), int(rng.integers(30, 42))
            planet += -(sun + planet) % 3 * (rng.random() < 0.8)
            teeth = {"kind": "planetary", "ring": sun + 2 * planet, "planet": planet, "sun": sun, "planets": 3}
        else:
            teeth = {"kind": "parallel", "wheel": int(rng.integers(75, 115)), "pinion": int(rng.integers(19, 30))}
        stages[name], shaft = teeth | {"input": shaft, "output": output}, output
    shafts = {"main": "rotor", "planets": "first.planet", "low_a": "low"}
    shafts |= {f"{shaft}_{end}": shaft for shaft in ("middle", "high") for end in "ab"}
    bearings = {}
    for name, shaft in shafts.items():
        elements = int(rng.integers(22, 32) if shaft in ("rotor", "low") else rng.integers(11, 23))
        geometry = {"elements": elements, "element_mm": 30, "pitch_mm": 30 * elements * rng.uniform(0.36, 0.48)}
        bearings[name] = {"shaft": shaft, "geometry": geometry}
    return {"stages": stages, "bearings": bearings}


@dataclass
class Trial:
    """One gearbox with its monitor's table. `seed` draws the machine."""

    table: dict
    rate_hz: float = 10_000
    sensor_shafts: tuple = ("middle",)
    seed: int = 0

    @classmethod
    def drawn(cls, seed, **keys):
        """NREL's kinematics for an even seed. Rate, length, sensors and whether a speed is given are drawn too."""
        rng = np.random.default_rng([seed, 16])
        shafts = (("middle",), ("low", "high"))[rng.integers(2)]
        table = drivetrain(signals=["x", "y"][: len(shafts)], capture_s=int(rng.choice([10, 15, 20])))
        table |= random_kinematics(rng) if seed % 2 else {}
        table |= {"speed_signal": "speed"} if rng.random() < 0.5 else {}
        return cls(table | keys, float(rng.choice([5120, 8000, 12_800])), shafts, seed)

    @property
    def config(self):
        return validate(DrivetrainConfig, self.table, "config")

    def blocks(self, damage=(), seconds=None, rpm=None, wander=0.1, take=0, after_s=0.0, knocks=None):
        """The sensors' block and, if the table names a speed signal, that: at 1 Hz, a second late and 1% off."""
        rng, seconds = np.random.default_rng([self.seed, take]), seconds or self.table["capture_s"]
        rate_hz, late = self.rate_hz, round(self.rate_hz)
        speed = gusty_rpm(rng, seconds + 1, rate_hz, rpm or rng.uniform(1100, 1650), wander)
        self.true_rpm = speed[late:]
        machine = Gearbox(self.config.train, rate_hz, self.sensor_shafts, self.seed)
        samples, names = machine.record(rng, self.true_rpm, damage, knocks), tuple(self.table["signals"])
        blocks = [Block(samples, names, (None,) * len(names), START_S + after_s, rate_hz)]
        if "speed_signal" in self.table:
            blocks.insert(0, block(1, after_s, speed=np.rint(speed[::late] * (1 + rng.uniform(-0.01, 0.01)))))
        return blocks

    def findings(self, *damage, **conditions):
        monitor = DrivetrainMonitor("gearbox", self.config)
        return [one for piece in self.blocks(damage, **conditions) for one in monitor.feed(piece)] + monitor.finish()

    def faults(self, size):
        """Every fault that the kinematics allow, by group."""
        train, groups = self.config.train, {}
        for defect in train.defects:
            kind = "rollers" if defect.element == "ball" else "races"
            group = {"main": "main bearing", "planets": "planet bearing"}.get(defect.bearing, kind)
            if defect.element != "cage":
                groups.setdefault(group, []).append(Damage(defect.bearing, defect.element, size))
        for gear in train.gears:
            for fault, kind in (("tooth", "teeth, as impacts"), ("soft tooth", "teeth, as modulation")):
                group = "planet teeth" if gear.shaft.endswith(".planet") else kind
                groups.setdefault(group, []).append(Damage(gear.name, fault, size))
        return groups


def accused(findings):
    """Each fault by the component that it is put down to; None for the drivetrain as a whole."""
    return {one.key: one.fault for one in findings if one.level in ("warning", "alarm") and one.subject == "component"}


def outcome(train, damage, findings):
    """`right`; `shaft` for a gear whose shaft is named; `unsure` if it is among several named; `wrong`; `missed`."""
    said = [one for one in findings if one.level in ("warning", "alarm") and one.subject == "component"]
    if not said:
        return "missed"
    if any(one.key != damage.component and damage.component not in one.text and one.key for one in said):
        return "wrong"
    if any(one.key == damage.component for one in said):
        return "right"
    return "shaft" if said[0].key and any(gear.name == damage.component for gear in train.gears) else "unsure"


def pinion_only(path, off=1.0):
    """The findings on a record of `turbine_run`, with its speed stated as `off` times the true; and its tacho."""
    record = io.loadmat(path, simplify_cells=True)
    pulses_s = record["tach"]
    rpm = 60 / (pulses_s[2:] - pulses_s[:-2])
    stages = {"last": {"kind": "parallel", "input": "middle", "output": "high", "wheel": 87, "pinion": 20}}
    bearings = {"high_b": {"shaft": "high", "orders": {"inner": 9.46, "outer": 6.72, "ball": 2.87, "cage": 0.42}}}
    table = {"kind": "drivetrain", "signals": ["x"], "rpm": off * rpm.mean(), "stages": stages, "bearings": bearings}
    monitor = DrivetrainMonitor("gearbox", Trial(table).config)
    return monitor.feed(block(97_656, x=record["vibration"])) + monitor.finish(), pulses_s[1:-1], rpm


def tracking_error(path, off):
    """The speed from the mesh over the tacho's, less 1, at each pulse. None without a lock."""
    findings, times_s, rpm = pinion_only(path, off)
    judgement = findings[-1].evidence
    if judgement is None or judgement.speed.source != "meshes":
        return None
    found, seconds = judgement.speed.rpm, 1 / judgement.spectra["x"].spectrum.bin_hz
    return np.interp(times_s, np.linspace(0, seconds, len(found)), found) / rpm - 1
