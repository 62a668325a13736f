"""Both presets beside general optical flow, each peer with its defaults and tuned, in one run."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import bootstrap

import sphereflow_lib as sf

from .measuring import print_table, seconds
from .nuclei import Pair, linked_pairs
from .peers import PEERS, TUNED_VOLUMES, Flow
from .specimens import further_pairs

OURS = "refined, brightness"
_SLOW = 60  # seconds; a peer slower than this is spared the two pairs that end in the third frame


@dataclass
class Row:
    """One method's flow for each pair, its time on the first, and its tuned settings."""

    flows: dict[str, Flow] = field(default_factory=dict)
    time: float = 0.0
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)


def ours(preset: str, law: str, pair: Pair) -> Flow:
    return partial(sf.estimate_motion(pair.recording, law, preset).velocity, 0)


def tuned(peer: Callable[..., Flow], candidates: list[dict[str, Any]], pairs: list[Pair]) -> Row:
    """The best candidate on each specimen's first pair is used on all its pairs."""
    row, best = Row(), {}
    for number, pair in enumerate(pairs):
        if row.time > _SLOW and number in (1, 2):
            continue
        specimen, tries = "beetle" if pair.name == "beetle" else "zebrafish", []
        for options in [row.settings[specimen]] if specimen in row.settings else candidates:
            start = time.perf_counter()
            flow = peer(pair, **options)
            error = pair.errors(flow(pair.points)).mean()
            tries.append(
                {
                    "error": error,
                    "time": time.perf_counter() - start,
                    "flow": flow,
                    "options": options,
                }
            )
        best = min(tries, key=lambda attempt: attempt["error"])
        row.flows[pair.name], row.settings[specimen] = best["flow"], best["options"]
        row.time = row.time or best["time"]
    return row


def difference(errors: NDArray, our_errors: NDArray) -> str:
    """The mean of a peer's errors less ours, with its 95% interval by a bootstrap over nuclei."""
    excess = errors - our_errors
    low, high = bootstrap((excess,), np.mean, method="percentile", rng=0).confidence_interval
    return f"{excess.mean():+.3f} ({low:+.3f}, {high:+.3f})"


def closure(flows: dict[str, Flow], pairs: list[Pair]) -> float | str:
    """How far two steps end from the one long step, at every nucleus. It needs no centroids."""
    if any(pair.name not in flows for pair in pairs[:3]):
        return ""
    first, second, both = (flows[pair.name] for pair in pairs[:3])
    cells = pairs[0].detected
    halfway = cells + first(cells)
    miss = halfway + second(halfway) - cells - both(cells)
    return float(np.linalg.norm(np.cross(miss, pairs[0].normals_near(cells)), axis=1).mean())


def further_pair(pair: Pair) -> float:
    """What each pair adds in a recording of ten frames."""
    long = sf.open_recording(pair.volumes[[0, 1] * 5], voxel_size=pair.voxel_size)
    times = [
        seconds(partial(sf.estimate_motion, recording), 3) for recording in (long, pair.recording)
    ]
    return (times[0] - times[1]) / 8


def main() -> None:
    pairs = [*linked_pairs(), *further_pairs()]
    rows = {"no motion": Row({pair.name: np.zeros_like for pair in pairs})}
    for name, (peer, candidates) in PEERS.items():
        rows[name] = tuned(peer, candidates, pairs)
    for preset, law in product(["paper", "refined"], ["brightness", "mass"]):
        # The paper's constants are for a specimen of the zebrafish's size.
        suited = [pair for pair in pairs if preset == "refined" or pair.name != "beetle"]
        flows = {pair.name: ours(preset, law, pair) for pair in suited}
        rows[f"{preset}, {law}"] = Row(flows, seconds(partial(ours, preset, law, pairs[0])))
    # The machine's speed drifts, so the peer is timed again just beside our own method.
    peer, options = PEERS[TUNED_VOLUMES][0], rows[TUNED_VOLUMES].settings["zebrafish"]
    rows[TUNED_VOLUMES].time = unit = seconds(partial(peer, pairs[0], **options), 1)
    further = further_pair(pairs[0])

    errors = {
        name: [
            p.errors(row.flows[p.name](p.points)) if p.name in row.flows else None for p in pairs
        ]
        for name, row in rows.items()
    }
    names = [f"{p.name} ({len(p.points)} of {len(p.detected)} nuclei)" for p in pairs]
    table = []
    for name, row in rows.items():
        means = ["" if e is None else f"{e.mean():.3f}" for e in errors[name]]
        cost = [f"{row.time:.3g} s", f"{unit / row.time:.3g}"] if row.time else ["", ""]
        table.append([name, *means, closure(row.flows, pairs) if row.time else "", *cost])
    print_table(
        ["mean error, µm", *names, "closure", "time", "times the tuned peer's speed"], table
    )
    print(
        f"Each further pair takes {further:.2f} s: {unit / further:.0f} times the peer's speed.\n"
    )
    print_table(
        ["error less ours, µm (95% interval)", *(pair.name for pair in pairs)],
        (
            [
                name,
                *(
                    "" if e is None or o is None else difference(e, o)
                    for e, o in zip(errors[name], errors[OURS], strict=True)
                ),
            ]
            for name in rows
            if name not in (OURS, "no motion")
        ),
    )
    chosen = (
        [name, *map(str, row.settings.values())]
        for name, row in rows.items()
        if any(row.settings.values())
    )
    print_table(["settings chosen", "zebrafish", "beetle"], chosen)
