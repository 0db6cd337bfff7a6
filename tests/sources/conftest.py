import pytest

from nacellewatch.config import parse_config
from nacellewatch.core.registry import DRIVERS
from nacellewatch.sources.runner import SourceRunner


@pytest.fixture
def plug(tmp_path, monkeypatch, request):
    """Makes a device of the given class, and plugs it in."""

    def make(kind, **attributes):
        device = kind(tmp_path, monkeypatch)
        vars(device).update(attributes)
        device.plug()
        request.addfinalizer(device.unplug)
        return device

    return make


@pytest.fixture
def configure(tmp_path):
    def make(table):
        return parse_config({"turbine": "T07", "sources": {"s": table}}, tmp_path / "c.toml").sources["s"]

    return make


@pytest.fixture
def source_for(configure, request):
    def make(device, /, **changes):
        config = configure({"channels": device.channels} | device.config | changes)
        source = DRIVERS.load(config.driver)(config)
        request.addfinalizer(source.close)
        return source

    return make


@pytest.fixture
def run(configure, request):
    """Starts a runner, and returns it with the list that its blocks go to."""

    def make(table):
        blocks = []
        runner = SourceRunner("s", configure(table), lambda _name, block: blocks.append(block))
        runner.start()
        request.addfinalizer(runner.stop)
        assert runner.tried.wait(60)
        return runner, blocks

    return make
