"""Right, or warned of? Random recordings with known motion, and tracks through a hundred frames."""

import multiprocessing
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.spatial import cKDTree

import sphereflow_lib as sf
from sphereflow_lib import analysis
from sphereflow_lib.synthetic import Embryo, Microscope

from .measuring import print_table
from .random_recordings import NUCLEUS_WIDTH, draw

# Seeds below 7000 were in view while the constants were chosen. After any change, take new ones.
SEEDS = range(7000, 7300)
OUTCOMES = ["right, no warning", "right, warned", "wrong, warned or refused", "wrong, no warning"]


def outcome(seed: int) -> tuple[str, str]:
    """The kind of recording and what came of it. Any warning counts, the surface's too."""
    trial = draw(seed)
    kind = "a ruined frame" if trial.accident else "whole frames"
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            motion = sf.estimate_motion(
                sf.open_recording(trial.volumes, voxel_size=trial.voxel_size), trial.law
            )
        except ValueError:
            return kind, OUTCOMES[2]
    error = np.linalg.norm(motion.velocity(0, trial.points) - trial.displacements, axis=1).mean()
    step = np.linalg.norm(trial.displacements, axis=1).mean()
    if error > step / 4 and error > NUCLEUS_WIDTH / 10:
        return kind, OUTCOMES[2 if said else 3]
    return kind, OUTCOMES[1 if said else 0]


def tracks(seed: int) -> list[object]:
    """A track is on its own nucleus if that, or a descendant of it, is the nearest at the end."""
    microscope = Microscope(300, haze=0.5, yolk=0.3, bleaching=0.015, flicker=0.05)
    embryo = Embryo(
        frames=100,
        seed=seed,
        cells=120,
        smear=1.8,
        voxel_size=(6, 3, 3),
        drift=(0.6, -0.4, 0.1),
        turn=(0, 0, 0.3),
        microscope=microscope,
    )
    ancestor = list(range(len(embryo.centres(0))))
    for t in range(99):
        ancestor += [ancestor[n] for n in cKDTree(embryo.centres(t)).query(embryo.divisions(t))[1]]
    ends = analysis.trajectories(sf.estimate_motion(embryo), embryo.centres(0))[-1]
    distance, nearest = cKDTree(embryo.centres(99)).query(np.nan_to_num(ends))
    own = (np.take(ancestor, nearest) == np.arange(len(ends))) & (distance < NUCLEUS_WIDTH / 2)
    return [seed, len(ends), f"{own.mean():.1%}", float(np.median(distance))]


def main() -> None:
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        results = list(pool.map(outcome, SEEDS))
        followed = list(pool.map(tracks, SEEDS[:2]))
    counts = Counter(results)
    rows = [
        [kind, *(counts[kind, o] for o in OUTCOMES)] for kind in ("whole frames", "a ruined frame")
    ]
    print_table([f"{len(SEEDS)} recordings", *OUTCOMES], rows)
    for label in OUTCOMES[1::2]:
        seeds = [seed for seed, result in zip(SEEDS, results, strict=True) if result[1] == label]
        print(f"Seeds that were {label}: {seeds}\n")
    print_table(
        ["seed", "tracks", "on their own nucleus after 99 steps", "median distance, µm"], followed
    )
