import re

from testbed.rig import cli


def test_the_demo_names_every_fault_through_the_embedded_broker():
    result = cli("demo")
    assert result.returncode == 0, result.stdout + result.stderr
    assert re.search(r"(\d+) of \1 faults named, 0 false alarms", result.stdout)


def test_the_demo_uses_a_given_broker(broker, subscribe):
    listener = subscribe(broker)
    assert cli("demo", "--broker", broker.url, "--scene", "drivetrain").returncode == 0
    assert listener.on("alarm/generator_de")[-1]["fault"] == "outer"
