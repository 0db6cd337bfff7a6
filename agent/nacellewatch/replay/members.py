"""Which turbines a fleet's replay has, and which config and logs belong to each."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from nacellewatch.config import Config, load_config
from nacellewatch.config.loading import parse_config, read_toml
from nacellewatch.core.errors import InputError
from nacellewatch.recordings.base import SeveralTurbinesError
from nacellewatch.recordings.catalog import Catalog, list_files, natural_order
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.recordings.tables.selection import MAX_TURBINES

OWN_CONFIG = "config.toml"
LOGS = "logs"


@dataclass(frozen=True)
class Member:
    """Its paths are absolute, since a worker has another working directory."""

    name: str
    config_path: Path | None = None
    paths: tuple[Path, ...] = ()
    error: str | None = None

    def config(self) -> Config:
        assert self.config_path is not None
        return parse_config(read_toml(self.config_path) | {"turbine": self.name}, self.config_path)


def by_path(
    paths: Sequence[Path], shared: Path | None, warn: Callable[[str], None], reading: ReadOptions | None = None
) -> list[Member]:
    """Each path is a turbine, but a lone folder holds the turbines: as its subfolders, or else as its files.

    A file that holds several turbines goes to each of them.
    """
    is_farm = len(paths) == 1 and paths[0].is_dir() and not (paths[0] / LOGS).is_dir()
    if is_farm and shared is None and (paths[0] / OWN_CONFIG).is_file():
        shared = paths[0] / OWN_CONFIG
    not_logs, config = set(), None
    if shared is not None:
        config = load_config(shared)  # One message, instead of the same for every turbine.
        not_logs = {path.resolve() for path in (shared, config.calibration, config.state_dir) if path}
    if is_farm:
        children = [child for child in _children(paths[0]) if child.resolve() not in not_logs]
        folders, loose = [child for child in children if child.is_dir()], list(filter(_may_be_log, children))
        if folders and loose:
            warn(f"{loose[0]}{' and others' * (len(loose) > 1)}: left out, as it is in no turbine's folder")
        paths = folders or list_files(paths)
    paths = [path for path in paths if path.resolve() not in not_logs]
    if len(paths) > MAX_TURBINES:
        raise InputError(f"over {MAX_TURBINES:,} turbines are too many for one run")
    members = [_at(path.absolute(), shared) for path in paths]
    return _distinct(_split(members, config, reading or ReadOptions()) if config else members)


def _split(members: list[Member], config: Config, reading: ReadOptions) -> list[Member]:
    alone, tables = [], dict[str, Member]()
    for member in members:
        is_file = len(member.paths) == 1 and member.paths[0].is_file()
        names = _turbines_in(member, config, reading) if is_file else ()
        alone += [] if names else [member]
        for name in names:
            known = tables.get(name.casefold()) or replace(member, name=name, paths=())
            tables[name.casefold()] = replace(known, paths=known.paths + member.paths)
    for member in [member for member in alone if member.name.casefold() in tables and not member.error]:
        alone.remove(member)
        tables[member.name.casefold()] = replace(member, paths=member.paths + tables[member.name.casefold()].paths)
    return [*tables.values(), *alone]


def _turbines_in(member: Member, config: Config, reading: ReadOptions) -> tuple[str, ...]:
    """Empty for a file of one turbine, or one that is named after one of its turbines."""
    try:
        Catalog(config, replace(reading.with_config(config), turbine=member.name)).scan(member.paths[0])
    except SeveralTurbinesError as error:
        return error.turbines
    except InputError:  # Its replay will say so.
        pass
    return ()


def by_config(configs: Sequence[Path], paths: Sequence[Path]) -> list[Member]:
    """Each config is a turbine. It gets the logs that bear its name, and the paths that bear nobody's."""
    members = [_named_by(config.absolute(), config.stem) for config in configs]
    names = [member.name for member in members]
    logs: dict[str, list[Path]] = {name: [] for name in names}
    for path in map(Path.absolute, paths):
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder")
        parts = _children(path) if path.is_dir() and not _owner(path, names) else [path]
        owned = [(owner, part) for part in parts if (owner := _owner(part, names))]
        for name, part in owned or [(name, path) for name in logs]:
            logs[name].append(part)
    return _distinct(
        [
            replace(member, paths=tuple(logs[member.name]))
            if logs[member.name] or member.error
            else replace(member, error=f"no file or folder among the logs has {member.name!r} in its name")
            for member in members
        ]
    )


def alone(config: Path, paths: Sequence[Path]) -> list[Member]:
    return [Member(load_config(config).turbine, config.absolute(), tuple(map(Path.absolute, paths)))]


def _at(path: Path, shared: Path | None) -> Member:
    name = path.resolve().name if path.is_dir() else path.name.partition(".")[0] or path.name
    if (own := path / OWN_CONFIG).is_file():
        return replace(_named_by(own, name), paths=(path / LOGS if (path / LOGS).is_dir() else path,))
    if shared is None:
        return Member(name, error=f"there is no {path / OWN_CONFIG}, and no --config was given")
    return Member(name, shared.absolute(), (path,))


def _named_by(config: Path, otherwise: str) -> Member:
    try:
        return Member(load_config(config).turbine, config)
    except InputError as error:
        return Member(otherwise, error=str(error))


def _children(folder: Path) -> list[Path]:
    try:
        return sorted((child for child in folder.iterdir() if not child.name.startswith(".")), key=natural_order)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None


def _may_be_log(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() not in (".toml", ".html", ".md", ".json")


def _owner(path: Path, names: Sequence[str]) -> str | None:
    """`T1_scada.csv` is T1's, and `T10.csv` is not."""
    found = [name for name in names if re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", path.name, re.I)]
    return max(found, key=len, default=None)


def _distinct(members: list[Member]) -> list[Member]:
    for name, count in Counter(member.name for member in members if not member.error).items():
        if count > 1:
            places = [member.config_path for member in members if member.name == name]
            if len(set(places)) == 1:
                places = [member.paths[0] for member in members if member.name == name and member.paths] or places
            raise InputError(f"two turbines are named {name!r}: {' and '.join(map(str, places[:2]))}")
    return members
