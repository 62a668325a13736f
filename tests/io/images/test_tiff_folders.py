"""Recordings with a file for each frame, channel or slice."""

import pickle

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from sphereflow_lib.io.recordings import open_recording


def write(folder, names, spacing=4, slices=5):
    """A calibrated stack under each name, filled with that name's place in the list."""
    for value, name in enumerate(names):
        metadata = {"axes": "ZYX", "unit": "um", "spacing": spacing}
        volume = np.full((slices, 6, 7), value, np.uint8)
        tifffile.imwrite(folder / name, volume, imagej=True, resolution=(2, 2), metadata=metadata)


def values(recording):
    return [np.unique(volume).item() for volume in recording]


@pytest.mark.parametrize("pattern", ["t{}.tif", "fish2 40x_{}.TIFF", "t{0}_{0}7{0}msec.tif"])
def test_natural_order_and_clutter(tmp_path, pattern):
    write(tmp_path, [pattern.format(n) for n in range(1, 13)])
    for clutter in ("._t1.tif", "Thumbs.db", ".DS_Store", "notes.txt"):
        (tmp_path / clutter).write_bytes(b"not an image")
    recording = pickle.loads(pickle.dumps(open_recording(tmp_path)))
    assert values(recording) == list(range(12))
    assert (recording.shape, recording.voxel_size) == ((12, 5, 6, 7), (4, 0.5, 0.5))


def test_the_numbers_in_the_names_are_the_labels(tmp_path):
    write(tmp_path, ["t140.tif", "t141.tif", "t142.tif"])
    assert open_recording(tmp_path)[1:].labels == (141, 142)


def test_pages_of_plain_files_are_slices(tmp_path, movie):
    for t, volume in enumerate(movie):
        tifffile.imwrite(tmp_path / f"{t}.tif", volume, metadata=None, compression="lzw")
    assert_array_equal(list(open_recording(tmp_path, voxel_size=(1, 1, 1))), movie)


def test_a_file_for_each_channel(tmp_path):
    write(tmp_path, [f"ch{c}_t{t}.tif" for t in range(3) for c in (1, 2)])
    with pytest.raises(ValueError, match="2 channels"):
        open_recording(tmp_path)
    assert values(open_recording(tmp_path, channel=1)) == [1, 3, 5]


def test_a_file_for_each_slice(tmp_path, movie):
    for t, z in np.ndindex(movie.shape[:2]):
        tifffile.imwrite(tmp_path / f"a_z{z}_t{t}.tif", movie[t, z])
    assert_array_equal(list(open_recording(tmp_path, voxel_size=(1, 1, 1))), movie)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["t1", "t2", "t4"], "number 3 is missing between t2.tif and t4.tif"),
        (["t1", "t01", "t2"], "same number"),
        (["t1", "t2", "t2 copy"], "differ in more than their numbers"),
        (["t1_c1", "t1_c2", "t2_c1"], "no file for T = 2, C = 2"),
        (["a_1_1", "a_1_2", "a_2_1", "a_2_2"], "`axes`"),
        (["pos1", "pos2"], "no time axis"),
        ([], "no TIFF file"),
    ],
)
def test_names_that_leave_doubt(tmp_path, names, message):
    write(tmp_path, [f"{name}.tif" for name in names])
    with pytest.raises(ValueError, match=message):
        open_recording(tmp_path)


def test_regular_gaps_are_reported(tmp_path):
    write(tmp_path, ["t0.tif", "t5.tif", "t10.tif"])
    with pytest.warns(UserWarning, match="steps of 5"):
        assert open_recording(tmp_path).labels == (0, 5, 10)


def test_a_list_of_files_is_taken_in_its_order(tmp_path):
    write(tmp_path, ["early.tif", "late.tif"])
    assert values(open_recording([tmp_path / "late.tif", str(tmp_path / "early.tif")])) == [1, 0]


def test_files_that_disagree(tmp_path):
    write(tmp_path, ["t1.tif"])
    write(tmp_path, ["t2.tif"], spacing=3)
    with pytest.warns(UserWarning, match="disagree"), pytest.raises(ValueError, match="voxel_size"):
        open_recording(tmp_path)
    write(tmp_path, ["t2.tif"], slices=6)
    with pytest.raises(ValueError, match=r"t2.tif is ZYX \(6, 6, 7\)"):
        open_recording(tmp_path)
