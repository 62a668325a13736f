import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import cKDTree
from shapes import unit

from sphereflow_lib.synthetic import Embryo, Microscope


def test_a_seed_fixes_every_frame_in_any_order():
    first, second = Embryo(seed=4), Embryo(seed=4)
    np.testing.assert_array_equal([first[2], first[0]], [second[0], second[2]][::-1])
    assert (Embryo(seed=5)[0] != first[0]).any()


def test_rendered_nuclei_sit_at_the_true_centres():
    embryo = Embryo(law="mass", noise=0)
    volume = embryo[0]
    labels, count = ndimage.label(volume > 25)
    centroids = np.array(ndimage.center_of_mass(volume * 1.0, labels, range(1, count + 1)))
    misses = cKDTree((centroids * embryo.voxel_size)[:, ::-1]).query(embryo.centres(0))[0]
    assert np.median(misses) < 0.25


def test_each_law_conserves_what_it_says():
    def of_each_nucleus(law, measure):
        embryo = Embryo(law=law, frames=4, noise=0, voxel_size=(3, 1.5, 1.5))
        values = []
        for t in (1, 3):
            volume = embryo[t]
            labels = ndimage.label(volume > 2)[0]
            voxels = np.round(embryo.centres(t)[:, ::-1] / embryo.voxel_size).astype(int)
            values.append(measure(volume * 1.0, labels, labels[*voxels.T]))
        return np.median(abs(values[1] / values[0] - 1))

    assert (
        of_each_nucleus("mass", ndimage.sum_labels)
        < 0.01
        < of_each_nucleus("mass", ndimage.maximum)
    )
    assert of_each_nucleus("brightness", ndimage.maximum) < 0.01
    assert of_each_nucleus("brightness", ndimage.sum_labels) > 0.03


def test_one_cell_divides_and_the_rest_move_by_their_displacements():
    embryo = Embryo()
    before, after = embryo.centres(0), embryo.centres(1)
    assert len(after) == len(before) + 1
    moved = np.isclose(before + embryo.displacements(0), after[:-1]).all(axis=1)
    np.testing.assert_array_equal(before[~moved], embryo.divisions(0))
    assert len(embryo.divisions(1)) == 0


def test_a_long_recording_keeps_its_nuclei_apart_in_the_volume_and_on_a_deepening_surface():
    embryo = Embryo("real", frames=151)
    centres = embryo.centres(150)
    assert (
        (centres > 0) & (centres[:, ::-1] < np.multiply(embryo.shape[1:], embryo.voxel_size))
    ).all()
    assert cKDTree(centres).query(centres, k=2)[0][:, 1].min() > 12
    x = unit(centres - embryo.origin)
    heights = np.linalg.norm(centres - embryo.origin, axis=1) - embryo.surface(150).radius(x)
    assert heights.std() < 5
    assert embryo.surface(150).radius(x).min() < embryo.surface(0).radius(x).min() - 25


def test_bad_arguments():
    with pytest.raises(ValueError, match="quick"):
        Embryo("huge")
    with pytest.raises(IndexError):
        Embryo()[3]


def test_a_long_drifting_turning_embryo_keeps_its_nuclei_on_its_surface():
    embryo = Embryo(closed=True, length=2, drift=(15, 0, -5), turn=(0, 0, 10), cells=600)
    assert len(embryo.centres(0)) == 600
    extents = np.ptp(embryo.centres(0), axis=0)
    np.testing.assert_allclose(extents[1] / extents[0], 2, rtol=0.12)
    np.testing.assert_allclose(embryo.displacements(0).mean(axis=0), (15, 0, -5), atol=2.5)
    offsets = embryo.centres(2) - embryo.origin
    assert (np.linalg.norm(offsets, axis=1) - embryo.surface(2).radius(unit(offsets))).std() < 8


def test_the_microscope_does_what_it_says():
    microscope = Microscope(1000, haze=1, fading=0.5, vignetting=0.2, bleaching=0.1)
    embryo = Embryo(microscope=microscope)
    first, last = embryo[0] - 100.0, embryo[2] - 100.0
    corners = [first[0, :9, 0], first[-1, :9, 0], first[0, :9, -1], last[0, :9, 0]]
    np.testing.assert_allclose(np.mean(corners, axis=1), [1000, 500, 800, 810], rtol=0.04)
    assert (Embryo(microscope=Microscope(padding=12))[0] == 0).sum(axis=2).min() == 12
    with pytest.raises(ValueError, match="share"):
        Microscope(bleaching=10)
