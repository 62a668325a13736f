import numpy as np
from scipy.special import sph_harm_y
from shapes import along, directions, unit

from sphereflow_lib import harmonics
from sphereflow_lib.sphere import Cap, cap_cubature, tangent_frame

COEFFICIENTS = np.random.default_rng(1).standard_normal(121)


def test_harmonics_equal_scipys():
    x = directions(30)
    table = harmonics.spherical_harmonics(12, x)
    theta, phi = np.arccos(x[:, 2]), np.arctan2(x[:, 1], x[:, 0])
    for n in range(13):
        for m in range(-n, n + 1):
            y = (-1) ** m * np.sqrt(2 - (m == 0)) * sph_harm_y(n, abs(m), theta, phi)
            np.testing.assert_allclose(
                table[:, n * n + n + m], y.imag if m < 0 else y.real, 0, 1e-12
            )


def test_harmonics_are_orthonormal_at_high_degree():
    rule = cap_cubature(60, Cap(angle=np.pi))
    table = harmonics.spherical_harmonics(30, rule.points)
    np.testing.assert_allclose(table.T * rule.weights @ table, np.eye(961), atol=1e-11)


def test_series_equals_the_table_also_when_threaded():
    x = directions(5000)
    expected = harmonics.spherical_harmonics(10, x) @ COEFFICIENTS
    np.testing.assert_allclose(harmonics.evaluate(COEFFICIENTS, x), expected, atol=1e-11)


def test_derivatives_agree_with_finite_differences_at_the_poles_too():
    x = directions(40)
    frame = tangent_frame(x)
    value, gradient, hessian = harmonics.derivatives(COEFFICIENTS, x)

    def series(y):
        return harmonics.evaluate(COEFFICIENTS, y)

    for a in ([1, 0], [0, 1], [0.6, 0.8]):
        e, step = np.einsum("i,nic->nc", a, frame), 1e-4
        np.testing.assert_allclose(gradient @ a, along(series, x, e), atol=1e-6)
        second = (series(unit(x + step * e)) - 2 * value + series(unit(x - step * e))) / step**2
        np.testing.assert_allclose(hessian @ a @ a, second, atol=3e-4)


def test_harmonics_are_eigenfunctions():
    x = directions(40)
    laplacian = np.einsum("nii->n", harmonics.derivatives(COEFFICIENTS, x)[2])
    expected = harmonics.evaluate(harmonics.eigenvalues(10) * COEFFICIENTS, x)
    np.testing.assert_allclose(-laplacian, expected, atol=1e-9)
