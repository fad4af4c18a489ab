"""Run the tutorial's code, and replace the outputs and pictures that it shows.

    python -m release.draw_tutorial

A block of Python may be followed by a block of text, for what it prints, and then by a picture.
"""

from __future__ import annotations

import io
import re
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from PIL import Image

TUTORIAL = Path(__file__).resolve().parents[1] / "docs" / "tutorial.md"
_STEP = re.compile(
    r"(?P<block>^```python\n(?P<code>.*?)^```\n)(?P<output>\n```text\n.*?^```\n)?"
    r"(?P<link>\n!\[[^]]*\]\((?P<picture>[^)]+)\))?",
    re.M | re.S,
)


def redraw(folder: Path) -> None:
    """Write the page and its pictures into `folder`."""
    names: dict[str, Any] = {}

    def run(step: re.Match[str]) -> str:
        with redirect_stdout(io.StringIO()) as printed:
            exec(step["code"], names)
        if step["picture"]:
            save(folder / step["picture"])
        plt.close("all")
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return step["block"] + (f"\n```text\n{lines}```\n" if lines else "") + (step["link"] or "")

    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        page = _STEP.sub(run, TUTORIAL.read_text())
    (folder / TUTORIAL.name).write_text(page)


def save(path: Path) -> None:
    """Save the one open figure, with a palette that makes it a third of the size."""
    (number,) = plt.get_fignums()
    plt.figure(number).savefig(full := io.BytesIO(), dpi=80, bbox_inches="tight")
    path.parent.mkdir(exist_ok=True)
    Image.open(full).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    redraw(TUTORIAL.parent)
