"""Loops that take a raw volume to its flattened form: binning, blurring and finding peaks."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .compiled import in_threads, kernel

Floats = NDArray[np.float32]
UNLIMITED = 1e30  # for a ceiling or a jump; the loops may not meet infinity


def block_means(
    volume: NDArray, factors: ArrayLike, jump: float = UNLIMITED, ceiling: float = UNLIMITED
) -> Floats:
    """The means of blocks of (z, y, x) `factors` voxels, with values cut off at `ceiling`.

    A hot pixel, which is `jump` above both its neighbours in a row or a column, is lowered to them.
    """
    fz, fy, fx = (int(factor) for factor in np.asarray(factors))
    out = np.empty(np.array(volume.shape) // (fz, fy, fx), np.float32)
    limits = np.float32(jump), np.float32(ceiling)
    in_threads(
        lambda first, step: _block_means(volume, fz, fy, fx, *limits, out, first, step), volume.size
    )
    return out


@kernel
def _block_means(
    volume: NDArray,
    fz: int,
    fy: int,
    fx: int,
    jump: np.float32,
    ceiling: np.float32,
    out: Floats,
    first: int,
    step: int,
) -> None:
    _, height, width = volume.shape
    line, share = np.empty(width, np.float32), np.float32(1 / (fz * fy * fx))
    for z in range(first * len(out) // step, (first + 1) * len(out) // step):
        for y in range(out.shape[1]):
            for x in range(width):
                line[x] = 0
            for k in range(z * fz, (z + 1) * fz):
                for j in range(y * fy, (y + 1) * fy):
                    row, above = volume[k, j], volume[k, abs(j - 1)]
                    below = volume[k, j + 1 if j + 1 < height else max(j - 1, 0)]
                    if jump < UNLIMITED / 2:
                        _add_calmed(line, row, above, below, jump, ceiling)
                    else:
                        for x in range(width):
                            line[x] += np.float32(row[x])
            target = out[z, y]
            if fx == 1:  # the two common factors get loops that the compiler can vectorise
                for x in range(len(target)):
                    target[x] = share * line[x]
            elif fx == 2:
                for x in range(len(target)):
                    target[x] = share * (line[2 * x] + line[2 * x + 1])
            else:
                for x in range(len(target)):
                    total = np.float32(0)
                    for i in range(fx):
                        total += line[x * fx + i]
                    target[x] = share * total


@kernel
def _add_calmed(
    line: Floats,
    row: NDArray,
    above: NDArray,
    below: NDArray,
    jump: np.float32,
    ceiling: np.float32,
) -> None:
    last = len(row) - 1
    for x in range(last - 1):
        value = np.float32(row[x + 1])
        around = np.float32(min(max(row[x], row[x + 2]), max(above[x + 1], below[x + 1])))
        line[x + 1] += min(around if value > around + jump else value, ceiling)
    for x in (0, last):
        value, around = np.float32(row[x]), np.float32(max(above[x], below[x]))
        line[x] += min(around if value > around + jump else value, ceiling)


def gaussian_taps(sigma: float) -> Floats:
    """One half of a Gaussian of this width in voxels, from its middle to about 3σ."""
    taps = np.exp(-0.5 * (np.arange(int(3 * sigma + 0.5) + 1) / max(sigma, 1e-9)) ** 2)
    return (taps / (2 * taps.sum() - 1)).astype(np.float32)


def noise_gain(sigma: ArrayLike) -> float:
    """What is left of white noise's standard deviation after a blur of (z, y, x) `sigma`."""
    halves = map(gaussian_taps, np.asarray(sigma))
    return float(np.sqrt(np.prod([2 * (taps @ taps) - taps[0] ** 2 for taps in halves])))


def blur(values: Floats, sigma: ArrayLike) -> Floats:
    """Blur in place by a Gaussian of (z, y, x) `sigma` voxels. The faces' values go on outside."""
    kz, ky, kx = map(gaussian_taps, np.asarray(sigma))
    in_threads(lambda first, step: _blur_slices(values, ky, kx, first, step), values.size)
    if len(kz) > 1:
        in_threads(lambda first, step: _blur_across_slices(values, kz, first, step), values.size)
    return values


@kernel
def _blur_slices(values: Floats, ky: Floats, kx: Floats, first: int, step: int) -> None:
    depth, height, width = values.shape
    reach = len(kx) - 1
    plane, line = np.empty((height, width), np.float32), np.empty(width + 2 * reach, np.float32)
    for z in range(first * depth // step, (first + 1) * depth // step):
        for y in range(height):
            row, total = values[z, y], plane[y]
            _scaled(line[reach:], np.float32(1), row)
            for i in range(reach):
                line[i], line[reach + width + i] = row[0], row[width - 1]
            _scaled(total, kx[0], row)
            for i in range(1, reach + 1):
                _add_two(total, kx[i], line[reach - i :], line[reach + i :])
        for y in range(height):
            _mix_rows(values[z, y], ky, plane, y)


@kernel
def _blur_across_slices(values: Floats, kz: Floats, first: int, step: int) -> None:
    depth, height, width = values.shape
    section = np.empty((depth, width), np.float32)
    for y in range(first * height // step, (first + 1) * height // step):
        for z in range(depth):
            _scaled(section[z], np.float32(1), values[z, y])
        for z in range(depth):
            _mix_rows(values[z, y], kz, section, z)


@kernel
def _mix_rows(total: Floats, taps: Floats, rows: Floats, middle: int) -> None:
    _scaled(total, taps[0], rows[middle])
    for i in range(1, len(taps)):
        _add_two(total, taps[i], rows[max(middle - i, 0)], rows[min(middle + i, len(rows) - 1)])


@kernel
def _scaled(total: Floats, weight: np.float32, values: Floats) -> None:
    for x in range(len(values)):
        total[x] = weight * values[x]


@kernel
def _add_two(total: Floats, weight: np.float32, a: Floats, b: Floats) -> None:
    for x in range(len(total)):
        total[x] += weight * (a[x] + b[x])


def subtract_coarse(values: Floats, coarse: Floats, factors: NDArray) -> None:
    """Subtract, in place, an interpolated field that is given on blocks of `factors` voxels."""
    places = _places(values.shape, coarse.shape, factors)
    in_threads(lambda first, step: _subtract(values, coarse, *places, first, step))


def quantise(values: Floats, gain: Floats, factors: NDArray, most: float) -> NDArray[np.uint16]:
    """`values` times an interpolated `gain` on blocks, cut off at 0 and `most`, and rounded."""
    out, places = np.empty(values.shape, np.uint16), _places(values.shape, gain.shape, factors)
    arguments = (values, gain, *places, np.float32(most), out)
    in_threads(lambda first, step: _quantise(*arguments, first, step))
    return out


def _places(fine: tuple[int, ...], coarse: tuple[int, ...], factors: NDArray) -> list[Floats]:
    """For each axis, where the fine voxels lie on the coarse grid."""
    axes = zip(fine, coarse, factors, strict=True)
    return [((np.arange(n) + 0.5) / f - 0.5).clip(0, m - 1).astype(np.float32) for n, m, f in axes]


@kernel
def _widen_slice(coarse: Floats, z: np.float32, xs: Floats, line: Floats, plane: Floats) -> None:
    """The coarse rows at depth z, interpolated to the fine columns."""
    k = int(z)
    upper, share, last = min(k + 1, len(coarse) - 1), z - np.float32(k), coarse.shape[2] - 1
    for j in range(coarse.shape[1]):
        near, far, row = coarse[k, j], coarse[upper, j], plane[j]
        for i in range(last + 1):
            line[i] = near[i] + share * (far[i] - near[i])
        line[last + 1] = line[last]
        for x in range(len(xs)):
            left = np.uint32(xs[x])
            row[x] = line[left] + (xs[x] - np.float32(left)) * (line[left + 1] - line[left])


@kernel
def _subtract(
    values: Floats, coarse: Floats, zs: Floats, ys: Floats, xs: Floats, first: int, step: int
) -> None:
    line = np.empty(coarse.shape[2] + 1, np.float32)
    plane = np.empty((coarse.shape[1], len(xs)), np.float32)
    for z in range(first * len(zs) // step, (first + 1) * len(zs) // step):
        _widen_slice(coarse, zs[z], xs, line, plane)
        for y in range(len(ys)):
            j = int(ys[y])
            near, far = plane[j], plane[min(j + 1, len(plane) - 1)]
            row, share = values[z, y], ys[y] - np.float32(j)
            for x in range(len(row)):
                row[x] -= near[x] + share * (far[x] - near[x])


@kernel
def _quantise(
    values: Floats,
    gain: Floats,
    zs: Floats,
    ys: Floats,
    xs: Floats,
    most: np.float32,
    out: NDArray,
    first: int,
    step: int,
) -> None:
    line = np.empty(gain.shape[2] + 1, np.float32)
    plane = np.empty((gain.shape[1], len(xs)), np.float32)
    for z in range(first * len(zs) // step, (first + 1) * len(zs) // step):
        _widen_slice(gain, zs[z], xs, line, plane)
        for y in range(len(ys)):
            j = int(ys[y])
            near, far = plane[j], plane[min(j + 1, len(plane) - 1)]
            row, target, share = values[z, y], out[z, y], ys[y] - np.float32(j)
            for x in range(len(row)):
                scaled = row[x] * (near[x] + share * (far[x] - near[x])) + np.float32(0.5)
                target[x] = np.int32(min(max(scaled, np.float32(0)), most))


def peaks(values: Floats, threshold: float) -> tuple[NDArray[np.float64], Floats]:
    """The (z, y, x) of the local maxima above the threshold, between voxels, and their heights."""
    found = np.vstack(
        in_threads(lambda i, step: _peaks(values, np.float32(threshold), i, step), values.size)
    )
    return found[:, :3].astype(float), found[:, 3]


@kernel
def _peaks(values: Floats, threshold: np.float32, first: int, step: int) -> Floats:
    depth, height, width = values.shape
    found, count, flags = np.empty((1024, 4), np.float32), 0, np.zeros(width, np.uint8)
    for z in range(first * depth // step, (first + 1) * depth // step):
        front, back = max(z - 1, 0), min(z + 1, depth - 1)
        for y in range(1, height - 1):
            row, above, below = values[z, y], values[z, y - 1], values[z, y + 1]
            before, behind, flagged = values[front, y], values[back, y], 0
            for x in range(width - 2):
                beside = max(max(row[x], row[x + 2]), max(above[x + 1], below[x + 1]))
                beside = max(beside, max(before[x + 1], behind[x + 1]))
                flags[x] = (row[x + 1] >= beside) & (row[x + 1] > threshold)
                flagged |= flags[x]
            for x in range(1, width - 1 if flagged else 0):
                if flags[x - 1] and _is_highest(values, front, back, z, y, x):
                    if count == len(found):
                        found = np.concatenate((found, found))
                    found[count, 0] = z + _vertex(before[x], row[x], behind[x])
                    found[count, 1] = y + _vertex(above[x], row[x], below[x])
                    found[count, 2] = x + _vertex(row[x - 1], row[x], row[x + 1])
                    found[count, 3] = row[x]
                    count += 1
    return found[:count]


@kernel
def _is_highest(values: Floats, front: int, back: int, z: int, y: int, x: int) -> bool:
    """Of two equal neighbours, only the first counts."""
    for k in range(front, back + 1):
        for j in range(y - 1, y + 2):
            for i in range(x - 1, x + 2):
                earlier = 9 * (k - z) + 3 * (j - y) + (i - x) < 0
                excess = values[k, j, i] - values[z, y, x]
                if excess > 0 or (excess == 0 and earlier):
                    return False
    return True


@kernel
def _vertex(before: np.float32, top: np.float32, after: np.float32) -> float:
    """Where the parabola through three values peaks, from the middle one."""
    bend = 2.0 * top - before - after
    return float(0.5 * (after - before) / bend) if bend > 0 else 0.0


def least_curvature(values: Floats) -> Floats:
    """The weaker of the two downward curvatures within each slice: high on blobs, not on ridges."""
    out = np.zeros(values.shape, np.float32)
    in_threads(lambda first, step: _least_curvature(values, out, first, step), values.size)
    return out


@kernel
def _least_curvature(values: Floats, out: Floats, first: int, step: int) -> None:
    half, quarter = np.float32(0.5), np.float32(0.25)
    for z in range(first * len(out) // step, (first + 1) * len(out) // step):
        for y in range(1, out.shape[1] - 1):
            above, row, below, target = values[z, y - 1], values[z, y], values[z, y + 1], out[z, y]
            for x in range(len(row) - 2):
                xx = row[x + 1] - half * (row[x] + row[x + 2])
                yy = row[x + 1] - half * (above[x + 1] + below[x + 1])
                xy = quarter * (above[x] - above[x + 2] - below[x] + below[x + 2])
                target[x + 1] = xx + yy - np.sqrt((xx - yy) * (xx - yy) + xy * xy)


@kernel
def lit_spans(values: Floats) -> tuple[NDArray[np.int32], int]:
    """For each row (z, y), its first voxel that is not zero and one past its last; and how many."""
    depth, height, width = values.shape
    spans, total = np.zeros((depth, height, 2), np.int32), 0
    for z in range(depth):
        for y in range(height):
            row, count = values[z, y], 0
            for x in range(width):
                count += row[x] != 0
            if count:
                start, stop = 0, width
                while row[start] == 0:
                    start += 1
                while row[stop - 1] == 0:
                    stop -= 1
                spans[z, y, 0], spans[z, y, 1], total = start, stop, total + count
    return spans, total


@kernel
def fill_rows(values: Floats, spans: NDArray, with_zero: bool) -> None:
    """Outside each row's span, put zero or else the value at the span's nearer end."""
    for z in range(values.shape[0]):
        for y in range(values.shape[1]):
            row, start, stop = values[z, y], spans[z, y, 0], spans[z, y, 1]
            for x in range(start):
                row[x] = 0 if with_zero or stop == 0 else row[start]
            for x in range(stop, len(row)):
                row[x] = 0 if with_zero or stop == 0 else row[stop - 1]
