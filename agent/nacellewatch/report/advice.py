"""Findings as cards: a name for the fault, and the usual next step."""

from collections.abc import Sequence
from itertools import groupby

from nacellewatch.core.findings import Finding
from nacellewatch.core.verdicts import WORDS, Diagnosis
from nacellewatch.replay.outcome import Concern
from nacellewatch.report.parts import Card, day, sentence, when

_TITLES = WORDS | {
    "overheating": "running too warm",
    "vibration": "vibration over its limit",
    "structure": "the strain pattern has changed",
}
_WHERE_TO_LOOK = {
    "inner": "Look at the inner raceway and the ring's fit on the shaft.",
    "outer": "Look at the outer raceway in the load zone.",
    "ball": "Look at the rolling elements, and for metal in the lubricant.",
    "cage": "Look at the cage and the lubrication; a cage can fail quickly.",
    "unlocated": "Check the configured speed and orders, which may explain why no element can be named.",
}
_HOW_SOON = {
    "alarm": "Plan an inspection soon, take a lubricant sample, and check that a spare is at hand.",
    "warning": "Inspect at the next visit, and sooner if the trend rises.",
    "suspect": "Judge more data before sending anyone up.",
    "defect": "Confirm with a second recording, then plan an inspection and take a lubricant sample.",
}
_STEPS = {
    "overheating": "Check lubricant, filter and cooling, and compare the sensor with a second thermometer.",
    "vibration": "Check alignment, balance, couplings and mounting bolts.",
    "structure": "Inspect the blade for damage or ice. If its load or set-up was changed on purpose, calibrate again.",
}
_SENSOR_STEPS = {
    "chirp": "Check the grating's spectrum for a split or widened peak.",
    "dead": "Check the connector, the fibre or cable, and the interrogator.",
    "intermittent": "Clean and reseat the connector, and look for a tight bend.",
    "loose": "Check the sensor's bond.",
    "detached": "Bond or replace the sensor.",
    "clipped": "Widen the input range, or fit a less sensitive sensor.",
    "reads_low": "Check that the sensor is seated. If the bearing was repaired, list the date under `repairs`.",
}


def concern_cards(concerns: Sequence[Concern]) -> list[Card]:
    """Several broken sensors of one monitor are one job, so they share a card."""
    cards = [_card(concern) for concern in concerns if concern.state != "sensor fault"]
    broken = sorted((one for one in concerns if one.state == "sensor fault"), key=lambda one: one.finding.monitor)
    sensor_cards = [_sensor_card(list(group)) for _, group in groupby(broken, key=lambda one: one.finding.monitor)]
    sure = sum(card.state != "suspect" for card in cards)
    return cards[:sure] + sensor_cards + cards[sure:]


def cleared_card(monitor: str, raised: Finding, cleared_s: float) -> Card:
    where = "/".join(filter(None, (monitor, raised.sensor)))
    title = _TITLES.get(raised.fault or "", "faulty sensor")
    detail = f"{_detail(raised.text, title)} Last reported {when(raised.time_s)}; cleared {when(cleared_s)}."
    advice = "Check that a repair or a known event explains it: damage does not heal."
    return Card("cleared", where, _capital(title), detail.strip(), advice)


def diagnosis_card(result: Diagnosis, where: str, swings: bool) -> Card:
    title, detail = _capital(WORDS[result.verdict]), _detail(result.reason, WORDS[result.verdict])
    if result.faulty:
        detail += f" Severity {result.severity:.1f} (limit 1)."
        return Card("defect", where, title, detail, _bearing_steps("defect", result.verdict, swings))
    if result.verdict == "healthy":
        detail += f" The strongest sign has severity {result.severity:.2f} (limit 1)."
        return Card("ok", where, title, detail, "Nothing. Keep this recording to compare later ones with.")
    return Card(
        "not judged", where, title, detail, "Remove that cause and record again. The bearing's state is unknown."
    )


def _card(concern: Concern) -> Card:
    finding, fault = concern.finding, concern.finding.fault or ""
    title = _TITLES.get(fault, fault or "fault")
    advice = _STEPS.get(fault) or _bearing_steps(concern.state, fault, concern.kind == "pitch")
    detail = _detail(finding.text, title)
    if failure := finding.figures.get("failure"):
        earliest, likely, latest = (day(failure[key]) for key in ("earliest", "likely", "latest"))
        detail = f"{sentence(finding.text.partition(';')[0])} The failure limit is expected on {likely} "
        detail += f"(90% between {earliest} and {latest})."
        advice = f"Plan the visit before {earliest}. {advice}"
    elif fault == "overheating" and concern.state == "alarm":
        advice = f"Consider reducing power until it is inspected. {advice}"
    elif fault in WORDS and concern.state != "suspect":
        detail += f" Latest severity {concern.severity:.1f} (limit 1)."
    if concern.since_s is not None:
        detail += f" First raised {when(concern.since_s)}."
    return Card(concern.state, concern.where, _capital(title), detail.strip(), advice)


def _sensor_card(concerns: Sequence[Concern]) -> Card:
    first, faults = concerns[0], dict.fromkeys(concern.finding.fault or "" for concern in concerns)
    steps = [_SENSOR_STEPS.get(fault, "Check the sensor, its cable and its supply.") for fault in faults]
    advice = " ".join(dict.fromkeys(steps)) if len(faults) < 3 else "Check these sensors' connectors, leads and bonds."
    if first.kind == "sensor_array" and first.finding.sensor:
        advice += " Until then, only a prediction stands in for a faulty sensor."
    else:
        advice += " Until then, do not take silence for health."
    if len(concerns) == 1:
        detail = f"{sentence(first.finding.text)} First raised {when(first.since_s or 0)}."
        return Card(first.state, first.where, "Faulty sensor", detail, advice)
    detail = ", ".join(f"{one.finding.sensor or 'all'} ({one.finding.fault})" for one in concerns)
    return Card(first.state, first.finding.monitor, f"{len(concerns)} faulty sensors", f"{detail}.", advice)


def _bearing_steps(state: str, fault: str, swings: bool) -> str:
    if state == "suspect":
        return _HOW_SOON[state]
    if swings:
        return f"{_HOW_SOON[state]} Pitch through the whole range, and watch the drive's torque at the impacts."
    return f"{_HOW_SOON[state]} {_WHERE_TO_LOOK.get(fault, '')}".strip()


def _detail(text: str, title: str) -> str:
    """What `text` says beyond the title."""
    if text == title:
        return ""
    return sentence(text.removeprefix(f"{title}: "))


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
