import json

import numpy as np
import pytest

from testbed.rig import cli
from testbed.streams import RATE_HZ, RPM, waveform

ORDERS = ("--orders", "inner=5.415,outer=3.585,ball=2.357,cage=0.398")
GOOD = ("--channel", "de", "--rate", RATE_HZ, "--rpm", RPM)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("diagnose") / "run.npz"
    np.savez(path, de=waveform(2, "outer"), speed=np.full(2 * RATE_HZ, RPM))
    return path


def test_json_and_text_give_the_verdict(file):
    assert json.loads(cli("diagnose", file, *GOOD, *ORDERS, "--json").stdout)["verdict"] == "outer"
    geometry = ("--geometry", "elements=9,element_mm=7.94,pitch_mm=39.04")
    assert cli("diagnose", file, *GOOD[:4], "--speed-channel", "speed", *geometry).stdout.startswith("outer: ")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--channel", "nde", *GOOD[2:], *ORDERS), ("nde", "de", "speed")),
        ((*GOOD[:2], *GOOD[4:], *ORDERS), ("--rate",)),
        ((*GOOD, "--orders", "inner=5,415"), ("decimal point",)),
    ],
)
def test_bad_arguments_get_one_line_and_exit_2(file, arguments, words):
    result = cli("diagnose", file, *arguments)
    assert (result.returncode, result.stdout, len(result.stderr.splitlines())) == (2, "", 1)
    assert all(word in result.stderr for word in words)
