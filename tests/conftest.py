import os
import signal

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from testbed.records import DATA  # noqa: E402
from testbed.rig import MOSQUITTO, AgentProcess, Broker, Pty, Subscriber, absent  # noqa: E402

# A shell starts a background job with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    if not DATA.is_dir():
        absent(f"the real recordings are not in {DATA}")
    return DATA


@pytest.fixture
def broker(tmp_path):
    """A running Mosquitto."""
    if MOSQUITTO is None:
        absent("Mosquitto is not installed")
    server = Broker(tmp_path / "broker")
    server.start()
    yield server
    server.stop()


def _closing(factory):
    made = []
    yield lambda *args, **kwargs: made.append(factory(*args, **kwargs)) or made[-1]
    for thing in made:
        thing.close()


@pytest.fixture
def subscribe():
    yield from _closing(Subscriber)


@pytest.fixture
def start_agent():
    yield from _closing(AgentProcess)


@pytest.fixture
def pty():
    port = Pty()
    yield port
    port.close()
