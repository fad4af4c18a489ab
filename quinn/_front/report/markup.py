"""Fills the report's templates, which escape all that they are given, and draws its pictures."""

from __future__ import annotations

import base64
import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from quinn._checks.messages import count
from quinn._checks.warning_filters import filters_restored
from quinn._front.report import prose

_WIDTH = 4.3  # inches, so that a picture's text is still legible on a phone
# Text stays text, which the reader's fonts draw in any script. The salt makes a page repeatable.
_SVG: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "quinn", "font.size": 9.5}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def render(template: str, **facts: Any) -> str:
    loader = jinja2.PackageLoader("quinn._front.report")
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    pages.filters.update(value=prose.value, quantile=prose.quantile, joined=prose.joined)
    pages.filters.update(percent="{:.0%}".format, whole="{:,}".format, counted=count)
    text = re.sub(r"[ \n]+", " ", pages.get_template(template).render(facts, drawn=_drawn))
    # The templates' own line breaks mean nothing, so each block gets a line.
    return re.sub("(?=<(html|div|section|h2|p|img)[ >])", "\n", re.sub(" (?=<)|(?<=>) ", "", text))


def _drawn(draw: Callable[..., Any], subject: Any, height: float, **options: Any) -> str:
    """Return a plot as an address that holds it."""
    content = io.StringIO()
    with matplotlib.rc_context(_SVG), filters_restored():
        # Matplotlib's own font only measures the text here, so a letter that it lacks is not lost.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(_WIDTH, height), layout="constrained")
        draw(subject, ax=figure.subplots(), **options)
        figure.savefig(
            content, format="svg", bbox_inches="tight", metadata={"Date": None, "Creator": None}
        )
    svg = _NOT_XML.sub("\ufffd", content.getvalue()).encode(errors="replace")
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
