import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sphereflow_lib.io.recordings import open_recording

zarr = pytest.importorskip("zarr")


def write(path, movie, version="0.4", unit="micrometer"):
    """Two channels and two levels, with a scale on the image as well as on each level."""
    group = zarr.open_group(path, mode="w", zarr_format=3 if version == "0.5" else 2)
    data = np.stack([movie, movie + 1], axis=1)
    datasets = []
    for step in (1, 2):
        level = data[..., ::step, ::step]
        chunks = (1, 1, *level.shape[2:])
        array = group.create_array(f"s{step}", shape=level.shape, dtype="u2", chunks=chunks)
        array[:] = level
        scale = {"type": "scale", "scale": [1, 1, 2, 0.5 * step, 0.25 * step]}
        datasets.append({"path": f"s{step}", "coordinateTransformations": [scale]})
    image = {
        "axes": [
            {"name": "t", "type": "time", "unit": "minute"},
            {"name": "c", "type": "channel"},
            *({"name": a, "type": "space"} | ({"unit": unit} if unit else {}) for a in "zyx"),
        ],
        "datasets": datasets,
        "coordinateTransformations": [{"type": "scale", "scale": [2, 1, 3, 3, 3]}],
    }
    if version == "0.2":
        image = {"datasets": [{"path": "s1"}]}
    attributes = {"multiscales": [image]}
    group.attrs.update({"ome": attributes | {"version": "0.5"}} if version == "0.5" else attributes)
    return path


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_both_scales_multiply(tmp_path, movie, version):
    path = write(tmp_path / "a.ome.zarr", movie, version)
    with pytest.raises(ValueError, match="2 channels"):
        open_recording(path)
    recording = pickle.loads(pickle.dumps(open_recording(path, channel=1)))
    assert (recording.voxel_size, recording.frame_interval) == ((6, 1.5, 0.75), 120)
    assert_array_equal(list(recording), movie + 1)


@pytest.mark.parametrize("options", [{"unit": None}, {"version": "0.2"}])
def test_a_scale_needs_a_unit(tmp_path, movie, options):
    path = write(tmp_path / "a.zarr", movie, **options)
    with pytest.raises(ValueError, match="no voxel size"):
        open_recording(path, channel=0)
    assert_array_equal(list(open_recording(path, channel=0, voxel_size=(1, 1, 1))), movie)


def test_a_collection_of_positions(tmp_path, movie):
    root = zarr.open_group(tmp_path, mode="w", zarr_format=2)
    write(tmp_path / "0", movie)
    write(tmp_path / "1", movie[1:], unit="nanometer")
    with pytest.raises(ValueError, match="not an image"):
        open_recording(tmp_path)
    root.attrs["bioformats2raw.layout"] = 3
    with pytest.raises(ValueError, match="2 positions"):
        open_recording(tmp_path, channel=0)
    recording = open_recording(tmp_path, channel=0, position=1)
    assert recording.voxel_size == pytest.approx((0.006, 0.0015, 0.00075))
    assert_array_equal(list(recording), movie[1:])


def test_a_bare_array_needs_axes(tmp_path, movie):
    zarr.save_array(tmp_path / "a.zarr", movie)
    with pytest.raises(ValueError, match="`axes`"):
        open_recording(tmp_path / "a.zarr", voxel_size=(1, 1, 1))
    assert_array_equal(open_recording(tmp_path / "a.zarr", "TZYX", None, (1, 1, 1))[2], movie[2])


def test_damage(tmp_path, movie):
    path = write(tmp_path / "a.zarr", movie)
    (path / "s1" / "1.0.0.0.0").write_bytes(b"cut short")
    recording = open_recording(path, channel=0)
    assert_array_equal(recording[0], movie[0])
    with pytest.raises(ValueError, match="damaged chunk"):
        recording[1]
    (path / "s1" / ".zarray").unlink()
    with pytest.raises(ValueError, match="damaged OME-Zarr metadata"):
        open_recording(path, channel=0)


def test_without_the_extra(tmp_path, movie, monkeypatch):
    path = write(tmp_path / "a.zarr", movie)
    monkeypatch.setitem(sys.modules, "zarr", None)
    monkeypatch.delitem(sys.modules, "sphereflow_lib.io._images.zarr", raising=False)
    with pytest.raises(OSError, match="pip install"):
        open_recording(path)
