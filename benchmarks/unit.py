"""How exposed systemd finds the service."""

import re
import subprocess
from pathlib import Path

from benchmarks.common import table


def main() -> None:
    unit = Path(__file__).parents[1] / "systemd" / "nacellewatch.service"
    report = subprocess.run(["systemd-analyze", "security", "--offline=true", unit], capture_output=True, text=True)
    table(
        "The service's exposure",
        "By `systemd-analyze security --offline=true`: 0 is best, 10 worst.",
        ("Unit", "Exposure"),
        [(f"`{unit.name}`", re.findall(r"exposure level for \S+: ([\d.]+)", report.stdout)[0])],
    )
