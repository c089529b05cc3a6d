"""Read a report's text and tables, as its reader sees them."""

import re
from html import unescape


def text_of(html):
    return " ".join(unescape(re.sub(r"(?s)<style.*?</style>|<[^>]+>", " ", html)).split())


def part(html, name):
    """The HTML of the element with this id, which holds no other of its tag."""
    return re.search(rf'(?s)<(\w+) id="{name}".*?</\1>', html)[0]


def rows(html):
    """The cells of each row of the tables in some HTML, by the row's heading."""
    body = re.sub(r"(?s)<thead>.*?</thead>", "", html)
    found = {}
    for row in re.findall(r"(?s)<tr.*?</tr>", body):
        label, *cells = map(text_of, re.findall(r"(?s)<t[hd]\b.*?</t[hd]>", row))
        found[label] = cells
    return found


def report_of(night):
    return (night.path / "report.html").read_text(encoding="utf-8")
