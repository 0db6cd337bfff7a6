from collections.abc import Iterator, Mapping
from typing import Any

from nacellewatch.cli.options import ConfigOption, JsonOption

_STALLED_S = 5


def status(config: ConfigOption, as_json: JsonOption = False) -> None:
    """On the gateway: show standing alarms, sources, verdicts, the outbox and the config in force. Needs no broker."""
    import json

    from rich.text import Text

    from nacellewatch.config.loading import parse_config, read_toml
    from nacellewatch.core.display import LEVEL_STYLES, plain_console, printable
    from nacellewatch.gateway.snapshot import take_snapshot

    data = read_toml(config)
    snapshot = take_snapshot(parse_config(data, config), data)
    if as_json:
        print(json.dumps(snapshot))
        return
    console, previous = plain_console(), None
    for title, level, text in _lines(snapshot):
        heading = (f"{title * (title != previous):<10}", "bold")
        console.print(Text.assemble(heading, (printable(text), LEVEL_STYLES.get(level or "", ""))))
        previous = title


def _lines(snapshot: Mapping[str, Any]) -> Iterator[tuple[str, str | None, str]]:
    """Each line's heading, its level for the colour, and its text."""
    import json

    from nacellewatch.office.fleet import particulars

    if not snapshot["running"]:
        yield "Agent", "alarm", f"{snapshot['turbine']}: not running, so nothing is watched; this is what it has stored"
    elif (stalled_s := snapshot["stalled_s"]) >= _STALLED_S:
        yield "Agent", "alarm", f"{snapshot['turbine']}: running, but its monitors have not moved for {stalled_s} s"
    else:
        yield "Agent", None, f"{snapshot['turbine']}: running, version {snapshot['version']}"
    for where, alarm in snapshot["alarms"].items():
        yield "Alarms", alarm["level"], f"{alarm['level']} {where}{particulars(alarm)}: {alarm.get('text')}"
    if not snapshot["alarms"]:
        yield "Alarms", None, "none stands"
    for name, source in snapshot.get("sources", {}).items():
        trouble = source.get("error") or source.get("warning")
        details = ", ".join(
            f"{key} {value}" for key, value in source.items() if key not in ("state", "error", "warning")
        )
        level = "warning" if trouble or source["state"] != "ok" else None
        yield "Sources", level, f"{name}: {'; '.join(filter(None, (source['state'], trouble, details)))}"
    for name, kind in snapshot.get("kinds", {}).items():
        yield "Monitors", None, f"{name} ({kind}): {'; '.join(_monitor(snapshot, name))}"
    for key, text in snapshot.get("problems", {}).items():
        yield "Problems", "warning", f"{key}: {text}"
    if snapshot["running"]:
        yield "Broker", None, snapshot["broker"] or "none: messages go to standard output"
    dropped = snapshot.get("dropped", {}).get("messages")
    yield (
        "Outbox",
        None,
        f"{snapshot['outbox']['messages']:,} waiting" + (f", {dropped:,} ever dropped" if dropped else ""),
    )
    pushed = snapshot["config"]
    yield "Config", None, f"the file with revision {snapshot['revision']}" if snapshot["revision"] else "the file alone"
    if pushed["patch"]:
        yield "Config", None, f"pushed patch: {json.dumps(pushed['patch'], ensure_ascii=False)}"
    if pushed["bundle"]:
        yield "Config", None, f"pushed calibration: {pushed['bundle'][:16]}"
    for text in pushed["overridden"]:
        yield "Config", "warning", text


def _monitor(snapshot: Mapping[str, Any], name: str) -> Iterator[str]:
    verdict = snapshot["verdicts"].get(name)
    yield f"{verdict['level']} at {verdict['time']}, {verdict['text']}" if verdict else "no verdict since it started"
    if name in snapshot["unjudged"]:
        yield f"not judged: {snapshot['unjudged'][name]}"
    if name in snapshot.get("learning", {}):
        yield f"learning: {snapshot['learning'][name]}%"
