"""Chooses the panels and tables for a monitor, or for one recording."""

from nacellewatch.core.verdicts import Diagnosis, Evidence
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.pitch.judge import AngleMap
from nacellewatch.monitors.temperature.prognosis import Outlook
from nacellewatch.replay.history import History, MonitorHistory
from nacellewatch.replay.outcome import MonitorOutcome
from nacellewatch.report.panels.bearing import bearing_panels, comb_table
from nacellewatch.report.panels.pitch import angle_panel
from nacellewatch.report.panels.sensor_array import readings_panel, vote_map
from nacellewatch.report.panels.temperature import forecast_panel
from nacellewatch.report.parts import Panel, Section, Table, sentence, when
from nacellewatch.report.trends import trend_panel
from nacellewatch.report.waveforms import filtered_waveform, plain_waveform


def evidence_of(
    result: Diagnosis, samples: Signal, rate_hz: float, unit: str | None
) -> tuple[list[Panel], list[Table]]:
    evidence = result.evidence
    if isinstance(evidence, Evidence) and result.combs:
        return bearing_panels(result, evidence, unit), [comb_table(result, swings=False)]
    if isinstance(evidence, AngleMap):
        waveform = filtered_waveform(samples, samples, rate_hz, unit, evidence.band)
        return [angle_panel(result, evidence), waveform], [comb_table(result, swings=True)]
    return [plain_waveform(samples, rate_hz, unit)] if len(samples) else [], []


def monitor_section(history: History, outcome: MonitorOutcome) -> Section:
    past, config = history.monitors[outcome.name], history.pipeline.config.monitors[outcome.name]
    signals = [signal for signal in config.all_signals if signal in history.spans_s]
    lines = [sentence(text) for text in (outcome.text, *outcome.hints)]
    panels: list[Panel | None] = []
    tables: list[Table] = []
    unit = history.units.get(getattr(config, "signal", "")) or getattr(config, "unit", None)
    clearest = past.clearest if outcome.state != "ok" else None
    shown = clearest or past.latest.get(None)
    if shown and isinstance(shown.evidence, Diagnosis) and (capture := shown.capture) and capture.rate_hz:
        lines.append(f"The evidence is from the {'clearest' if clearest else 'last'} verdict, at {when(shown.time_s)}.")
        evidence, tables = evidence_of(shown.evidence, capture.samples[0], capture.rate_hz, unit)
        panels += evidence
    elif shown and isinstance(shown.evidence, Outlook):
        withdrawn = None not in past.standing or "failure" not in past.standing[None].figures
        panels.append(forecast_panel(shown.time_s, shown.evidence, withdrawn))
    elif past.votes.points:
        panels += [vote_map(past), readings_panel(past)]
    if signals:
        panels.append(trend_panel(past, history.spans_s[signals[0]], unit))
    if past.changes:
        tables.append(_messages(past))
    return Section(outcome.name, outcome.state, tuple(lines), tuple(filter(None, panels)), tuple(tables))


def _messages(past: MonitorHistory) -> Table:
    rows = [(when(one.time_s), str(one.level), one.sensor or "", one.text) for one in past.changes]
    header: tuple[str, ...] = ("Time", "Level", "Sensor", "Message")
    kept = [column for column in range(len(header)) if any(row[column] for row in rows)]
    note = f"The last {len(rows)} of {past.change_count:,}." * (past.change_count > len(rows))
    header, *cells = (tuple(row[column] for column in kept) for row in (header, *rows))
    return Table("Alarm messages", header, tuple(cells), note)
