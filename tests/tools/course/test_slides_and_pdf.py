import re

import pytest
from pypdf import PdfReader

from book.tools.site.browser import serve, visit
from book.tools.site.notebooks import chapters
from book.tools.site.pages import COURSE_SOURCES

pytestmark = pytest.mark.course

CUT_OFF = """() => [...document.querySelectorAll("body > section")].filter(slide => {
  const box = node => node.getBoundingClientRect(), all = what => [...slide.querySelectorAll(what)];
  const wide = (node, around) => box(node).width > box(around).width + 1;
  return all("figure, .words").some(node => box(node).height > box(slide.lastChild).height + 1)
    || all("div.math mjx-math, table").some(node => wide(node, node.parentNode));
}).map(slide => slide.firstChild.textContent)"""


@pytest.mark.parametrize("name", sorted(path.stem for path in COURSE_SOURCES.glob("slides/*.md")))
def test_slides_work_offline_and_nothing_is_cut_off(course, browser, name):
    with serve(course / "slides") as origin, visit(browser, origin, f"{name}.html") as deck:
        assert not deck.maths_errors() + deck.picture_errors()
        assert not deck.outside_requests + deck.failures
        assert not re.findall(r"\{\{.*?\}\}", deck.page.text_content("body"))
        assert deck.page.evaluate(CUT_OFF) == []
        deck.page.keyboard.press("ArrowRight")
        deck.page.wait_for_selector("section.current h2")


def test_the_pdfs_contents_give_the_page_on_which_each_chapter_begins(course):
    pages = PdfReader(course / "sphereflow.pdf").pages
    contents = " ".join("\n".join(page.extract_text() for page in pages[1:4]).split())
    for number, source in enumerate(chapters(), 1):
        title = re.search(r"^# (.*)", source.read_text(encoding="utf-8"), re.MULTILINE)[1]
        listed = int(re.search(rf"{number}\. {re.escape(title)} ?(\d+)", contents)[1])
        text = " ".join(pages[listed - 1].extract_text().split())
        assert text.startswith(f"{number}. {title}")
        assert text.endswith(str(listed))
