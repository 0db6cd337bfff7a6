"""Brokers' limits and site networks: Mosquitto's own settings, and a relay with other brokers' rules."""

import json
import ssl
import subprocess
from contextlib import closing
from ipaddress import ip_address

import numpy as np
import pytest
from cryptography import x509
from hypothesis import given
from hypothesis import strategies as st

from nacellewatch import InputError
from nacellewatch.config import load_config
from nacellewatch.config.base import validate
from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.messages import Message
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.commissioning.probe import probe
from nacellewatch.gateway.reconnecting import Reconnecting
from nacellewatch.mqtt import reasons
from nacellewatch.mqtt.connection import Credentials, Event, Limits, connect
from nacellewatch.mqtt.parts import BundleDownload, bundle_messages
from nacellewatch.office.pushing import ask_turbines
from nacellewatch.office.watching import follow
from testbed.relay import CONNECT, aws_iot, azure_event_grid, hivemq
from testbed.rig import AgentProcess, cli, free_port, wait_for, write_config
from tests.gateway.site import ROOT, large_bundle
from tests.gateway.test_tls import certify


def opened(url, *args, **keys):
    config = MqttConfig(url=url, **keys)
    return closing(connect(config, Credentials(config), *args))


def takes(connection, count=1, size=2):
    for _ in range(count):
        connection.publish(Message(f"{ROOT}/probe", b"1" * size))
    return all(connection.next_event(60).kind == "acked" for _ in range(count))


def ask(url, turbines, question):
    return list(ask_turbines(MqttConfig(url=url), "", None, turbines, question))


def broker_remark(site):
    return list(probe(load_config(site.config).model_copy(update={"sources": {}}), 0.1))[-1]


def test_a_waveform_and_a_bundle_fit_the_packet_size_that_the_broker_announces(site):
    site.restart_broker("max_packet_size 20000")
    site.start()
    site.play(3, "outer")
    wait_for(lambda: list(site.state.glob("recordings/alarms/000001/*.npz")), "the recording")
    request = {"action": "waveform", "seq": 1}
    (fetched,) = ask(site.broker.url, ["T07"], lambda office: office.request(request, 60, site.folder / "out"))
    (pushed,) = ask(site.broker.url, ["T07"], lambda office: office.push({}, large_bundle(site.folder), None, 60))
    assert (fetched.result, pushed.result) == ("done", "applied")
    assert site.agent.log.count("connected to") == 1


def test_a_waveform_on_which_the_broker_hangs_up_is_given_up_and_named(site, relay):
    link = relay(hangs_up=lambda _, packet: len(packet.body) > 30_000)
    site.configure(mqtt={"url": link.url})
    site.start()
    site.play(3, "outer")
    wait_for(lambda: list(site.state.glob("recordings/alarms/000001/*.npz")), "the recording")
    site.ask({"id": 1, "action": "waveform", "seq": 1}, "request")
    assert "set mqtt.max_packet_bytes" in site.problem("refused")
    site.play(6)
    assert (len(site.alarms(2)), link.hang_ups) == (2, 3)


def test_two_gateways_with_one_name_say_so_and_slow_down(site):
    site.start()
    (site.folder / "clone").mkdir()
    (clone := site.folder / "clone" / "agent.toml").write_text(site.config.read_text())
    with closing(AgentProcess(clone)) as other:
        wait_for(lambda: all("has the same name" in agent.log for agent in (site.agent, other)), "both to tell")
        assert "nacellewatch-T07" in site.problem("link")
        assert (site.agent.log + other.log).count("connected to") <= 16


def test_hang_ups_without_proof_of_a_second_gateway_name_both_causes():
    problems, hang_up, pauses_s = Problems(), Event("closed", reasons.NO_REASON), []
    reconnecting = Reconnecting("nacellewatch-T07", problems)
    for count in range(12):
        reconnecting.connected()
        assert bool(problems.shown()) == (count >= 5)
        pauses_s.append(reconnecting.pause_s(hang_up))
    assert "either another gateway has the client id nacellewatch-T07" in problems.shown()["link"]
    assert max(pauses_s[:5]) <= 0.25 < 5 < pauses_s[-1] <= 8


def test_a_broker_that_retains_nothing_fails_the_probe_yet_gets_the_alarms(site):
    site.restart_broker("retain_available false")
    remark = broker_remark(site)
    assert (remark.level, "no retained messages" in remark.text) == ("error", True)
    site.start()
    assert "no retained messages" in site.problem("retain")
    site.play(3, "outer")
    assert site.alarms(1) == {1: ("alarm", "outer")}
    (answer,) = ask(site.broker.url, ["T08"], lambda office: office.push({"patch": {}}, None, None, 0))
    assert answer.result == "no_answer"


def test_the_brokers_keep_alive_is_kept(site):
    site.restart_broker("max_keepalive 10")
    with opened(site.broker.url) as connection:
        assert connection.next_event(19) is None
        assert takes(connection)


def test_a_broker_that_cannot_acknowledge_is_refused(site):
    site.restart_broker("max_qos 0")
    with pytest.raises(ConnectionRefusedError, match="only QoS 0"):
        opened(site.broker.url)


def test_a_lower_receive_maximum_is_kept(site, relay):
    site.restart_broker("max_inflight_messages 3")
    with opened(relay(hangs_up=lambda link, _: link.unacknowledged > 3, delay_s=0.02).url) as connection:
        assert takes(connection, 30)


@pytest.mark.parametrize("only_311", [False, True])
def test_hivemq_takes_a_push_to_forty_turbines(relay, only_311):
    link = relay(hivemq)
    link.only_311 = only_311
    answers = ask(link.url, [f"T{n}" for n in range(40)], lambda office: office.push({"patch": {}}, None, None, 0))
    assert ([answer.result for answer in answers], link.hang_ups) == (["waiting"] * 40, 0)


def test_azure_gets_a_client_id_from_every_command_and_a_bundle_in_parts(site, relay):
    link = relay(azure_event_grid)
    site.configure(mqtt={"url": link.url, "client_id": "gateway-7"})
    site.start()
    assert broker_remark(site).level == "ok"
    assert "T07" in cli("watch", "--once", "--broker", link.url, "--client-id", "desk").stdout
    archive = large_bundle(site.folder)
    (answer,) = ask(link.url, ["T07"], lambda office: office.push({}, archive, None, 60))
    assert (answer.result, answer.number, link.hang_ups) == ("applied", 1, 1)
    agent, probing, watch = (one.client_id for one in link.links[:3])
    assert (agent, probing[:10], watch) == ("gateway-7", "gateway-7-", "desk")


def test_aws_gives_up_standing_alarms_and_revisions_to_those_who_ask_by_name(site, relay):
    link = relay(aws_iot)
    site.configure(mqtt={"url": link.url})
    site.start()
    site.ask({"revision": 5, "patch": {}})
    site.play(3, "outer")
    site.status_when(lambda status: status["alarms"] == ["de"], "the status to name the alarm")
    names = [f"T{n:02}" for n in range(7, 37)]
    office = write_config(site.folder / "office.toml", turbines=names, mqtt={"url": link.url})
    assert "de (seq 1" in cli("watch", "--once", "--config", office).stdout
    done = cli("push", "--all", "--config", office, "--unsigned", "--own-bundle", "--json", "--timeout", 2)
    answers = {line["turbine"]: line["revision"] for line in map(json.loads, done.stdout.splitlines())}
    assert answers == dict.fromkeys(names, 6), done.stderr

    site.stop()  # A status that it sent just then would reach a wildcard too.
    warnings = []
    assert list(follow(MqttConfig(url=link.url), [], True, warnings.append)) == []
    assert "name the turbines" in warnings[0]
    assert link.hang_ups == 0


def test_secure_websockets_pass_a_proxy_that_wants_a_login(site, relay):
    folder, port = site.folder, free_port()
    certify(folder, "broker", x509.IPAddress(ip_address("127.0.0.1")))
    listener = f"listener {port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4"
    site.restart_broker(f"{listener}\ncertfile {folder}/broker.crt\nkeyfile {folder}/broker.key")
    wait_for(lambda: (site.broker.folder / "log").read_text().count(" running") == 2, "the second listener")
    proxy = relay(proxy_login="site:open sesame", port=port)
    mqtt = {"url": f"wss://127.0.0.1:{port}/mqtt", "ca_file": "broker.crt", "proxy": f"http://127.0.0.1:{proxy.port}"}
    site.configure(mqtt=mqtt)
    assert "407" in broker_remark(site).text
    (folder / "secret").write_text("open sesame\n")
    site.configure(mqtt=mqtt | {"proxy_username": "site", "proxy_password_file": "secret"})
    site.start()
    site.play(3, "outer")
    assert site.alarms(1) == {1: ("alarm", "outer")}
    (answer,) = ask(site.broker.url, ["T07"], lambda office: office.push({}, large_bundle(folder), None, 60))
    assert (answer.result, len(proxy.links)) == ("applied", 1)
    site.stop()
    assert "sesame" not in site.agent.log


def test_alpn_is_offered(relay, tmp_path):
    certify(tmp_path, "broker", x509.IPAddress(ip_address("127.0.0.1")))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "broker.crt", tmp_path / "broker.key")
    tls.set_alpn_protocols(["http/1.1", "x-amzn-mqtt-ca"])
    link = relay(tls=tls)
    with opened(f"mqtts://127.0.0.1:{link.port}", ca_file=tmp_path / "broker.crt", alpn="x-amzn-mqtt-ca") as connection:
        assert takes(connection)
    assert link.alpn == ["x-amzn-mqtt-ca"]


def test_a_certificate_that_only_strict_checking_refuses_is_explained(site):
    """An authority without key usage, under the flag that Python sets by default since 3.13."""
    request = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc"]
    for name, more in (("ca", []), ("broker", ["-CA", "ca.crt", "-CAkey", "ca.key"])):
        names = ["-keyout", f"{name}.key", "-out", f"{name}.crt", "-subj", f"/CN={name}"]
        address = ["-addext", "subjectAltName=IP:127.0.0.1"]
        subprocess.run([*request, *names, *address, *more], cwd=site.folder, check=True, capture_output=True)
    site.restart_broker(f"certfile {site.folder}/broker.crt\nkeyfile {site.folder}/broker.key")
    config = MqttConfig(url=f"mqtts://127.0.0.1:{site.broker.port}", ca_file=site.folder / "ca.crt")
    credentials = Credentials(config)
    credentials.tls.verify_flags |= ssl.VERIFY_X509_STRICT
    with pytest.raises(OSError, match=r"key usage.*3\.13.*make-certs"):
        connect(config, credentials)


def test_each_hang_up_has_its_likely_cause(relay):
    link = relay()
    with opened(link.url, "twin") as connection:
        link.links[0].client.sendall(bytes([0xE0, 1, reasons.SESSION_TAKEN_OVER]))
        assert "another client has connected with the id 'twin'" in connection.next_event(60).detail
    with opened(link.url) as connection:
        link.cut()
        assert connection.next_event(60).detail == reasons.NO_REASON
    with opened(link.url, keepalive_s=5) as connection:
        link.freeze()
        assert "the link has gone silent" in connection.next_event(60).detail
    with pytest.raises(ConnectionRefusedError, match="whether it wants TLS"):
        opened(relay(hangs_up=lambda _, packet: packet.kind == CONNECT).url)


@pytest.mark.parametrize("only_311", [False, True])
def test_a_message_that_was_not_acknowledged_by_hand_comes_again(site, relay, only_311):
    config = MqttConfig(url=relay(only_311=only_311).url)
    for expected in ([b"1", b"2"], [b"2"]):
        with closing(connect(config, Credentials(config), "desk", resume=True, manual_ack=True)) as connection:
            if connection.new_session:
                connection.subscribe(f"{ROOT}/probe")
                connection.next_event(60)
                site.publish(b"1", "probe")
                site.publish(b"2", "probe")
            events = [connection.next_event(60) for _ in expected]
            assert [event.message.payload for event in events] == expected
            connection.ack(events[0])
            connection.subscribe(f"{ROOT}/probe")  # Its answer shows that the broker has the acknowledgement.
            assert connection.next_event(60).kind == "subscribed"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"url": "mqtt://host/path"}, "should be mqtt://"),
        ({"url": "ws://host/a\r\nX: y"}, "should be mqtt://"),
        ({"alpn": "mqtt"}, "need a url that starts with mqtts://"),
        ({"proxy": "socks5://host"}, "should be http://"),
        ({"proxy": "http://user:secret@host"}, "proxy: should hold no credentials"),
        ({"proxy_username": "site"}, "proxy_username needs proxy"),
    ],
)
def test_a_wrong_key_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        validate(MqttConfig, {"url": "mqtt://host"} | keys, "mqtt")


@given(st.integers(1, 200_000), st.integers(2048, 100_000), st.randoms())
def test_a_bundle_of_any_size_comes_whole_through_any_limit(size, packet_bytes, rng):
    archive, root, limits = np.random.default_rng(size).bytes(size), f"{ROOT}/config/bundle", Limits(packet_bytes)
    held = {message.topic: message for message in bundle_messages(root, archive, limits)}
    assert all(len(message.payload) <= limits.payload_bytes(where) for where, message in held.items())
    download = BundleDownload(root)
    while wanted := download.wanted():
        assert download.take(held[rng.choice(wanted)])
    assert download.archive == archive
