"""The preview passes the documented skeleton, and finds each fault that is planted in it."""

import shutil
import subprocess
import sys

import pytest

from book.tools.site.pages import ROOT

pytestmark = pytest.mark.site

GUIDE = (ROOT / "docs" / "writing.md").read_text(encoding="utf-8")
SKELETON = GUIDE.split("````markdown\n")[1].split("````")[0]
FAULTS = r"""
$\undefined$ and $x^1^2$, as in {eq}`eq-nowhere`.

<img src="absent.png" alt="Absent">
<img src="http://127.0.0.1:1/outside.png">
<p style="width: 900px">Wide</p>
"""


@pytest.fixture(scope="module")
def preview(tmp_path_factory):
    copy = tmp_path_factory.mktemp("book")
    for name in ("book/tools", "book/_static"):
        shutil.copytree(ROOT / name, copy / name)
    shutil.copy(ROOT / "_config.yml", copy)

    def run(text):
        page = copy / "book" / "circles.md"
        page.write_text(text, encoding="utf-8")
        command = [sys.executable, "-X", "utf8", copy / "book/tools/preview.py", page]
        return subprocess.run(command, capture_output=True, encoding="utf-8")

    return run


def test_the_skeleton_builds_cleanly(preview):
    done = preview(SKELETON)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Defined in no page" not in done.stdout


def test_planted_faults_are_found(preview):
    done = preview(SKELETON.replace("    alt: A closed", "    width: 300\n    # ") + FAULTS)
    assert done.returncode == 1
    for message in (
        r"undefined macro in \undefined",
        "Double exponent",
        "eq-nowhere",
        "picture has no alt text",
        "no alt text: http",
        "broken picture",
        "missing file",
        "outside request",
        "too wide: <p> Wide",
    ):
        assert message in done.stdout


def test_a_failed_check_fails_the_build(preview):
    done = preview(SKELETON.replace("length > 2 * np.pi", "length < 2 * np.pi"))
    assert done.returncode == 1
    assert "longer than the unit circle: this does not hold" in done.stderr
