"""Cell centres from a table: plain CSV, or an export of TrackMate, Imaris or napari."""

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ._images.selection import checked_voxel_size
from ._images.stack import MAX_FRAMES
from ._tables import text
from ._tables.columns import Layout, axis_of, find_layout, is_header
from ._units import means_voxels, micrometres, seconds

__all__ = ["read_centres"]

_MISSING = {"", "na", "nan", "n/a", "#n/a", "none", "null", "-"}
_SUMMARIES = {"total", "grand total", "sum", "mean", "average", "median"}


def read_centres(
    path: str | os.PathLike[str],
    *,
    voxel_size: Sequence[float] | None = None,
    unit: str | None = None,
    first_frame: int | None = None,
    columns: Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> dict[int, np.ndarray]:
    """Read {t: (n, 3) centres, (x, y, z) in µm}, with t counted from 0 as in a recording.

    The result can replace detection, as `estimate_motion(recording, centres=...)`. A frame
    with no rows has no key. Whatever the file leaves in doubt is asked for, in a ValueError.

    Parameters
    ----------
    voxel_size
        (z, y, x) in µm, for coordinates that count voxels, as napari's do.
    unit
        Of the coordinates, in place of the table's: "um", "nm", "mm", ... or "voxel".
        A table that states none is in µm.
    first_frame
        The table's number for t = 0; rows of earlier frames are left out. It is 1 for Imaris
        and 0 for every other table, which therefore keeps its numbers.
    columns
        The titles of the frame, x, y and z columns, where they are not recognised.
    encoding, decimal
        The text encoding and the decimal mark, "." or ",", where they cannot be told.
    """
    file = Path(path).expanduser()
    if columns is not None and (isinstance(columns, str) or len(columns) != 4):
        raise ValueError(f"columns={columns!r} cannot be used. Give four titles: (frame, x, y, z).")
    if first_frame is not None and not isinstance(first_frame, int | np.integer):
        raise ValueError(f"first_frame={first_frame!r} cannot be used. Give a whole number.")
    content = text.read_text(file, encoding)
    table = text.find_table(file.name, content, lambda titles: is_header(titles, columns))
    if table is None:
        raise ValueError(
            f"{file.name} has no header row with the columns {', '.join(columns or 'xyz')}. "
            "Add one, such as frame,x,y,z, or give their titles with columns=(frame, x, y, z). "
            "From TrackMate export the spots, and from Imaris the statistic Position."
        )
    separator, titles, rows = table
    layout = find_layout(file.name, titles, columns)
    cells = _gather(file.name, titles, rows, layout)
    values = text.numbers(file.name, cells.columns, cells.lines, separator, decimal)
    points = values[:, :3] * _scales(file.name, cells.units, unit, voxel_size)
    frames = _frames(file.name, values[:, 3], cells.lines, layout, first_frame)

    order = np.argsort(frames, kind="stable")
    keys, starts = np.unique(frames[order], return_index=True)
    groups = np.split(points[order], starts[1:])
    return {int(t): group for t, group in zip(keys, groups, strict=True) if t >= 0}


@dataclass
class _Cells:
    """The text of x, y, z and the frame, with the line and the three units of each row."""

    columns: list[list[str]] = field(default_factory=lambda: [[], [], [], []])
    lines: list[int] = field(default_factory=list)
    units: list[tuple[str, ...]] = field(default_factory=list)


def _gather(name: str, titles: list[str], rows: Iterator[text.Row], layout: Layout) -> _Cells:
    cells, units, unplaced = _Cells(), layout.units, []
    for line, row in rows:
        position = [row[i] for i in layout.position]
        frame = "0" if layout.frame is None else row[layout.frame]
        if row[0].casefold().rstrip(":") in _SUMMARIES:
            unplaced.append(line)
            continue
        if not any(map(str.isdigit, "".join(position))) or row == titles:
            # TrackMate follows its header with two rows of other titles and one of units.
            if row == titles or [axis_of(cell) for cell in position] == list("xyz"):
                continue
            if all(cell.casefold() in _MISSING for cell in position):
                unplaced.append(line)
                continue
            if all(_is_unit(cell) for cell in position):
                units = tuple(cell.strip("()[] ") for cell in position)
                if layout.frame_may_be_time and seconds(1, frame.strip("()[] ")):
                    raise ValueError(f"{name} has times in {frame}. Add a column called frame.")
                continue
        for column, cell in zip(cells.columns, (*position, frame), strict=True):
            column.append(cell)
        own_unit = "" if layout.unit_column is None else row[layout.unit_column]
        cells.units.append((own_unit,) * 3 if own_unit else units)
        cells.lines.append(line)
    if not cells.lines:
        raise ValueError(f"{name} has a header but no centres. Export the table again.")
    if unplaced:
        warnings.warn(
            f"{name}: left out {len(unplaced)} row(s) with a total or with no position, the first "
            f"on line {unplaced[0]}.",
            stacklevel=3,
        )
    return cells


def _is_unit(cell: str) -> bool:
    return bool(re.fullmatch(r"[(\[].*[)\]]", cell) or micrometres(1, cell) or means_voxels(cell))


def _scales(
    name: str, stated: list[tuple[str, ...]], unit: str | None, voxel_size: Sequence[float] | None
) -> np.ndarray:
    """µm per unit of x, y and z, for each row."""
    voxel = None if voxel_size is None else checked_voxel_size(voxel_size)[::-1]

    def scale(spelling: str, axis: int) -> float:
        if not means_voxels(spelling):
            if size := micrometres(1, spelling or "µm"):
                return size
            raise ValueError(
                f"The unit {spelling!r} for {name} is not known. Give unit='um', 'nm', 'mm' or "
                "'voxel', or the file's `encoding`."
            )
        if voxel is None:
            raise ValueError(f"{name} counts voxels. Give voxel_size=(z, y, x) in µm.")
        return voxel[axis]

    if unit is not None:
        return np.array([scale(unit, axis) for axis in range(3)])
    kinds = set(stated)
    if any("" in kind for kind in kinds):
        if any(u and micrometres(1, u) != 1 for kind in kinds for u in kind):
            raise ValueError(f"{name} states a unit for only some coordinates. Give `unit`.")
        if voxel is not None and kinds == {("", "", "")}:
            warnings.warn(
                f"{name} states no unit and is read as µm, so voxel_size is not used. Give "
                "unit='voxel' if it counts voxels, or unit='um' to confirm.",
                stacklevel=3,
            )
    scales = {kind: [scale(u, axis) for axis, u in enumerate(kind)] for kind in kinds}
    return np.array([scales[kind] for kind in stated])


def _frames(
    name: str, numbers: np.ndarray, lines: list[int], layout: Layout, first_frame: int | None
) -> np.ndarray:
    """The table's frame numbers as t."""
    # napari stores the frame of a point as a float, with rounding errors.
    whole = np.rint(numbers)
    for row in np.flatnonzero((abs(numbers - whole) > 1e-6) | (abs(whole) > MAX_FRAMES))[:1]:
        raise ValueError(
            f"{name}, line {lines[row]}: {numbers[row]:g} is not a frame number, which is whole "
            f"and at most {MAX_FRAMES:,}. If that column holds times, add one called frame."
        )
    frames = whole.astype(int)
    steps = np.diff(np.unique(frames))
    if layout.frame_may_be_time and steps.size and steps.min() > 1:
        raise ValueError(
            f"The time column of {name} goes in steps of {steps.min()} or more, so it may hold "
            "seconds or minutes. Give frame numbers, in a column called frame."
        )
    frames -= layout.first_frame if first_frame is None else first_frame
    if first_frame is None and frames.min() < 0:
        raise ValueError(
            f"{name}, line {lines[frames.argmin()]}: frame {whole.min():g} comes before the first, "
            f"{layout.first_frame}. Give the table's number for t = 0 as `first_frame`."
        )
    if frames.max() < 0:
        raise ValueError(f"{name} ends at frame {whole.max():g}. Give a smaller `first_frame`.")
    return frames
