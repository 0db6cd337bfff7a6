"""Messages as people read them in a terminal. A running agent needs only `printable`, so rich is imported late."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console
    from rich.text import Text

LEVEL_STYLES = {"ok": "green", "warning": "bold yellow", "alarm": "bold red"}


def plain_console(stderr: bool = False) -> "Console":
    """Users' text stays text: no markup, no emoji codes, no guessed colours, no inserted line breaks."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def printable(text: object) -> str:
    """Without control characters, which could steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in str(text))


def alarm_line(where: str, payload: Mapping[str, Any]) -> "Text":
    from rich.text import Text

    level = str(payload.get("level"))
    return Text.assemble(
        (printable(payload.get("time")), "dim"),
        "  ",
        (f"{printable(level).upper():<8}", LEVEL_STYLES.get(level, "")),
        (printable(where), "bold"),
        f": {printable(payload.get('text'))}",
    )
