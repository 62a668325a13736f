import numpy as np
import pytest
from shapes import along, area_vector, dented, directions, oblique_tangents, position, unit

from sphereflow_lib.basis import TangentField, ZonalBasis
from sphereflow_lib.sphere import Cap, cap_cubature, icosphere
from sphereflow_lib.surface import Surface

SURFACE = Surface.from_function(dented, 4)
X = directions(40)
GEOMETRY = SURFACE.geometry(X)
BASIS = ZonalBasis(icosphere(1)[0], h=0.2, k=6)
FIELD = TangentField(BASIS, np.random.default_rng(0).standard_normal(len(BASIS)), SURFACE)


def test_a_polynomial_radius_is_expanded_exactly():
    np.testing.assert_allclose(SURFACE.radius(X), dented(X), rtol=1e-13)


def test_tangents_metric_and_pushforward():
    tangents = np.stack([along(position, X, GEOMETRY.frame[:, i]) for i in range(2)], axis=1)
    np.testing.assert_allclose(GEOMETRY.tangents, tangents, atol=1e-7)
    np.testing.assert_allclose(GEOMETRY.metric, tangents @ tangents.mT, atol=1e-4)
    np.testing.assert_allclose(GEOMETRY.inverse_metric @ GEOMETRY.metric - np.eye(2), 0, atol=1e-14)
    e = oblique_tangents(X)[0]
    np.testing.assert_allclose(GEOMETRY.pushforward(e), along(position, X, e), atol=1e-7)


def test_normal_and_area_element():
    vector = area_vector(X)
    np.testing.assert_allclose(GEOMETRY.normal, unit(vector), atol=1e-7)
    np.testing.assert_allclose(GEOMETRY.area_element, np.linalg.norm(vector, axis=1), rtol=1e-7)


def test_second_derivatives_along_great_circles():
    for a in ([1, 0], [0, 1], [0.6, 0.8]):
        e, step = np.einsum("i,nic->nc", a, GEOMETRY.frame), 1e-3
        second = position(unit(X + step * e)) - 2 * position(X) + position(unit(X - step * e))
        ours = np.einsum("i,j,nijc->nc", a, a, GEOMETRY.second_derivatives)
        np.testing.assert_allclose(ours, second / step**2, atol=1e-3)


def test_total_curvature_is_minus_the_divergence_of_the_normal():
    turns = [along(lambda y: unit(area_vector(y)), X, GEOMETRY.frame[:, i], 1e-3) for i in range(2)]
    dual = np.linalg.pinv(GEOMETRY.tangents)
    divergence = np.einsum("inc,nci->n", turns, dual)
    np.testing.assert_allclose(GEOMETRY.total_curvature, -divergence, atol=1e-7)
    np.testing.assert_allclose(Surface.sphere(5).geometry(X).total_curvature, -2 / 5)


def test_gradient_of_a_linear_function_is_its_tangential_part():
    slope = np.array([0.3, -1.0, 2.0])
    df = np.column_stack([along(position, X, GEOMETRY.frame[:, i]) @ slope for i in range(2)])
    np.testing.assert_allclose(GEOMETRY.gradient(df), GEOMETRY.project(slope), atol=1e-8)


def test_covariant_derivative_is_the_projected_derivative():
    derivative = GEOMETRY.covariant_derivative(FIELD.jets(X))
    for e in oblique_tangents(X):
        expected = GEOMETRY.project(along(FIELD, X, e))
        ours = np.einsum("nab,nb->na", derivative, along(position, X, e))
        np.testing.assert_allclose(ours, expected, atol=1e-7 * abs(expected).max())
    np.testing.assert_allclose(FIELD.divergence(X), np.einsum("naa->n", derivative), atol=1e-10)


def test_connection_gives_the_same_derivative():
    jets = FIELD.jets(X)
    d = jets[:, 2:].reshape(-1, 2, 2) + np.einsum("nkij,nj->nik", GEOMETRY.connection, jets[:, :2])
    expected = GEOMETRY.project(along(FIELD, X, GEOMETRY.frame[:, 0]))
    np.testing.assert_allclose(GEOMETRY.pushforward(d[:, 0]), expected, atol=1e-3)


def test_surface_velocity_and_its_parts():
    velocity = GEOMETRY.velocity(dented(X, 1) - dented(X))
    np.testing.assert_allclose(velocity.vector, position(X, 1) - position(X), atol=1e-12)
    normal = unit(area_vector(X))
    np.testing.assert_allclose(velocity.normal_speed, (velocity.vector * normal).sum(1), atol=1e-6)
    np.testing.assert_allclose((velocity.tangential_part * normal).sum(1), 0, atol=1e-6)


def test_gauss_bonnet():
    rule = cap_cubature(80, Cap(angle=np.pi))
    geometry = SURFACE.geometry(rule.points)
    total = rule.integrate(geometry.gauss_curvature * geometry.area_element)
    assert total == pytest.approx(4 * np.pi, rel=1e-10)


def test_divergence_theorem_on_a_cap():
    angle, steps = 1.1, 600
    rule = cap_cubature(200, Cap(angle=angle))
    inside = rule.integrate(
        FIELD.divergence(rule.points) * SURFACE.geometry(rule.points).area_element
    )
    phi = 2 * np.pi * np.arange(steps) / steps
    rim = np.c_[np.sin(angle) * np.cos(phi), np.sin(angle) * np.sin(phi), 0 * phi + np.cos(angle)]
    outward = np.cross(along(position, rim, np.cross([0, 0, 1], rim)), unit(area_vector(rim)))
    assert inside == pytest.approx((FIELD(rim) * outward).sum() * 2 * np.pi / steps, rel=1e-5)


def test_a_radius_that_is_not_positive_is_refused():
    with pytest.raises(ValueError, match="must be positive"):
        Surface.from_function(lambda x: 0.5 + x[:, 2], 1).geometry(X)
