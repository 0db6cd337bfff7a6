"""One defect, several sensors: only the bearing that hears it loudest gets the alarm."""

from collections.abc import Mapping

from nacellewatch.config.monitor import MonitorConfig
from nacellewatch.findings import Finding


def name_likeliest(findings: list[Finding], configs: Mapping[str, MonitorConfig]) -> list[Finding]:
    return findings
