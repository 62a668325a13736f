"""The OME-XML of an OME-TIFF: which files make up the set, and each image's calibration."""

import math
import statistics
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from .._units import micrometres, seconds
from .stack import Lengths, check_planes


def complete_xml(path: Path, xml: str) -> Element:
    """The XML of the whole set that the file at `path` belongs to, with every file present."""
    root = ElementTree.fromstring(xml)
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        holder = path.parent / pointer.get("MetadataFile", "")
        _require(path, [holder.name] if not holder.is_file() else [])
        root = _xml_in(holder)
        # Without it, tifffile would take this file for the one that holds the XML.
        root.set("UUID", "urn:uuid:metadata")
    elif len(named := _files(root)) == 1 and root.get("UUID") in (None, *named.values()):
        root.set("UUID", next(iter(named.values())))  # It names itself, perhaps by an old name.

    claimed = sum(math.prod(int(p.get(f"Size{a}", 1)) for a in "TZC") for p in images(root))
    counts = (int(data.get("PlaneCount", 0)) for data in root.iterfind(".//{*}TiffData"))
    check_planes(path.name, max(claimed, sum(counts)))
    others = [name for name, uuid in _files(root).items() if uuid != root.get("UUID")]
    _require(path, [name for name in others if not (path.parent / name).is_file()])
    return root


def file_names(root: Element) -> list[str]:
    """The TIFF files that hold the set's planes."""
    return list(_files(root))


def images(root: Element) -> list[Element]:
    """The Pixels element of each image that has planes."""
    return [p for p in root.iterfind("{*}Image/{*}Pixels") if p.find("{*}TiffData") is not None]


def calibration(pixels: Element) -> tuple[Lengths, float | None]:
    """Voxel size and frame interval. Where no unit is given, the schema's are µm and s."""
    z, y, x = (
        micrometres(pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "µm"))
        for a in "ZYX"
    )
    interval = seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    return (z, y, x), interval or _interval_of_planes(pixels)


def _interval_of_planes(pixels: Element) -> float | None:
    times = {
        int(plane.get("TheT", 0)): float(plane.attrib["DeltaT"]) * unit
        for plane in pixels.iterfind("{*}Plane[@TheZ='0'][@TheC='0'][@DeltaT]")
        if (unit := seconds(1, plane.get("DeltaTUnit", "s")))
    }
    steps = [(times[b] - times[a]) / (b - a) for a, b in pairwise(sorted(times))]
    return seconds(statistics.median(steps), "s") if steps else None


def _files(root: Element) -> dict[str, str]:
    return {
        uuid.attrib["FileName"]: uuid.text or ""
        for uuid in root.iterfind(".//{*}TiffData/{*}UUID[@FileName]")
    }


def _xml_in(path: Path) -> Element:
    import tifffile

    if path.suffix.lower() in (".ome", ".xml"):
        return ElementTree.parse(path).getroot()
    with tifffile.TiffFile(path) as tiff:
        return ElementTree.fromstring(tiff.ome_metadata or "")


def _require(path: Path, missing: list[str]) -> None:
    if missing:
        more = f" and {len(missing) - 5} more" if len(missing) > 5 else ""
        raise FileNotFoundError(
            f"{path.name} belongs to an OME-TIFF set that lacks {', '.join(missing[:5])}{more}. "
            "Put every file of the set in one folder, under its original name."
        )
