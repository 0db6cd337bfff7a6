"""National Instruments digitisers, through NI-DAQmx."""

import time
from typing import Any

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import MissingExtraError, require
from nacellewatch.sources.base import BLOCK_S, LibraryMissingError, OpenError, ReadError, Run, Source
from nacellewatch.sources.nidaqmx.config import NiConfig

_BUFFER_S = 10.0
_MAX_BUFFER_VALUES = 1 << 22
_SAMPLES_LOST = (-200279, -200361)  # The host's buffer, or the device's, ran over.
_TIMED_OUT = -200284
_FLAGS = {"open_current_loop_chans": "no sensor current", "overloaded_chans": "overload"}
_FLAG_EVERY_S = 1.0
_FLAG_SHOWN_S = 600.0


class NiSource(Source):
    Config = NiConfig
    config: NiConfig
    _task: Any = None

    def open(self) -> None:
        try:
            self._ni = ni = require("nidaqmx", "ni")
            readers = require("nidaqmx.stream_readers", "ni")
        except MissingExtraError as error:
            raise LibraryMissingError(str(error)) from error
        self._buffer_scans = min(
            max(round(_BUFFER_S * self.config.rate_hz), 1000), _MAX_BUFFER_VALUES // len(self.config.inputs)
        )
        try:
            self._task = task = ni.Task()
            for name, sensitivity in zip(self.config.inputs, self.config.sensitivities, strict=True):
                self._add_input(name, sensitivity)
            task.timing.cfg_samp_clk_timing(
                self.config.rate_hz,
                sample_mode=ni.constants.AcquisitionType.CONTINUOUS,
                samps_per_chan=self._buffer_scans,
            )
            self._reader = readers.AnalogMultiChannelReader(task.in_stream)
            task.start()
            self.started(task.timing.samp_clk_rate)
        except (ni.errors.DaqNotFoundError, ni.errors.DaqNotSupportedError) as error:
            raise LibraryMissingError("National Instruments' NI-DAQmx driver is not installed") from error
        except ni.errors.Error as error:
            raise OpenError(f"cannot start {self.config.inputs[0]}: {_brief(error)}") from error
        self._lost = 0
        self._flags = dict(_FLAGS)
        self._flagged: dict[str, float] = {}
        self._flags_due_s = 0.0

    def _add_input(self, name: str, sensitivity: float) -> None:
        inputs, constants, range_v = self._task.ai_channels, self._ni.constants, self.config.range_v
        if not sensitivity:
            inputs.add_ai_voltage_chan(name, min_val=-range_v, max_val=range_v)
            return
        range_g = 1000 * range_v / sensitivity
        supply = constants.ExcitationSource.INTERNAL if self.config.iepe_ma else constants.ExcitationSource.NONE
        inputs.add_ai_accel_chan(
            name,
            min_val=-range_g,
            max_val=range_g,
            units=constants.AccelUnits.G,
            sensitivity=sensitivity,
            sensitivity_units=constants.AccelSensitivityUnits.MILLIVOLTS_PER_G,
            current_excit_source=supply,
            current_excit_val=self.config.iepe_ma / 1000,
        )

    def read(self) -> list[Block]:
        time.sleep(min(BLOCK_S, self._buffer_scans / self.clock.rate_hz / 4))
        try:
            samples = self._read_available()
        except self._ni.errors.Error as error:
            raise ReadError(f"cannot read {self.config.inputs[0]}: {_brief(error)}") from error
        if not samples.size:
            return []
        lost, self._lost = self._lost, 0
        blocks = self.blocks([Run(samples, lost=lost)])
        self._check_flags()
        return blocks

    def _read_available(self) -> np.ndarray:
        try:
            # Only what is there already: a read that times out has taken some samples and reports an error.
            count = min(self._task.in_stream.avail_samp_per_chan, self._buffer_scans)
            samples = np.empty((len(self.config.inputs), count))
            return samples[:, : self._reader.read_many_sample(samples, count, timeout=1.0)] if count else samples
        except self._ni.errors.DaqError as error:
            if error.error_code not in (*_SAMPLES_LOST, _TIMED_OUT):
                raise
        self._task.stop()
        self._task.start()
        self._lost = self.clock.overdue()
        return np.empty(0)

    def _check_flags(self) -> None:
        now_s = time.monotonic()
        if now_s < self._flags_due_s:
            return
        self._flags_due_s = now_s + _FLAG_EVERY_S
        for flag, meaning in list(self._flags.items()):
            try:
                if getattr(self._task.in_stream, f"{flag}_exist"):
                    self._flagged |= {f"{meaning} on {name}": now_s for name in getattr(self._task.in_stream, flag)}
            except self._ni.errors.DaqError:  # Not every module can tell.
                del self._flags[flag]
        recent = (text for text, seen_s in self._flagged.items() if now_s - seen_s < _FLAG_SHOWN_S)
        self.warning = ", ".join(sorted(recent)) or None

    def close(self) -> None:
        task, self._task = self._task, None
        if task is not None:
            try:
                task.close()
            except self._ni.errors.Error:  # A task whose device has gone cannot be cleared, and need not be.
                return


def _brief(error: Exception) -> str:
    """An NI error's code and text, without the task's name, which differs at each attempt."""
    text = " ".join(str(error).partition("Task Name:")[0].partition("Status Code:")[0].split())
    return f"error {error.error_code}: {text}" if hasattr(error, "error_code") else text
