"""Both presets beside scikit-image's optical flow: error, time and memory, in one run."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates
from skimage.registration import optical_flow_ilk, optical_flow_tvl1

import sphereflow_lib as sf
from sphereflow_lib import paper_method, planning, projection, refined_method, refinement

from .measuring import forget_grids, peak_megabytes, print_table, seconds
from .nuclei import Pair, linked_pairs

METHODS = list(product(["paper", "refined"], ["brightness", "mass"]))
STAGES: list[tuple[str, Any, str]] = [
    ("scales", paper_method, "choose_scales"),
    ("scales", refined_method, "choose_scales"),
    ("detection", planning, "_detect"),
    ("surface fit", paper_method, "fit"),
    ("surface fit", refined_method, "fit"),
    ("projection or blurring", projection.Band, "_sample"),
    ("projection or blurring", refinement, "Blurred"),
    ("assembly or warping", paper_method, "assemble"),
    ("assembly or warping", refinement._Stage, "_linearise"),
    ("assembly or warping", refinement, "accumulate"),
    ("solve", paper_method, "solve"),
    ("solve", refinement, "cg"),
]


def ours(preset: str, law: str, pair: Pair) -> NDArray:
    return sf.estimate_motion(pair.recording, law, preset).velocity(0, pair.points)


def on_volumes(pair: Pair) -> NDArray:
    flow = optical_flow_ilk(*(pair.volumes.astype(np.float32) / 255))
    voxels = (pair.points[:, ::-1] / pair.voxel_size).T
    at_nuclei = np.column_stack([map_coordinates(part, voxels, order=1) for part in flow])
    return (at_nuclei * pair.voxel_size)[:, ::-1]


def on_top_view(method: Callable[..., NDArray], pair: Pair) -> NDArray:
    """Planar flow between maximum projections, lifted along z into the tangent plane."""
    flow = method(*(pair.volumes.max(axis=1).astype(np.float32) / 255))
    pixels = (pair.points[:, 1::-1] / pair.voxel_size[1:]).T
    at_nuclei = np.column_stack([map_coordinates(part, pixels, order=1) for part in flow])
    planar = (at_nuclei * pair.voxel_size[1:])[:, ::-1]
    return np.c_[planar, -(planar * pair.normals[:, :2]).sum(axis=1) / pair.normals[:, 2]]


def stage_times(work: Callable[[], object], repeats: int = 5) -> dict[str, float]:
    """The mean seconds spent in each stage."""
    spent: Counter[str] = Counter()

    def clocked(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            start = time.perf_counter_ns()
            result = function(*arguments, **keywords)
            spent[stage] += time.perf_counter_ns() - start
            return result

        return call

    with ExitStack() as patches:
        for stage, owner, name in STAGES:
            patches.enter_context(patch.object(owner, name, clocked(stage, getattr(owner, name))))
        for _ in range(repeats):
            forget_grids()
            clocked("all", work)()
    spent["the rest"] = 2 * spent["all"] - spent.total()
    names = [*dict.fromkeys(stage for stage, *_ in STAGES), "the rest", "all"]
    return {name: spent[name] / 1e9 / repeats for name in names}


def _rows(pairs: list[Pair]) -> Iterator[list[object]]:
    def errors(method: Callable[[Pair], NDArray]) -> list[float]:
        return [float(pair.errors(method(pair)).mean()) for pair in pairs]

    yield ["no motion", *errors(lambda pair: 0 * pair.points), "", "", ""]
    start = time.perf_counter()
    peer = errors(on_volumes)
    peer_time = (time.perf_counter() - start) / len(pairs)
    yield ["`optical_flow_ilk`, volumes", *peer, f"{peer_time:.0f} s", 1, ""]
    for planar in (optical_flow_ilk, optical_flow_tvl1):
        method = partial(on_top_view, planar)
        took = seconds(partial(method, pairs[0]), 1)
        name = f"`{planar.__name__}`, top view"
        yield [name, *errors(method), f"{took:.2f} s", round(peer_time / took), ""]
    for preset, law in METHODS:
        method = partial(ours, preset, law)
        took, memory = seconds(partial(method, pairs[0])), peak_megabytes(method, pairs[0])
        cost = [f"{took:.2f} s", round(peer_time / took), f"{memory:.0f} MB"]
        yield [f"{preset}, {law}", *errors(method), *cost]


def main() -> None:
    pairs = linked_pairs()
    names = [f"{pair.name} ({len(pair.points)} nuclei)" for pair in pairs]
    print_table(["mean error, µm", *names, "time", "times faster", "peak memory"], _rows(pairs))
    times = [stage_times(partial(ours, preset, law, pairs[0])) for preset, law in METHODS]
    rows = [[stage, *(column[stage] for column in times)] for stage in times[0]]
    print_table(["stage, s", *(", ".join(method) for method in METHODS)], rows)
