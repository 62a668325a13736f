"""The loop that compares the pattern of one cell's neighbours with those of many other cells."""

import numpy as np
from numpy.typing import NDArray

from .compiled import kernel


@kernel
def compare(
    turned: NDArray,
    candidates: NDArray,
    others: NDArray,
    reach: float,
    out: NDArray,
    first: int,
    step: int,
) -> None:
    """out[a, c]: how many of cell a's neighbours, at their best turn, meet those of candidate c.

    `turned` is (cells, turns, neighbours, 3) and `others` (all cells, 3, neighbours). A neighbour
    counts 1 on top of another, and 0 from `reach` away.
    """
    scale = np.float32(1 / reach**2)
    for a in range(first, len(turned), step):
        for c in range(candidates.shape[1]):
            other = others[candidates[a, c]]
            xs, ys, zs, best = other[0], other[1], other[2], np.float32(0)
            for turn in range(turned.shape[1]):
                score = np.float32(0)
                for n in range(turned.shape[2]):
                    x, y, z = turned[a, turn, n, 0], turned[a, turn, n, 1], turned[a, turn, n, 2]
                    for i in range(len(xs)):
                        dx, dy, dz = xs[i] - x, ys[i] - y, zs[i] - z
                        nearness = np.float32(1) - scale * (dx * dx + dy * dy + dz * dz)
                        score += max(nearness, np.float32(0))
                best = max(best, score)
            out[a, c] = best
