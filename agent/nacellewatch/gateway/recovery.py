"""Puts the alarm state right after the state folder was lost, or could not be written."""

import json
import time
from collections.abc import Mapping
from dataclasses import replace

from nacellewatch.core.alarms import AlarmState
from nacellewatch.core.findings import BLIND, Finding
from nacellewatch.core.messages import alarm_message, alarm_topic
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.retained import ReadBack, SentAlarm
from nacellewatch.gateway.store import Store
from nacellewatch.monitors.pipeline import AlarmKey, Pipeline, Step


class Recovery:
    """Best is to read back from the broker what was last said. `confirm` and `clear_unknown` do without that."""

    def __init__(self, turbine: str, store: Store, problems: Problems, stored: Mapping[AlarmKey, AlarmState]) -> None:
        self._turbine, self._store, self._problems = turbine, store, problems
        self._in_doubt = {key for key, state in stored.items() if state.level != "ok" and store.may_be_behind}
        """Stored as standing, but an agent that worked from memory may have cleared them since."""
        self._broker_was_read = False

    def catch_up(self, pipeline: Pipeline, read_back: ReadBack) -> Step:
        """Raise the pipeline's `seq` to the broker's. The step holds the alarm states to take over."""
        self._broker_was_read |= read_back.complete
        pipeline.seq = max(pipeline.seq, read_back.highest_seq)
        step = Step(pipeline.seq)
        for theirs, last in read_back.newer:
            if self._store.last(theirs.message.topic) != last:  # Something was announced meanwhile.
                continue
            self._in_doubt.discard(theirs.key)
            self._problems.passed("state", "the stored state was lost or behind; alarms and seq come from the broker")
            state = pipeline.alarms.get(theirs.key, AlarmState())
            # A monitor that settles its alarms itself may not repeat one, and its own state still holds this one.
            if state.level not in ("ok", theirs.level) and not state.votes and (ours := SentAlarm.parse(last)):
                text = json.loads(ours.message.payload).get("text", "")
                finding = Finding(ours.key[0], time.time(), ours.level, text, ours.fault, ours.key[1])
                self._announce(pipeline, finding, step)
            else:
                self._store.note_sent(theirs.message)
                step.alarms[theirs.key] = AlarmState(theirs.level, theirs.fault)
        return step

    def confirm(self, pipeline: Pipeline, step: Step) -> Step:
        """Add to the step each alarm in doubt that one of its findings bears out."""
        self._in_doubt -= {(finding.monitor, finding.key) for finding in step.announced}
        for finding in step.findings if self._in_doubt else ():
            state = pipeline.alarms.get(key := (finding.monitor, finding.key), AlarmState())
            if key in self._in_doubt and finding.level == state.level:
                self._in_doubt.remove(key)
                self._announce(pipeline, replace(finding, fault=state.fault), step)
        return step

    def clear_unknown(self, pipeline: Pipeline, name: str, step: Step) -> Step:
        """Add to a reset that has found nothing to clear an `ok` on each topic where a forgotten alarm may stand."""
        if not (step.announced or self._broker_was_read):
            for key in dict.fromkeys((None, *pipeline.config.monitors[name].alarm_keys, BLIND)):
                if self._store.last(alarm_topic(self._turbine, name, key)) is None:
                    self._announce(pipeline, Finding(name, time.time(), "ok", "the baseline was reset", key=key), step)
        return step

    def _announce(self, pipeline: Pipeline, finding: Finding, step: Step) -> None:
        pipeline.seq = step.seq = pipeline.seq + 1
        step.messages.append(alarm_message(self._turbine, step.seq, finding))
        step.announced.append(finding)
