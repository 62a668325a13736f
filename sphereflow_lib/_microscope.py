"""What a real microscope does to the synthetic embryo's clean frames."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from ._checks import positive, whole

_CAMERA_OFFSET, _READ_NOISE = 100, 1.5  # counts
_HOT = 60_000


@dataclass(frozen=True)
class Microscope:
    """The faults of a recording, for `Embryo(microscope=...)`, whose frames are then 16-bit.

    Attributes
    ----------
    photons
        Counts from a nucleus of height 1, with Poisson noise, over a camera offset of 100.
    haze, yolk
        A glow everywhere, and a further one under the layer, in such heights.
    fading, vignetting
        The share of the light that is lost from the first slice to the last, and from the first
        column to the last.
    stripes
        The relative standard deviation of a light sheet's shadows. They run along x, and stay put.
    hot_pixels
        The share of the camera's pixels that are always bright.
    bleaching, flicker
        The share of the light that is lost in each frame, and its random variation.
    padding
        Columns of exact zeros that deskewing adds, shared between the two sides by the slice.
    """

    photons: float = 200.0
    haze: float = 0.0
    yolk: float = 0.0
    fading: float = 0.0
    vignetting: float = 0.0
    stripes: float = 0.0
    hot_pixels: float = 0.0
    bleaching: float = 0.0
    flicker: float = 0.0
    padding: int = 0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = positive(getattr(self, name), name, or_zero=name != "photons")
            if name in ("fading", "vignetting", "hot_pixels", "bleaching") and value >= 1:
                raise ValueError(f"{name} is {value:g}, but it is a share: give less than 1.")
        whole(self.padding, "padding", 0)

    def _record(self, light: NDArray, t: int, seed: int, stripe_rows: float) -> NDArray[np.uint16]:
        """The counts of frame t, from the light (Z, Y, X) of the nuclei and the yolk."""
        depth, height, width = light.shape
        fixed, changing = np.random.default_rng([seed, 2]), np.random.default_rng([seed, 3, t])
        knots = np.arange(0, height + stripe_rows, stripe_rows)
        shadows = np.interp(np.arange(height), knots, fixed.standard_normal(len(knots)))
        gain = self.photons * (1 - self.bleaching) ** t * np.exp(self.flicker * changing.normal())
        along_y = np.exp(self.stripes * shadows / shadows.std())[:, None]
        across = along_y * (1 - self.vignetting) ** np.linspace(0, 1, width)
        hot = fixed.random((height, width)) < self.hot_pixels
        counts = np.zeros(light.shape, np.uint16)
        for z, share in enumerate(np.linspace(0, 1, depth)):
            expected = gain * (1 - self.fading) ** share * across * (light[z] + self.haze)
            camera = changing.poisson(expected) + changing.normal(
                _CAMERA_OFFSET, _READ_NOISE, hot.shape
            )
            camera[hot] = _HOT
            start = round(share * self.padding)
            recorded = slice(start, start + width - self.padding)
            counts[z, :, recorded] = camera[:, recorded].clip(0, 65535).round()
        return counts
