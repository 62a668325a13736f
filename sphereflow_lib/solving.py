"""Solving the Galerkin systems by a banded Cholesky factorisation (chapter 10)."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.csgraph import reverse_cuthill_mckee

from . import laws
from ._checks import Array, positive
from ._kernels.cholesky import solve_banded
from .assembly import System, assemble
from .basis import ZonalBasis
from .sphere import Cubature
from .surface import Geometry

__all__ = ["FlowProblem", "band_order", "solve"]


def band_order(basis: ZonalBasis) -> tuple[NDArray[np.intp], int]:
    """An order of the centres that gathers the matrix near its diagonal, and the half-bandwidth.

    It is the best of a sweep along each axis and the reverse Cuthill–McKee order.
    """
    pattern = basis.overlaps

    def half_bandwidth(order: NDArray[np.intp]) -> int:
        rank = np.argsort(order).astype(np.int32)
        furthest = np.maximum.reduceat(rank[pattern.indices], pattern.indptr[:-1])
        return 2 * int((furthest - rank).max()) + 1

    orders = [*np.argsort(basis.centres, axis=0).T, reverse_cuthill_mckee(pattern, True)]
    widths = [half_bandwidth(order) for order in orders]
    return orders[int(np.argmin(widths))].astype(np.intp), min(widths)


def solve(basis: ZonalBasis, system: System) -> Array:
    """The coefficients that solve a symmetric positive definite system on this basis."""
    return _solve_in_order(system, band_order(basis)[0])


def _solve_in_order(system: System, order: NDArray[np.intp]) -> Array:
    try:
        return solve_banded(system.matrix.tobsr((2, 2)), system.rhs, order)
    except np.linalg.LinAlgError:
        raise ValueError(
            "The matrix is not positive definite, so the flow is not determined. Raise alpha0 or"
            " the cubature's degree, see that the cubature covers every basis centre, and keep h"
            " above 0, where the fields are independent."
        ) from None


class FlowProblem:
    """A data term with its regularisers, assembled apart so that a new α costs one solve.

    `data` is `laws.brightness(...)` or `laws.mass(...)`, and `s` is `laws.spatial_weight(...)`.
    Each matrix is assembled when it is first needed.
    """

    def __init__(
        self,
        basis: ZonalBasis,
        cubature: Cubature,
        geometry: Geometry,
        data: laws.Term,
        s: ArrayLike = 1.0,
    ) -> None:
        self.basis = basis
        self._cubature, self._geometry, self._data, self._s = cubature, geometry, data, s

    @cached_property
    def data(self) -> System:
        """The matrix A and the right-hand side b."""
        return assemble(self.basis, self._cubature, self._data)

    @cached_property
    def smoothness(self) -> System:
        """The matrix C."""
        return assemble(self.basis, self._cubature, laws.smoothness(self._geometry, self._s))

    @cached_property
    def magnitude(self) -> System:
        """The matrix D."""
        return assemble(self.basis, self._cubature, laws.magnitude(self._geometry, self._s))

    @cached_property
    def compression(self) -> System:
        """The matrix E."""
        return assemble(self.basis, self._cubature, laws.compression(self._geometry, self._s))

    def system(self, alpha0: float, alpha1: float = 0.0, alpha2: float = 0.0) -> System:
        """(A + α₀ C + α₁ D + α₂ E) c = b. α₀ must be positive; α₂ belongs to the mass law."""
        total = self.data + positive(alpha0, "alpha0") * self.smoothness
        if positive(alpha1, "alpha1", or_zero=True):
            total += alpha1 * self.magnitude
        if positive(alpha2, "alpha2", or_zero=True):
            total += alpha2 * self.compression
        return total

    def solve(self, alpha0: float, alpha1: float = 0.0, alpha2: float = 0.0) -> Array:
        """The coefficients of the minimiser, for `basis.TangentField`."""
        return _solve_in_order(self.system(alpha0, alpha1, alpha2), self._order)

    @cached_property
    def _order(self) -> NDArray[np.intp]:
        return band_order(self.basis)[0]
