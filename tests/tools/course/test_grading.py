"""The assignments, graded by nbgrader itself."""

import shutil

import pytest
from nbgrader.api import Gradebook

from book.tools.course.assignments import nbgrader, write_assignments

pytestmark = pytest.mark.course

POINTS = {"1-geometry": 30, "2-continuity": 35, "3-parameters": 35}
MISTAKES = {
    "1-geometry": ("return K", "return -K", "curvature"),
    "2-continuity": (" + f[:, None] * divergences", "", "linear-part"),
    "3-parameters": ("alpha1 / scale**2", "alpha1 * scale**2", "units"),
}


@pytest.fixture(scope="module")
def graded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grading") / "course"
    write_assignments(folder, {})
    for student, origin in {"perfect": "source", "idle": "release", "slip": "source"}.items():
        shutil.copytree(folder / origin, folder / "submitted" / student)
    for name, (right, wrong, _) in MISTAKES.items():
        path = folder / "submitted" / "slip" / name / f"{name}.ipynb"
        text = path.read_text(encoding="utf-8")
        assert text.count(right) == 1
        path.write_text(text.replace(right, wrong), encoding="utf-8")
    nbgrader(folder, "autograde", "*")
    with Gradebook(f"sqlite:///{folder / 'gradebook.db'}", "sphereflow") as gradebook:
        yield folder, gradebook


@pytest.mark.parametrize("name", POINTS)
def test_solutions_get_full_marks_and_untouched_copies_none(graded, name):
    perfect, idle = (graded[1].find_submission(name, student) for student in ("perfect", "idle"))
    assert (perfect.score, perfect.max_score, idle.score) == (POINTS[name], POINTS[name], 0)


@pytest.mark.parametrize("name", POINTS)
def test_a_typical_mistake_loses_its_own_marks_and_no_others(graded, name):
    grades = graded[1].find_submission(name, "slip").notebooks[0].grades
    lost = {grade.name: grade.score for grade in grades if grade.score < grade.max_score}
    assert lost == {MISTAKES[name][2]: 0}


@pytest.mark.parametrize("name", POINTS)
def test_the_released_copy_has_no_solution_and_no_hidden_test(graded, name):
    text = (graded[0] / "release" / name / f"{name}.ipynb").read_text(encoding="utf-8")
    assert "raise NotImplementedError" in text
    assert not any(secret in text for secret in (MISTAKES[name][0], "HIDDEN", "SOLUTION"))
