"""Axes and calibration of the TIFF family: Zeiss LSM, ImageJ, OME-TIFF and plain TIFF."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._units import micrometres, seconds
from . import ome, tiff_planes
from .stack import Index, Lengths, Stack, chosen_image

# tifffile's S is a colour sample, R a region and M a mosaic tile.
_LETTERS = {**{letter: letter for letter in "TZCYX"}, "S": "C", "R": "P", "M": "P"}
_FORMATS = {
    "lsm": "Zeiss LSM",
    "imagej": "ImageJ TIFF",
    "ome": "OME-TIFF",
    "mmstack": "Micro-Manager TIFF",
}
_SCREEN_DPI = (72, 96)  # what programs write when they know nothing


def tiff_stack(path: Path, position: int | None = None) -> Stack:
    """Describe a TIFF file. Of several images in it, `position` says whose shape counts."""
    parsed = tiff_planes.parse(path)
    number = chosen_image(len(parsed.series), position)
    series = parsed.series[number]
    letters = _LETTERS | ({"P": "P"} if series.kind == "lsm" else {})  # Elsewhere P is a phase.
    axes, shape = "".join(letters.get(a, "?") for a in series.axes), tuple(series.shape)
    read = partial(tiff_planes.read, path, number, shape)
    if len(parsed.series) > 1:
        # Equal images with no metadata were written one after another: as frames, or as slices.
        alike = all((s.shape, s.dtype) == (shape, series.dtype) for s in parsed.series)
        read = partial(_read_images, path, len(parsed.series), shape)
        axes = ("?" if alike and series.kind != "ome" else "P") + axes
        shape = (len(parsed.series), *shape)

    if parsed.lsm:
        (voxel_size, interval), origin = _lsm_calibration(parsed.lsm), "the LSM header"
    elif parsed.ome is not None and (images := ome.images(parsed.ome)):
        (voxel_size, interval), origin = ome.calibration(images[number]), "the OME-XML"
    else:
        voxel_size, interval = _tag_calibration(parsed.resolution, parsed.imagej or {})
        origin = "the ImageJ header" if parsed.imagej else "the resolution tags"
    name = _FORMATS.get(series.kind, "TIFF")
    return Stack(path.name, name, axes, shape, series.dtype, read, voxel_size, interval, origin)


def files_of_set(path: Path) -> list[str]:
    """The names of the files in a multi-file OME-TIFF set; empty for a file that stands alone."""
    root = tiff_planes.parse(path).ome
    names = [] if root is None else ome.file_names(root)
    return names if len(names) > 1 else []


def _read_images(path: Path, count: int, shape: tuple[int, ...], index: Index) -> np.ndarray:
    if isinstance(index[0], int):
        return tiff_planes.read(path, index[0], shape, index[1:])
    return np.stack([tiff_planes.read(path, n, shape, index[1:]) for n in range(count)])


def _lsm_calibration(header: dict[str, Any]) -> tuple[Lengths, float | None]:
    # Lengths are in metres. An axis that was not scanned has a placeholder such as 1e-19.
    sizes = (header.get(f"VoxelSize{a}", 0) for a in "ZYX")
    z, y, x = (micrometres(size, "m") if size > 1e-12 else None for size in sizes)
    interval = seconds(header.get("TimeIntervall"), "s")
    stamps = header.get("TimeStamps", ())
    if interval is None and len(stamps) == header.get("DimensionTime") and len(stamps) > 1:
        interval = seconds(np.median(np.diff(stamps)), "s")
    return (z, y, x), interval


def _tag_calibration(tags: dict[str, Any], imagej: dict[str, Any]) -> tuple[Lengths, float | None]:
    unit = imagej.get("unit") or {2: "inch", 3: "cm"}.get(tags["ResolutionUnit"])
    x = _pixel_size(tags["XResolution"], unit)
    y = _pixel_size(tags["YResolution"], imagej.get("yunit", unit))
    # ImageJ leaves out `spacing` both when it is 1 and when nobody set it, so it is asked for.
    z = micrometres(imagej.get("spacing"), imagej.get("zunit", imagej.get("unit")))
    return (z, y, x), seconds(imagej.get("finterval"), imagej.get("tunit", "s"))


def _pixel_size(resolution: Any, unit: Any) -> float | None:
    """A TIFF's resolution is a fraction, in pixels per unit."""
    if not isinstance(resolution, tuple) or len(resolution) != 2 or 0 in resolution:
        return None
    pixels, units = resolution
    if micrometres(1, unit) == micrometres(1, "inch") and round(pixels / units) in (
        1,
        *_SCREEN_DPI,
    ):
        return None
    return micrometres(units / pixels, unit)
