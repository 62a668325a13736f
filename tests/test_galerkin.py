import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from shapes import along, area_vector, dented, position, relative_error

from sphereflow_lib import laws
from sphereflow_lib.assembly import assemble
from sphereflow_lib.basis import TangentField, ZonalBasis
from sphereflow_lib.solving import FlowProblem, solve
from sphereflow_lib.sphere import Cap, cap_cubature, icosahedral_centres, icosphere
from sphereflow_lib.surface import Surface

SURFACE = Surface.from_function(dented, 4)
SPIN = np.array([0.02, -0.03, 0.015])
DT = 1e-3


def carried(x, t):
    return Rotation.from_rotvec(t * SPIN).apply(x)


def manufactured_terms(law, geometry):
    """Data terms of three images that a rotation of the directions carries over the surface.

    One image would leave the flow along its level lines open. Every derivative here is a finite
    difference of the conserved quantity, so the test shares no formula with the library.
    """
    x = geometry.directions
    for channel in range(3):

        def image(y, t=0.0, channel=channel):
            start = carried(y, -t)
            f = 1 + 0.8 * start[:, channel]
            if law == "mass":
                f *= np.linalg.norm(area_vector(start), axis=1)
                f /= np.linalg.norm(area_vector(y, t), axis=1)
            return f

        df = np.column_stack([along(image, x, geometry.frame[:, i], 1e-3) for i in range(2)])
        gradient = np.einsum("nci,ni->nc", np.linalg.pinv(geometry.tangents), df)
        rate = (image(x, DT) - image(x, -DT)) / (2 * DT)
        if law == "brightness":
            yield laws.brightness(geometry, gradient, rate)
        else:
            yield laws.mass(geometry, gradient, rate, image(x), dented(x, 1) - dented(x))


@pytest.mark.parametrize("law", ["brightness", "mass"])
def test_a_manufactured_flow_is_recovered_ever_better(law):
    rule = cap_cubature(110, Cap(angle=np.pi))
    x, geometry = rule.points, SURFACE.geometry(rule.points)
    terms = [*manufactured_terms(law, geometry), 1e-7 * laws.smoothness(geometry)]
    truth = (position(carried(x, DT), DT) - position(carried(x, -DT), -DT)) / (2 * DT)
    surface = geometry.velocity(dented(x, 1) - dented(x))
    errors = []
    for level, h in [(1, -0.2), (2, 0.1), (3, 0.4)]:
        basis = ZonalBasis(icosphere(level)[0], h, 4)
        flow = TangentField(basis, solve(basis, assemble(basis, rule, *terms)), SURFACE)(x)
        total = flow + (surface.vector if law == "brightness" else surface.normal_part)
        errors.append(np.linalg.norm(total - truth) / np.linalg.norm(truth - surface.vector))
    assert errors[1] < errors[0] / 2
    assert errors[2] < errors[1] / 2
    assert errors[2] < 0.01


@pytest.fixture(scope="module")
def small():
    cap = Cap((1, 1, 1), 1.3)
    basis, rule = ZonalBasis(icosahedral_centres(2, cap), 0.7), cap_cubature(40, cap)
    geometry, rng = SURFACE.geometry(rule.points), np.random.default_rng(0)
    f = rng.uniform(size=len(rule))
    gradient = geometry.project(rng.normal(0, 0.1, (len(rule), 3)))
    return basis, rule, geometry, laws.mass(geometry, gradient, f - 0.5, f, 1.0), f


def test_assembly_equals_the_plain_sums(small):
    basis, rule, geometry, data, s = small
    table, matrix = basis.table(rule.points), 0
    terms = [data, laws.smoothness(geometry, s), 0.01 * laws.magnitude(geometry, s)]
    for term in terms:
        forms = np.einsum("nra,npa->nrp", term.rows, table)
        matrix += np.einsum(
            "n,nrp,nrq->pq", rule.weights * term.weight, forms, forms, optimize=True
        )
    rhs = -np.einsum("n,nr,nra,npa->p", rule.weights * data.weight, data.offset, data.rows, table)
    system = assemble(basis, rule, *terms)
    assert relative_error(system.matrix.toarray(), matrix) < 1e-13
    assert relative_error(system.rhs, rhs) < 1e-13
    assert relative_error(solve(basis, system), np.linalg.solve(matrix, rhs)) < 1e-8


def test_the_solution_minimises_the_functional_written_out(small):
    basis, rule, geometry, data, s = small
    c = FlowProblem(basis, rule, geometry, data, s).solve(0.1, np.float64(1e-3), 0.5)

    def energy(coefficients):
        jets = basis.jets(coefficients, rule.points)
        penalty = 0.1 * s * (geometry.covariant_derivative(jets) ** 2).sum(axis=(1, 2))
        penalty += 1e-3 * (1 - s) * (geometry.pushforward(jets[:, :2]) ** 2).sum(axis=1)
        penalty += 0.5 * (1 - s) * geometry.divergence(jets) ** 2
        return rule.integrate(data.density(jets) + penalty * geometry.area_element)

    nudge = 1e-3 * np.random.default_rng(1).standard_normal(len(c))
    up, down = energy(c + nudge) - energy(c), energy(c - nudge) - energy(c)
    assert up > 0
    assert up == pytest.approx(down, rel=1e-6)


@pytest.mark.parametrize("alphas", [(0,), (-1,), (np.nan,), (1, -1), (1, 1, -1)])
def test_bad_alphas(small, alphas):
    with pytest.raises(ValueError, match=r"alpha.*positive"):
        FlowProblem(*small).solve(*alphas)


def test_a_cubature_too_coarse_for_the_basis():
    basis = ZonalBasis(icosahedral_centres(3), 0.9)

    def run(degree):
        rule = cap_cubature(degree)
        assemble(basis, rule, laws.smoothness(SURFACE.geometry(rule.points)))

    with pytest.raises(ValueError, match="too coarse"):
        run(10)
    with pytest.warns(UserWarning, match="too coarse"):
        run(35)


def test_a_centre_that_the_cubature_misses():
    basis, rule = ZonalBasis(icosphere(2)[0], 0.7), cap_cubature(30, Cap(angle=0.5))
    with pytest.raises(ValueError, match="not determined"):
        solve(basis, assemble(basis, rule, laws.smoothness(SURFACE.geometry(rule.points))))


def test_spatial_weights():
    f, eta = np.array([0, 0.3, 0.7, 1]), 1e-4
    np.testing.assert_allclose(laws.spatial_weight(f), [eta, 0.3, 0.7, 1 - eta])
    np.testing.assert_allclose(laws.spatial_weight(f, "threshold"), [eta, eta, 1 - eta, 1 - eta])
    np.testing.assert_allclose(laws.spatial_weight(f, np.square), [eta, 0.09, 0.49, 1 - eta])
    np.testing.assert_allclose(laws.spatial_weight(f, f > 0), [eta, *[1 - eta] * 3])
    np.testing.assert_array_equal(laws.spatial_weight(f, 1), 1)
    with pytest.raises(ValueError, match=r"\[0, 1\]"):
        laws.spatial_weight(f, 2 * f)
    with pytest.raises(ValueError, match="NaN"):
        laws.spatial_weight([0, np.nan])
