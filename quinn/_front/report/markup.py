"""The report's HTML. Whatever is not `Html` is text, and is escaped."""

from __future__ import annotations

import base64
import io
import re
import warnings
from collections.abc import Callable, Iterable
from html import escape
from string import Template
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from quinn._checks.warning_filters import filters_restored

_WIDTH = 4.3  # inches, so that a picture's text is still legible on a phone
# Text stays text, which the reader's fonts draw in any script. The salt makes a page repeatable.
_SVG: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "quinn", "font.size": 9.5}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_PAGE = Template("""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>$title</title>
<style>
body { font: 17px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 52rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { line-height: 1.2 } h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
h3 { margin: 1rem 0 .2rem } h3 + p { margin-top: 0 } ul { padding-left: 1.2rem }
img { width: 100%; max-width: 28rem; display: block; margin: .5rem 0 }
table { border-collapse: collapse; font-size: 15px; width: 100%; margin: 1rem 0 }
th, td { text-align: right; padding: .25rem .4rem; border-bottom: 1px solid #e4e4e4 }
th:first-child, td:first-child { text-align: left }
td:first-child { min-width: 4.5em } .scroll { overflow-x: auto }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(19rem, 100%), 1fr));
  gap: 0 1.5rem }
.grid p { font-size: 15px }
.box { border-left: 5px solid #0072B2; background: #eef5fa; padding: .1rem 1rem; margin: 1rem 0 }
.box h2 { margin: .7rem 0 0; border: 0; font-size: 1.2em } .box p, .box ul { margin: .6rem 0 }
.sound { border-color: #009E73; background: #ecf8f3 }
.care { border-color: #E69F00; background: #fdf5e3 }
.unsound { border-color: #D55E00; background: #fcede4 }
footer { color: #666; font-size: 14px; margin-top: 3rem }
@media print {
  body { font-size: 10.5pt; margin: 0; max-width: none } .grid p, table { font-size: 9.5pt }
  section, img, tr, .box { break-inside: avoid } h2, h3, h2 + p { break-after: avoid }
}
</style></head><body>
<h1>$title</h1>
$body
</body></html>
""")


class Html(str):
    __slots__ = ()


def document(title: str, parts: Iterable[str]) -> str:
    return _PAGE.substitute(title=escape(title), body="\n".join(map(_written, parts)))


def tag(name: str, *content: str, style: str = "") -> Html:
    opening = f"{name} class='{style}'" if style else name
    return Html(f"<{opening}>{''.join(map(_written, content))}</{name}>")


def bullets(items: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", item) for item in items))


def table(frame: pd.DataFrame) -> Html:
    rows = [("th", frame.columns), *(("td", row) for row in frame.to_numpy())]
    lines = (tag("tr", *(tag(kind, str(cell)) for cell in row)) for kind, row in rows)
    return tag("div", tag("table", *lines), style="scroll")


def picture(description: str, draw: Callable[[Any], Any], height: float = 3.0) -> Html:
    content = io.StringIO()
    with matplotlib.rc_context(_SVG), filters_restored():
        # Matplotlib's own font only measures the text here, so a letter that it lacks is not lost.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(_WIDTH, height), layout="constrained")
        draw(figure.subplots())
        figure.savefig(
            content, format="svg", bbox_inches="tight", metadata={"Date": None, "Creator": None}
        )
    svg = _NOT_XML.sub("\ufffd", content.getvalue()).encode(errors="replace")
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return Html(f'<img alt="{escape(description)}" src="{source}">')


def _written(content: str) -> str:
    return content if isinstance(content, Html) else escape(content)
