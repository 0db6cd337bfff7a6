"""One monitor's calibration, in memory."""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nacellewatch.bundle.small_network import SmallNetwork, small_network
from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

MAX_FILE_BYTES = 64 << 20
# A rate that a reader works out from time stamps is never exact.
_RATE_TOLERANCE = 0.01


@dataclass(frozen=True)
class Part:
    kind: str
    signals: tuple[str, ...]
    """The monitor's `all_signals`."""
    rate_hz: float | None = None
    """Of the first signal, as its source delivers it. None if any rate will do."""
    units: tuple[str | None, ...] = ()
    """One a signal; None where the logs did not say."""
    span_s: tuple[float, float] = (0.0, 0.0)
    """Unix times of the first and the last sample."""
    scores: Mapping[str, float] = field(default_factory=dict)
    """How well it does on data that it was not fitted on."""
    files: Mapping[str, bytes] = field(default_factory=dict, repr=False)

    def has(self, name: str) -> bool:
        return name in self.files

    def json(self, name: str, version: int = 1) -> Any:
        """The file's value. If it has a `version` above the one given, it is refused."""
        content = self._content(name)
        try:
            value = json.loads(content)
        except (ValueError, RecursionError) as error:
            raise InputError(f"the calibration's {name} is not valid JSON: {error}") from None
        if isinstance(value, dict) and isinstance(value.get("version"), int) and value["version"] > version:
            raise InputError(
                f"the calibration's {name} has version {value['version']}, but this nacellewatch reads up to "
                f"{version}; upgrade it, or calibrate again"
            )
        return value

    def arrays(self, name: str) -> dict[str, NDArray[Any]]:
        content = self._content(name)
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
                    raise ValueError(f"they unpack to more than {MAX_FILE_BYTES:,} bytes")
                return {
                    entry.removesuffix(".npy"): np.lib.format.read_array(archive.open(entry), allow_pickle=False)
                    for entry in archive.namelist()
                }
        except Exception as error:  # zipfile, zlib and NumPy's header parser share no base class.
            raise InputError(f"the calibration's {name} does not hold usable arrays: {error}") from None

    def network(self, name: str) -> "SmallNetwork | InferenceSession":
        """As `onnx`, but without ONNX Runtime where NumPy will do."""
        return small_network(self._content(name)) or self.onnx(name)

    def onnx(self, name: str, threads: int = 1) -> "InferenceSession":
        import onnxruntime

        content = self._content(name)
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.inter_op_num_threads = threads, 1
        options.log_severity_level = 4
        # A gateway is idle between captures: its threads should sleep, and its memory go back.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.enable_cpu_mem_arena = options.enable_mem_pattern = False
        try:
            return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
        except Exception as error:  # ONNX Runtime's errors derive from Exception directly.
            raise InputError(f"the calibration's {name} is not a usable ONNX model: {str(error)[:200]}") from None

    def check(self, block: Block) -> None:
        """Refuse a block at another rate or in other units than those of the calibration."""
        self.check_stream(block.names, block.units, block.rate_hz)

    def check_stream(self, names: tuple[str, ...], units: tuple[str | None, ...], rate_hz: float | None) -> None:
        if self.rate_hz and rate_hz and self.signals[0] in names and not same_rate(self.rate_hz, rate_hz):
            raise InputError(
                f"{self.signals[0]} comes at {rate_hz:g} Hz, but was calibrated at {self.rate_hz:g} Hz; calibrate again"
            )
        for signal, fitted in zip(self.signals, self.units, strict=False):
            unit = units[names.index(signal)] if signal in names else None
            if unit and fitted and not same_unit(unit, fitted):
                raise InputError(f"{signal} comes in {unit!r}, but was calibrated in {fitted!r}; calibrate again")

    def _content(self, name: str) -> bytes:
        if name not in self.files:
            raise InputError(f"the calibration has no {name}; run nacellewatch calibrate with this config")
        return self.files[name]


def same_rate(first_hz: float, second_hz: float) -> bool:
    return math.isclose(first_hz, second_hz, rel_tol=_RATE_TOLERANCE)


def same_unit(first: str, second: str) -> bool:
    """Loggers spell one unit in many ways: m/s², m/s^2 and m/s2; °C and degC."""
    plain = str.maketrans({"²": "2", "^": "", "*": "", " ": "", "°": "deg", "µ": "u", "μ": "u"})
    return first.translate(plain).lower() == second.translate(plain).lower()


def json_file(value: object) -> bytes:
    return (json.dumps(value, indent=1, allow_nan=False, default=lambda array: array.tolist()) + "\n").encode()


def arrays_file(**arrays: ArrayLike) -> bytes:
    """An NPZ without time stamps, so that equal arrays give equal bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w") as file:
                np.lib.format.write_array(file, np.asarray(array), allow_pickle=False)
    return buffer.getvalue()
