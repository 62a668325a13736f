"""Fitting a sphere, and then an evolving sphere-like surface, to cell centres (chapter 8)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from . import harmonics
from ._checks import Array, as_points, per_point, positive, require_memory, whole
from .sphere import Cap, normalise
from .surface import Surface

__all__ = ["facing_cap", "fit_sphere", "fit_surfaces"]

FLAT = (
    "The cells lie in a plane, so no sphere fits them. Check the voxel size along z;"
    " for a flat tissue use planar optical flow."
)


def fit_sphere(points: ArrayLike) -> tuple[Array, float]:
    """The centre c and radius R that minimise Σ (‖x − c‖² − R²)² over the points."""
    x = as_points(points, "the cell centres")
    if len(x) < 4:
        raise ValueError(
            f"A sphere needs at least 4 cells, and there are {len(x)}. The images must show a"
            " layer of separate nuclei. If they do, give nucleus_size, a lower detection_threshold,"
            " or centres of your own."
        )
    mean = x.mean(axis=0)
    x = x - mean
    spread = linalg.svdvals(x)
    squares = (x**2).sum(axis=1)
    # About the mean, the unknown R² − ‖c‖² separates from c.
    centre = np.linalg.lstsq(2 * x, squares - squares.mean())[0]
    radius = float(np.sqrt(squares.mean() + centre @ centre))
    if spread[2] <= 0.02 * spread[0]:
        raise ValueError(FLAT)
    return mean + centre, radius


def fit_surfaces(
    centres: Sequence[ArrayLike],
    *,
    degree: int = 10,
    beta0: float = 1e-4,
    beta1: float = 100.0,
    sobolev_order: float = 3.0,
    weights: Sequence[ArrayLike] | None = None,
) -> list[Surface]:
    """One surface a frame, from each frame's cell centres (n, 3) about the origin.

    The coefficients a(t) minimise, summed over the frames,

        Σᵢ wᵢ (ρ(t, x̄ᵢ) − ‖xᵢ‖)² + β₀ Σ_p λ_p^r a_p(t)² + β₁ ‖a(t) − a(t − 1)‖²,

    where r is `sobolev_order` and the `weights` wᵢ are 1 unless given. The system is
    block-tridiagonal, so its cost is linear in the number of frames. A frame may have no cells.
    """
    frames = [as_points(points, "the cell centres") for points in centres]
    size = (whole(degree, "degree", 0) + 1) ** 2
    beta0, beta1 = positive(beta0, "beta0"), positive(beta1, "beta1", or_zero=True)
    empty = [t for t, points in enumerate(frames) if len(points) == 0]
    if len(empty) == len(frames):
        raise ValueError("No frame has any cells. Lower detection_threshold or pass centres.")
    if empty and beta1 == 0:
        raise ValueError(f"Frame {empty[0]} has no cells. Make beta1 positive to bridge it.")
    require_memory(8.0 * size**2 * (len(frames) + 4), "The surface fit", "Lower the degree.")

    penalty = beta0 * harmonics.eigenvalues(degree) ** positive(sobolev_order, "sobolev_order")
    band, rhs = np.zeros((len(frames), size, size + 1)), np.empty((len(frames), size))
    row, column = np.triu_indices(size)
    for t, points in enumerate(frames):
        table = harmonics.spherical_harmonics(degree, normalise(points))
        weighted = table.T * per_point(1 if weights is None else weights[t], len(table), "weights")
        neighbours = (t > 0) + (t < len(frames) - 1)
        block = weighted @ table + np.diag(penalty + neighbours * beta1)
        band[t, row, column - row] = block[row, column]
        rhs[t] = weighted @ np.linalg.norm(points, axis=1)
    band[:-1, :, size] = -beta1
    diagonals = band.reshape(-1, size + 1).T[: rhs.size]
    try:
        solution = linalg.solveh_banded(diagonals, rhs.ravel(), lower=True, overwrite_ab=True)
    except linalg.LinAlgError:
        raise ValueError(
            "The cells do not determine the surface. Raise beta0 or lower the degree."
        ) from None
    return [Surface(coefficients) for coefficients in solution.reshape(rhs.shape)]


def facing_cap(points: ArrayLike) -> Cap:
    """The hemisphere that faces the cells, given about the origin.

    A stack is usually taken along the specimen's axis, while its cells may sit to one side.
    So a coordinate axis is preferred to the cells' mean direction if it covers as many of them.
    """
    directions = normalise(as_points(points, "the cell centres"))
    mean = directions.mean(axis=0)
    nearest = int(np.argmax(np.abs(mean)))
    caps = [Cap(tuple(np.copysign(1, mean[nearest]) * np.eye(3)[nearest]))]
    if mean.any():
        caps.append(Cap(tuple(mean)))
    covered = [cap.contains(directions).mean() for cap in caps]
    return caps[0] if covered[0] >= covered[-1] - 0.02 else caps[-1]
