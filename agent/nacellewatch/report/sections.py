"""Chooses the panels and tables for a monitor, or for one recording."""

from dataclasses import replace

from nacellewatch.core.blocks import Block
from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.replay.history import History, MonitorHistory
from nacellewatch.replay.outcome import MonitorOutcome
from nacellewatch.report.panels import Exhibits, KindPanels, panels_of
from nacellewatch.report.parts import PageTable, Panel, Section, sentence, when
from nacellewatch.report.trends import trend_panel
from nacellewatch.report.waveforms import plain_waveform


def recording_evidence(kind: str, result: Diagnosis, capture: Block) -> tuple[tuple[Panel, ...], tuple[PageTable, ...]]:
    return _sorted(_capture_exhibits(panels_of(kind), result, capture))


def monitor_section(history: History, outcome: MonitorOutcome) -> Section:
    past, config = history.monitors[outcome.name], history.pipeline.config.monitors[outcome.name]
    signals = [signal for signal in config.all_signals if signal in history.spans_s]
    lines = [sentence(text) for text in (outcome.text, *outcome.hints)]
    own, unit = panels_of(config.kind), history.units.get(config.all_signals[0]) or config.stated_unit
    clearest = past.clearest if outcome.state != "ok" else None
    shown, exhibits = clearest or past.latest.get(None), Exhibits()
    if shown and isinstance(shown.evidence, Diagnosis) and (capture := shown.capture) and capture.rate_hz:
        lines.append(f"The evidence is from the {'clearest' if clearest else 'last'} verdict, at {when(shown.time_s)}.")
        exhibits += _capture_exhibits(own, shown.evidence, replace(capture, units=(unit,) * len(capture.units)))
    if own.of_history:
        exhibits += own.of_history(past, shown)
    if signals:
        exhibits.append(trend_panel(past, own, config.alarm_keys, history.spans_s[signals[0]], unit))
    if past.changes:
        exhibits.append(_messages(past))
    return Section(outcome.name, outcome.state, tuple(lines), *_sorted(exhibits))


def _capture_exhibits(own: KindPanels, result: Diagnosis, capture: Block) -> Exhibits:
    if own.of_capture and result.evidence is not None and result.combs:
        return own.of_capture(result, capture)
    return [plain_waveform(capture.samples[0], capture.rate_hz or 1, capture.units[0])] if len(capture) else []


def _sorted(exhibits: Exhibits) -> tuple[tuple[Panel, ...], tuple[PageTable, ...]]:
    panels = tuple(one for one in exhibits if isinstance(one, Panel))
    return panels, tuple(one for one in exhibits if isinstance(one, PageTable))


def _messages(past: MonitorHistory) -> PageTable:
    rows = [(when(one.time_s), str(one.level), one.key or "", one.text) for one in past.changes]
    header: tuple[str, ...] = ("Time", "Level", "Sensor or part", "Message")
    kept = [column for column in range(len(header)) if any(row[column] for row in rows)]
    note = f"The last {len(rows)} of {past.change_count:,}." * (past.change_count > len(rows))
    header, *cells = (tuple(row[column] for column in kept) for row in (header, *rows))
    return PageTable("Alarm messages", header, tuple(cells), note)
