import numpy as np
import pytest
from shapes import along, directions

from sphereflow_lib.basis import ZonalBasis, zonal
from sphereflow_lib.sphere import icosphere, tangent_frame

CENTRES = icosphere(2)[0]


@pytest.mark.parametrize(("h", "k"), [(0.7, 2), (0.8, 3), (0.1, 5), (-0.5, 3)])
def test_jets_agree_with_finite_differences(h, k):
    basis, x = ZonalBasis(CENTRES, h, k), directions(60)
    c = np.random.default_rng(k).standard_normal(len(basis))
    frame, jets = tangent_frame(x), basis.jets(c, x)

    def potentials(y):
        return (np.maximum(y @ CENTRES.T - h, 0) / (1 - h)) ** k @ c.reshape(-1, 2)

    def field(y):
        return np.einsum("ni,nic->nc", basis.jets(c, y)[:, :2], tangent_frame(y))

    slopes = np.stack([along(potentials, x, frame[:, i], 1e-6) for i in range(2)], axis=1)
    plain, turned = np.einsum("nip,nic->pnc", slopes, frame)
    np.testing.assert_allclose(field(x), plain + np.cross(turned, x), atol=1e-6)
    for i in range(2):
        expected = np.einsum("nc,nkc->nk", along(field, x, frame[:, i], 1e-6), frame)
        np.testing.assert_allclose(jets[:, 2 + 2 * i : 4 + 2 * i], expected, atol=1e-5)
    np.testing.assert_allclose(np.einsum("npa,p->na", basis.table(x), c), jets, atol=1e-10)


def test_a_zonal_function_is_one_at_its_centre_and_zero_off_its_support():
    np.testing.assert_allclose(zonal([-1, 0.6, 0.8, 1], 0.6, 3), [0, 0, 0.125, 1])


def test_no_points_give_no_jets():
    basis = ZonalBasis(CENTRES, 0.7)
    assert basis.jets(np.ones(len(basis)), np.empty((0, 3))).shape == (0, 6)


def test_a_support_too_small_for_the_spacing():
    with pytest.raises(ValueError, match=r"too small.*Lower h"):
        ZonalBasis(CENTRES, 0.99)
    with pytest.warns(UserWarning, match="too small"):
        ZonalBasis(CENTRES, 0.92)


@pytest.mark.parametrize(("h", "k", "message"), [(0.7, 1, "H¹"), (1, 3, "cosine")])
def test_bad_parameters(h, k, message):
    with pytest.raises(ValueError, match=message):
        ZonalBasis(CENTRES, h, k)
