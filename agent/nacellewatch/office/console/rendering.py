"""The templates, and what they use to write addresses, times and numbers."""

import json
from typing import Any
from urllib.parse import quote, urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined

from nacellewatch import __version__
from nacellewatch.core.blocks import iso_time
from nacellewatch.office.console.alarms import Gap
from nacellewatch.report.parts import day, sentence


def turbine_url(name: str, **query: object) -> str:
    """A browser would resolve a name of dots as a path, so that one goes into the query."""
    path, query = ("", {"name": name} | query) if name in (".", "..") else (quote(name, safe=""), query)
    return f"/turbines/{path}" + (f"?{urlencode(query)}" if query else "")


def figure(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def utc(time_s: float, date_only: bool = False) -> str:
    """The page's script puts local time in its place."""
    iso = iso_time(time_s)
    return day(iso) if date_only else f"{day(iso)}, {iso[11:16]} UTC"


_TEMPLATES = Environment(
    loader=PackageLoader("nacellewatch.office.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.globals.update(turbine_url=turbine_url, version=__version__)
_TEMPLATES.filters.update(figure=figure, utc=utc, iso=iso_time, sentence=lambda text: sentence(text) if text else "")
_TEMPLATES.tests.update(gap=lambda entry: isinstance(entry, Gap))


def render(template: str, **context: Any) -> bytes:
    return _TEMPLATES.get_template(f"{template}.html").render(context).encode(errors="replace")
