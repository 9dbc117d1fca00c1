import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure


class Page(HTMLParser):
    """What a reader finds in a report: its tags, its text, and the text of each figure by title."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.figures, self.text = set(), {}, ""
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)
        assert "could not be drawn" not in self.text, re.findall("could not be drawn.*", self.text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "img":
            found = dict(attributes)
            svg = ElementTree.fromstring(base64.b64decode(found["src"].partition(",")[2]))
            self.figures[found["alt"]] = [each.text for each in svg.findall(".//{*}text")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def page():
    return lambda folder: Page(folder / "report.html")


@pytest.fixture
def ax():
    return Figure().add_subplot()
