import pytest

import sphereflow_lib as sf
from sphereflow_lib import viz
from sphereflow_lib.synthetic import Embryo


@pytest.mark.site
def test_the_viewer_turns_by_mouse_and_keyboard(browser):
    embryo, page = Embryo(frames=2), browser.new_page()
    page.set_content(viz.Viewer(sf.estimate_motion(embryo), 0, embryo).html())
    canvas = page.wait_for_selector("canvas[data-ready]")
    pictures = [canvas.screenshot()]
    canvas.press("ArrowLeft")
    page.wait_for_timeout(200)
    pictures.append(canvas.screenshot())
    page.mouse.move(640, 300)
    page.mouse.down()
    page.mouse.move(640, 380)
    page.wait_for_timeout(200)
    assert len({*pictures, canvas.screenshot()}) == 3
