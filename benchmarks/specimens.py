"""Two more real specimens: an earlier pair of the zebrafish, and a beetle with a known motion."""

from collections.abc import Iterator

import numpy as np
import tifffile
from numpy.typing import NDArray
from scipy import ndimage
from scipy.io import loadmat
from skimage.feature import peak_local_max

import sphereflow_lib as sf
from sphereflow_lib.io import datasets
from sphereflow_lib.io._fetching import cache, excerpt
from sphereflow_lib.sphere import normalise

from .nuclei import Pair, link_frames

_EARLIER = (
    "frames-114-116-unfiltered.mat",
    datasets._EXCERPT_URL + "frames-114-116-unfiltered.mat",
    1_612_063,
    "3d9e295e27adb4c4e1bf6ebe5b1befbd5f36e0d548c4272090922ebbda0d82e7",
)
# Tribolium castaneum, by Daniela Vorkel, Myers lab, MPI-CBG / CSBD; BSD-3-Clause.
_BEETLE = (
    "Lund_000500_resampled-cropped.tif",
    "https://raw.githubusercontent.com/clEsperanto/napari_pyclesperanto_assistant/"
    "7c6d4cab4de0830df10d33dcde1f506e91cfb22e/napari_pyclesperanto_assistant/data/"
    "Lund_000500_resampled-cropped.tif",
    13_123_503,
    "022c5b4eebe1ded461af9384d55677ab80a69822797294be74bbb07d23e1b0ba",
)


def further_pairs() -> Iterator[Pair]:
    """Those of the two that can be had."""
    for make in (earlier_fish, beetle):
        try:
            yield make()
        except OSError as error:
            print(f"Left out: {error}\n")


def earlier_fish() -> Pair:
    stored = loadmat(cache.small_file(*_EARLIER), simplify_cells=True)["U"]
    volumes = np.rint([255 * frame["u"].transpose(2, 0, 1) for frame in stored]).astype(np.uint8)
    return link_frames(sf.open_recording(volumes, voxel_size=excerpt.VOXEL_SIZE), (114, 116))[0]


def beetle() -> Pair:
    """The volume is the second frame, and the first is made from it by a known displacement.

    Each gets noise of its own, but they share their texture, so errors are lower than in life.
    """
    second, rng = (
        tifffile.imread(cache.small_file(*_BEETLE)).astype(np.float32),
        np.random.default_rng(7),
    )
    numbers = 2 * np.pi / np.geomspace(300, 60, 8)[:, None] * normalise(rng.normal(size=(8, 3)))
    amplitudes = np.geomspace(1.6, 0.2, 8)[:, None] * rng.normal(size=(8, 3))
    phases = rng.uniform(0, 2 * np.pi, 8)

    def displacement(points: NDArray) -> NDArray:
        return np.sin(points @ numbers.T + phases) @ amplitudes

    grid = np.indices(second.shape).reshape(3, -1).T[:, ::-1]
    first = ndimage.map_coordinates(
        second, (grid + displacement(grid)).T[::-1], order=2, mode="nearest"
    )
    volumes = np.array([first.reshape(second.shape), second]) + rng.normal(0, 3, (2, *second.shape))
    spots = ndimage.gaussian_filter(volumes[0], 2) - ndimage.gaussian_filter(volumes[0], 5)
    cells = peak_local_max(spots, 3, threshold_abs=15, exclude_border=False)[:, ::-1] * 1.0
    places = np.array([cells, cells + displacement(cells)])
    points = cells[((places > 4) & (places < np.array(second.shape[::-1]) - 5)).all(axis=(0, 2))]
    plan = sf.planning.plan_motion(sf.open_recording(volumes, voxel_size=(1, 1, 1)))
    normals = plan.surfaces[0].geometry(normalise(points - plan.settings.origin)).normal
    return Pair(
        "beetle",
        volumes.round().astype(np.uint16),
        (1, 1, 1),
        points,
        displacement(points),
        normals,
        cells,
    )
