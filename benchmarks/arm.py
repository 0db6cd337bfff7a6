"""The aarch64 kit under QEMU: the demo's replay beside this machine's, and a live alarm. `make arm` runs it alone."""

import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.common import table, weight_headline
from nacellewatch.simulation.demo.ports import Ports
from nacellewatch.simulation.turbine import make_turbine, write_logs
from testbed.rig import COMMAND, MOSQUITTO, Broker, Subscriber, wait_for, write_config

_CHECKOUT = Path(__file__).parents[1]
_CACHE = _CHECKOUT / "build" / "arm"
_RELEASE = _CACHE / "root" / "opt" / "nacellewatch" / "current"
_EMULATED = [_CACHE / "root" / "usr" / "local" / "bin" / "nacellewatch"]
_LACKS_SOMETHING = 3  # The exit code of emulate-arm.sh.
_PATIENCE_S = 300
_STEPS = 100
_VERSIONS = (
    "import platform as p, nacellewatch, numpy, onnxruntime; "
    "print(f'{p.machine()}, Python {p.python_version()}, glibc {p.libc_ver()[1]}, NumPy {numpy.__version__}, "
    "ONNX Runtime {onnxruntime.__version__}')"
)

Row = tuple[str, str, bool]


def _printed(*command: object) -> str:
    return subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, text=True, check=True).stdout


def _install() -> str | None:
    """What this machine lacks, if anything."""
    if MOSQUITTO is None:
        return "Mosquitto is not installed"
    command = [_CHECKOUT / "deploy" / "emulate-arm.sh", _CACHE]
    print("Installing the kit. The first time, this fetches about 200 MB.", file=sys.stderr)
    environment = os.environ | {"PYTHON": sys.executable}
    done = subprocess.run(command, stdout=sys.stderr, stderr=subprocess.PIPE, text=True, env=environment, check=False)
    if done.returncode == _LACKS_SOMETHING:
        return done.stderr.splitlines()[-1].removeprefix("error: ")
    if done.returncode:
        sys.exit(f"{done.stderr}The kit was not installed.")
    return None


def _alarms(command: list[Any], folder: Path) -> list[dict[str, Any]]:
    printed = _printed(*command, "replay", "--json", "--config", folder / "config.toml", folder / "logs")
    messages = map(json.loads, printed.splitlines())
    return [one["payload"] | {"topic": one["topic"]} for one in messages if "/alarm/" in one["topic"]]


def _difference(key: str, native: object, emulated: object) -> str:
    return "" if native == emulated else f"`{key}` is {emulated} for {native}"


def _replay(folder: Path) -> Iterator[Row]:
    write_logs(make_turbine(), folder)
    native, emulated = _alarms(COMMAND, folder), _alarms(_EMULATED, folder)
    pairs, count = list(zip(native, emulated, strict=False)), max(len(native), len(emulated))
    same = sum(all(a.get(key) == b.get(key) for key in ("topic", "seq", "time", "level", "fault")) for a, b in pairs)
    alike = f"{same} of {count} alarm messages as on {platform.machine()}"
    yield "The demo's replay", alike, same == count > 0
    differing = sorted({_difference(key, a.get(key), b.get(key)) for a, b in pairs for key in a | b} - {""})
    exact = "; ".join((f"{sum(a == b for a, b in pairs)} of {count}", *differing))
    yield "Equal in every word and digit too", exact, True


def _live(folder: Path) -> Row:
    scene, broker = make_turbine(["drivetrain"]), Broker(folder / "broker")
    expected = {(fault.monitor, fault.fault) for fault in scene.faults}
    with ExitStack() as stack:
        broker.start()
        stack.callback(broker.stop)
        subscriber = stack.enter_context(closing(Subscriber(broker)))
        ports = stack.enter_context(closing(Ports(scene.sources)))
        settings = {"mqtt": {"url": broker.url}, "sources": ports.config(), "monitors": scene.monitors}
        config = write_config(folder / "live.toml", **settings)
        agent = stack.enter_context(subprocess.Popen([*_EMULATED, "run", "--quiet", "--config", config]))
        stack.callback(agent.kill)

        def heard() -> set[tuple[str, str]]:
            return {(name, one["fault"]) for name in scene.monitors for one in subscriber.on(f"/alarm/{name}")}

        wait_for(lambda: subscriber.on("/status") or agent.poll() is not None, "the agent to start", _PATIENCE_S)
        for step in range(1, _STEPS + 1):  # In turns: a capture waits only so long for its speed.
            ports.play_to(step / _STEPS)
            time.sleep(0.1)
        wait_for(lambda: heard() >= expected or agent.poll() is not None, "the alarm", _PATIENCE_S)
        agent.terminate()
        code, told = agent.wait(_PATIENCE_S), heard()
    result = f"{len(told & expected)} of {len(expected)} faults told, {len(told - expected)} false; exit code {code}"
    return "The live agent, from ptys to Mosquitto", result, told == expected and code == 0


def _checks() -> Iterator[Row]:
    kit_mb, release_mb = (int(_printed("du", "-smH", path).split()[0]) for path in (_CACHE / "kit", _RELEASE))
    yield "`install.sh --root`, offline", f"a kit of {kit_mb} MB; a release of {release_mb} MB without bytecode", True
    versions = _printed(_RELEASE / "bin" / "python", "-c", _VERSIONS).strip()
    yield "What runs", versions, versions.startswith("aarch64")
    with TemporaryDirectory() as folder:
        yield from _replay(Path(folder))
        yield _live(Path(folder))


def main(required: bool = False) -> None:
    """A check that fails is a failure of the module. With `required`, so is a machine that cannot run them."""
    lacking = _install()
    rows = [("Not run", lacking, not required)] if lacking else list(_checks())
    table(
        "ARM under emulation",
        "The offline kit in a Debian 12 arm64 root, on a Cortex-A72 as QEMU's user mode emulates it. Both processors "
        "replay the same simulated logs; alarms are alike if topic, `seq`, time, level and fault are. Emulation "
        "[says nothing of speed, memory or devices](install.md#arm-under-emulation).",
        ("Check", "Result"),
        [(check, result if passed else f"**{result}**") for check, result, passed in rows],
    )
    replayed = next((result for check, result, _ in rows if check == "The demo's replay"), f"not run: {lacking}")
    weight_headline("The demo on ARM, emulated", replayed)
    if failed := [check for check, _, passed in rows if not passed]:
        sys.exit(f"Failed: {'; '.join(failed)}")


if __name__ == "__main__":
    main(required=True)
