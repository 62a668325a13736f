"""The Python and `sphereflow` examples of the README and the docs run as they are printed."""

import re
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import dask.array
import distributed
import matplotlib.pyplot as plt
import numpy as np
import pytest
import tifffile

import sphereflow_lib as sf
from sphereflow_lib import cli, viz
from sphereflow_lib.synthetic import Embryo

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EMBRYO = Embryo(frames=3)
VOLUMES = np.stack(list(EMBRYO))
# The examples speak of a long recording on a cluster; these make it a short one on this machine.
SHORTER = {"100:152": "1:3", "first_frame=100": "first_frame=1", "/shared/": ""}


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("sphereflow")]


def write_recording(name, channels=1):
    sizes = dict(zip(["PhysicalSize" + axis for axis in "ZYX"], EMBRYO.voxel_size, strict=True))
    metadata = {"axes": "TCZYX", "TimeIncrement": 120} | sizes
    tifffile.imwrite(name, np.stack([VOLUMES] * channels, axis=1), ome=True, metadata=metadata)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SPHEREFLOW_DATASET", "synthetic")
    write_recording("embryo.ome.tif")
    rows = [[t, *centre] for t in range(3) for centre in EMBRYO.centres(t)]
    for name in ("spots.csv", "tracks.csv"):
        np.savetxt(name, rows, "%g", ",", header="frame,x,y,z", comments="")


@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=lambda page: page.name)
def test_commands(page):
    write_recording("embryo.lsm")
    assert {cli.main(arguments) for arguments in commands(page)} == {0}


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python(page, monkeypatch):
    write_recording("embryo.lsm", channels=2)
    image = SimpleNamespace(
        dask_data=dask.array.from_array(VOLUMES[:, None]), physical_pixel_sizes=EMBRYO.voxel_size
    )
    monkeypatch.setitem(sys.modules, "bioio", SimpleNamespace(BioImage=lambda name: image))
    local = {"processes": False, "n_workers": 1, "dashboard_address": "127.0.0.1:0"}
    client = distributed.Client
    monkeypatch.setattr(distributed, "Client", lambda scheduler_file: client(**local))
    if page.name == "results.md":
        cli.main(["run", "embryo.ome.tif", "-o", "results", "--quiet"])
    recording = sf.open_recording("embryo.ome.tif")
    known = {"__name__": "__main__", "sf": sf, "np": np, "viz": viz, "viewer": Mock()}
    known |= {"recording": recording, "volumes": VOLUMES, "motion": sf.estimate_motion(recording)}
    for code in blocks(page, "python"):
        for long, short in SHORTER.items():
            code = code.replace(long, short)
        exec(compile(code, page.name, "exec"), known)
    plt.close("all")
