"""A real record through a pty, the agent and Mosquitto."""

import pytest

from nacellewatch.recordings.channels import load_channel
from testbed.rig import wait_for, write_config
from testbed.streams import ORDERS, RPM

TOPIC = "nacellewatch/T07/alarm/generator_de"


@pytest.fixture
def config(tmp_path, pty, broker):
    def write(rate_hz):
        source = {"driver": "serial", "port": pty.path, "protocol": "lines", "rate_hz": rate_hz, "channels": ["de"]}
        monitor = {"kind": "bearing", "signal": "de", "rpm": RPM, "orders": ORDERS, "capture_s": 1, "every_s": 0}
        return write_config(
            tmp_path / "agent.toml",
            state_dir="state",
            mqtt={"url": broker.url},
            indicators={"every_s": 0},
            sources={"drivetrain": source},
            monitors={"generator_de": monitor},
        )

    return write


def record(data, number):
    return load_channel(data / "bearings" / "cwru" / f"{number}.mat", f"X{number:03}_DE_time").samples


def start(start_agent, config, listener):
    agent = start_agent(config)
    wait_for(lambda: any(status["state"] == "up" for status in listener.on("status")), "the agent")
    return agent


def test_a_faulty_record_leaves_one_retained_alarm(data, config, pty, broker, subscribe, start_agent):
    listener = subscribe(broker)
    agent = start(start_agent, config(12_000), listener)
    pty.write_lines(record(data, 105))
    wait_for(lambda: len(listener.on("indicators")) >= 9, "the captures to be judged")
    agent.process.terminate()
    assert agent.process.wait(30) == 0
    wait_for(lambda: listener.on("status")[-1]["state"] == "down", "the last status")

    assert [(alarm["seq"], alarm["level"], alarm["fault"]) for alarm in listener.on("alarm")] == [(1, "alarm", "inner")]
    late = subscribe(broker, TOPIC)
    (message,) = wait_for(lambda: late.messages, "the retained alarm")
    assert message.retain
    assert len(message.payload) <= 400


def test_a_healthy_record_leaves_none(data, config, pty, broker, subscribe, start_agent):
    listener = subscribe(broker)
    start(start_agent, config(48_000), listener)
    pty.write_lines(record(data, 97))
    wait_for(lambda: len(listener.on("indicators")) >= 4, "the captures to be judged")
    assert listener.on("alarm") == []


def test_the_alarm_outlives_a_broker_outage_and_a_kill(data, config, pty, broker, subscribe, start_agent):
    listener, path = subscribe(broker), config(12_000)
    agent = start(start_agent, path, listener)
    broker.stop()
    pty.write_lines(record(data, 105))
    wait_for(lambda: "inner" in agent.log, "the alarm in the agent's log")
    agent.close()

    start_agent(path)
    broker.start()
    alarms = wait_for(lambda: listener.on(TOPIC), "the alarm")
    assert (alarms[0]["seq"], alarms[0]["fault"]) == (1, "inner")
