"""Measuring the brightness and the size of a typical nucleus (chapter 13).

The refined preset states every length and threshold in these units, so it needs no tuning.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from ._checks import Array, as_spacing, as_volume
from ._kernels.volumes import local_maxima, smooth
from .io.recordings import Recording

__all__ = ["Scales", "measure_scales"]


@dataclass(frozen=True)
class Scales:
    """The raw values (background, bright nucleus), and a nucleus's width (z, y, x) in µm.

    The width is taken at a quarter of the peak's height, about where the eye sees the edge.
    """

    intensity_range: tuple[float, ...]
    nucleus_size: tuple[float, ...]


def measure_scales(volumes: Iterable[ArrayLike], voxel_size: ArrayLike) -> Scales:
    """The scales of the nuclei in a few volumes of one recording.

    The background is the median voxel. The rest are medians and quantiles over the nuclei,
    so hot pixels and a few bright clumps do not move them.
    """
    found = [_nuclei(as_volume(volume)) for volume in volumes]
    backgrounds, peaks, widths = (np.concatenate(part) for part in zip(*found, strict=True))
    if len(peaks) == 0:
        raise ValueError(
            "No cells stand out from the background. Check the channel: nuclei must be bright on"
            " a dark ground. Or give intensity_range and nucleus_size yourself."
        )
    size = np.median(widths, axis=0) * as_spacing(voxel_size)[::-1]
    limits = np.median(backgrounds), np.quantile(peaks, 0.75)
    return Scales(tuple(map(float, limits)), tuple(size.tolist()))


def measure_recording(recording: Recording) -> Scales:
    """The scales of its first, middle and last frame."""
    frames = sorted({0, len(recording) // 2, len(recording) - 1})
    return measure_scales((recording[t] for t in frames), recording.voxel_size)


def _nuclei(volume: NDArray) -> tuple[Array, Array, Array]:
    """The background, and the raw peak and (z, y, x) width in voxels of each clear nucleus."""
    background = float(np.median(volume[:, ::5, ::7]))
    # The least of each 2 × 2 pixels: no lone bright pixel survives, and the volume shrinks.
    rows = np.minimum(volume[:, :-1:2], volume[:, 1::2])
    pooled = np.minimum(rows[:, :, :-1:2], rows[:, :, 1::2])
    floor, top = float(np.median(pooled[:, ::3, ::3])), float(pooled.max())
    if top <= floor:
        return np.array([background]), np.empty(0), np.empty((0, 3))
    calm = smooth(pooled, (0.6, 1, 1), (floor, top))
    low, middle, high = np.quantile(calm[:, ::3, ::3], [0.16, 0.5, 0.84])
    peaks = local_maxima(calm, middle + 4 * (high - low) + 1e-3)
    peaks = _clear_peaks(calm - middle, peaks)
    widths = np.column_stack([_widths(calm, peaks, axis, middle) for axis in range(3)])
    # Take out the smoothing, whose width adds in quadrature, and the pixel that pooling eroded.
    blur = np.sqrt(8 * np.log(4)) * np.array([0.6, 1, 1])
    widths = np.sqrt(np.maximum(widths**2 - blur**2, 1)) * [1, 2, 2] + [0, 1, 1]
    return np.array([background]), pooled[*peaks.T] + (background - floor), widths


def _clear_peaks(volume: NDArray, peaks: NDArray) -> NDArray:
    """The maxima that are at least half as high as a typical nucleus."""
    if len(peaks) == 0:
        return peaks
    # Speckle gives many faint maxima and debris a few bright ones. Weighted by their heights,
    # neither usually reaches the median.
    heights = volume[*peaks.T]
    ranked = np.sort(heights)
    level = ranked[np.searchsorted(ranked.cumsum(), ranked.sum() / 2)] / 2
    bright, rest = peaks[heights > level], peaks[heights <= level]
    # If it does, what is bright is a clump or two in one small part of the field.
    huddled = len(rest) >= 20 and bright.var(axis=0).sum() < rest.var(axis=0).sum() / 9
    if huddled and ndimage.label(volume > level)[1] <= 3:
        return _clear_peaks(volume, rest)
    return bright


def _widths(volume: NDArray, peaks: NDArray, axis: int, floor: float) -> Array:
    """The full width at a quarter of each peak's height along one axis, in voxels."""
    steps = np.arange(min(volume.shape[axis], 64) + 1)
    total = np.zeros(len(peaks))
    for sign in (-1, 1):
        index = [column[:, None] for column in peaks.T]
        along = index[axis] + sign * steps
        index[axis] = along.clip(0, volume.shape[axis] - 1)
        profile = (volume[*index] - floor) * (along == index[axis]) * (steps < steps[-1])
        excess = profile - profile[:, :1] / 4
        end = np.argmax(excess <= 0, axis=1)
        before, after = (excess[np.arange(len(peaks)), end - back] for back in (1, 0))
        total += end - 1 + before / (before - after)
    return total
