"""Errors that a user can act on. The command line prints them in one piece and exits with 2."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """A file, an argument or a config that cannot be used. The message names the cause."""


class NotCalibratedError(InputError):
    """A monitor or method cannot do without a calibration, and has none."""


class MissingExtraError(InputError):
    """An optional library is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional library, or say in one line how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}: in the nacellewatch checkout, run  pip install '.[{extra}]'"
        ) from error


def without_controls(message: str) -> str:
    """A message of one or more lines, with ? for each character that could steer the terminal."""
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in message)


def choices(wrong: str, allowed: Iterable[str], label: str = "allowed") -> str:
    """The tail of a message about an unknown name: the nearest known one, then all of them."""
    names = list(allowed)
    by_lower = {name.lower(): name for name in names}
    near = get_close_matches(wrong.lower(), by_lower, n=1)
    hint = f"did you mean {by_lower[near[0]]!r}? " if near else ""
    return f"{hint}{label}: {listed(names) or 'none'}"


def listed(items: Iterable[str], most: int = 60) -> str:
    """Names for a message. A list that was cut says so."""
    names = list(items)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
