"""Findings as cards, in the words of the monitor that made them."""

from collections.abc import Sequence
from itertools import groupby

from nacellewatch.core.findings import Finding
from nacellewatch.core.verdicts import WORDS, Diagnosis
from nacellewatch.monitors import advice_of
from nacellewatch.monitors.advice import BLIND_ADVICE, Advice
from nacellewatch.replay.outcome import Concern
from nacellewatch.report.parts import Card, day, sentence, when


def concern_cards(concerns: Sequence[Concern]) -> list[Card]:
    """Several broken sensors of one monitor are one job, so they share a card."""
    cards = [_card(concern) for concern in concerns if concern.state != "sensor fault"]
    broken = sorted((one for one in concerns if one.state == "sensor fault"), key=lambda one: one.finding.monitor)
    sensor_cards = [_sensor_card(list(group)) for _, group in groupby(broken, key=lambda one: one.finding.monitor)]
    sure = sum(card.state != "suspect" for card in cards)
    return cards[:sure] + sensor_cards + cards[sure:]


def cleared_card(kind: str, raised: Finding, cleared_s: float, times_raised: int) -> Card:
    title = "faulty sensor" if raised.subject == "sensor" else advice_of(kind).on(raised.fault).title
    detail = f"{_detail(raised.text, title)} Last reported {when(raised.time_s)}; cleared {when(cleared_s)}."
    advice = "Check that a repair or a known event explains it: damage does not heal."
    if raised.subject == "sensor":
        advice = "Check the sensor's connector, lead and mounting: a fault that comes and goes is often a bad contact."
    if times_raised > 1:
        detail += f" It was raised {times_raised:,} times."
        advice = f"It keeps coming back, so do not take it for cured. {advice}"
    return Card("cleared", raised.where, _capital(title), detail.strip(), advice)


def diagnosis_card(result: Diagnosis, where: str, kind: str) -> Card:
    title, detail = _capital(WORDS[result.verdict]), _detail(result.reason, WORDS[result.verdict])
    if result.faulty:
        detail += f" Severity {result.severity:.1f} (limit 1)."
        return Card("defect", where, title, detail, advice_of(kind).on(result.verdict).steps("defect"))
    if result.verdict == "healthy":
        detail += f" The strongest sign has severity {result.severity:.2f} (limit 1)."
        detail += f" It could not have seen {'; '.join(result.unseen)}." * bool(result.unseen)
        step = "Nothing about the bearing, but find the cause of the other impacts." if result.harmless else "Nothing."
        return Card("ok", where, title, detail, f"{step} Keep this recording to compare later ones with.")
    return Card(
        "not judged", where, title, detail, "Remove that cause and record again. The bearing's state is unknown."
    )


def _card(concern: Concern) -> Card:
    if concern.state == "blind":
        detail = f"{sentence(concern.finding.text)} First raised {when(concern.since_s or 0)}."
        return Card("blind", concern.finding.monitor, "Not watched", detail, BLIND_ADVICE)
    finding, fault = concern.finding, advice_of(concern.kind).on(concern.finding.fault)
    title = fault.title
    advice = "Judge more data before sending anyone up." if concern.state == "suspect" else fault.steps(concern.state)
    detail = _detail(finding.text, title)
    if failure := finding.figures.get("failure"):
        earliest, likely, latest = (day(failure[key]) for key in ("earliest", "likely", "latest"))
        limit = f"A growth of {db:g} dB" if (db := finding.figures.get("limit_db")) else "The failure limit"
        detail = f"{sentence(finding.text.partition(';')[0])} {limit} is expected on {likely} "
        detail += f"(90% between {earliest} and {latest})."
        advice = f"Plan the visit before {earliest}. {advice}"
    elif fault.at_limit and concern.state == "alarm":
        advice = f"{fault.at_limit} {advice}"
    elif fault.graded and concern.state != "suspect":
        detail += f" Latest severity {concern.severity:.1f} (limit 1)."
    if concern.since_s is not None:
        detail += f" First raised {when(concern.since_s)}."
    return Card(concern.state, concern.finding.where, _capital(title), detail.strip(), advice)


def _sensor_card(concerns: Sequence[Concern]) -> Card:
    first, faults = concerns[0], dict.fromkeys(concern.finding.fault or "" for concern in concerns)
    own = advice_of(first.kind)
    steps = map(own.on_sensor, faults)
    advice = " ".join(dict.fromkeys(steps)) if len(faults) < 3 else "Check these sensors' connectors, leads and bonds."
    advice += f" {own.without_one_sensor if first.finding.key else Advice.without_one_sensor}"
    if len(concerns) == 1:
        detail = f"{sentence(first.finding.text)} First raised {when(first.since_s or 0)}."
        return Card(first.state, first.finding.where, "Faulty sensor", detail, advice)
    detail = ", ".join(f"{one.finding.key or 'all'} ({one.finding.fault})" for one in concerns)
    return Card(first.state, first.finding.monitor, f"{len(concerns)} faulty sensors", f"{detail}.", advice)


def _detail(text: str, title: str) -> str:
    """What `text` says beyond the title."""
    if text == title:
        return ""
    return sentence(text.removeprefix(f"{title}: "))


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
