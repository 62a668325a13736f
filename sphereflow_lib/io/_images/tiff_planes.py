"""The planes of a TIFF: found through tifffile's series, checked to be whole, read on demand."""

import contextlib
import logging
import math
import os
import struct
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from . import ome
from .stack import Index, LimitError, check_planes

# Each of these headers declares a shape. tifffile only logs it when the planes fall short of that,
# and then gives a series of the plain kinds with whatever it found.
_DECLARING = ("is_ome", "is_imagej", "is_shaped")
_PLAIN_KINDS = ("generic", "uniform")


@dataclass(frozen=True)
class ParsedTiff:
    """The index of a file's planes and its metadata. Its files are closed between reads."""

    series: list[Any]
    ome: ElementTree.Element | None
    imagej: dict[str, Any] | None
    lsm: dict[str, Any] | None
    resolution: dict[str, Any]
    versions: dict[Path, tuple[int, int] | None]  # of every file that was indexed
    lock: Any = field(default_factory=threading.Lock)


def parse(path: Path) -> ParsedTiff:
    """Index a file. Thousands of pages take a second, so each process keeps the last few."""
    # A forked process must not inherit a lock that some thread was holding.
    parsed = _parse(path, os.getpid())
    if any(_version(file) != version for file, version in parsed.versions.items()):
        _parse.cache_clear()
        return _parse(path, os.getpid())
    return parsed


def _version(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_size, status.st_mtime_ns


def read(path: Path, number: int, shape: tuple[int, ...], index: Index) -> np.ndarray:
    """`series[number][index]`, from only those pages that hold it."""
    parsed = parse(path)
    if number >= len(parsed.series) or parsed.series[number].shape != shape:
        raise ValueError(f"{path.name} has changed since it was opened. Open it again.")
    series = parsed.series[number]
    split = _page_axes_start(series)
    pages = np.arange(math.prod(shape[:split])).reshape(shape[:split])[index[:split]]
    inside = [n for n, i in zip(shape[split:], index[split:], strict=True) if isinstance(i, slice)]
    result = np.empty((pages.size, *inside), series.dtype)
    with parsed.lock, _errors_as_damage(path):
        for row, plane in enumerate(_planes(series, pages.ravel().tolist())):
            result[row] = plane.reshape(shape[split:])[index[split:]]
    return result.reshape((*pages.shape, *inside))


def _planes(series: Any, numbers: list[int]) -> Iterator[np.ndarray]:
    first = series.keyframe
    for number in numbers:
        # A large ImageJ file has a single page entry, and its planes follow one another.
        page = first if series.dataoffset is not None else series[number]
        with _opened(page.parent.filehandle) as file:
            if series.dataoffset is None:
                plane = page.asarray(maxworkers=1)
            else:
                file.seek(series.dataoffset + number * first.nbytes)
                plane = file.read_array(page.parent.byteorder + series.dtype.char, first.size)
        yield plane


@contextlib.contextmanager
def _opened(file: Any) -> Iterator[Any]:
    file.open()
    try:
        yield file
    finally:
        file.close()


@lru_cache(maxsize=8)
def _parse(path: Path, _process: int) -> ParsedTiff:
    with _errors_as_damage(path):
        # Opening an OME-TIFF is cheap until its series are asked for: check its XML before that.
        with tifffile.TiffFile(path, is_lsm=False) as tiff:
            xml = tiff.ome_metadata
        root = ome.complete_xml(path, xml) if xml else None
        names = [path.name, *([] if root is None else ome.file_names(root))]
        versions = {path.parent / name: _version(path.parent / name) for name in names}
        xml = None if root is None else ElementTree.tostring(root, encoding="unicode")
        with tifffile.TiffFile(path, omexml=xml) as tiff:
            imagej = tiff.imagej_metadata
            if imagej:
                counts = (int(imagej.get(key, 1)) for key in ("frames", "slices", "channels"))
                check_planes(path.name, math.prod(counts))
            series = [s for s in tiff.series if not s.keyframe.is_reduced] or tiff.series
            if tiff.is_lsm:
                series = series[:1]  # The second holds thumbnails.
            _check_whole(tiff, series, root)
            tags = tiff.pages.first.tags
            keys = ("XResolution", "YResolution", "ResolutionUnit")
            resolution = {key: tags.valueof(key) for key in keys}
            return ParsedTiff(series, root, imagej, tiff.lsm_metadata, resolution, versions)


def _check_whole(tiff: Any, all_series: list[Any], root: ElementTree.Element | None) -> None:
    kind = all_series[0].kind
    if kind in _PLAIN_KINDS and any(getattr(tiff, flag) for flag in _DECLARING):
        raise ValueError("it holds less than its header declares")
    if kind == "ome" and root is not None and len(tiff.series) != len(ome.images(root)):
        raise ValueError("one of its images has no planes")
    if kind in (*_PLAIN_KINDS, "shaped") and not _chain_of_pages_ends(tiff):
        raise ValueError("its list of pages breaks off")
    for series in all_series:
        count = math.prod(series.shape[: _page_axes_start(series)])
        check_planes(tiff.filename, count)
        if series.dataoffset is not None and (len(series) == count or series.is_truncated):
            file = series.keyframe.parent.filehandle
            ends = [(file, series.dataoffset + count * series.keyframe.nbytes)]
        else:
            pages = [page for page in series if page is not None]
            if len(pages) != count:
                raise ValueError(f"it holds {len(pages):,} of the {count:,} planes it declares")
            ends = [
                (page.parent.filehandle, offset + length)
                for page in pages
                for offset, length in zip(page.dataoffsets, page.databytecounts, strict=True)
            ]
        for file, end in ends:
            if end > file.size:
                raise ValueError(f"{file.name} ends before its last plane does")


def _chain_of_pages_ends(tiff: Any) -> bool:
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    following = tiff.filehandle.read(tiff.tiff.offsetsize)
    return struct.unpack(tiff.tiff.offsetformat, following)[0] == 0


def _page_axes_start(series: Any) -> int:
    """How many leading axes count pages; the rest lie within a page."""
    for split in range(len(series.shape), -1, -1):
        if math.prod(series.shape[split:]) == series.keyframe.size:
            return split
    raise ValueError(f"its pages of {series.keyframe.shape} do not make up {series.shape}")


@contextlib.contextmanager
def _errors_as_damage(path: Path) -> Iterator[None]:
    """Report in one error what tifffile and its codecs raise, in many types, or merely log."""
    thread, logger = threading.get_ident(), logging.getLogger("tifffile")

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger.addFilter(from_elsewhere)
    try:
        yield
    except (FileNotFoundError, PermissionError, LimitError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(
            f"{path.name} is damaged or cut short: {str(error) or type(error).__name__}. "
            "Copy or export it again."
        ) from error
    finally:
        logger.removeFilter(from_elsewhere)
