import pytest

from tests.gateway.site import Site


@pytest.fixture
def site(tmp_path, broker):
    made = Site(tmp_path, broker)
    yield made
    made.close()
