"""The refined preset with no tuning: changed recordings, other embryos, and its confidence."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.stats import spearmanr

import sphereflow_lib as sf
from sphereflow_lib.synthetic import Embryo

from .measuring import print_table
from .nuclei import Pair, linked_pairs, synthetic_pair

LAWS = ["brightness", "mass"]


def variations(pair: Pair) -> Iterator[Pair]:
    yield replace(pair, name="as recorded")
    flip, depth = np.array([1, 1, -1]), (pair.volumes.shape[1] - 1) * pair.voxel_size[0]
    moved = (pair.points * flip + [0, 0, depth], pair.displacements * flip, pair.normals * flip)
    yield Pair("upside down", pair.volumes[:, ::-1], pair.voxel_size, *moved, moved[0])
    small = (
        tuple(size / 10 for size in pair.voxel_size),
        pair.points / 10,
        pair.displacements / 10,
    )
    yield Pair("a tenth of the size", pair.volumes, *small, pair.normals, small[1])
    camera = np.random.default_rng(0).normal(200, 10, pair.volumes.shape)
    twelve_bits = (pair.volumes * 15.0 + camera).astype(np.uint16)
    yield replace(pair, name="12 bits, offset 200, read noise 10", volumes=twelve_bits)


def debris_shift(pair: Pair, height: float) -> float:
    """How far, at most, a saturated ball of radius 20 µm at this height moves the surface."""
    clean = sf.estimate_motion(pair.recording)
    foot = clean.directions(pair.points[np.argsort(pair.points[:, 2])[len(pair.points) // 2]])
    middle = (clean.positions(0, foot) + height * foot)[0, ::-1]
    axes = np.ogrid[tuple(slice(size) for size in pair.volumes.shape[1:])]
    squares = [(a * v - m) ** 2 for a, v, m in zip(axes, pair.voxel_size, middle, strict=True)]
    volumes = np.where(squares[0] + squares[1] + squares[2] < 20**2, 255, pair.volumes)
    dirty = sf.estimate_motion(replace(pair, volumes=volumes).recording)
    points = clean.positions(0, clean.directions(pair.points))
    return float(
        np.linalg.norm(dirty.positions(0, dirty.directions(points)) - points, axis=1).max()
    )


def relative_error(pair: Pair, law: str) -> str:
    errors = pair.errors(sf.estimate_motion(pair.recording, law).velocity(0, pair.points))
    return f"{errors.mean() / pair.errors(0 * pair.points).mean():.3f}"


def ranking(pair: Pair, law: str) -> list[object]:
    motion = sf.estimate_motion(pair.recording, law)
    errors, trust = pair.errors(motion.velocity(0, pair.points)), motion.confidence(0, pair.points)
    quarters = [float(part.mean()) for part in np.array_split(errors[np.argsort(trust)], 4)]
    return [f"{pair.name}, {law}", *quarters, float(spearmanr(trust, errors).statistic)]


def main() -> None:
    pairs = linked_pairs()
    rows: list[list[object]] = [
        [pair.name, *(relative_error(pair, law) for law in LAWS)] for pair in variations(pairs[0])
    ]
    print_table([f"relative error, {pairs[0].name}", *LAWS], rows)
    shifts = [f"{debris_shift(pairs[0], height):.2f} µm" for height in (-70, 70)]
    print(f"Debris 70 µm below and above the layer moves the surface by {' and '.join(shifts)}.\n")

    embryos = {
        "brightness conserved": Embryo("real", seed=11),
        "mass conserved": Embryo("real", "mass", seed=12),
        "three times as fast": Embryo("real", seed=13, speed=3),
        "three times the speckle": Embryo("real", seed=14, noise=3),
        "closed sphere": Embryo("real", seed=15, closed=True),
    }
    rows = []
    for name, embryo in embryos.items():
        pair = synthetic_pair(embryo)
        found = [sf.estimate_motion(pair.recording, law).velocity(0, pair.points) for law in LAWS]
        rows.append([name, *(float(pair.errors(v).mean()) for v in [0 * pair.points, *found])])
    print_table(["mean error on synthetic embryos, µm", "no motion", *LAWS], rows)

    header = ["mean error by confidence, µm", "lowest quarter", "second", "third", "highest"]
    print_table([*header, "Spearman"], (ranking(pair, law) for pair in pairs for law in LAWS))
