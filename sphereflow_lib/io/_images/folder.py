"""A recording spread over many TIFF files, placed by the numbers in their names."""

import itertools
import math
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .stack import Index, Stack
from .tiff import files_of_set, tiff_stack

_SUFFIXES = (".tif", ".tiff", ".lsm", ".btf", ".tf8")
# The word before a number in a file name, as in embryo_t003_ch1.tif.
_WORDS = {
    **dict.fromkeys(["t", "tp", "tm", "time", "timepoint", "frame"], "T"),
    **dict.fromkeys(["z", "slice", "plane"], "Z"),
    **dict.fromkeys(["c", "ch", "chn", "channel", "w"], "C"),
    **dict.fromkeys(["p", "s", "pos", "position", "xy"], "P"),
}
_BY_LIST = "or give open_recording a list of the files, in order"


def folder_stack(folder: Path, position: int | None) -> Stack:
    """Describe the TIFF files in a folder as one recording."""
    # Names with a leading dot include the ._ twin that macOS gives each file on a shared drive.
    paths = sorted(
        path
        for path in folder.iterdir()
        if path.suffix.lower() in _SUFFIXES and not path.name.startswith(".") and not path.is_dir()
    )
    if not paths:
        raise ValueError(
            f"{folder} holds no TIFF file and is not an OME-Zarr store. Give the folder that "
            "holds the frames themselves."
        )
    members = files_of_set(paths[0])
    if members and (strays := [path.name for path in paths if path.name not in members]):
        raise ValueError(
            f"{folder.name} holds an OME-TIFF set and also {strays[0]}. Give the path of one file "
            "of the recording that you want."
        )
    if members or len(paths) == 1:
        return tiff_stack(paths[0], position)

    axes, numbers, ordered = _arrange(folder.name, paths)
    stack = _joined(folder.name, ordered, axes, tuple(len(values) for values in numbers))
    return replace(stack, labels=numbers[0]) if axes[0] == "T" else stack


def list_stack(paths: Sequence[Path]) -> Stack:
    """Describe files that hold one frame each, in the order given."""
    return _joined(paths[0].parent.name, paths, "T", (len(paths),))


def _arrange(name: str, paths: list[Path]) -> tuple[str, list[list[int]], list[Path]]:
    """An axis for each number that varies among the names, its values, and the files in order."""
    parts = {path: re.split(r"([0-9]+)", path.stem.lower()) for path in paths}
    words = parts[paths[0]][::2]
    for path in paths:
        if parts[path][::2] != words:
            raise ValueError(
                f"{name} holds {paths[0].name} and {path.name}, which differ in more than their "
                f"numbers. Keep one series in the folder, {_BY_LIST}."
            )
    numbers = np.array([[int(n) for n in parts[path][1::2]] for path in paths], dtype=object)
    varying = [i for i in range(len(words) - 1) if len(set(numbers[:, i])) > 1]
    # Later numbers add nothing once one tells all files apart: they are clock times, say.
    if varying and len(set(numbers[:, varying[0]])) == len(paths):
        varying = varying[:1]
    letters = {i: _WORDS.get(re.split("[^a-z]", words[i].rstrip("_- ="))[-1], "?") for i in varying}
    if "T" not in letters.values() and list(letters.values()).count("?") == 1:
        letters = {i: letter.replace("?", "T") for i, letter in letters.items()}
    varying.sort(key=lambda i: letters[i] != "T")

    places: dict[tuple[int, ...], Path] = {}
    for path, row in zip(paths, numbers, strict=True):
        if (twin := places.setdefault(tuple(row[varying]), path)) != path:
            raise ValueError(
                f"{name} holds {twin.name} and {path.name}, which have the same number. "
                f"Remove one, {_BY_LIST}."
            )
    values = [sorted(set(numbers[:, i])) for i in varying]
    for i, found in zip(varying, values, strict=True):
        if letters[i] in "TZ?":
            _check_steps(name, found, dict(zip(numbers[:, i], paths, strict=True)))
    for place in itertools.product(*values):
        if place not in places:
            lacking = ", ".join(f"{letters[i]} = {n}" for i, n in zip(varying, place, strict=True))
            raise ValueError(f"{name} has no file for {lacking}. Restore it, {_BY_LIST}.")
    return "".join(letters[i] for i in varying), values, [places[p] for p in sorted(places)]


def _check_steps(name: str, numbers: list[int], paths: dict[int, Path]) -> None:
    # Passing over a gap would make the cells seem to jump.
    step = min(b - a for a, b in itertools.pairwise(numbers))
    for a, b in itertools.pairwise(numbers):
        if b - a != step:
            raise ValueError(
                f"{name} has a gap: number {a + step} is missing between {paths[a].name} and "
                f"{paths[b].name}. Restore it, {_BY_LIST}."
            )
    if step > 1:
        warnings.warn(
            f"The files in {name} are numbered in steps of {step}, with a gap after each. They are "
            "read as consecutive: check the frame interval.",
            stacklevel=2,
        )


def _joined(name: str, paths: Sequence[Path], axes: str, counts: tuple[int, ...]) -> Stack:
    stacks = [tiff_stack(path) for path in paths]
    first = stacks[0]
    for stack in stacks:
        if (stack.axes, stack.shape, stack.dtype) != (first.axes, first.shape, first.dtype):
            raise ValueError(
                f"{stack.name} is {stack.axes} {stack.shape} {stack.dtype}, but {first.name} is "
                f"{first.axes} {first.shape} {first.dtype}. Export all frames alike."
            )
    agreed = all(
        math.isclose(a or 0, b or 0, rel_tol=1e-4)
        for stack in stacks
        for a, b in zip(stack.voxel_size, first.voxel_size, strict=True)
    )
    # The files are the frames, so their pages can only be slices.
    inner = "ZYX" if "T" in axes and "Z" not in axes and first.axes == "?YX" else first.axes
    if not agreed:
        warnings.warn(f"The files in {name} disagree about the voxel size.", stacklevel=2)
    return Stack(
        name=name,
        format=f"{len(paths)} files of {first.format}",
        axes=axes + inner,
        shape=counts + first.shape,
        dtype=first.dtype,
        read=partial(_read, [stack.read for stack in stacks], counts),
        voxel_size=first.voxel_size if agreed else (None, None, None),
        frame_interval=first.frame_interval,
        calibration=first.calibration,
    )


def _read(readers: list[Callable[[Index], Any]], counts: tuple[int, ...], index: Index) -> Any:
    files, inside = np.arange(len(readers)).reshape(counts)[index[: len(counts)]], len(counts)
    if files.ndim == 0:
        return readers[files](index[inside:])
    parts = np.stack([readers[file](index[inside:]) for file in files.flat])
    return parts.reshape(files.shape + parts.shape[1:])
