"""Writes a gateway's files as today's code stores them: `python -m tests.stored.make tests/stored/v2`.

Run it when a format gets a new version, into a new folder. A released version's folder is never changed: its files
stand for those on gateways in the field. `site.toml` is not made here. All data is simulated.
"""

import json
import shutil
import sys
import threading
from pathlib import Path
from tempfile import TemporaryDirectory

from nacellewatch.gateway.agent import Agent
from nacellewatch.mqtt.signing import read_private_key, sign, write_keys
from nacellewatch.simulation.scene import make_scene
from nacellewatch.simulation.turbine import demo_bundle, make_turbine
from testbed.rig import Broker, Subscriber, wait_for, write_config
from testbed.streams import bearing, block, waveform

HEALTHY_S = 20  # A pitch monitor's history grows with every stroke.
TOPIC = "nacellewatch/T07/config/set"
PUSH = {"revision": 7, "patch": {"monitors": {"de": {"capture_s": 0.5, "alarms": {"raise_after": 2}}}}}


def main(folder: Path, scratch: Path) -> None:
    turbine = make_turbine(["resonance", "tcn", "pitch"], healthy=True)
    faulty = [make_scene("blade"), make_scene("temperature")]
    recordings = {"drivetrain": block(unit="g", x=waveform(1, "outer")), **turbine.sources}
    recordings |= {name: whole for scene in faulty for name, whole in scene.sources.items()}
    monitors = {"de": bearing(), **turbine.monitors, **faulty[0].monitors, **faulty[1].monitors}
    sources = {
        name: {"driver": "serial", "port": name, "rate_hz": whole.rate_hz, "channels": whole.names}
        for name, whole in recordings.items()
    }
    shutil.copytree(demo_bundle(), folder / "bundle")
    write_keys(scratch / "fleet.key", folder / "fleet.pub")
    (folder / "push.json").write_text(json.dumps(sign(TOPIC, PUSH, read_private_key(scratch / "fleet.key"))))
    tables = {"calibration": "bundle", "remote": {"public_key": "fleet.pub"}, "sources": sources, "monitors": monitors}
    tables["indicators"] = {"every_s": 1e7}

    broker = Broker(scratch / "broker")
    broker.start()
    agent = Agent(write_config(folder / "gateway.toml", mqtt={"url": broker.url}, **tables))
    stopping, office = threading.Event(), Subscriber(broker)
    running = threading.Thread(target=agent.run, args=(stopping,))
    running.start()
    try:
        office.client.publish(TOPIC, (folder / "push.json").read_bytes(), qos=1, retain=True)
        wait_for(lambda: office.on("config/result") and not agent._store.waiting(1), "the push")
        office.close()
        broker.stop()  # So that the alarms stay in the outbox.
        for name, whole in sorted(
            recordings.items(), key=lambda item: item[1].rate_hz
        ):  # The angle before its waveform.
            agent._inbox.put(name, whole.cut(0, round(HEALTHY_S * whole.rate_hz)) if name in turbine.sources else whole)
        wait_for(lambda: not agent._inbox._blocks, "the analysis")
    finally:
        stopping.set()
        running.join()
        broker.stop()
    write_config(folder / "gateway.toml", mqtt={"url": "mqtt://127.0.0.1:1883"}, **tables)
    unsent = [message.json_line() for _, message in agent._store.waiting(1000)]
    (folder / "unsent.jsonl").write_text("".join(f"{line}\n" for line in unsent))


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]), Path(temporary))
