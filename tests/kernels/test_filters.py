import numpy as np
import pytest
from scipy import ndimage

from sphereflow_lib._kernels import filters

NOISE = np.random.default_rng(0).random((40, 70, 81), np.float32)


@pytest.mark.parametrize("sigma", [(1, 1, 1), (0, 0.7, 2.5), (9, 1, 1)])
def test_the_blur_equals_scipys_and_scales_noise_as_stated(sigma):
    ours = filters.blur(NOISE.copy(), sigma)
    np.testing.assert_allclose(
        ours, ndimage.gaussian_filter(NOISE, sigma, mode="nearest", truncate=3), atol=1e-5
    )
    np.testing.assert_allclose(
        ours[18:22, 8:-8, 8:-8].std(), NOISE.std() * filters.noise_gain(sigma), rtol=0.15
    )


@pytest.mark.parametrize("factors", [(1, 1, 1), (2, 1, 2), (3, 4, 5)])
def test_block_means_equal_numpys(factors):
    (z, y, x), (a, b, c) = np.array(NOISE.shape) // factors, factors
    expected = NOISE[: z * a, : y * b, : x * c].reshape(z, a, y, b, x, c).mean(axis=(1, 3, 5))
    np.testing.assert_allclose(filters.block_means(NOISE, factors), expected, atol=1e-5)


def test_hot_pixels_and_hot_columns_are_lowered_and_nothing_else():
    hot = NOISE.copy()
    hot[:, 30, 40] = hot[:, 5:60, 11] = 500
    calm = filters.block_means(hot, (1, 1, 1), jump=2)
    assert calm.max() < 1
    np.testing.assert_array_equal(calm[hot < 2], hot[hot < 2])


def test_peaks_are_scipys_local_maxima():
    smooth = ndimage.gaussian_filter(NOISE, 1.5)
    highest = (smooth == ndimage.maximum_filter(smooth, 3)) & (smooth > 0.53)
    expected = np.argwhere(highest[:, 1:-1, 1:-1]) + np.array([0, 1, 1])
    assert len(expected) > 50
    np.testing.assert_allclose(filters.peaks(smooth, 0.53)[0], expected, atol=0.5001)


def test_a_linear_ground_is_subtracted_exactly():
    ramp = np.einsum("czyx,c->zyx", np.indices((24, 30, 36)), [0.5, -0.2, 0.1]).astype(np.float32)
    filters.subtract_coarse(ramp, filters.block_means(ramp, (2, 3, 4)), np.array([2, 3, 4]))
    np.testing.assert_allclose(ramp[2:-2, 2:-2, 2:-2], 0, atol=1e-5)
