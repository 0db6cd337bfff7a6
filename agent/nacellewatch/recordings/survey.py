"""Which signals a set of logs holds, from a few files of each kind, for `init --from`."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from nacellewatch.core.errors import InputError
from nacellewatch.recordings.base import Recording, SeveralTurbinesError
from nacellewatch.recordings.catalog import list_files
from nacellewatch.recordings.names import are_siblings, groups_of
from nacellewatch.recordings.opening import open_recording
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.recordings.pulses import pulse_stream
from nacellewatch.recordings.stated import StatedSettings, stated_settings
from nacellewatch.recordings.summary import ChannelSummary, summarise_stream

MAX_SURVEYED_FILES = 200


@dataclass(frozen=True)
class FoundSignal:
    name: str
    channel: ChannelSummary
    stream: tuple[Path, int]
    stated: StatedSettings
    stamped: bool
    rises: bool
    """Throughout, as a counter or a list of pulse times does."""


@dataclass
class Survey:
    turbine: str | None
    """As given, or the first that the logs name."""
    turbines: tuple[str, ...] = ()
    """If the logs hold several."""
    signals: dict[str, FoundSignal] = field(default_factory=dict)


def survey_logs(paths: Sequence[Path], options: ReadOptions, warn: Callable[[str], None]) -> Survey:
    """Files whose paths differ only in their digits are of one kind. Of those, the first and the last are read."""
    kinds = defaultdict(list)
    for path in list_files(paths):
        kinds[re.sub(r"\d+", "0", str(path))].append(path)
    files = list(dict.fromkeys(path for own in kinds.values() for path in (own[0], own[-1])))
    if len(files) > MAX_SURVEYED_FILES:
        warn(f"only the first {MAX_SURVEYED_FILES} files were looked at")
    survey, errors, said = Survey(options.turbine), [], set[str]()
    for path in files[:MAX_SURVEYED_FILES]:
        try:
            with _open(survey, path, options) as recording:
                _add_signals(survey, recording)
        except InputError as error:
            errors.append(error)
            continue
        for text in recording.notes.values():
            if text not in said:
                said.add(text)
                warn(f"{path}: {text}")
    if errors and not survey.signals:
        raise errors[0]
    for unread in errors:
        warn(f"skipped {unread}")
    return survey


def _open(survey: Survey, path: Path, options: ReadOptions) -> Recording:
    try:
        return open_recording(path, replace(options, turbine=survey.turbine))
    except SeveralTurbinesError as error:
        if survey.turbine is not None:
            raise
        survey.turbine, survey.turbines = error.turbines[0], error.turbines
        return open_recording(path, replace(options, turbine=survey.turbine))


def _add_signals(survey: Survey, recording: Recording) -> None:
    labels = [name for stream in recording.streams for name in stream.names]
    groups = list(dict.fromkeys(group for name in labels for group in groups_of(name)[-1:]))
    if of_several := are_siblings(groups) and all(stream.stamped for stream in recording.streams):
        survey.turbine, survey.turbines = survey.turbine or groups[0], tuple(groups)
    for number, stream in enumerate(recording.streams):
        for row, channel in enumerate(summarise_stream(recording, stream)):
            name = channel.name
            if of_several and survey.turbine in groups and groups_of(name):
                if groups_of(name)[-1] != survey.turbine:
                    continue
                name = name[len(".".join(groups_of(name))) + 1 :]
            if channel.min is not None and name not in survey.signals:
                rises = not stream.stamped and pulse_stream(recording, stream, row) is not None
                stated = (
                    StatedSettings()
                    if stream.dated and (stream.rate_hz or 0) < 1
                    else stated_settings(recording, stream, channel.name)
                )
                survey.signals[name] = FoundSignal(
                    name, channel, (recording.origin, number), stated, stream.stamped, rises
                )
