"""Compiled operations on (Z, Y, X) volumes: smoothing, maxima and interpolation."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import Array, as_limits
from .compiled import in_threads, kernel


def smooth(volume: NDArray, sigma: ArrayLike, limits: ArrayLike) -> NDArray[np.float32]:
    """A Gaussian filter of width σ (z, y, x) in voxels, cut at 4σ and reflected at the faces.

    The raw values `limits` become 0 and 1 first. Brighter voxels, such as hot ones, count as 1.
    """
    low, high = np.asarray(limits, np.float32)
    taps = []
    for width in np.broadcast_to(sigma, 3):
        reach = int(4 * width + 0.5)
        weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(width, 1e-9)) ** 2)
        taps.append((weights / weights.sum()).astype(np.float32))
    taps[0] /= high - low
    out = np.zeros(volume.shape, np.float32)
    in_threads(lambda first, step: _convolve(volume, low, high, *taps, out, first, step))
    return out


@kernel
def _convolve(
    volume: NDArray,
    low: np.float32,
    high: np.float32,
    kz: NDArray,
    ky: NDArray,
    kx: NDArray,
    out: NDArray,
    first: int,
    step: int,
) -> None:
    """One slice at a time, so that the intermediate results stay in the cache."""
    depth, height, width = volume.shape
    rz, ry, rx = len(kz) // 2, len(ky) // 2, len(kx) // 2
    plane = np.empty((height, width), np.float32)
    line = np.empty(width + 2 * rx, np.float32)
    inner = line[rx : rx + width]
    for z in range(first, depth, step):
        for y in range(height):
            total = plane[y]
            total[:] = 0
            for k in range(len(kz)):
                weight, row = kz[k], volume[_reflect(z + k - rz, depth), y]
                for x in range(width):
                    total[x] += weight * (min(np.float32(row[x]), high) - low)
        for y in range(height):
            inner[:] = 0
            for j in range(len(ky)):
                _add(inner, ky[j], plane[_reflect(y + j - ry, height)])
            for i in range(rx):
                line[i] = inner[_reflect(i - rx, width)]
                line[rx + width + i] = inner[_reflect(width + i, width)]
            for i in range(len(kx)):
                _add(out[z, y], kx[i], line[i : i + width])


@kernel
def _reflect(index: int, size: int) -> int:
    if 0 <= index < size:
        return index
    index %= 2 * size
    return min(index, 2 * size - 1 - index)


@kernel
def _add(total: NDArray, weight: np.float32, values: NDArray) -> None:
    for x in range(len(total)):
        total[x] += weight * values[x]


@kernel
def local_maxima(volume: NDArray, threshold: float) -> NDArray[np.intp]:
    """The (z, y, x) of voxels above the threshold that none of their 26 neighbours exceeds.

    Of two equal neighbours, only the first counts.
    """
    depth, height, width = volume.shape
    found = []
    for z in range(depth):
        for y in range(height):
            row = volume[z, y]
            above = 0
            for x in range(width):
                above += row[x] > threshold
            for x in range(width if above else 0):
                if row[x] > threshold and _is_peak(volume, z, y, x):
                    found.append((z, y, x))
    peaks = np.empty((len(found), 3), np.intp)
    for i, peak in enumerate(found):
        peaks[i] = peak
    return peaks


@kernel
def _is_peak(volume: NDArray, z: int, y: int, x: int) -> bool:
    depth, height, width = volume.shape
    value = volume[z, y, x]
    for k in range(max(z - 1, 0), min(z + 2, depth)):
        for j in range(max(y - 1, 0), min(y + 2, height)):
            for i in range(max(x - 1, 0), min(x + 2, width)):
                other = volume[k, j, i]
                if other > value or (other == value and (k, j, i) < (z, y, x)):
                    return False
    return True


@kernel
def interpolate(
    volume: NDArray, x: float, y: float, z: float, gradient: bool
) -> tuple[float, float, float, float]:
    """The trilinear value at a position in voxels, which must lie inside the volume.

    With `gradient`, also the trilinear central differences along x, y and z (one-sided at a face).
    """
    depth, height, width = volume.shape
    i0, j0, k0 = min(int(x), width - 2), min(int(y), height - 2), min(int(z), depth - 2)
    value = gx = gy = gz = 0.0
    for k in (k0, k0 + 1):
        below, above = max(k - 1, 0), min(k + 1, depth - 1)
        for j in (j0, j0 + 1):
            back, front = max(j - 1, 0), min(j + 1, height - 1)
            for i in (i0, i0 + 1):
                weight = (1 - abs(x - i)) * (1 - abs(y - j)) * (1 - abs(z - k))
                value += weight * volume[k, j, i]
                if gradient:
                    left, right = max(i - 1, 0), min(i + 1, width - 1)
                    dx = np.float64(volume[k, j, right]) - volume[k, j, left]
                    dy = np.float64(volume[k, front, i]) - volume[k, back, i]
                    dz = np.float64(volume[above, j, i]) - volume[below, j, i]
                    gx += weight * dx * (0.5 if right - left == 2 else 1.0)
                    gy += weight * dy * (0.5 if front - back == 2 else 1.0)
                    gz += weight * dz * (0.5 if above - below == 2 else 1.0)
    return value, gx, gy, gz


@kernel
def inside(volume: NDArray, x: float, y: float, z: float) -> bool:
    """Whether a position in voxels lies within the grid of voxel centres."""
    depth, height, width = volume.shape
    return 0 <= x <= width - 1 and 0 <= y <= height - 1 and 0 <= z <= depth - 1


def intensity_limits(volume: NDArray, given: ArrayLike | None) -> Array:
    """The raw values that stand for 0 and 1: as given, or 0–255 for bytes and 0–1 for fractions."""
    if given is None:
        if volume.dtype == np.uint8:
            return np.array([0.0, 255.0])
        if volume.min() >= 0 and volume.max() <= 1:
            return np.array([0.0, 1.0])
        raise ValueError(
            "The volume is neither 8-bit nor in [0, 1], so its scale is unknown."
            " Pass intensity_range=(background, bright)."
        )
    return as_limits(given)
