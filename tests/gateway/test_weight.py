"""What a running gateway loads. Its time and memory are in benchmarks/."""

import os
import re
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from nacellewatch.sources.serial.protocols import encode_frames
from testbed.reference import reference_site, write_site
from testbed.rig import AgentProcess, Pty, Subscriber, free_port, wait_for

# Each takes 2 to 16 MB. cryptography is for signed pushes.
HEAVY = {"scipy", "numpy.random", "rich", "cryptography", "jinja2", "nacellewatch.simulation"}


@pytest.mark.parametrize("with_tcn", [False, True])
def test_the_reference_turbine_loads_no_library_that_it_can_do_without(tmp_path, broker, with_tcn):
    site = reference_site(heavy=with_tcn) | {"mqtt": {"url": broker.url}}
    for source in site["sources"].values():
        source |= {"port": free_port()} if "host" in source else {}
    site["monitors"]["gearbox"] |= {"capture_s": 2, "rpm": 1500}
    del site["monitors"]["gearbox"]["speed_signal"]
    with closing(Pty()) as port, closing(Subscriber(broker)) as listener:
        site["sources"]["drivetrain"]["port"] = port.path
        config = write_site(tmp_path / "site.toml", site)
        with closing(AgentProcess(config, env=os.environ | {"PYTHONVERBOSE": "1"})) as agent:
            wait_for(lambda: listener.on("/status"), "the agent")
            port.write(encode_frames(np.random.default_rng(0).normal(0, 2e4, (8, 60_000)).astype(np.int32)))
            wait_for(lambda: listener.on("/indicators/gearbox"), "a verdict")
            loaded = set(re.findall(r"^import '([\w.]+)'", agent.log, re.MULTILINE))
            tasks = Path(f"/proc/{agent.process.pid}/task").iterdir()
            threads = {(task / "comm").read_text().strip() for task in tasks}
    assert "nacellewatch.monitors.pitch.monitor" in loaded
    assert ("onnxruntime" in loaded) == with_tcn
    assert not loaded & HEAVY
    assert site["sources"].keys() <= threads
