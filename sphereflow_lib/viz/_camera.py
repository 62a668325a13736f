"""An orthographic camera, and the direction on a surface that each of its pixels sees."""

from functools import cache

import numpy as np
from matplotlib.axes import Axes

from ..sphere import Cap, icosphere

sphere_mesh = cache(lambda: icosphere(5))


class Camera:
    """Looks at a cap from outside, `elevation` degrees above its equator. It never mirrors.

    `screen` has the unit vectors to the right, up, and towards the viewer. `axes` has the first two
    again, but reversed where that makes a plot's axis read x, y or z, as rows do in a raw image.
    """

    def __init__(self, cap: Cap, elevation: float, azimuth: float) -> None:
        tilt, turn = np.radians([90 - elevation, azimuth])
        right = np.array([np.cos(turn), np.sin(turn), 0])
        towards = np.array([np.sin(tilt) * right[1], -np.sin(tilt) * right[0], np.cos(tilt)])
        self.screen = np.array([right, np.cross(towards, right), towards]) @ cap.rotation.T
        self.signs = np.where(self.screen[:2].min(axis=1) < -1 + 1e-9, -1, 1)
        self.axes = self.signs[:, None] * self.screen[:2]

    def set_up(self, ax: Axes, extent: tuple[float, ...], unit: str) -> None:
        """Limits and labels for a picture that covers (low, high) of each of `axes`."""
        names = ["xyz"[row.argmax()] if row.max() > 1 - 1e-9 else "" for row in self.axes]
        suffix = f" ({unit})" if unit else ""
        ax.set(
            xlim=extent[:2][:: self.signs[0]],
            ylim=extent[2:][:: self.signs[1]],
            xlabel=(names[0] or "across") + suffix,
            ylabel=(names[1] or "up") + suffix,
            aspect="equal",
        )
