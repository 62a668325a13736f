"""The built site, as a reader meets it."""

from functools import cache
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect

from book.tools.site.browser import PHONE, visit
from book.tools.site.pages import book_pages

pytestmark = pytest.mark.site

PAGES = [f"book/{page.stem}.html" for page in book_pages()]

# Compares pixels, not addresses.
PICTURE = """async form => {
  const image = form.querySelector("img"), canvas = document.createElement("canvas");
  await image.decode();
  [canvas.width, canvas.height] = [image.naturalWidth, image.naturalHeight];
  const context = canvas.getContext("2d");
  context.drawImage(image, 0, 0);
  const pixels = context.getImageData(0, 0, canvas.width, canvas.height).data;
  return new Uint32Array(await crypto.subtle.digest("SHA-256", pixels)).join();
}"""


def dead_controls(page):
    """Work each control of each explorer by keyboard, and list those that change nothing."""
    dead = []
    for form in page.locator(".sf-explorer").all():
        for control in form.locator("input[type=range], [role=radiogroup]").all():
            form.evaluate("form => { form.reset(); form.dispatchEvent(new Event('input')); }")
            pictures = {form.evaluate(PICTURE)}
            if control.get_attribute("type") == "range":
                control.focus()
                keys = ["Home", "End"]
            else:
                control.locator("input:checked").focus()
                keys = ["ArrowRight"] * control.locator("input").count()
            for key in keys:
                page.keyboard.press(key)
                pictures.add(form.evaluate(PICTURE))
            if len(pictures) == 1:
                dead.append(f"{control.get_attribute('aria-label')} changes nothing")
    return dead


@pytest.mark.parametrize("path", [*PAGES, "genindex.html", "search.html"])
def test_page_is_sound_and_its_controls_work(browser, origin, path):
    with visit(browser, origin, path) as opened:
        opened.unfold()
        problems = dead_controls(opened.page) + opened.problems()
    assert not problems, "\n".join(problems)


def test_no_link_or_anchor_is_dead(site):
    @cache
    def parsed(path):
        return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")

    @cache
    def anchors(path):
        return {tag["id"] for tag in parsed(path).select("[id]")} | {""}

    dead = []
    for page in (site / path for path in PAGES):
        for link in parsed(page).select("a[href]"):
            address = urlsplit(link["href"])
            if address.scheme:
                continue
            target = (page.parent / unquote(address.path)).resolve() if address.path else page
            if not target.is_file() or (
                address.fragment and unquote(address.fragment) not in anchors(target)
            ):
                dead.append(f"{page.name}: {link['href']}")
    assert dead == []


def test_the_book_has_its_explorers_and_no_dead_widget(site):
    html = "".join((site / path).read_text(encoding="utf-8") for path in PAGES)
    assert html.count('<form class="sf-explorer"') >= 8
    assert "vnd.jupyter.widget" not in html


def test_the_site_opens_on_the_welcome_page_from_disk(browser, site):
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.goto((site / "index.html").as_uri())
        page.wait_for_url("**/book/welcome.html")
        expect(page.locator("article h1")).to_be_visible()


def test_the_menu_opens_and_leads_on_at_phone_width(browser, origin):
    with visit(browser, origin, PAGES[0], size=PHONE) as opened:
        link = opened.page.locator(".bd-sidebar-primary a[href='02-surfaces.html']")
        expect(link).not_to_be_in_viewport()
        opened.page.locator(".primary-toggle:visible").first.click()
        expect(link).to_be_in_viewport()
        link.click()
        opened.page.wait_for_url("**/02-surfaces.html")


def test_an_explorer_keeps_its_colours_in_the_dark_and_prints_as_a_still(browser, origin):
    with visit(browser, origin, "book/06-regularisation.html", dark=True) as opened:
        form = opened.page.locator(".sf-explorer").first
        expect(opened.page.locator("html")).to_have_attribute("data-theme", "dark")
        expect(form.locator("img")).to_have_css("filter", "none")
        opened.page.emulate_media(media="print")
        expect(form.locator("img")).to_be_visible()
        expect(form.locator(".sf-controls")).to_be_hidden()
        expect(form.get_by_text("Shown for")).to_be_visible()
