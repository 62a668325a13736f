"""A motion as tables, and as a time series for ParaView. Each goes through the frames once."""

import base64
import os
from pathlib import Path
from typing import Any

import numpy as np

from .. import analysis
from .._checks import Array
from ..io._safely import atomically
from ..mesh import Mesh
from ..motion import Motion

__all__ = ["write_tracks", "write_velocities", "write_vtk"]


def write_velocities(motion: Motion, path: str | os.PathLike[str]) -> None:
    """A CSV table with a row for each cell in each frame but the last; headings give the units.

    Rates are per minute, or per frame if the recording has no frame interval.
    """
    per_frame = motion.plan.frame_interval is None
    unit, refined = "frame" if per_frame else "min", motion.settings.preset == "refined"
    rates = ["divergence", "area_growth", "curl"]
    headings = ["t", "frame", "x_um", "y_um", "z_um", *(f"v{axis}_um_per_frame" for axis in "xyz")]
    headings += [f"speed_um_per_{unit}", *(f"{name}_per_{unit}" for name in rates)]
    with atomically(path, "w") as file:
        file.write(",".join(headings + ["confidence"] * refined) + "\n")
        for t in range(len(motion)):
            cells = motion.centres[t]
            cells = cells[motion.cap.contains(motion.directions(cells))]
            if len(cells) == 0:
                continue
            found = analysis.kinematics(motion, t, cells, per_frame=per_frame)
            columns = [np.full((len(cells), 2), [t, motion.plan.labels[t]]), cells]
            columns += [motion.velocity(t, cells), found.speed, *(getattr(found, n) for n in rates)]
            columns += [motion.confidence(t, cells)] if refined else []
            formats = ["%d", "%d"] + ["%.7g"] * (len(headings) - 2 + refined)
            np.savetxt(file, np.column_stack(columns), formats, ",")


def write_tracks(motion: Motion, path: str | os.PathLike[str]) -> None:
    """A CSV table in napari's order, track_id, t, z, y, x, with lengths in µm.

    A track starts at each cell of the first frame that has any, and ends if it leaves the cap.
    """
    start = next(t for t, cells in enumerate(motion.centres) if len(cells))
    tracks = analysis.trajectories(motion, start=start).swapaxes(0, 1)
    track, step = np.nonzero(np.isfinite(tracks[..., 0]))
    rows = np.column_stack([track, start + step, tracks[track, step, ::-1]])
    with atomically(path, "w") as file:
        file.write("track_id,t,z,y,x\n")
        np.savetxt(file, rows, ["%d", "%d", "%.7g", "%.7g", "%.7g"], ",")


def write_vtk(motion: Motion, folder: str | os.PathLike[str], recording: Any = None) -> Path:
    """One surface for each pair, and `motion.pvd`, which ParaView opens and whose path is returned.

    Each vertex has its velocity (µm per frame), radius (µm), confidence if the preset gives one,
    and intensity if the `recording` is given. Time is in seconds, or in frames if that is unknown.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    mesh, steps = Mesh.with_spacing(0.015, motion.cap), []
    for t in range(len(motion)):
        points = motion.positions(t, mesh.vertices)
        values = {"velocity": motion.velocity(t, points)}
        values["radius"] = np.linalg.norm(points - motion.origin, axis=1)
        if motion.settings.preset == "refined":
            values["confidence"] = motion.confidence(t, points)
        if recording is not None:
            values["intensity"] = motion.image(recording, t, mesh.vertices)
        name, time = f"motion_{t:06d}.vtu", t * (motion.plan.frame_interval or 1)
        _write_xml(folder / name, "UnstructuredGrid", _piece(points, mesh, values))
        steps.append(f'<DataSet timestep="{time:.9g}" file="{name}"/>')
    _write_xml(folder / "motion.pvd", "Collection", "\n".join(steps))
    return folder / "motion.pvd"


def _piece(points: Array, mesh: Mesh, values: dict[str, Array]) -> str:
    triangles = mesh.triangles.copy()
    inward = np.linalg.det(mesh.vertices[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    count, triangle_type = len(triangles), 5
    return f"""<Piece NumberOfPoints="{len(points)}" NumberOfCells="{count}">
<Points>{_array("points", points, "Float32")}</Points>
<Cells>
{_array("connectivity", triangles.ravel(), "Int32")}
{_array("offsets", 3 * np.arange(1, count + 1), "Int32")}
{_array("types", np.full(count, triangle_type), "UInt8")}
</Cells>
<PointData Vectors="velocity">
{"".join(_array(name, array, "Float32") for name, array in values.items())}
</PointData>
</Piece>"""


def _array(name: str, values: np.ndarray, kind: str) -> str:
    data = values.astype(np.dtype(kind.lower()).newbyteorder("<")).tobytes()
    text = base64.b64encode(len(data).to_bytes(4, "little") + data).decode()
    shape = f' NumberOfComponents="{values.shape[1]}"' if values.ndim == 2 else ""
    return f'<DataArray Name="{name}" type="{kind}"{shape} format="binary">{text}</DataArray>'


def _write_xml(path: Path, kind: str, body: str) -> None:
    with atomically(path, "w") as file:
        file.write(f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="0.1"')
        file.write(f' byte_order="LittleEndian">\n<{kind}>\n{body}\n</{kind}>\n</VTKFile>\n')
