"""From a volume to an image on the surface, through a band around it (chapter 9)."""

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, as_points, as_spacing, as_volume, whole
from ._kernels.compiled import in_threads
from ._kernels.rays import read_rays
from ._kernels.volumes import intensity_limits
from .surface import Surface

__all__ = ["Band"]


class Band:
    """A volume between (1 − ε) and (1 + ε) times a surface, where ε is `half_width`.

    Each ray from `origin` is read at `samples` equal steps, trilinearly, and is zero outside the
    volume. Values are scaled so that `intensity_range` becomes [0, 1], and images are clipped to
    it. That range is 0–255 for 8-bit data and 0–1 for fractions, unless it is given.
    """

    def __init__(
        self,
        volume: ArrayLike,
        voxel_size: ArrayLike,
        origin: ArrayLike,
        surface: Surface,
        half_width: float = 0.1,
        *,
        samples: int = 40,
        intensity_range: ArrayLike | None = None,
    ) -> None:
        if not 0 <= half_width < 1:
            raise ValueError(
                f"half_width is {half_width}. Give it as a fraction of the radius, from 0 below 1."
            )
        self.surface = surface
        self.origin = as_points(origin, "the origin")[0]
        count = whole(samples, "The number of samples", 1)
        self.factors = 1 + half_width * (count > 1) * np.linspace(-1, 1, count)
        self._volume, self._spacing = as_volume(volume), as_spacing(voxel_size)
        self._limits = intensity_limits(self._volume, intensity_range)

    def profiles(self, directions: ArrayLike) -> Array:
        """The values (n, samples) along each ray, at `factors` times the surface's radius."""
        return self._sample(self.surface.positions(directions), keep=True)[:, 5:]

    def maximum(self, directions: ArrayLike) -> Array:
        """The radial maximum projection: the surface image f of the paper's method."""
        return self._sample(self.surface.positions(directions))[:, 0]

    def mean(self, directions: ArrayLike) -> Array:
        """The radial mean projection."""
        return self._sample(self.surface.positions(directions))[:, 1]

    def maximum_and_gradient(self, directions: ArrayLike) -> tuple[Array, Array]:
        """f, and the tangential part (n, 3) of the volume's gradient averaged along the ray, 1/µm.

        This is the paper's pair. The gradient belongs to the mean projection, not to f.
        """
        geometry = self.surface.geometry(directions)
        out = self._sample(geometry.positions, gradient=True)
        return out[:, 0], geometry.project(out[:, 2:5] / self._spacing)

    def _sample(self, positions: Array, gradient: bool = False, keep: bool = False) -> Array:
        rays = positions / self._spacing
        out = np.zeros((len(rays), 5 + keep * len(self.factors)))
        start = self.origin / self._spacing
        arguments = (self._volume, start, rays, self.factors, *self._limits, gradient, out)
        in_threads(lambda first, step: read_rays(*arguments, first, step))
        return out
