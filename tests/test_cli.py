import html.parser
import os
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import tifffile

import sphereflow_lib as sf
from sphereflow_lib.cli import main
from sphereflow_lib.outputs.report import write_report
from sphereflow_lib.synthetic import Embryo

EMBRYO = Embryo(frames=3)


@pytest.fixture(scope="module")
def tiff(tmp_path_factory):
    path = tmp_path_factory.mktemp("input") / "embryo one.tif"
    metadata = {"axes": "TZYX", "spacing": 7.0, "unit": "um", "finterval": 30.0}
    frames = np.stack(list(EMBRYO))
    tifffile.imwrite(path, frames, imagej=True, resolution=(1 / 2.4, 1 / 2.4), metadata=metadata)
    return path


@pytest.fixture(scope="module")
def folder(tiff):
    assert main(["run", str(tiff), "-o", str(tiff.parent / "out")]) == 0
    return tiff.parent / "out"


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_info_shows_axes_and_calibration_even_on_an_ascii_console(tiff):
    command = [sys.executable, "-m", "sphereflow_lib", "info", tiff]
    text = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"}).decode()
    assert all(part in text for part in ("TZYX", "7 ? 2.4 ? 2.4", "30 s"))


def test_velocities_are_the_embryos_in_the_stated_units(folder):
    rows = table(folder / "velocities.csv")
    rows = rows[rows["t"] == 1]
    points = np.column_stack([rows[f"{axis}_um"] for axis in "xyz"])
    vectors = np.column_stack([rows[f"v{axis}_um_per_frame"] for axis in "xyz"])
    nearest = np.linalg.norm(points[:, None] - EMBRYO.centres(1), axis=2).argmin(axis=1)
    assert np.median(np.linalg.norm(vectors - EMBRYO.displacements(1)[nearest], axis=1)) < 0.4
    np.testing.assert_allclose(rows["speed_um_per_min"], 2 * np.linalg.norm(vectors, axis=1), 1e-5)
    assert set(rows["frame"]) == {2}


def test_tracks_are_in_naparis_order_and_follow_the_cells(folder):
    rows = table(folder / "tracks.csv")
    assert rows.dtype.names == ("track_id", "t", "z", "y", "x")
    assert (np.lexsort([rows["t"], rows["track_id"]]) == np.arange(len(rows))).all()
    start, end = (np.column_stack([rows[rows["t"] == t][axis] for axis in "xyz"]) for t in (0, 2))
    nearest = np.linalg.norm(start[:, None] - EMBRYO.centres(0), axis=2).argmin(axis=1)
    truth = EMBRYO.centres(2)[nearest] - EMBRYO.centres(0)[nearest]
    assert np.median(np.linalg.norm(end - start - truth, axis=1)) < 0.6


def test_an_independent_reader_takes_the_vtk_series(folder):
    steps = ElementTree.parse(folder / "vtk" / "motion.pvd").findall("Collection/DataSet")
    assert [float(step.get("timestep")) for step in steps] == [0, 30]
    mesh, motion = meshio.read(folder / "vtk" / steps[1].get("file")), sf.load_motion(folder)
    inner = motion.cap.contains(motion.directions(mesh.points))
    expected = motion.velocity(1, mesh.points)
    np.testing.assert_allclose(mesh.point_data["velocity"][inner], expected[inner], atol=1e-3)
    assert (np.linalg.det(mesh.points[mesh.cells_dict["triangle"]] - motion.origin) > 0).all()
    assert mesh.point_data["intensity"].max() > 0.9


def test_the_report_is_self_contained_and_keeps_names_as_text(folder, tiff, tmp_path):
    name, doubt = '<b onmouseover="x">&amp;</b>.tif', "a <script>doubt</script>"
    motion = sf.load_motion(folder)
    motion = replace(motion, plan=replace(motion.plan, name=name, warnings=(doubt,)))
    write_report(motion, sf.open_recording(tiff), tmp_path / "report.html")
    parser, text, tags = html.parser.HTMLParser(), [], []
    parser.handle_data = text.append
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert {f"Motion in {name}", doubt} <= set(text)
    sources = [value for _, given in tags for key, value in given.items() if key in ("src", "href")]
    assert len(sources) >= 4
    assert all(source.startswith("data:") for source in sources)


def test_a_second_run_keeps_an_edited_table(folder, tiff):
    (folder / "report.html").write_text("edited")
    assert main(["run", str(tiff), "-o", str(folder), "--quiet"]) == 0
    assert (folder / "report.html").read_text() == "edited"


def test_centres_frames_and_settings_with_no_frame_interval(tmp_path):
    tifffile.imwrite(tmp_path / "plain.tif", np.stack(list(EMBRYO)), photometric="minisblack")
    rows = [f"{t + 1},{x},{y},{z}" for t in range(3) for x, y, z in EMBRYO.centres(t)]
    (tmp_path / "cells.csv").write_text("\n".join(["frame,x,y,z", *rows]))
    arguments = ["run", tmp_path / "plain.tif", "-o", tmp_path / "out", "--axes", "TZYX"]
    arguments += ["--voxel-size", 7, 2.4, 2.4, "--frames", "1:", "--preset", "paper"]
    arguments += ["--centres", tmp_path / "cells.csv", "--centres-option", "first_frame=1"]
    for setting in ("level=3", "h=0.9", "cubature_degree=80", "cap=0,0,-1,85", "s=threshold"):
        arguments += ["--set", setting]
    assert main(list(map(str, arguments))) == 0
    motion = sf.load_motion(tmp_path / "out")
    np.testing.assert_allclose(motion.centres[0], EMBRYO.centres(1))
    assert (motion.settings.s, motion.cap.angle) == ("threshold", np.radians(85))
    assert "speed_um_per_frame" in table(tmp_path / "out" / "velocities.csv").dtype.names


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("info missing.tif", "missing.tif"),
        ("run -o out", "FILE or --demo"),
        ("run --demo", "-o"),
        ("run --demo -o out --frames 3", "START:STOP"),
        ("run --demo -o out --frames 3:4", "two frames"),
        ("run --demo -o out --set alpha0=-1", "alpha0"),
        ("run --demo -o out --set alpha0=much", "alpha0"),
        ("run --demo -o out --set origin=here", "origin"),
        ("run --demo -o out --set law=mass", "not a setting"),
        ("run --demo -o out --centres none.csv", "none.csv"),
    ],
)
def test_an_error_is_one_line_and_a_failing_status(
    tmp_path, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as stop:
        sys.exit(main([*arguments.split(), *["--quiet"] * arguments.startswith("run")]))
    assert stop.value.code in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("sphereflow: error: ")
    assert message in line
