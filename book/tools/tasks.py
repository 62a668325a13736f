"""The project's commands. Each first installs what it needs into .venv, unless this Python has it.

  book         build the site into _build/html
  lab          open the chapters in JupyterLab
  test         test the library and the tools; needs no browser and no network
  test-site    test the built site in Chromium
  lint         check style and types
  bench        measure accuracy, speed and memory
  course       write the course module to _build/course
  test-course  test the course module
  install      only install
  clean        remove everything built, the cache of executed pages included

Further arguments are passed on, as in `tasks.py test -k surface`.
"""

# This file uses the standard library alone and must parse on an old Python, to say that it is old.
from __future__ import annotations

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
VENV = ROOT / ".venv"
OLDEST_PYTHON = (3, 11)

# For each task: the extra of pyproject.toml that it needs, and the arguments to Python.
TASKS: dict[str, tuple[str, list[list[str]]]] = {
    "book": ("book", [["-m", "book.tools.site.build"]]),
    "lab": ("book", [["book/tools/lab.py"]]),
    "test": ("dev", [["-m", "pytest", "-m", "not site and not course"]]),
    "test-site": ("dev", [["-m", "pytest", "-m", "site"]]),
    "lint": (
        "dev",
        [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"]],
    ),
    "bench": ("dev", [["-m", "benchmarks"]]),
    "course": ("course", [["-m", "book.tools.course.build"]]),
    "test-course": ("dev", [["-m", "pytest", "-m", "course"]]),
    "install": ("dev", []),
}


def succeeds(*command: str | Path, quietly: bool = False) -> bool:
    output = subprocess.DEVNULL if quietly else None
    try:
        return subprocess.call(command, cwd=ROOT, stdout=output, stderr=output) == 0
    except OSError:
        return False


def python_with(extra: str) -> Path:
    """A Python that has the project with this extra: the running one, or that of .venv."""
    in_venv = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    for python in (Path(sys.executable), in_venv):
        if succeeds(python, "book/tools/installed.py", extra, quietly=True):
            return python

    if not succeeds(
        in_venv, "-c", f"import sys; assert sys.version_info >= {OLDEST_PYTHON}", quietly=True
    ):
        create_venv()
    if not succeeds(in_venv, "-m", "pip", "--version", quietly=True):
        succeeds(in_venv, "-m", "ensurepip")
    print("Installing the pinned packages into .venv. This takes a few minutes, once.", flush=True)
    pip = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if not succeeds(in_venv, *pip, "--constraint", "constraints.txt", "--editable", f".[{extra}]"):
        sys.exit("The installation failed: see pip's message above. It needs a network, once.")
    return in_venv


def create_venv() -> None:
    if sys.version_info[:2] < OLDEST_PYTHON:
        sys.exit(
            f"Sphereflow needs Python 3.11 or later, but {sys.executable} is "
            f"{sys.version_info[0]}.{sys.version_info[1]}. Name a newer one, as in "
            "`make book PYTHON=python3.12`, or use conda with environment.yml."
        )
    print(f"Creating {VENV}", flush=True)
    if not succeeds(sys.executable, "-m", "venv", "--clear", VENV):
        sys.exit("Could not create .venv. On Debian and Ubuntu, install python3-venv first.")


def clean() -> None:
    for name in ("_build", "dist", ".hypothesis", ".mypy_cache", ".pytest_cache", ".ruff_cache"):
        if (ROOT / name).exists():
            shutil.rmtree(ROOT / name)


def main(arguments: list[str]) -> int:
    name = arguments[0] if arguments else "--help"
    if name == "clean":
        clean()
        return 0
    if name not in TASKS:
        print(__doc__)
        return 0 if name in ("-h", "--help") else 2
    extra, commands = TASKS[name]
    python = python_with(extra)
    # As if the environment were activated, for tools that start each other by name.
    os.environ["PATH"] = os.pathsep.join([str(python.parent), os.environ.get("PATH", "")])
    statuses = [run([str(python), *command, *arguments[1:]]) for command in commands]
    return next(filter(None, statuses), 0)


def run(command: list[str]) -> int:
    """Run a command to its end. Ctrl-C reaches it too, and it decides how to stop."""
    process = subprocess.Popen(command, cwd=ROOT)
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:
            continue


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
