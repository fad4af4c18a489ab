"""Makes a report through the command line, and reads it as a browser would."""

import base64
import contextlib
import tempfile
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

from quinn._front.cli.main import main


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.pictures = set(), "", {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "img":
            kind, _, content = dict(attributes)["src"].partition(",")
            assert kind == "data:image/svg+xml;base64"
            texts = ElementTree.fromstring(base64.b64decode(content)).iterfind(".//{*}text")
            self.pictures[dict(attributes)["alt"]] = ["".join(text.itertext()) for text in texts]

    def handle_data(self, data):
        self.text += data + "|"

    @property
    def everything(self):
        return "|".join([self.text, *self.pictures, *map("|".join, self.pictures.values())])


def report(model, *flags, **tables):
    """Each of `tables` is given as the file of the flag that has its name."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        model.save("fit.nc")
        for name, table in tables.items():
            table.to_csv(f"{name}.csv", index=False)
        files = [f"--{name}={name}.csv" for name in tables]
        assert main(["report", "fit.nc", "--out=page.html", "--jobs=1", *files, *flags]) == 0
        return Page(Path("page.html"))
