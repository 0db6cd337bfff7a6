"""One turbine's logs through its monitors. It opens no state folder, and no connection unless asked."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path

from nacellewatch.config import Config
from nacellewatch.core.errors import InputError
from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.monitors.base import Monitor
from nacellewatch.monitors.pipeline import Pipeline, Step
from nacellewatch.recordings.event_log import read_events
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.recordings.timeline import Timeline
from nacellewatch.replay.history import History
from nacellewatch.replay.outcome import Outcome, monitor_outcome

_MAX_WARNINGS = 50


class Replay:
    def __init__(
        self,
        config: Config,
        paths: Sequence[Path],
        reading: ReadOptions,
        warn: Callable[[str], None],
        detailed: bool = False,
    ) -> None:
        """With `detailed`, the history holds what a report needs."""
        if not config.monitors:
            raise InputError("the config has no [monitors.NAME] table, so there is nothing to judge")
        self.config, self._tell = config, warn
        self._warnings: list[str] = []
        self._pipeline = Pipeline(config, build_monitors(config), on_failure=self._refused)
        self.history = History(self._pipeline, detailed)
        self.timeline = Timeline(paths, config, reading, self._warn)

    @property
    def monitors(self) -> Mapping[str, Monitor]:
        return self._pipeline.monitors

    def read_events(self, path: Path, by_name: bool = False) -> None:
        """Hand an event log to the monitors that take one. With `by_name`, its rows must name this turbine."""
        logs = {name: log for name, one in self.config.monitors.items() if (log := one.event_log(path))}
        if not logs:
            self._warn(f"{path}: no monitor of this turbine takes events")
        for name, log in logs.items():
            own = log.model_copy(update={"turbine": self.config.turbine}) if by_name else log
            self.monitors[name].take_events(read_events(own, self.config.turbine))

    def steps(self, publish: bool = False) -> Iterator[Step]:
        if not publish:
            yield from self._steps()
            return
        from nacellewatch.replay.publishing import Publisher

        with closing(Publisher(self.config)) as publisher:
            for step in self._steps():
                publisher.send(step.messages)
                yield step
            publisher.settle()

    def outcome(self) -> Outcome:
        spans_s, skipped = self.history.spans_s.values(), self.timeline.skipped
        return Outcome(
            self.config.turbine,
            tuple(monitor_outcome(self.history, name) for name in self.config.monitors),
            sum(path not in skipped for path in self.timeline.files),
            len(skipped),
            (min(first for first, _ in spans_s), max(last for _, last in spans_s)) if spans_s else None,
            tuple(self._warnings),
        )

    def _steps(self) -> Iterator[Step]:
        for block in self.timeline:
            self.history.see(block)
            self.history.take(step := self._pipeline.feed(block))
            yield step
        self.history.take(step := self._pipeline.finish())
        yield step
        pasts = self.history.monitors.values()
        if not any(past.judged for past in pasts) and (refusals := [past.refusal for past in pasts if past.refusal]):
            raise InputError(refusals[0])

    def _refused(self, monitor: str, error: Exception) -> None:
        """One file at the wrong rate or in the wrong unit must not end the replay of the others."""
        if not isinstance(error, InputError) or len(self.timeline.files) == 1:
            raise error
        past = self.history.monitors[monitor]
        if past.refusal is None:
            past.refusal = str(error)
            self._warn(f"monitors.{monitor} leaves out data: {error}")

    def _warn(self, text: str) -> None:
        self._tell(text)
        if len(self._warnings) < _MAX_WARNINGS:
            self._warnings.append(text)
        elif len(self._warnings) == _MAX_WARNINGS:
            self._warnings.append(f"only the first {_MAX_WARNINGS} warnings are listed")
