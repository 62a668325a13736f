"""The refined method: a displacement of the whole band, found by warping (chapter 13).

The unknown is the total displacement U, a vector in space at each point of the surface, so a cell
may rise or sink on its own. With F₀ and F₁ the blurred volumes, L a nucleus's greatest width and
m(p) the anchor of a point p of the band, U minimises

    (1/L) ∫ r(p)² dp + α₀ ∫ s ‖∇U‖² dA + α₁ ∫ (1 − s) ‖U‖² dA + α₂ ∫ (1 − s) (div U)² dA,

where r = F₁(p + U(m(p))) − F₀(p) under the brightness law. The mass law adds F div U to r.
Gauss–Newton steps solve this on a ladder of blurs and meshes, from coarse to fine.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import cg

from ._checks import Array, as_spacing, as_volume
from ._kernels.compiled import serial_blas
from ._kernels.volumes import Blurred, accumulate
from .mesh import Mesh
from .method import Plan
from .sphere import Cap, normalise

__all__ = ["MeshField", "anchors"]

_ANCHOR_BLUR = 0.3  # in nucleus widths, as are all blurs
_DARK = 0.03  # voxels below this in both frames carry no information, and are skipped
_LEAST_S = 0.02  # keeps the gaps between the nuclei coupled
_FAINT = 0.02  # in a denominator: holds dark voxels in place, and gives them no confidence
_MISFIT_WEIGHT = 20  # confidence is one half where the residual is about a fifth of the signal
_SAMPLE_SPACING = 1.5  # in standard deviations of the blur, which such samples still resolve


@dataclass(frozen=True, eq=False)
class MeshField:
    """A total displacement in µm, and a confidence in [0, 1], at each vertex of a mesh."""

    mesh: Mesh
    vectors: Array
    confidence: Array

    def __call__(self, directions: ArrayLike) -> Array:
        """The displacement (n, 3) in these directions; zero off the mesh."""
        return self.mesh.interpolate(self.vectors, directions)


def anchors(points: Array, value: Array, gradient: Array, nucleus_size: ArrayLike) -> Array:
    """m(p) = p + C ∇F / F, which takes each point of a Gaussian blob of covariance C to its centre.

    `value` and `gradient` are those of F, the volume blurred by 0.3 of `nucleus_size` (z, y, x).
    A nucleus that is stretched along z thus informs the surface where it sits, not along a smear.
    """
    # A filled ellipsoid's standard deviation is about 0.3 of its width too.
    covariance = 2 * (_ANCHOR_BLUR * np.asarray(nucleus_size)[::-1]) ** 2
    return points + covariance * gradient / (np.maximum(value, 0)[:, None] + _FAINT)


def refine(plan: Plan, before: ArrayLike, after: ArrayLike, t: int) -> MeshField:
    """The displacement from volume `before`, which is frame t of the plan, to volume `after`."""
    settings = plan.settings
    volumes, size = (as_volume(before), as_volume(after)), np.array(settings.nucleus_size[::-1])
    radius = np.median(plan.surfaces[t].radius(_mesh(0.2, settings.cap).vertices))

    def blurred(frame: int, blur: float) -> Blurred:
        spacing = as_spacing(plan.voxel_size)
        return Blurred(volumes[frame], spacing, blur * size, settings.intensity_range)

    field: Callable[[Array], Array] = np.zeros_like
    with serial_blas():
        for level in reversed(range(settings.pyramid_levels)):
            blur = settings.blur * 2**level
            mesh = _mesh(settings.spacing * 2**level / radius, settings.cap)
            guide = blurred(0, _ANCHOR_BLUR) if settings.anchor and level == 0 else None
            stage = _Stage(plan, t, mesh, blurred(0, blur), blurred(1, blur), blur, guide)
            vectors = field(mesh.vertices)
            for _ in range(settings.warps):
                vectors = vectors + stage.step(vectors)
            field = partial(mesh.interpolate, vectors)
        return MeshField(mesh, vectors, stage.confidence(vectors))


shared_mesh = lru_cache(maxsize=8)(lambda mesh: mesh)


def _mesh(angle: float, cap: Cap) -> Mesh:
    """Equal meshes are one object, so that the pairs of a recording build each grid once."""
    return shared_mesh(Mesh.with_spacing(angle, cap))


class _Stage:
    """One rung of the ladder: the lit voxels of the band at one blur, tied to one mesh."""

    def __init__(
        self,
        plan: Plan,
        t: int,
        mesh: Mesh,
        first: Blurred,
        second: Blurred,
        blur: float,
        guide: Blurred | None,
    ) -> None:
        settings = plan.settings
        self.settings, self.mesh, self.second = settings, mesh, second
        size, origin = np.array(settings.nucleus_size[::-1]), np.array(settings.origin)

        stride = np.maximum(_SAMPLE_SPACING * blur * size // first.spacing, 1).astype(int)
        grid = tuple(slice(None, None, step) for step in stride[::-1])
        lit = np.argwhere(np.maximum(first.values[grid], second.values[grid]) > _DARK)
        points = first.corner + lit[:, ::-1] * stride * first.spacing
        points = points[(points != origin).any(axis=1)]
        surface_radius = plan.surfaces[t].radius(normalise(points - origin))
        height = np.linalg.norm(points - origin, axis=1) - surface_radius
        points = points[abs(height) <= settings.half_width * surface_radius + blur * size.max()]

        anchored = points
        if guide is not None:
            anchored = anchors(points, *guide.sample(points)[:2], settings.nucleus_size)
        triangle, hats = mesh.locate(anchored - origin)
        kept = triangle >= 0
        self.points, self.triangle, self.hats = points[kept], triangle[kept], hats[kept]
        self.corners = mesh.triangles[self.triangle]
        self.value, self.gradient, _ = first.sample(self.points)
        self.cell = np.prod(stride * first.spacing) / size.max()
        if settings.law == "mass":
            self.slopes = mesh.hat_gradients(anchored[kept] - origin, self.triangle, self.hats)

        self.area, self.tilts = _flat_triangles(plan.surfaces[t].positions(mesh.vertices), mesh)
        self.vertex_area = np.bincount(mesh.triangles.ravel(), np.repeat(self.area / 3, 3))
        s = plan._spatial_weight(t, self._density(self.value).clip(0, 1), mesh.vertices)
        self.regulariser = mesh.matrix(self._regulariser(s[mesh.triangles].mean(axis=1)))

    def step(self, vectors: Array) -> Array:
        """One Gauss–Newton step: warp, linearise, and solve by conjugate gradients."""
        residual, rows = self._linearise(vectors)
        blocks = np.zeros((len(self.area), 3, 3, 3, 3))
        force = np.zeros_like(vectors)
        accumulate(self.triangle, self.corners, rows, residual, blocks, force)
        matrix = self.mesh.matrix(blocks)
        matrix.data *= self.cell
        matrix.data += self.regulariser.data
        rhs = self.cell * force.ravel() - self.regulariser @ vectors.ravel()
        jacobi = sparse.diags_array(1 / matrix.diagonal())
        # The next warp corrects this step, so it need not be exact.
        return cg(matrix, rhs, rtol=1e-3, maxiter=300, M=jacobi)[0].reshape(-1, 3)

    def confidence(self, vectors: Array) -> Array:
        """Near 1 where a bright nucleus is matched, and low where it is dark or the match poor."""
        energy = self._spread(self._density(self.value**2))
        misfit = self._spread(self._density(self._linearise(vectors)[0] ** 2))
        return energy / (energy + _MISFIT_WEIGHT * misfit + _FAINT)

    def _linearise(self, vectors: Array) -> tuple[Array, Array]:
        """The residual r at each voxel, and its derivatives (n, 3 vertices, 3 components)."""
        local = vectors[self.corners]
        shift = np.einsum("ni,nic->nc", self.hats, local)
        value, gradient, seen = self.second.sample(self.points + shift)
        residual = value - self.value
        rows = self.hats[:, :, None] * ((self.gradient + gradient) / 2)[:, None, :]
        if self.settings.law == "mass":
            mean = (self.value + value) / 2
            residual += mean * np.einsum("nic,nic->n", self.slopes, local)
            rows += mean[:, None, None] * self.slopes
        rows[~seen] = 0
        return residual * seen, rows

    def _regulariser(self, s: Array) -> Array:
        """The three penalties' blocks for each triangle; they are exact for hat functions."""
        settings = self.settings
        on_cells, off_cells = np.maximum(s, _LEAST_S) * self.area, (1 - s) * self.area
        scalar = settings.alpha0 * on_cells[:, None, None] * (self.tilts @ self.tilts.mT)
        scalar += settings.alpha1 * off_cells[:, None, None] * (1 + np.eye(3)) / 12
        blocks = scalar[..., None, None] * np.eye(3)
        if settings.law == "mass" and settings.alpha2:
            weight = settings.alpha2 * off_cells
            blocks += np.einsum("t,tia,tjb->tijab", weight, self.tilts, self.tilts)
        return blocks

    def _density(self, values: Array) -> Array:
        """(1/L) ∫ values dp for each unit of surface area, at the vertices."""
        shares = (self.hats * values[:, None]).ravel()
        total = np.bincount(self.corners.ravel(), shares, len(self.vertex_area))
        return self.cell * total / self.vertex_area

    def _spread(self, values: Array) -> Array:
        """The mean over the triangles around each vertex."""
        shares = np.repeat(values[self.mesh.triangles].mean(axis=1) * self.area / 3, 3)
        return np.bincount(self.mesh.triangles.ravel(), shares) / self.vertex_area


def _flat_triangles(positions: Array, mesh: Mesh) -> tuple[Array, Array]:
    """Each triangle's area, and the surface gradients (3 hats, 3) of its hat functions."""
    corners = positions[mesh.triangles]
    opposite = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    normal = np.cross(opposite[:, 0], opposite[:, 1])
    squared = (normal**2).sum(axis=1)
    return np.sqrt(squared) / 2, np.cross(normal[:, None], opposite) / squared[:, None, None]
