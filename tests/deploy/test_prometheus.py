"""Debian's Prometheus, on loopback, with the example config and rules against a real console."""

import json
import shutil
import subprocess
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path

import pytest

from testbed.console import ConsoleProcess
from testbed.rig import absent, free_port, wait_for
from tests.office.console.desk import NOW_S, alarm, status, trend

EXAMPLES = Path(__file__).parents[2] / "deploy" / "prometheus"


@pytest.fixture(autouse=True)
def _installed():
    if not (shutil.which("prometheus") and shutil.which("promtool")):
        absent("Prometheus is not installed")


def promtool(*args, **options):
    done = subprocess.run(["promtool", *args], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_promtool_accepts_the_examples():
    assert "10 rules found" in promtool("check", "config", EXAMPLES / "prometheus.yml")


def test_prometheus_scrapes_the_console_and_fires_until_the_alarm_is_handled(tmp_path, broker, subscribe):
    client, port, odd = subscribe(broker, "nothing").client, free_port(), 'a"b\\c'
    for one in (status(), alarm(1, "alarm"), status(odd), alarm(1, turbine=odd), trend(NOW_S, severity=2.5)):
        client.publish(one.topic, one.payload, 1, True).wait_for_publish(60)

    def firing():
        with suppress(OSError, ValueError), closing(HTTPConnection("127.0.0.1", port)) as connection:
            connection.request("GET", "/api/v1/alerts")
            alerts = json.load(connection.getresponse())["data"]["alerts"]
            return {
                (one["labels"]["alertname"], one["labels"].get("turbine")) for one in alerts if one["state"] == "firing"
            }
        return None

    with closing(ConsoleProcess(tmp_path, "--broker", broker.url, "--data", tmp_path / "data")) as console:
        metrics = console.shows(
            "/metrics", 'nacellewatch_indicator{turbine="T07",monitor="de",indicator="severity"} 2.5'
        )
        promtool("check", "metrics", input=metrics)
        config = shutil.copytree(EXAMPLES, tmp_path / "etc") / "prometheus.yml"
        text = config.read_text().replace("8470", str(console.port)).replace(": 1m", ": 1s").replace(": 30s", ": 1s")
        config.write_text(f"global: {{evaluation_interval: 1s}}\n{text}")
        options = {
            "config.file": config,
            "storage.tsdb.path": tmp_path / "tsdb",
            "web.listen-address": f"127.0.0.1:{port}",
        }
        command = ["prometheus", *(f"--{name}={value}" for name, value in options.items())]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as prometheus:
            try:
                wait_for(lambda: firing() == {("TurbineAlarm", "T07"), ("TurbineWarning", odd)}, "both alerts")
                console.act("acknowledge")
                wait_for(lambda: firing() == {("TurbineWarning", odd)}, "the acknowledged alert to end")
            finally:
                prometheus.kill()
