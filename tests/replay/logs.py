"""Small logs and configs, and `replay` within this process."""

import sys

import numpy as np
import pytest

from nacellewatch.cli import main
from nacellewatch.simulation.scene import START_S
from testbed.streams import RATE_HZ, waveform


def write_log(path, seconds=4, element=None, size=8.0, after_s=0, name="x", rate_hz=RATE_HZ, **others):
    path.parent.mkdir(parents=True, exist_ok=True)
    signals = {name: waveform(seconds, element, size)} | others
    np.savez(path, rate_hz=rate_hz, start_s=START_S + after_s, **signals)
    return path


def command(capsys, *arguments):
    """Exit code, stdout and stderr."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as ended:
        patch.setattr(sys, "argv", ["nacellewatch", *map(str, arguments)])
        main()
    return ended.value.code, *capsys.readouterr()
