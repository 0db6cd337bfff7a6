"""The MCC 172 HAT for a Raspberry Pi, through daqhats."""

import gc
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import MissingExtraError, require
from nacellewatch.sources.base import BLOCK_S, LibraryMissingError, OpenError, ReadError, Run, Source
from nacellewatch.sources.mcc172.config import Mcc172Config

_BUFFER_S = 10.0
_SYNC_S = 3.0
_MV_A_VOLT = 1000.0
_ALL_THAT_IS_THERE = -1
_LOCK_FOLDER = Path("/tmp")  # Fixed in libdaqhats.
_SPI_DEVICES = "/dev/spidev"
_OPENING = threading.Lock()


def _check_lock_files(address: int) -> None:
    """libdaqhats takes a lock file that it cannot open for a board that does not respond."""
    for path in (_LOCK_FOLDER / ".mcc_spi_lockfile", _LOCK_FOLDER / f".mcc_hat_lockfile_{address}"):
        try:
            if os.path.lexists(path):  # With the library's flags: the kernel may refuse O_CREAT on another's file.
                os.close(os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW))
        except OSError as error:
            advice = "delete it while no program uses the board, and install systemd/mcc172.tmpfiles"
            raise OpenError(f"cannot use libdaqhats's lock file {path} ({error.strerror}); {advice}") from error


def _spi_descriptors() -> set[int]:
    found = set()
    for link in Path("/proc/self/fd").glob("*"):
        with suppress(OSError):
            if str(link.readlink()).startswith(_SPI_DEVICES):
                found.add(int(link.name))
    return found


@contextmanager
def _closing_leaks() -> Iterator[None]:
    """libdaqhats leaves the SPI device open when a board does not answer, and each retry would cost a descriptor."""
    with _OPENING:
        before = _spi_descriptors()
        try:
            yield
        except Exception:
            for descriptor in _spi_descriptors() - before:
                os.close(descriptor)
            raise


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
        _check_lock_files(self.config.address)
        gc.collect()  # An old board object ends the scan at its address when it is collected, even a newer one's.
        try:
            with _closing_leaks():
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
        time.sleep(BLOCK_S)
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
