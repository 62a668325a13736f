"""Random pairs of frames: shape, density, size, noise, haze, speed and faults, all from a seed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphereflow_lib.sphere import normalise
from sphereflow_lib.synthetic import Embryo, Microscope

NUCLEUS_WIDTH = 16.7  # µm, at a quarter of its height
MOST_VOXELS = 8e6  # a frame; finer voxels therefore come with a smaller embryo
ACCIDENTS = ["lost slices", "another hour", "black frame", "noise frame"]


@dataclass(frozen=True)
class Trial:
    """Two volumes, how the cells at `points` truly moved, and what made them."""

    volumes: NDArray
    voxel_size: tuple[float, ...]
    points: NDArray
    displacements: NDArray
    law: str
    accident: str | None
    arguments: dict[str, Any]


def draw(seed: int) -> Trial:
    rng = np.random.default_rng([seed, 10])

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def sometimes(share: float, value: Any, otherwise: Any = 0) -> Any:
        return value if rng.random() < share else otherwise

    pixel = NUCLEUS_WIDTH / sometimes(0.15, between(12, 40), between(3, 12))
    smear, closed = rng.uniform(1, 2.7), bool(rng.random() < 0.4)
    depth = max(pixel, smear * NUCLEUS_WIDTH / between(3, 10))
    length = sometimes(0.35, rng.uniform(1.3, 2.5), 1.0)
    room = (MOST_VOXELS * pixel**2 * depth / length / (8 if closed else 4.4)) ** (1 / 3) - 35
    radius = float(np.clip(room, 60, rng.uniform(90, 260)))
    area = (4 if closed else 1.18) * np.pi * radius**2 * (0.2 + 0.8 * length)
    spacing = NUCLEUS_WIDTH * between(1.35, 3.2)
    microscope = Microscope(
        photons=between(8, 1000),
        haze=sometimes(0.6, between(0.1, 2)),
        yolk=sometimes(0.5, between(0.2, 1.5)),
        fading=sometimes(0.4, rng.uniform(0.3, 0.85)),
        vignetting=sometimes(0.3, rng.uniform(0.3, 0.7)),
        stripes=sometimes(0.25, rng.uniform(0.05, 0.25)),
        hot_pixels=sometimes(0.25, between(1e-4, 3e-3)),
        bleaching=sometimes(0.5, rng.uniform(0.02, 0.4)),
        flicker=sometimes(0.3, 0.1),
        padding=sometimes(0.2, int(rng.uniform(0.1, 0.4) * radius / pixel)),
    )
    arguments = {
        "law": str(rng.choice(["brightness", "mass"])),
        "closed": closed,
        "cells": max(25, int(area / spacing**2)),
        "radius": radius,
        "length": length,
        "smear": smear,
        "voxel_size": (depth, pixel, pixel),
        "speed": sometimes(0.1, between(3, 8), between(0.4, 2.5)),
        "drift": sometimes(
            0.25,
            rng.uniform(0.5, 3) * spacing * normalise(rng.normal(size=3) * [1, 1, 0.3]),
            np.zeros(3),
        ),
        "turn": sometimes(0.2, rng.uniform(3, 25) * normalise(rng.normal(size=3)), np.zeros(3)),
        "microscope": sometimes(0.85, microscope, None),
    }
    embryo = Embryo(frames=2, seed=seed, **arguments)
    volumes = np.stack([embryo[0], embryo[1]])
    accident, t = sometimes(0.12, str(rng.choice(ACCIDENTS)), None), int(rng.integers(2))
    if accident == "lost slices":
        volumes[t, int(np.median(embryo.centres(t)[:, 2]) / depth) :] = 0
    elif accident == "another hour":
        volumes[t] = Embryo(frames=2, seed=seed + 10**6, **arguments)[t]
    elif accident == "black frame":
        volumes[t] = 0
    elif accident == "noise frame":
        volumes[t] = rng.poisson(np.median(volumes[t]) + 1, volumes[t].shape)
    points, moved = embryo.centres(0), embryo.displacements(0)
    extent = np.multiply(volumes.shape[1:], embryo.voxel_size)[::-1]
    seen = (abs(np.array([points, points + moved]) / extent - 0.5) < 0.5).all(axis=(0, 2))
    return Trial(
        volumes, embryo.voxel_size, points[seen], moved[seen], embryo.law, accident, arguments
    )
