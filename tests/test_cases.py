"""Each folder in cases/ holds a config, a recipe for the input, and the alarms that must come of it."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from nacellewatch.config import load_config
from nacellewatch.core.blocks import iso_time
from nacellewatch.simulation.scene import START_S
from testbed import streams

CASES = sorted(path for path in (Path(__file__).parent / "cases").iterdir() if path.is_dir())
SPOIL = {
    "nothing": lambda samples: samples,
    "nan": lambda samples: np.where(np.arange(len(samples)) % 500, samples, np.nan),
    "flat": lambda samples: np.full_like(samples, 0.3),
    "clipped": lambda samples: np.clip(samples, -1, 1),
    "stopped": lambda samples: samples / 200,
}


def blocks_of(recipe):
    """The signal `x`, and its speed as `rpm` at 10 Hz from another source."""
    pieces, speeds = [], []
    for seed, part in enumerate(recipe["stretch"]):
        rpm = part.get("rpm", streams.RPM)
        samples = streams.waveform(part["seconds"], part.get("fault"), part.get("size", 8), seed, rpm)
        pieces.append(SPOIL[part.get("spoil", "nothing")](samples))
        speeds.append(np.full(round(10 * part["seconds"]), rpm))
    return [streams.block(x=np.concatenate(pieces), unit="g"), streams.block(10, rpm=np.concatenate(speeds))]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_case_gives_its_alarms_at_any_block_size(case):
    config = load_config(case / "config.toml")
    blocks = blocks_of(tomllib.loads((case / "input.toml").read_text()))
    expected = tomllib.loads((case / "expected.toml").read_text())["alarms"]
    first, *others = (streams.run(config, streams.cut(blocks, seconds))[0] for seconds in (0.037, 0.5, 3.3))

    assert [[alarm["time"], alarm["where"], alarm["level"], alarm["fault"] or ""] for alarm in first] == [
        [iso_time(START_S + after_s), *rest] for after_s, *rest in expected
    ]
    assert others == [first, first]
