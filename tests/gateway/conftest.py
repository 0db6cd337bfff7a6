import pytest

from testbed.relay import Relay
from tests.gateway.site import Site


@pytest.fixture
def site(tmp_path, broker):
    made = Site(tmp_path, broker)
    yield made
    made.close()


@pytest.fixture
def relay(broker):
    """Makes a Relay before the broker, by `kind` or with these rules."""
    made = []
    yield lambda kind=Relay, **rules: made.append(kind(broker, **rules)) or made[-1]
    for one in made:
        one.close()
