import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes import directions

from sphereflow_lib.sphere import (
    Cap,
    cap_cubature,
    icosahedral_centres,
    icosphere,
    normalise,
    tangent_frame,
)


def test_frame_is_orthonormal_and_right_handed():
    x = directions(200)
    frame = tangent_frame(x)
    np.testing.assert_allclose(frame @ frame.mT - np.eye(2), 0, atol=1e-14)
    np.testing.assert_allclose(np.cross(frame[:, 0], frame[:, 1]), x, atol=1e-14)


def test_icosphere_is_closed_and_its_volume_converges_quadratically():
    gaps = []
    for level in range(1, 5):
        vertices, faces = icosphere(level)
        assert len(vertices) == 2 + 10 * 4**level
        assert len(vertices) - len(faces) // 2 == 2  # Euler's formula
        gaps.append(4 * np.pi / 3 - np.linalg.det(vertices[faces]).sum() / 6)
    np.testing.assert_allclose(np.divide(gaps[:-1], gaps[1:]), 4, rtol=0.08)


@pytest.mark.parametrize("axis", [(0, 0, 1), (0, 0, -1), (1, 2, 3)])
def test_the_papers_hemisphere_has_5185_centres_whichever_way_it_faces(axis):
    assert len(icosahedral_centres(5, Cap(axis))) == 5185


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 20), st.floats(0.05, np.pi))
def test_cubature_is_exact_up_to_its_degree(degree, angle):
    cap = Cap((1, -2, 0.5), angle)
    rule = cap_cubature(degree, cap)
    exact = 2 * np.pi * (1 - np.cos(angle) ** (degree + 1)) / (degree + 1)
    assert rule.integrate((rule.points @ cap.axis) ** degree) == pytest.approx(exact, abs=1e-12)


def test_cubature_integrates_a_monomial_across_the_axis():
    rule = cap_cubature(6, Cap(angle=np.pi))
    assert rule.integrate((rule.points**2).prod(axis=1)) == pytest.approx(4 * np.pi / 105)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Cap(angle=90), "radians"),
        (lambda: Cap((0, 0, 0)), "non-zero"),
        (lambda: normalise([0, 0, 0]), "origin"),
        (lambda: tangent_frame([[1, 1, 1]]), "unit vectors"),
        (lambda: icosphere(25), "GB"),
        (lambda: icosphere(1.5), "whole number"),
        (lambda: cap_cubature(10**7), "GB"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
