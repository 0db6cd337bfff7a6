"""Accelerometers and converters with a Linux Industrial I/O driver, through its buffer."""

import os
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import choices
from nacellewatch.sources.base import READ_S, OpenError, ReadError, Run, Source
from nacellewatch.sources.iio.config import IioConfig, input_type
from nacellewatch.sources.iio.scans import Element, holes, record_type
from nacellewatch.sources.ports import cause

_BUFFER_S = 4.0
_MAX_BUFFER_SCANS = 1 << 16
_STAMP = "timestamp"


def _text(path: Path) -> str:
    """A sysfs attribute's text; empty if this device does not have it."""
    try:
        return path.read_text().strip()
    except FileNotFoundError:
        return ""


class IioSource(Source):
    Config = IioConfig
    config: IioConfig
    _fd: int | None = None

    def open(self) -> None:
        try:
            self._device = device = self._find("iio:device*", self.config.device, "device")
            self._buffer = device / ("buffer0" if (device / "buffer0").is_dir() else "buffer")
            if not self._buffer.is_dir():
                raise OpenError(f"the kernel's driver for {self.config.device} has no buffer, so it cannot stream")
            # First, since the kernel lets only one process open it: the settings of a running agent stay as they are.
            self._fd = os.open(self.config.dev_dir / device.name, os.O_RDONLY | os.O_NONBLOCK)
            (self._buffer / "enable").write_text("0")
            self._choose_inputs()
            self.started(self._set_rate(self._set_trigger()))
            # After the rate, on which a converter's scale may depend.
            self._offsets = np.array([[self._number(name, "offset", 0)] for name in self.config.inputs])
            self._scales = np.array([[self._number(name, "scale", 1)] for name in self.config.inputs])
            self._length = min(max(round(_BUFFER_S * self.clock.rate_hz), 128), _MAX_BUFFER_SCANS)
            (self._buffer / "length").write_text(str(self._length))
            # At the default of 1, a chip with a FIFO interrupts for every scan, and at some kHz loses many.
            if (watermark := self._buffer / "watermark").exists():
                watermark.write_text(str(max(min(round(READ_S * self.clock.rate_hz / 2), self._length // 4), 1)))
            if unscaled := [name for name in self.config.inputs if self._attribute(name, "scale") is None]:
                self.warning = f"the kernel gives no scale for {', '.join(unscaled)}, so the values are raw counts"
            (self._buffer / "enable").write_text("1")
        except (OSError, ValueError) as error:
            file = f" ({error.filename})" if isinstance(error, OSError) and error.filename else ""
            raise OpenError(f"cannot start IIO device {self.config.device}: {cause(error)}{file}") from error
        self._rest = b""
        self._last_ns: int | None = None

    def _find(self, pattern: str, wanted: str, what: str) -> Path:
        folders = sorted(self.config.sysfs_dir.glob(pattern))
        names = {folder: (_text(folder / "name"), _text(folder / "label"), folder.name) for folder in folders}
        found = [folder for folder in folders if wanted in names[folder]]
        if not found:
            raise OpenError(f"no IIO {what} {wanted!r}; {choices(wanted, (n[0] for n in names.values()), 'present')}")
        if len(found) > 1:
            raise OpenError(f"{len(found)} IIO {what}s are named {wanted!r}; give its label, or as {found[0].name!r}")
        return found[0]

    def _choose_inputs(self) -> None:
        folder = self._buffer if self._buffer.name == "buffer0" else self._device / "scan_elements"
        offered = sorted(path.name[3:-3] for path in folder.glob("in_*_en"))
        for name in self.config.inputs:
            if name not in offered:
                raise OpenError(f"{self.config.device} has no input {name!r}; {choices(name, offered)}")
        self._stamped = _STAMP in offered
        wanted = [*self.config.inputs, *[_STAMP] * self._stamped]
        for name in sorted(offered, key=wanted.__contains__):  # Off before on: some devices limit what goes together.
            (folder / f"in_{name}_en").write_text(str(int(name in wanted)))
        if (clock := self._device / "current_timestamp_clock").exists():
            clock.write_text("monotonic\n")  # Else a step of the wall clock would read as lost scans.
        self._elements = [
            Element.parse(int(_text(folder / f"in_{name}_index")), _text(folder / f"in_{name}_type")) for name in wanted
        ]
        self._record = record_type(self._elements)

    def _attribute(self, name: str, attribute: str) -> Path | None:
        """The file of an input's attribute: its own, or else that of its type, or else the device's."""
        kind = input_type(name)
        owners = (name, *[f"{kind}-{kind}"] * ("-" in name), kind)  # Differential inputs are a type of their own.
        files = (*(f"in_{owner}_{attribute}" for owner in owners), f"in_{attribute}", attribute)
        return next((self._device / file for file in files if (self._device / file).exists()), None)

    def _number(self, name: str, attribute: str, default: float) -> float:
        path = self._attribute(name, attribute)
        return default if path is None else float(_text(path))

    def _set_trigger(self) -> Path | None:
        current = self._device / "trigger" / "current_trigger"
        if not current.exists():  # It fills its buffer from a hardware FIFO.
            return None
        own = f"{_text(self._device / 'name')}-dev{self._device.name.removeprefix('iio:device')}"
        name = self.config.trigger or _text(current) or own
        if name == own and own not in map(_text, self.config.sysfs_dir.glob("trigger*/name")):
            return None  # It may do without one. If not, the kernel refuses to enable the buffer.
        trigger = self._find("trigger*", name, "trigger")
        if _text(current) != name:
            current.write_text(name)
        return trigger

    def _set_rate(self, trigger: Path | None) -> float:
        """Set the nearest sample rate on offer, and return it as read back. A timer trigger's overrides the chip's."""
        files = [self._attribute(self.config.inputs[0], "sampling_frequency")]
        files += [trigger / "sampling_frequency"] if trigger else []
        rate_hz = self.config.rate_hz
        for file in (file for file in files if file and file.exists()):
            listed = _text(Path(f"{file}_available")) or _text(file.with_name("sampling_frequency_available"))
            offered = [] if listed.startswith("[") else listed.split()
            nearest = min(offered, key=lambda text: abs(float(text) - self.config.rate_hz), default=None)
            with suppress(OSError):  # Fixed, or refused: what is read back counts.
                file.write_text(nearest or f"{self.config.rate_hz:f}".rstrip("0").rstrip("."))
            rate_hz = float(_text(file))
        if not rate_hz > 0:
            raise ValueError(f"its sampling_frequency is {rate_hz:g}")
        return rate_hz

    def read(self) -> list[Block]:
        assert self._fd is not None
        time.sleep(min(READ_S, self._length / self.clock.rate_hz / 4))
        try:
            data = os.read(self._fd, self._length * self._record.itemsize)
        except BlockingIOError:
            return []
        except OSError as error:
            raise ReadError(f"cannot read IIO device {self.config.device}: {cause(error)}") from error
        if not data:
            raise ReadError(f"IIO device {self.config.device} has gone")
        data = self._rest + data
        records = np.frombuffer(data, self._record, len(data) // self._record.itemsize)
        self._rest = data[records.nbytes :]
        return self.blocks(self._runs(records)) if len(records) else []

    def _runs(self, records: np.ndarray) -> list[Run]:
        counts = [element.counts(records[f"f{number}"]) for number, element in enumerate(self._elements)]
        missing = {}
        if self._stamped:
            stamps_ns = counts.pop().astype(np.int64)
            missing, self._last_ns = holes(stamps_ns, self._last_ns, self.clock.rate_hz), int(stamps_ns[-1])
        samples = (np.array(counts, np.float64) + self._offsets) * self._scales
        edges = sorted({0, *missing, len(records)})
        return [Run(samples[:, first:stop], lost=missing.get(first, 0)) for first, stop in pairwise(edges)]

    def close(self) -> None:
        fd, self._fd = self._fd, None
        if fd is not None:
            with suppress(OSError):
                (self._buffer / "enable").write_text("0")
            os.close(fd)
