"""A real console and a real Mosquitto."""

import base64
import json
import random
import re
import ssl
import subprocess
import threading
from datetime import UTC, datetime, timedelta
from html.parser import HTMLParser
from http.client import HTTPSConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import quote

import pytest
from prometheus_client.parser import text_string_to_metric_families

from nacellewatch.core.blocks import iso_time
from nacellewatch.core.messages import Message, topic
from nacellewatch.office.console.logins import FAILURES_A_MINUTE, Logins, TooManyTriesError, add_login
from testbed.console import ConsoleProcess
from testbed.rig import cli, wait_for
from tests.office.console.desk import DAY_S, NOW_S, alarm, status, trend


def test_killed_and_restarted_it_has_each_alarm_once_and_every_note(start_console, publish):
    console, seq = start_console(), 1
    publish(status(), alarm(seq, "alarm", "nde"))
    console.shows("/", "Outer-race defect")
    for round_ in range(3):
        assert console.act("note", note=f"note {round_}").status == 303
        flood = [alarm(seq := seq + 1, ["ok", "warning"][seq % 2]) for _ in range(400)]
        publish(*flood[:300])
        console.close()  # In the midst of storing them.
        publish(*flood[250:], trend(NOW_S + round_, rms=round_))
        console.start()
    console.shows("/turbines/T07", f"message {seq}".capitalize())
    wait_for(lambda: len(console.rows("trends")) == 3, "the trend values")
    assert [int(row["seq"]) for row in console.rows("alarms")] == list(range(1, seq + 1))
    assert [row["note"] for row in console.rows("work")] == ["note 0", "note 1", "note 2"]
    assert "Message 2." in console.get("/turbines/T07?history=47").text


def test_without_the_broker_nothing_looks_well(start_console, publish, broker):
    console = start_console()
    publish(status())
    console.shows("/", "<span>OK</span>")
    tag = console.get("/").headers["ETag"]
    assert console.get("/", {"If-None-Match": tag}).status == 304
    broker.stop()
    assert "<span>OK</span>" not in console.shows("/", "does not hear the fleet")
    assert "nacellewatch_console_listening 0.0" in console.get("/metrics").text
    broker.start()
    console.shows("/", "<span>OK</span>")
    console.process.terminate()
    assert console.process.wait(30) == 0


def test_actions_take_only_the_consoles_own_forms(start_console, publish):
    console = start_console()
    publish(status(), alarm(1))
    console.shows("/", "Outer-race defect")
    for expected, action, keys in (
        (403, "acknowledge", {"token": "guessed"}),
        (403, "acknowledge", {"headers": {"Origin": "http://other.example"}}),
        (403, "acknowledge", {"headers": {"Origin": "null"}}),
        (403, "acknowledge", {"headers": {"Sec-Fetch-Site": "same-site"}}),
        (403, "acknowledge", {"headers": {"Host": "other.example"}}),
        (403, "repair", {"turbine": "T07", "monitor": "de"}),
        (403, "capture", {"turbine": "T07", "monitor": "de"}),
        (403, "evidence", {}),
        (400, "acknowledge", {"message": "9" * 30}),
        (400, "acknowledge", {"note": "x" * 2001}),
        (413, "acknowledge", {"note": "x" * 40_000}),
        (400, "shelve", {"until": "2001-01-01"}),
        (400, "shelve", {"until": "soon"}),
        (404, "explode", {}),
    ):
        assert console.act(action, **keys).status == expected, (action, keys)
    for path in ("/actions/acknowledge", "/turbines/nobody", "/chart?series=x", "/evidence/1", "/static/..%2Fguard.py"):
        assert console.get(path).status in (400, 404, 405), path
    assert console.get("/", {"Host": "other.example"}).status == 403
    assert console.rows("work") == []

    day = datetime.now(UTC).date() + timedelta(5)
    form = {"until": day, "zone": "Asia/Tokyo", "user": "=Ines", "note": "+1\r\ntwo"}
    assert console.act("shelve", headers={"Origin": console.url}, **form).status == 303
    (row,) = console.rows("work")
    assert (row["user"], row["note"], row["until"]) == ("'=Ines", "'+1\ntwo", f"{day - timedelta(1)}T15:00:00Z")


def basic(name, password):
    return {"Authorization": f"Basic {base64.b64encode(f'{name}:{password}'.encode()).decode()}"}


def test_a_login_guards_everything_and_signs_the_work(start_console, publish, tmp_path):
    logins = tmp_path / "logins"
    assert cli("console", "--logins", logins, "--add-login", "Inès", input="a long password\n").returncode == 0
    assert "password" not in logins.read_text() and logins.stat().st_mode & 0o077 == 0
    console = start_console("--logins", logins, headers=basic("Inès", "a long password"))
    publish(status(), alarm(1))
    console.shows("/", "Outer-race defect")
    for path in ("/", "/turbines/T07", "/metrics", "/export/alarms.csv", "/chart"):
        assert console.get(path, {"Authorization": "Basic ???"}).status == 401
    assert console.get("/", basic("Inès", "wrong")).status == 401
    assert console.act("acknowledge", user="somebody else").status == 303
    assert [row["user"] for row in console.rows("work")] == ["Inès"]


def test_wrong_passwords_are_limited_and_lock_nobody_out_who_is_in(tmp_path, monkeypatch):
    monkeypatch.setattr("nacellewatch.office.console.logins._hash", lambda password, salt: password.encode().ljust(32))
    monkeypatch.setattr("time.monotonic", lambda: 0)
    add_login(tmp_path / "logins", "Ines", "a long password")
    logins = Logins(tmp_path / "logins")
    assert logins.check("Ines", "a long password", "desk")
    assert not any(logins.check("Ines", "wrong", "desk") for _ in range(FAILURES_A_MINUTE))
    with pytest.raises(TooManyTriesError):
        logins.check("Ines", "wrong", "desk")
    assert logins.check("Ines", "a long password", "desk") and logins.check("Ines", "a long password", "phone")


@pytest.mark.parametrize(
    ("options", "cause"),
    [(("--host", "0.0.0.0"), "needs a login"), (("--webhook", "file:///tmp/x"), "--webhook should be http")],
)
def test_it_refuses_to_start(broker, tmp_path, options, cause):
    done = cli("console", "--broker", broker.url, "--data", tmp_path / "data", "--port", 0, *options)
    assert done.returncode == 2 and cause in done.stderr and len(done.stderr.splitlines()) == 1
    assert not (tmp_path / "data").exists()


def test_it_serves_https(start_console, tmp_path):
    cert, key = tmp_path / "console.crt", tmp_path / "console.key"
    request = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=console -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-out", cert, "-keyout", key], check=True, capture_output=True)
    console = start_console("--tls-cert", cert, "--tls-key", key)
    connection = HTTPSConnection("127.0.0.1", console.port, context=ssl.create_default_context(cafile=cert))
    connection.request("GET", "/")
    assert b"No turbine yet" in connection.getresponse().read()
    connection.close()


def test_the_webhook_is_tried_until_it_answers_also_after_a_kill(start_console, publish):
    heard, answers = [], [500, 302]

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            heard.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(answers.pop(0) if answers else 204)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        console = start_console("--webhook", f"http://127.0.0.1:{server.server_port}/secret")
        publish(status(), alarm(1, text="<!channel>"), alarm(1, text="<!channel>"))
        assert "secret" not in console.shows("/", "The webhook fails") + console.log
        console.close()
        console.start()
        console.shows("/metrics", "nacellewatch_console_webhook_waiting 0.0")
        server.shutdown()
    assert len(heard) == 3 and all(body == heard[0] for body in heard)
    assert [heard[0][key] for key in ("event", "turbine", "seq", "title")] == ["raised", "T07", 1, "Outer-race defect"]
    assert "<" not in heard[0]["text"]


MARKUP = "\"><x-evil a='{{7*7}}\\"
NAMES = [MARKUP, "<script>", "..", "a/b?c#d%20", "風車 7"]
KEYS = [
    *("sources", "problems", "unjudged", "kinds", "learning", "dropped", "revision", "last_seq", "version", "alarms"),
    *("de", "state", "error", "failure", "likely", "severity", "severity.alarm", "warning", "alarm", "result", "id"),
    *("items", "", MARKUP),
]


def odd_value(rng, depth=3):
    if depth and rng.random() < 0.6:
        return {rng.choice(KEYS): odd_value(rng, depth - 1) for _ in range(rng.randrange(5))}
    values = (None, True, 0, -1, 2.5, 1e-320, 3e38, -3e38, 1e308, float("nan"), 10**400, "", "\ud800\0", MARKUP, [[]])
    return rng.choice((*values, iso_time(NOW_S), "0001-01-01", "bearing"))


class Tags(HTMLParser):
    def handle_starttag(self, tag, attributes):
        assert tag != "x-evil" and (tag != "script" or dict(attributes)["src"].startswith("/static/"))


def test_whatever_the_broker_holds_stays_text_and_breaks_no_page(start_console, publish):
    console, rng = start_console("--unsigned"), random.Random(1)
    for round_ in range(12):
        for name in NAMES:
            where = rng.choice(["de", MARKUP, "de/blind", f"de/{MARKUP}"])
            words = {"fault": rng.choice([None, "", MARKUP, "outer"]), "text": rng.choice([None, MARKUP])}
            sound = [
                status(name),
                alarm(round_ + 1, rng.choice(["warning", "alarm"]), where, turbine=name, **words),
                trend(NOW_S - round_ * DAY_S * rng.random(), where.partition("/")[0], name, severity=1),
                Message(topic(name, "config", "result"), b"{}"),
            ]
            for message in sound:
                odd = {rng.choice([key for key in KEYS if key != "state"]): odd_value(rng) for _ in range(12)}
                publish(Message(message.topic, json.dumps(json.loads(message.payload) | odd).encode()))
        publish(status("last", revision=round_))
        console.shows("/metrics", f'nacellewatch_turbine_revision{{turbine="last"}} {round_}.0')
        links = re.findall(r'href="(/turbines/[^"]*)"', console.get("/").text)
        assert len(links) == len(NAMES) + 1
        for path in ("/", f"/?q={quote(MARKUP)}&show={quote(MARKUP)}", *links):
            reply = console.get(path)
            assert reply.status == 200, console.log
            Tags().feed(reply.text)
            for series in re.findall(r'data-series="(\d+)"', reply.text)[:3]:
                assert console.get(f"/chart?series={series}&from=0&to=9999999999").status == 200
    samples = [one for family in text_string_to_metric_families(console.get("/metrics").text) for one in family.samples]
    assert {one.labels["turbine"] for one in samples if one.name == "nacellewatch_turbine_up"} == {*NAMES, "last"}
    assert len(console.rows("alarms")) == 12 * len(NAMES)
    publish(Message(topic("T07", "status"), b"{"))
    console.shows("/", "1 message skipped")


def test_the_demo_farm_has_history_evidence_and_repairs(tmp_path):
    console = ConsoleProcess(tmp_path, "--demo")
    try:
        assert re.findall(r'href="/turbines/(\w+)"', console.shows("/", "24 turbines"))[:2] == ["T07", "T12"]
        console.shows(console.act("evidence").headers["Location"], "<h3>Outer-race defect")
        console.act("repair", turbine="T07", monitor="generator_de")
        console.shows("/turbines/T07", "No monitor reports a fault")
        console.process.terminate()
        assert console.process.wait(30) == 0 and "Traceback" not in console.log
    finally:
        console.close()
