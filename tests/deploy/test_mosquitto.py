"""The example broker config, with only its paths and its port changed."""

import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from nacellewatch.config import parse_config
from nacellewatch.core.messages import Message
from nacellewatch.gateway.commissioning.probe import probe
from nacellewatch.mqtt.connection import Credentials, connect

EXAMPLE = Path(__file__).parents[2] / "deploy" / "mosquitto"


@pytest.fixture
def config_for(broker, tmp_path):
    script = [EXAMPLE / "make-certs.sh", tmp_path / "certs", "127.0.0.1", "T07", "T08", "office", "viewer"]
    subprocess.run(script, check=True, capture_output=True)
    settings = (EXAMPLE / "nacellewatch.conf").read_text().replace("listener 8883\n", "")
    broker.stop()
    broker.start(settings.replace("/etc/mosquitto/certs", f"{tmp_path}/certs").replace("/etc/mosquitto", str(EXAMPLE)))

    def make(name):
        mqtt = {"url": f"mqtts://127.0.0.1:{broker.port}", "ca_file": "ca.crt"}
        mqtt |= {"cert_file": f"{name}.crt", "key_file": f"{name}.key"} if name else {}
        return parse_config({"turbine": "T07", "mqtt": mqtt}, tmp_path / "certs" / "c.toml")

    return make


def client(config):
    return closing(connect(config.mqtt, Credentials(config.mqtt)))


def takes(config, topic):
    """On a connection of its own: Mosquitto 2.0.11 hangs up at a second denial."""
    with client(config) as connection:
        connection.publish(Message(f"nacellewatch/{topic}", b"{}"))
        return {"acked": True, "denied": False}[connection.next_event(60).kind]


def test_each_client_writes_only_its_own_topics(config_for):
    tails = ("status", "alarm/a", "alarm/a/b", "indicators/a", "waveform/1/0", "config/result", "request/result")
    reports, orders = [f"T07/{tail}" for tail in tails], ["T07/config/set", "T07/config/bundle", "T07/request/set"]
    replays = ["T07/replay/alarm/a"]
    for name, allowed in {"T07": reports + replays, "T08": [], "office": orders + replays, "viewer": []}.items():
        assert [topic for topic in reports + orders + replays if takes(config_for(name), topic)] == allowed


def test_a_turbine_hears_only_its_own_orders(config_for):
    with client(config_for("T07")) as turbine:
        turbine.subscribe("nacellewatch/#")
        assert turbine.next_event(60).kind == "subscribed"
        assert all(takes(config_for("office"), f"{name}/config/set") for name in ("T08", "T07"))
        assert turbine.next_event(60).message.topic == "nacellewatch/T07/config/set"


@pytest.mark.parametrize(
    ("name", "level", "words"), [("T07", "ok", "took"), ("T08", "error", "Not authorized"), (None, "error", "broker")]
)
def test_the_probe_finds_a_wrong_or_missing_certificate(config_for, name, level, words):
    [remark] = probe(config_for(name), 0.1)
    assert (remark.level, words in remark.text) == (level, True), remark
