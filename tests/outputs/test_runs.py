import multiprocessing
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from distributed import Client, LocalCluster

import sphereflow_lib as sf
from sphereflow_lib.io._safely import locked
from sphereflow_lib.outputs.runs import run
from sphereflow_lib.synthetic import Embryo

EMBRYO = Embryo(frames=3)
FRAMES = np.stack(list(EMBRYO))


def recording(frames=FRAMES, **calibration):
    return sf.open_recording(frames, **({"voxel_size": EMBRYO.voxel_size} | calibration))


def velocities(motion):
    return [motion.velocity(t, EMBRYO.centres(0)) for t in range(len(motion))]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def expected():
    return velocities(sf.estimate_motion(recording()))


@contextmanager
def dask_executor():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    local = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(**options, **local) as cluster, Client(cluster) as client:
        yield client.get_executor()


@pytest.mark.parametrize(
    "make_executor",
    [
        lambda: ThreadPoolExecutor(2),
        lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
        dask_executor,
    ],
    ids=["threads", "processes", "dask"],
)
def test_any_executor_gives_the_same_result(tmp_path, expected, make_executor):
    with make_executor() as executor:
        motion = run(recording(), tmp_path, executor=executor, in_flight=2)
    np.testing.assert_allclose(velocities(motion), expected, atol=1e-9)


def test_a_killed_run_resumes_and_ends_with_the_same_result(tmp_path):
    command = [sys.executable, "-m", "sphereflow_lib", "run", "--demo", "--quiet", "-o", tmp_path]
    with subprocess.Popen(command) as process:
        while not (tmp_path / "pairs" / "000001.npz").exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    with pytest.raises(FileNotFoundError, match="resumes"):
        sf.load_motion(tmp_path)
    first_written = (tmp_path / "pairs" / "000000.npz").stat().st_mtime_ns
    resumed = run(Embryo(frames=8), tmp_path)
    assert (tmp_path / "pairs" / "000000.npz").stat().st_mtime_ns == first_written
    unbroken = sf.estimate_motion(Embryo(frames=8))
    np.testing.assert_allclose(velocities(resumed), velocities(unbroken), atol=1e-9)


def test_other_input_or_settings_never_touch_earlier_results(tmp_path):
    run(recording(), tmp_path)
    before, one_voxel_off = contents(tmp_path), FRAMES.copy()
    one_voxel_off[1, 5, 5, 5] += 1
    for source, options, difference in [
        (recording(), {"alpha0": 1}, "alpha0"),
        (recording(), {"law": "mass"}, "law"),
        (recording(), {"centres": [EMBRYO.centres(0)] * 3}, "the centres"),
        (recording(), {"s": FRAMES > 99}, "the segmentation"),
        (recording(one_voxel_off), {}, "the frames"),
        (recording(frame_interval=5), {}, "the calibration"),
    ]:
        with pytest.raises(FileExistsError, match=f"differs in.*{difference}"):
            run(source, tmp_path, **options)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["tracks.csv", "run.json"])
def test_a_file_of_the_users_is_not_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(FileExistsError, match=name):
        run(recording(), tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_a_run_that_failed_before_any_result_leaves_the_folder_free(tmp_path, expected):
    with pytest.raises(ValueError, match="No cells"):
        run(recording(), tmp_path, detection_threshold=5)
    np.testing.assert_allclose(velocities(run(recording(), tmp_path)), expected, atol=1e-9)


def test_two_runs_cannot_share_a_folder(tmp_path):
    with locked(tmp_path / "run.json", wait=False), pytest.raises(OSError, match="Another process"):
        run(recording(), tmp_path)


def test_a_segmentation_reaches_the_pairs(tmp_path):
    direct = sf.estimate_motion(recording(), s=FRAMES > 99)
    stored = run(recording(), tmp_path, s=FRAMES > 99)
    np.testing.assert_allclose(velocities(stored), velocities(direct), atol=1e-9)
