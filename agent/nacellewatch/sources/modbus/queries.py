"""One read of registers, over TCP or a serial line. Either way an answer is that to the question asked, or none."""

from typing import NamedTuple

READ_COILS, READ_HOLDING, READ_INPUT = 1, 3, 4
EXCEPTION_BIT = 0x80


class RegisterQuery(NamedTuple):
    device_id: int
    function: int
    address: int
    registers: int


Readout = list[int] | int | None
"""The registers, an exception code, or None if there was no usable reply."""
