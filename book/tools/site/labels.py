"""The numbers that the built site gave to equations, figures, boxes and exercises.

Notebooks and slides read them from there, so "Exercise 5.2" means the same thing everywhere.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from bs4 import BeautifulSoup, Tag
from pybtex.database import parse_file
from pybtex.richtext import Text

from .pages import ROOT, book_pages


@dataclass(frozen=True)
class Label:
    page: str
    text: str  # such as "(2.3)", "Lemma 3.1" or a section's title


def article(site: Path, page: str) -> Tag:
    """The body of a built page, without the theme around it."""
    soup = BeautifulSoup(
        (site / "book" / f"{page}.html").read_text(encoding="utf-8"), "html.parser"
    )
    found = soup.select_one("article")
    assert found is not None
    for link in found.select("a.headerlink, .take-away"):
        link.decompose()
    return found


def read_labels(site: Path) -> dict[str, Label]:
    labels = {}
    for page in book_pages():
        for node in article(site, page.stem).select("[id]"):
            name = str(node["id"]).removeprefix("equation-")
            if name.startswith(("ch-", "sec-", "app-")):
                number = node.find_next(["h1", "h2", "h3", "h4"])
            else:
                number = node.select_one(":scope > .eqno, :scope > * > .caption-number")
                number = number or node.select_one(":scope > figcaption .caption-number")
            if number is not None:
                labels[name] = Label(page.stem, number.get_text().strip())
    return labels


@cache
def citation(key: str) -> tuple[str, str]:
    """A work's authors and year, as the text cites them."""
    entry = parse_file(ROOT / "book" / "references.bib").entries[key]
    people = entry.persons.get("author") or entry.persons["editor"]
    names = [str(Text.from_latex(" ".join(p.prelast_names + p.last_names))) for p in people]
    return " and ".join(names) if len(names) < 3 else f"{names[0]} et al.", entry.fields["year"]
