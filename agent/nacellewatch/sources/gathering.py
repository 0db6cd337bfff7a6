"""How long a driver gathers a device's bytes for one block."""

from nacellewatch.sources.base import BLOCK_S, READ_S

_MAX_BYTES = 1 << 19
_SPARE = 1.2  # Lines differ in length, and a stream in real time should end its blocks by the clock.


class BlockLimit:
    """BLOCK_S, but down to READ_S for a stream that comes faster than real time, such as a log played into a port.

    A slow signal would else lag further behind a fast one, in the data's time, than a monitor waits for it.
    """

    def __init__(self, rate_hz: float) -> None:
        self._scans, self._bytes = _SPARE * BLOCK_S * rate_hz, 0.0

    def note(self, size: int, scans: int) -> None:
        """So many bytes have held so many scans."""
        self._bytes = self._scans * size / scans if scans else 0.0

    def is_reached(self, size: int, waited_s: float) -> bool:
        return size >= _MAX_BYTES or waited_s >= (READ_S if size >= self._bytes else BLOCK_S)
