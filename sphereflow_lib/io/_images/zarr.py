"""OME-Zarr stores, versions 0.1 to 0.5, at their finest level."""

import itertools
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._units import micrometres, seconds
from .stack import Index, Stack, chosen_image

try:
    import zarr
except ImportError as error:
    raise OSError(
        "Reading OME-Zarr needs the package zarr. Install it with: pip install 'zarr>=3'"
    ) from error


def zarr_stack(path: Path, position: int | None) -> Stack:
    """Describe an image, a bioformats2raw collection of images, or a bare array."""
    try:
        node = zarr.open(path, mode="r")
        if isinstance(node, zarr.Array):
            read = partial(_read, path)
            return Stack(path.name, "Zarr array", "?" * node.ndim, node.shape, node.dtype, read)
        if "multiscales" in _attributes(node):
            return _image(path)
        if "bioformats2raw.layout" in _attributes(node) and "0" in node:
            count = next(n for n in itertools.count() if str(n) not in node)
            image = replace(_image(path / str(chosen_image(count, position))), name=path.name)
            if count == 1:
                return image
            return replace(
                image,
                axes="P" + image.axes,
                shape=(count, *image.shape),
                read=partial(_read_chosen, image.read),
            )
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path.name} has damaged OME-Zarr metadata ({error!r}). Copy or export it again."
        ) from error
    raise ValueError(
        f"{path.name} is a Zarr group but not an image. Give the path of one image inside it; "
        f"in a plate that is a field, such as {path.name}/A/1/0."
    )


def _attributes(group: Any) -> dict[str, Any]:
    attributes = group.attrs.asdict()
    return attributes.get("ome", attributes)  # Version 0.5 nests them.


def _image(path: Path) -> Stack:
    group = zarr.open_group(path, mode="r")
    image = _attributes(group)["multiscales"][0]
    level = image["datasets"][0]
    array: Any = group[level["path"]]
    # Before version 0.4 an axis is only a name, and before 0.3 the axes are always these five.
    axes = [{"name": a} if isinstance(a, str) else a for a in image.get("axes", "tczyx")]
    if len(axes) != array.ndim:
        raise ValueError(f"{len(axes)} axes for an array of shape {array.shape}")
    letters = "".join(_letter(axis) for axis in axes)

    # The image's own scale applies after the level's, so the two multiply.
    scales = [
        transformation["scale"]
        for owner in (level, image)
        for transformation in owner.get("coordinateTransformations") or ()
        if transformation["type"] == "scale"
    ]
    steps = np.prod(scales, axis=0) if scales else [None] * len(axes)
    step = {a: (s, axis.get("unit")) for a, s, axis in zip(letters, steps, axes, strict=True)}
    z, y, x = (micrometres(*step.get(letter, (None, None))) for letter in "ZYX")
    return Stack(
        name=path.name,
        format="OME-Zarr",
        axes=letters,
        shape=array.shape,
        dtype=array.dtype,
        read=partial(_read, path / level["path"]),
        voxel_size=(z, y, x),
        frame_interval=seconds(*step.get("T", (None, None))),
        calibration="the OME-Zarr scale",
    )


def _letter(axis: dict[str, Any]) -> str:
    name = axis["name"].upper()
    by_name = name if name in tuple("TCZYX") else "?"
    return {"time": "T", "channel": "C"}.get(axis.get("type", ""), by_name)


def _read(path: Path, index: Index) -> Any:
    try:
        return zarr.open_array(path, mode="r")[index]
    except (OSError, MemoryError):
        raise
    except Exception as error:  # Each codec raises a type of its own.
        raise ValueError(f"{path} has a damaged chunk ({error}). Copy it again.") from error


def _read_chosen(read: Any, index: Index) -> Any:
    return read(index[1:])
