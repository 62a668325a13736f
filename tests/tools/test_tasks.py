"""The commands behind the Makefile. These tests install nothing."""

import re

import pytest
from packaging.requirements import Requirement

from book.tools import installed, tasks


def test_the_makefile_and_the_help_list_every_task():
    makefile = (tasks.ROOT / "Makefile").read_text(encoding="utf-8")
    names = {*tasks.TASKS, "clean"}
    assert set(re.search(r"TARGETS := (.*)", makefile)[1].split()) == names
    assert set(re.findall(r"^  (\S+)", tasks.__doc__, re.MULTILINE)) == names


def test_an_old_python_is_told_so_before_anything_is_made(monkeypatch, tmp_path):
    monkeypatch.setattr(tasks, "VENV", tmp_path / ".venv")
    monkeypatch.setattr(tasks.sys, "version_info", (3, 9, 6))
    with pytest.raises(SystemExit, match=r"3\.11 or later, but .* is 3\.9\."):
        tasks.create_venv()
    assert not tasks.VENV.exists()


def test_a_failing_command_fails_the_task_but_the_others_still_run(monkeypatch, capfd):
    commands = [["-c", "raise SystemExit(3)"], ["-c", "import sys; print(sys.argv[1])"]]
    monkeypatch.setitem(tasks.TASKS, "lint", ("dev", commands))
    monkeypatch.setattr(tasks, "python_with", lambda extra: tasks.Path(tasks.sys.executable))
    monkeypatch.setenv("PATH", tasks.os.environ["PATH"])
    assert tasks.main(["lint", "passed-on"]) == 3
    assert "passed-on" in capfd.readouterr().out


def test_a_missing_package_or_a_changed_pin_calls_for_installing(monkeypatch):
    assert {"numpy", "sympy", "jupyter-book"} <= {r.name for r in installed.requirements("book")}
    pins = ["numpy==1.0", "scipy==1.0; python_version < '3'", "not-needed==1.0"]
    monkeypatch.setattr(installed, "pins", lambda: list(map(Requirement, pins)))
    monkeypatch.setattr(installed, "requirements", lambda extra: [Requirement("not-there")])
    assert [line.split()[0] for line in installed.shortcomings("book")] == ["not-there", "numpy"]
