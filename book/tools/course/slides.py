"""The lectures' slides: one web page each, which works offline.

A lecture in book/course/slides is Markdown, and each heading begins a slide. A line that holds only
`{{label}}` brings that equation, figure, explorer or box from the built book.
"""

import base64
import copy
import re
import shutil
from collections.abc import Mapping
from functools import cache
from html import escape
from pathlib import Path

from bs4 import Tag
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

from ..site.labels import Label, article
from ..site.pages import COURSE_SOURCES, SITE

INCLUDE = re.compile(r"<p>\{\{([\w-]+)\}\}</p>")


def write_slides(folder: Path, labels: Mapping[str, Label]) -> None:
    shutil.copytree(SITE / "_static" / "mathjax", folder / "mathjax")
    template = (COURSE_SOURCES / "slides" / "template.html").read_text(encoding="utf-8")
    for source in sorted((COURSE_SOURCES / "slides").glob("*.md")):
        text = source.read_text(encoding="utf-8")
        parts = re.split(r"^(?=##? )", text, flags=re.MULTILINE)[1:]
        slides = "\n".join(_slide(part, labels, source) for part in parts)
        page = template.replace("%TITLE%", escape(text.splitlines()[0].removeprefix("# ")))
        (folder / f"{source.stem}.html").write_text(page.replace("%SLIDES%", slides), "utf-8")


def _maths(tex: str, options: dict[str, bool]) -> str:
    return (r"\[%s\]" if options["display_mode"] else r"\(%s\)") % escape(tex)


_MARKDOWN = MarkdownIt().enable("table").use(dollarmath_plugin, renderer=_maths)
_article = cache(article)


def _slide(text: str, labels: Mapping[str, Label], source: Path) -> str:
    pictures = []

    def include(match: re.Match[str]) -> str:
        if match[1] not in labels:
            raise ValueError(f"{source.name} shows {match[1]}, which the book does not have.")
        page = _article(SITE, labels[match[1]].page)
        node = copy.copy(page.select(f"#{match[1]}, #equation-{match[1]}")[0])
        for link in node.select("a"):
            link.unwrap()
        if node.name != "figure":
            return str(node)
        pictures.append(_picture(node, labels[match[1]].text, page))
        return ""

    heading, _, body = _MARKDOWN.render(text).partition("\n")
    words = f'<div class="words">{INCLUDE.sub(include, body)}</div>'
    return f"<section>{heading}<main>{''.join(pictures)}{words}</main></section>"


def _picture(figure: Tag, number: str, page: Tag) -> str:
    """A figure with its picture inside it, and its number and credit in place of the caption."""
    for image in figure.select('img[src^="../"]'):
        data = (SITE / "book" / str(image["src"])).read_bytes()
        image["src"] = f"data:image/png;base64,{base64.b64encode(data).decode()}"
    credit = page.select_one(".cell_output blockquote")
    caption = figure.select("figcaption")[0]
    source = "" if credit is None else credit.get_text().strip()
    caption.string = f"{number} of the book. {source.replace('Data.', 'Data of its chapter:')}"
    return str(figure)
