"""Measuring the brightness and the size of a typical nucleus (chapter 13).

The refined preset states every length and threshold in these units, so it needs no tuning.

No threshold could tell nuclei from haze before their size is known. So the size comes first, by
scale selection: blur by a ladder of widths σ, and take the σ at which σ² times the curvature of the
clearest blobs is greatest. The weaker of the two curvatures in a slice counts, so the edge of a
glowing yolk, which curves one way only, does not.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._checks import Array, as_spacing, as_volume
from ._kernels import filters
from ._kernels.filters import Floats
from .contrast import binned, measure_noise

__all__ = ["Scales", "measure_scales"]

_RUNGS = (1.0, 1.41)  # σ in voxels, at each halving of the resolution
_WIDTH_PER_SIGMA = 4.0  # a Gaussian blob answers best to a blur of a quarter of its width
_RANK = 12  # a blur is judged by its twelfth clearest blob: past any debris, yet needing few cells
_NOISE_ANSWER = 2.5  # standard deviations: what noise alone reaches at that rank
_LEAST_EXCESS = 0.3  # the share of a blob's answer that must be its own, and not noise
_MOST_VOXELS = 800_000  # of one rung; a larger one is looked at in a few tiles
_TILE, _TILES = np.array([24, 72, 72]), 6
_SMALLEST_GRID = 20  # voxels across: on a coarser rung, the embryo itself would pass for a blob
_MOST_PROFILES = 200


@dataclass(frozen=True)
class Scales:
    """The raw values (background, bright nucleus), and a nucleus's width (z, y, x) in µm.

    The width is taken at a quarter of the peak's height, about where the eye sees the edge.
    """

    intensity_range: tuple[float, ...]
    nucleus_size: tuple[float, ...]


def measure_scales(
    volumes: Iterable[ArrayLike], voxel_size: ArrayLike, *, nucleus_size: ArrayLike | None = None
) -> Scales:
    """The scales of the nuclei in a few volumes of one recording.

    All are medians or quantiles over nuclei and then over volumes, so hot pixels, a few bright
    clumps or one bad frame do not move them. A given `nucleus_size` chooses the blur.
    """
    voxel = as_spacing(voxel_size)[::-1]
    given = None if nucleus_size is None else np.broadcast_to(nucleus_size, 3)
    measured = (_measure(as_volume(volume), voxel, given) for volume in volumes)
    found = np.array([row for row in measured if row is not None])
    if len(found) == 0:
        raise ValueError(
            "No cells stand out from the noise at any size. The channel must show bright, compact"
            " nuclei, not membranes or one filled body. If it does, and they are few or faint,"
            " give nucleus_size and intensity_range."
        )
    # A frame of mere noise has no say beside frames with clear nuclei.
    background, bright, *size = np.median(
        found[found[:, 0] >= found[:, 0].max() / 2, 1:], axis=0
    ).tolist()
    return Scales((background, bright), tuple(size if given is None else map(float, given)))


@dataclass(frozen=True, eq=False)
class _Patch:
    """A part of a binned volume, which begins at the raw voxel `start`."""

    values: Floats
    start: NDArray
    noise: float


@dataclass(frozen=True, eq=False)
class _Rung:
    """The blobs at one blur, clearest first: for each, its patch and its voxel (z, y, x) there."""

    factors: NDArray
    sigma: Array
    patches: list[_Patch]
    blobs: NDArray
    answers: Floats
    excess: float  # of the answer at `_RANK` over that of noise

    def raw_voxels(self) -> NDArray:
        starts = np.array([patch.start for patch in self.patches])
        return starts[self.blobs[:, 0]] + self.blobs[:, 1:] * self.factors


def _measure(raw: NDArray, voxel: Array, size: Array | None) -> list[float] | None:
    """How clear the nuclei are, the background, a bright nucleus and its three widths; or None."""
    rungs = list(_ladder(raw, voxel))
    if size is not None:
        wanted = size[1:].mean() / _WIDTH_PER_SIGMA
        misses = [abs(np.log(r.sigma[2] * r.factors[2] * voxel[2] / wanted)) for r in rungs]
        rungs = [rung for rung, miss in zip(rungs, misses, strict=True) if miss == min(misses)]
    best = max(rungs, key=lambda rung: rung.excess, default=None)
    if best is None or best.excess <= 0:
        return None
    typical = best.answers[:_RANK][-1]
    if size is None and best.excess < _LEAST_EXCESS * typical:
        return None
    clear = best.blobs[best.answers >= typical / 2][:_MOST_PROFILES]
    profiles = [_profiles(best, clear, axis) for axis in range(3)]
    widths = [_width(p, _WIDTH_PER_SIGMA * s) for p, s in zip(profiles, best.sigma, strict=True)]
    background = _background(raw)
    floor = np.median(profiles[2], axis=0).min()
    bright = np.quantile(profiles[2][:, 0], 0.75) + max(background - floor, 0)
    if bright <= background:
        return None
    return [best.excess / typical, background, bright, *(widths * best.factors * voxel)]


def _ladder(raw: NDArray, voxel: Array) -> Iterator[_Rung]:
    """From coarse to fine, so that each rung can show the next where to look."""
    shape, all_factors = np.array(raw.shape), []
    for level in count():
        factors = 2 ** np.round(np.log2(2**level * voxel[1:].min() / voxel)).clip(0).astype(int)
        if level > 0 and (shape // factors)[1:].min() < _SMALLEST_GRID:
            break
        all_factors.append(
            np.minimum(factors, 2 ** int(np.log2(shape[0] // 2)) * np.array([1, 2**20, 2**20]))
        )
    whole: dict[int, _Patch] = {}
    for level, factors in enumerate(all_factors):
        if level - 1 in whole:
            finer, ratio = whole[level - 1], factors // all_factors[level - 1]
            values = filters.block_means(finer.values, ratio)
            whole[level] = _Patch(values, finer.start, finer.noise / np.sqrt(ratio.prod()))
        elif (shape // factors).prod() <= _MOST_VOXELS or level == len(all_factors) - 1:
            whole[level] = _patch(raw, factors, 0 * shape)
    guides = np.empty((0, 3), int)
    for level, factors in reversed(list(enumerate(all_factors))):
        patches = [whole[level]] if level in whole else list(_tiles(raw, factors, guides))
        for rung_sigma in _RUNGS[::-1]:
            sigma = rung_sigma * factors[2] * voxel[2] / (factors * voxel)
            rung = _rung(patches, factors, sigma)
            yield rung
        guides = np.vstack([rung.raw_voxels(), guides])


def _patch(raw: NDArray, factors: NDArray, start: NDArray) -> _Patch:
    # The contrast is not known yet, so every pixel that tops its neighbours is lowered to them.
    values, spans = binned(raw, factors, 0.0)
    return _Patch(values, start, measure_noise(values, spans))


def _tiles(raw: NDArray, factors: NDArray, guides: NDArray) -> Iterator[_Patch]:
    """Tiles around the clearest of the guides that are not in an earlier tile."""
    extent = np.minimum(_TILE * factors, raw.shape)
    guides = np.vstack([guides, np.array(raw.shape) // 2])
    for _ in range(_TILES):
        if len(guides):
            start = (guides[0] - extent // 2).clip(0, raw.shape - extent)
            part = raw[*map(slice, start, start + extent)]
            yield _patch(np.ascontiguousarray(part), factors, start)
            guides = guides[(abs(guides - guides[0]) >= extent).any(axis=1)]


def _rung(patches: list[_Patch], factors: NDArray, sigma: Array) -> _Rung:
    rows, answers, excesses = [], [], []
    for number, patch in enumerate(patches):
        curvature = filters.least_curvature(filters.blur(patch.values.copy(), sigma))
        noise = _NOISE_ANSWER * patch.noise * filters.noise_gain(sigma)
        blobs, heights = filters.peaks(curvature, noise / 2 / sigma[2] ** 2)
        blobs = np.round(blobs).astype(int).clip(0, np.array(curvature.shape) - 1)
        rows.append(np.column_stack([np.full(len(blobs), number), blobs]))
        answers.append(heights * sigma[2] ** 2)
        excesses.append(answers[-1] - noise)
    excess = np.concatenate(excesses)
    order = np.argsort(-excess)
    # Fewer blobs than `_RANK` count for less, so that the embryo itself is not taken for a nucleus.
    judged = excess[order[:_RANK][-1]] * min(len(order) / _RANK, 1) ** 3 if len(order) > 3 else 0
    blobs = np.vstack(rows)[order]
    return _Rung(factors, sigma, patches, blobs, np.concatenate(answers)[order], float(judged))


def _profiles(rung: _Rung, blobs: NDArray, axis: int) -> Array:
    """Each blob's values along an axis, from its middle outwards: the mean of both directions."""
    steps, parts = np.arange(32 if axis == 0 else 12), []
    for number, patch in enumerate(rung.patches):
        index = list(blobs[blobs[:, 0] == number, 1:].T[:, :, None, None])
        index[axis] = (index[axis] + [steps, -steps]).clip(0, patch.values.shape[axis] - 1)
        parts.append(patch.values[*index].mean(axis=1))
    return np.vstack(parts).astype(float)


def _width(profiles: Array, guess: float) -> float:
    """The full width, in voxels, at a quarter of the height above the ground one width away."""
    profile, width = np.median(profiles - profiles[:, :1], axis=0), max(guess, 2)
    for _ in range(6):
        near = np.minimum.accumulate(profile[: int(width) + 2])
        width = 2 * float(np.interp(-0.75 * near[-1], -near, np.arange(len(near))))
    return max(width, 1.5)


def _background(raw: NDArray) -> float:
    """The median voxel, without padding."""
    steps = np.maximum(np.array(raw.shape) // 40, 1)
    sample = np.ascontiguousarray(raw[:: steps[0], :: steps[1], :: steps[2]])
    values, spans = binned(sample, np.ones(3, int), filters.UNLIMITED)
    columns = np.arange(values.shape[2])
    recorded = (spans[..., :1] <= columns) & (columns < spans[..., 1:])
    return float(np.median(values[recorded] if recorded.any() else values))
