"""The three pages: one recording, one turbine, a fleet."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from nacellewatch import __version__
from nacellewatch.core.blocks import Block
from nacellewatch.core.display import printable
from nacellewatch.core.outputs import blamed_on, output_file
from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.recordings.channels import Channel
from nacellewatch.replay.fleet import Result
from nacellewatch.replay.history import History
from nacellewatch.replay.outcome import Outcome, counted, duration
from nacellewatch.report.advice import cleared_card, concern_cards, diagnosis_card
from nacellewatch.report.parts import Card, Section, sentence, undated, when
from nacellewatch.report.sections import monitor_section, recording_evidence

MAX_DETAILED_TURBINES = 20
"""Each takes up to some megabytes."""


def write_diagnosis(path: Path, result: Diagnosis, file: Path, channel: Channel, method: str, kind: str) -> None:
    assert channel.rate_hz is not None
    capture = Block(channel.samples[None], (channel.name,), (channel.unit,), 0.0, channel.rate_hz)
    panels, tables = recording_evidence(kind, result, capture)
    facts = [f"{duration(len(channel.samples) / channel.rate_hz)} at {channel.rate_hz:,.6g} Hz", f"method {method}"]
    for form, value in (("{:,.4g} rpm", result.rpm), ("kurtosis {:.2f}", result.kurtosis)):
        facts += [] if value is None else [form.format(value)]
    if result.rms is not None:
        facts.append(f"RMS {result.rms:.3g} {channel.unit or ''}".strip())
    card = diagnosis_card(result, channel.name, kind)
    section = Section("Evidence", card.state, (), panels, tables)
    _write(path, "diagnosis", title=file.name, facts=facts, cards=[card], section=section, warnings=channel.notes)


def write_turbine(path: Path, outcome: Outcome, history: History, progress: Callable[[float], None]) -> None:
    sections = []
    for monitor in sorted(outcome.monitors, key=lambda monitor: monitor.urgency):
        sections.append(monitor_section(history, monitor))
        progress(len(sections) / len(outcome.monitors))
    context = {"facts": _facts(outcome), "cards": _cards(outcome), "sections": sections, "warnings": outcome.warnings}
    _write(path, "turbine", title=f"Turbine {outcome.turbine}", **context)


def write_fleet(path: Path, ranked: Sequence[Result]) -> None:
    turbines = [
        {
            "outcome": result.outcome,
            "facts": _facts(result.outcome),
            "cards": _cards(result.outcome),
            "sections": result.sections if rank < MAX_DETAILED_TURBINES else (),
        }
        for rank, result in enumerate(ranked)
    ]
    facts = [f"{count} {state}" for state, count in Counter(result.outcome.state for result in ranked).items()]
    title = f"Fleet of {counted(len(ranked), 'turbine')}"
    _write(path, "fleet", title=title, facts=facts, turbines=turbines, detailed=MAX_DETAILED_TURBINES)


def _facts(outcome: Outcome) -> list[str]:
    if outcome.error:
        return []
    facts = [] if outcome.span_s is None else [" to ".join(map(when, outcome.span_s))]
    if outcome.span_s and undated(outcome.span_s[0]):
        facts = [f"{duration(outcome.span_s[1] - outcome.span_s[0])} of undated logs"]
    facts += [counted(len(outcome.monitors), "monitor"), counted(outcome.files, "file")]
    return facts + [f"{outcome.skipped:,} more skipped"] * bool(outcome.skipped)


def _cards(outcome: Outcome) -> list[Card]:
    if outcome.error:
        return [Card("not replayed", "", "Its state is unknown", outcome.error, "Remove that cause and replay again.")]
    cards = concern_cards(outcome.concerns)
    if blind := [monitor for monitor in outcome.monitors if monitor.state == "not judged"]:
        where = ", ".join(monitor.name for monitor in blind)
        reasons = dict.fromkeys(sentence(monitor.text.partition(": ")[2]) for monitor in blind)
        advice = "Remove that cause and replay again. Until then, do not take silence for health."
        cards.append(Card("not judged", where, "Nothing could be judged", " ".join(reasons), advice))
    cards += [cleared_card(one.kind, *one.cleared, one.times_raised) for one in outcome.monitors if one.cleared]
    if cards:
        return cards
    lines = ["No monitor raised an alarm."]
    for monitor in outcome.monitors:
        lines += [f"{monitor.name}: {monitor.text}.", *map(sentence, monitor.hints)]
    partly = any(monitor.hints for monitor in outcome.monitors)
    return [
        Card("ok", "", "No fault found", " ".join(lines), "Nothing, for what was judged." if partly else "Nothing.")
    ]


def _write(path: Path, template: str, **context: Any) -> None:
    templates = Environment(
        loader=PackageLoader("nacellewatch.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_tame,
    )
    with output_file(path) as file, blamed_on(path):
        for text in templates.get_template(f"{template}.html").generate(version=__version__, **context):
            file.write(text.encode(errors="replace"))


def _tame(value: object) -> object:
    """A control character in a name could reverse the text around it. Markup is a subclass, and is left alone."""
    return printable(value.replace("\n", " ")) if type(value) is str and not value.isprintable() else value
