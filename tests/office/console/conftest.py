from contextlib import closing

import pytest

from nacellewatch.office.console.database import Database
from testbed.console import ConsoleProcess
from tests.office.console.desk import Desk


@pytest.fixture
def desk(tmp_path):
    with closing(Database(tmp_path / "data")) as database:
        yield Desk(database)


@pytest.fixture
def start_console(tmp_path, broker):
    started = []

    def start(*options, **keys):
        started.append(ConsoleProcess(tmp_path, "--broker", broker.url, "--data", tmp_path / "data", *options, **keys))
        return started[-1]

    yield start
    for console in started:
        console.close()
        assert "Traceback" not in console.log, console.log


@pytest.fixture
def publish(broker, subscribe):
    client = subscribe(broker, "nothing").client

    def send(*messages):
        for sent in [client.publish(one.topic, one.payload, 1, "/indicators/" not in one.topic) for one in messages]:
            sent.wait_for_publish(60)

    return send
