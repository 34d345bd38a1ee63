"""Builds one HTML file that opens offline, from a verdict, key figures, charts and tables.

Every string handed to this module is shown as text. Plotly reads tags of its own inside a figure, so
there a user's words must go through `plain`.
"""

import base64
import hashlib
import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
from plotly.io.json import to_json_plotly

from keahole.report.palette import LAYOUT

_LINE_LETTERS = 40


class Verdict(NamedTuple):
    """The one sentence that a reader came for. It is green if `ok`, red if not, and neutral if that is None."""

    text: str
    ok: bool | None = None
    detail: str = ""


class KeyFigure(NamedTuple):
    """A tile under the verdict."""

    label: str
    value: str
    detail: str = ""
    bad: bool = False


@dataclass(frozen=True)
class Chart:
    """A plotly figure. Two that are `half` stand side by side, and those with a date axis zoom together."""

    title: str
    figure: Any
    caption: str = ""
    height_px: int = 340
    half: bool = False
    for_a_mouse: str = ""
    """More of the caption, which a phone leaves out."""


@dataclass(frozen=True)
class PageTable:
    """Rows of text. The first `text_columns` are set left, and the rest right, as numbers."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    text_columns: int = 1
    bad_rows: Sequence[int] = ()
    half: bool = False


def plain(text: str) -> str:
    """A user's words for a name, label or hover text in a figure."""
    return html.escape(text, quote=False).replace("%{", "&#37;{")


def wrapped(text: str) -> str:
    """The same, in lines that fit a phone. Plotly breaks none itself."""
    return "<br>".join(map(plain, textwrap.wrap(text, _LINE_LETTERS, break_on_hyphens=False)))


def render_page(
    title: str,
    verdict: Verdict,
    key_figures: Sequence[KeyFigure],
    sections: Sequence[Chart | PageTable],
    *,
    subtitle: str = "",
    lead: PageTable | None = None,
    notes: Sequence[str] = (),
    footer: str = "",
) -> str:
    """The page, with plotly inside it, and a policy under which a browser fetches nothing and runs nothing else.

    `lead` comes straight after the verdict.
    """
    figures = [_styled(section.figure) for section in sections if isinstance(section, Chart)]
    scripts = (
        [_read("plotly", "package_data/plotly.min.js"), _read(__package__, "page.js")] if figures else []
    )
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.tests["chart"] = lambda section: isinstance(section, Chart)
    return environment.from_string(_read(__package__, "page.html")).render(
        title=title,
        subtitle=subtitle,
        verdict=verdict,
        key_figures=key_figures,
        lead=lead,
        sections=sections,
        notes=notes,
        footer=footer,
        style=_read(__package__, "page.css"),
        figures=to_json_plotly(figures).replace("<", "\\u003c"),
        scripts=scripts,
        allowed_scripts=" ".join(map(_digest, scripts)) or "'none'",
    )


def _styled(figure: Any) -> dict[str, Any]:
    parts = figure.to_dict()
    return {"data": parts["data"], "layout": {**parts["layout"], "template": {"layout": LAYOUT}}}


def _read(package: str, name: str) -> str:
    return files(package).joinpath(name).read_text("utf-8")


def _digest(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
