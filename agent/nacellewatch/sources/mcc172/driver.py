"""The MCC 172 HAT for a Raspberry Pi, through daqhats."""

import gc
import time
from contextlib import suppress
from typing import Any

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import MissingExtraError, require
from nacellewatch.sources.base import READ_S, LibraryMissingError, OpenError, ReadError, Run, Source
from nacellewatch.sources.mcc172.config import Mcc172Config

_BUFFER_S = 10.0
_SYNC_S = 3.0
_MV_A_VOLT = 1000.0
_ALL_THAT_IS_THERE = -1


class Mcc172Source(Source):
    Config = Mcc172Config
    config: Mcc172Config
    _board: Any = None

    def open(self) -> None:
        try:
            self._hats = hats = require("daqhats", "mcc")
        except MissingExtraError as error:
            raise LibraryMissingError(str(error)) from error
        self._where = f"the MCC 172 at address {self.config.address}"
        gc.collect()  # An old board object ends the scan at its address when it is collected, even a newer one's.
        try:
            self._board = hats.mcc172(self.config.address)
        except hats.HatError as error:
            raise OpenError(f"cannot open {self._where}: {error}") from error
        except Exception as error:  # daqhats has no class of its own for this.
            raise LibraryMissingError(f"libdaqhats, from MCC's own installer, cannot be loaded: {error}") from error
        try:
            for number, sensitivity in zip(self.config.board_inputs, self.config.sensitivities, strict=True):
                self._board.iepe_config_write(number, int(self.config.iepe and sensitivity > 0))
                self._board.a_in_sensitivity_write(number, sensitivity or _MV_A_VOLT)
            self._board.a_in_clock_config_write(hats.SourceType.LOCAL, self.config.rate_hz)
            self.started(self._synchronized_rate_hz())
            self._start_scan()
        except (hats.HatError, ValueError) as error:
            raise OpenError(f"cannot start {self._where}: {error}") from error
        self._lost = 0

    def _synchronized_rate_hz(self) -> float:
        deadline_s = time.monotonic() + _SYNC_S
        while not (clock := self._board.a_in_clock_config_read()).synchronized:
            if time.monotonic() > deadline_s:
                raise OpenError(f"the clock of {self._where} does not synchronize")
            time.sleep(0.01)
        return clock.sample_rate_per_channel

    def _start_scan(self) -> None:
        mask = sum(1 << number for number in self.config.board_inputs)
        self._board.a_in_scan_start(mask, round(_BUFFER_S * self.clock.rate_hz), self._hats.OptionFlags.CONTINUOUS)

    def read(self) -> list[Block]:
        time.sleep(READ_S)
        try:
            result = self._board.a_in_scan_read_numpy(_ALL_THAT_IS_THERE, 0)
            if result.hardware_overrun or result.buffer_overrun:
                self._board.a_in_scan_stop()
                self._board.a_in_scan_cleanup()
                self._start_scan()
                self._lost = self.clock.overdue()
                return []
        except (self._hats.HatError, ValueError) as error:
            raise ReadError(f"cannot read {self._where}: {error}") from error
        if not len(result.data):
            if not result.running:
                raise ReadError(f"{self._where} has stopped its scan")
            return []
        inputs = self.config.board_inputs
        rows = np.reshape(result.data, (-1, len(inputs))).T[[sorted(inputs).index(number) for number in inputs]]
        lost, self._lost = self._lost, 0
        return self.blocks([Run(rows, lost=lost)])

    def close(self) -> None:
        board, self._board = self._board, None
        if board is not None:
            for step in (board.a_in_scan_stop, board.a_in_scan_cleanup):
                with suppress(self._hats.HatError):
                    step()
