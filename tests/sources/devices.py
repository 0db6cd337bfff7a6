"""A stand-in for each device, as near to the wire as its absence allows.

Channel c of scan k is 1000 c + k counts, so a swapped channel or a missing scan shows in the values.
"""

import os
import struct

import numpy as np

from nacellewatch.sources.serial.protocols import encode_frames
from testbed.rig import Pty, wait_for


class Device:
    """Subclasses have `config`, `rate_hz` (the real one), `send`, `plug` and `unplug`."""

    channels = ("a", "b")
    per_count, zero = 1.0, 0.0
    counts_losses = True
    polled = False
    next_scan = 0

    def emit(self, scans):
        first, self.next_scan = self.next_scan, self.next_scan + scans
        self.send(1000 * np.arange(len(self.channels))[:, None] + np.arange(first, first + scans), first)

    def lose(self, scans):
        self.next_scan += scans

    def counts(self, samples):
        return np.round((samples.astype(float) - self.zero) / self.per_count).astype(int)


class Lines(Device):
    protocol, rate_hz = "lines", 200

    def __init__(self, folder, patch):
        self.link = folder / "ttyUSB0"
        self.config = {"driver": "serial", "port": self.link, "protocol": self.protocol, "rate_hz": self.rate_hz}

    def plug(self):
        self.pty = Pty()
        self.link.symlink_to(self.pty.path)

    def unplug(self):
        self.link.unlink(missing_ok=True)
        self.pty.close()

    def send(self, counts, first):
        self.pty.write_lines(counts)

    def lose(self, scans):
        super().lose(scans)
        self.pty.write(b"12\xff4,7\n" * scans)


class Frames(Lines):
    protocol, lose = "frames", Device.lose

    def send(self, counts, first):
        self.pty.write(encode_frames(counts.astype(np.int16), first))


def witmotion_packet(kind, *values):
    body = struct.pack("<BB4h", 0x55, kind, *values)
    return body + bytes([sum(body) & 0xFF])


class WitMotion(Lines):
    protocol, channels, per_count = "witmotion", ("x", "y", "z"), 16 / 32768

    def send(self, counts, first):
        for scan in counts.T:
            self.pty.write(witmotion_packet(0x51, *scan, 2500) + witmotion_packet(0x52, 1, 2, 3, 4))

    def lose(self, scans):
        self.next_scan += scans
        self.pty.write(bytes(22 * scans))


class Iio(Device):
    """Three left-justified 12-bit axes and a time stamp. Channel a is z, and b is x."""

    rate_hz, per_count, zero, buffer, elements = 400, 0.25, 2.5, "buffer0", "buffer0"

    def __init__(self, folder, patch):
        self.folder, self.node = folder / "sys" / "iio:device3", folder / "iio:device3"
        self.config = {"driver": "iio", "device": "adxl", "inputs": ["accel_z", "accel_x"], "rate_hz": 450}
        self.config |= {"sysfs_dir": folder / "sys", "dev_dir": folder}
        files = {
            "../iio:device0/name": "bmp280",
            "../trigger1/name": "adxl-dev3",
            "name": "adxl",
            "trigger/current_trigger": "",
            "current_timestamp_clock": "realtime",
            "in_accel_scale": "0.250000",
            "in_accel_offset": "10",
            "in_accel_sampling_frequency": "100",
            "sampling_frequency_available": "100 200 400 800",
            f"{self.buffer}/enable": "1",
        }
        for index, name in enumerate(("accel_x", "accel_y", "accel_z", "timestamp")):
            kind = "le:s64/64>>0" if name == "timestamp" else "be:s12/16>>4"
            files |= {f"{self.elements}/in_{name}_{k}": v for k, v in {"en": 1, "index": index, "type": kind}.items()}
        self.folder.mkdir(parents=True)
        for name, text in files.items():
            (self.folder / name).parent.mkdir(exist_ok=True)
            (self.folder / name).write_text(f"{text}\n")

    def plug(self):
        os.mkfifo(self.node)
        self._kernel = os.open(self.node, os.O_RDWR)

    def unplug(self):
        if self.node.exists():
            self.node.unlink()
            os.close(self._kernel)

    def send(self, counts, first):
        assert (self.folder / self.buffer / "enable").read_text() == "1"
        assert (self.folder / self.elements / "in_accel_y_en").read_text() == "0"
        scans = enumerate(counts.T, first)
        records = (struct.pack(">hh4x", x << 4 | 5, z << 4) + struct.pack("<q", k * 2_500_000) for k, (z, x) in scans)
        os.write(self._kernel, b"".join(records))


class OldIio(Iio):
    buffer, elements = "buffer", "scan_elements"


def read_scans(source, scans):
    """Blocks, until they hold at least this many scans."""
    blocks = []
    wait_for(lambda: blocks.extend(source.read()) or sum(map(len, blocks)) >= scans, f"{scans} scans")
    return blocks


def joined(blocks):
    return np.concatenate([block.samples for block in blocks], axis=1)
