import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"

os.environ["SPHEREFLOW_OFFLINE"] = "1"
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def shared():
    """The folder of real frames and reference values beside the checkout, where there is one."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the real data and reference values in ../shared")
    return SHARED


@pytest.fixture(scope="module")
def browser():
    from book.tools.site.browser import chromium

    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def site():
    from book.tools.site.pages import SITE

    if not (SITE / "index.html").is_file():
        pytest.fail("There is no site to test: run `make book` first.", pytrace=False)
    return SITE


@pytest.fixture(scope="module")
def origin(site):
    from book.tools.site.browser import serve

    with serve(site) as address:
        yield address


@pytest.fixture(scope="module")
def course():
    from book.tools.site.pages import COURSE

    if not (COURSE / "sphereflow.pdf").is_file():
        pytest.fail("There is no course to test: run `make course` first.", pytrace=False)
    return COURSE
