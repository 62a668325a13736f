"""The picture of the equal-area map."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from sphereflow_lib import estimate_motion
from sphereflow_lib.analysis import EqualAreaMap
from sphereflow_lib.synthetic import Embryo
from sphereflow_lib.viz import plot_map


@pytest.mark.parametrize(("law", "closed"), [("brightness", False), ("mass", True)])
def test_arrows_start_on_the_nuclei_and_follow_their_true_steps(law, closed):
    embryo = Embryo(law=law, frames=2, closed=closed)
    motion = estimate_motion(embryo, law, centres=[embryo.centres(0), embryo.centres(1)])
    image, arrows = plot_map(motion, 0, embryo, Figure().subplots()).collections
    chart, cells = EqualAreaMap(motion.surfaces[0], motion.cap), embryo.centres(0)
    start = chart.coordinates(motion.directions(cells))
    true = chart.coordinates(motion.directions(cells + embryo.displacements(0))) - start
    error = np.linalg.norm(np.column_stack([arrows.U, arrows.V]) - true, axis=1)
    assert np.median(error) < 0.2 * np.median(np.linalg.norm(true, axis=1))

    pixels = np.asarray(image.get_coordinates()).reshape(-1, 2)
    under = [np.linalg.norm(pixels - tail, axis=1).argmin() for tail in arrows.get_offsets()]
    values = np.asarray(image.get_array()).ravel()
    assert np.median(values[under]) > 0.5 > np.quantile(values, 0.7)
