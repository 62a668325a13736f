"""The loop that reads a volume along rays, for the paper's surface images."""

from numpy.typing import NDArray

from .._checks import Array
from .compiled import kernel
from .volumes import inside, interpolate


@kernel
def read_rays(
    volume: NDArray,
    start: Array,
    rays: Array,
    factors: Array,
    low: float,
    high: float,
    gradient: bool,
    out: Array,
    first: int,
    step: int,
) -> None:
    """Fill each row with the maximum, the mean, the mean gradient and, if it has room, the ray."""
    count, scale, run = len(factors), 1 / (high - low), 256
    for begin in range(first * run, len(rays), step * run):
        for n in range(begin, min(begin + run, len(rays))):
            for c in range(count):
                x = start[0] + factors[c] * rays[n, 0]
                y = start[1] + factors[c] * rays[n, 1]
                z = start[2] + factors[c] * rays[n, 2]
                if inside(volume, x, y, z):
                    raw, gx, gy, gz = interpolate(volume, x, y, z, gradient)
                    value = min(max((raw - low) * scale, 0.0), 1.0)
                    out[n, 0] = max(out[n, 0], value)
                    out[n, 1] += value / count
                    out[n, 2] += gx * scale / count
                    out[n, 3] += gy * scale / count
                    out[n, 4] += gz * scale / count
                    if out.shape[1] > 5:
                        out[n, 5 + c] = value
