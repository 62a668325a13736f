"""Small groups of neighbouring points, each with the few basis centres that reach it."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from .._checks import Array

# Bounds the dense block of a patch, so that it stays in the processor's cache.
_MOST_POINTS = 128


class Patches(NamedTuple):
    """Patch p is `points[point_start[p]:point_start[p + 1]]`; likewise its sorted `centres`."""

    points: NDArray[np.intp]
    point_start: NDArray[np.intp]
    centres: NDArray[np.intp]
    centre_start: NDArray[np.intp]


def chord(angle: float | Array) -> Array:
    """The straight distance between two directions at this angle, rounded up a little."""
    return 2 * np.sin(np.minimum(angle, np.pi) / 2) + 1e-9


def group(directions: Array, centres: cKDTree, support: float) -> Patches:
    """Group the directions by the cells of a grid on a cube, about half a support wide."""
    count = len(directions)
    if count == 0:
        return Patches(*(np.zeros(size, np.intp) for size in (0, 1, 0, 1)))
    cells = int(np.ceil(np.pi / support))
    angles = np.arctan(directions / np.abs(directions).max(axis=1, keepdims=True))
    index = np.floor((angles / (np.pi / 2) + 0.5) * cells + 1e-9).clip(0, cells - 1)
    key = (index @ [cells**2, cells, 1]).astype(np.int64)
    order = np.argsort(key, kind="stable")
    begins = np.diff(key[order], prepend=-1) != 0
    rank = np.arange(count) - np.maximum.accumulate(np.arange(count) * begins)
    start = np.append(np.flatnonzero(rank % _MOST_POINTS == 0), count)

    members, sizes = directions[order], np.diff(start)
    middle = np.add.reduceat(members, start[:-1])
    middle /= np.linalg.norm(middle, axis=1, keepdims=True)
    cosine = np.einsum("nc,nc->n", members, np.repeat(middle, sizes, axis=0))
    radius = np.arccos(np.minimum.reduceat(cosine, start[:-1]).clip(-1, 1))
    near = centres.query_ball_point(middle, chord(support + radius), return_sorted=True)
    flat = np.fromiter(itertools.chain.from_iterable(near), np.intp)
    return Patches(order, start, flat, np.cumsum([0, *map(len, near)]))
