import numpy as np
import pytest
from scipy import ndimage

from minsurf_cli.estimate.data_range import infer_data_range
from minsurf_cli.evaluation.degrade import degrade, stretched
from minsurf_cli.resources import Resources
from minsurf_cli.settings.schema import RunSettings


def degraded(clean, kernel=None, name="a", white=255, **settings):
    out = np.empty(clean.shape)
    degrade(clean, out, white, kernel, RunSettings(**settings), name, Resources())
    return out


@pytest.mark.parametrize("shape", [(400, 300, 3), (3, 2, 1)])
@pytest.mark.parametrize(("boundary", "mode"), [("free", "symmetric"), ("periodic", "wrap")])
def test_blur_mirrors_or_wraps(shape, boundary, mode):
    rng = np.random.default_rng(0)
    clean, kernel = rng.uniform(0, 255, shape), rng.random((8, 5))
    padded = np.pad(clean, [(9, 9), (9, 9), (0, 0)], mode)
    expected = ndimage.convolve(padded, kernel[..., None])[9:-9, 9:-9]
    np.testing.assert_allclose(degraded(clean, kernel, sigma=0, boundary=boundary), expected)


def test_noise_is_unclipped_and_depends_on_seed_and_name_but_not_on_the_solver():
    black = np.zeros((200, 200, 1), np.uint16)
    noise = degraded(black, sigma=10, white=65535)
    assert noise.std() == pytest.approx(2570, rel=0.02) and noise.min() < 0
    np.testing.assert_array_equal(
        noise, degraded(black, sigma=10, white=65535, method="fpm", lam=3)
    )
    for other in {"seed": 1}, {"name": "b"}:
        assert (degraded(black, sigma=10, white=65535, **other) != noise).all()


def test_stretching_fills_the_range_and_leaves_a_flat_image():
    ramp = np.array([[[10], [20], [60]]], np.uint8)
    np.testing.assert_allclose(stretched(ramp, 255)[:, :].ravel(), [0, 51, 255])
    assert stretched(ramp * 0 + 9, 255)[:, :].max() == 9


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [(0, 0, 1), (-0.3, 1.4, 1), (-40, 300, 255), (0, 9, 255), (0, 4095, 65535), (1e6, 4e6, 3e6)],
)
def test_the_scale_of_floats_is_inferred(low, high, expected):
    assert infer_data_range([np.linspace(low, high, 900).reshape(30, 30, 1)]) == expected


def test_outliers_and_empty_background_do_not_set_the_scale():
    hot, sparse = np.full((50, 50, 1), 0.5), np.zeros((50, 50, 1))
    hot[0, :3, 0], sparse[0, 0] = (1e9, np.inf, np.nan), 200
    assert (infer_data_range([hot]), infer_data_range([sparse])) == (1, 255)


def test_old_settings_draw_the_noise_of_release_0_1():
    noise = degraded(np.zeros((2, 2, 1)), sigma=10, seed=3).ravel()
    np.testing.assert_allclose(
        noise, [-9.79795672, -18.07979427, 10.77435803, 10.95177798], rtol=1e-7
    )


def test_photons_are_whole_counts_with_the_peak_at_white():
    clean = np.full((200, 200, 1), 0.5)
    clean[0, :2, 0] = np.nan, -1
    counts = 20 * degraded(clean, white=1, photons=20)
    assert np.isnan(counts[0, 0, 0]) and counts[0, 1, 0] == 0
    np.testing.assert_allclose(counts[1:], np.rint(counts[1:]), atol=1e-9)
    assert (counts[1:].mean(), counts[1:].var()) == pytest.approx((10, 10), rel=0.03)


def test_impulses_leave_the_other_pixels_their_noise():
    grey = np.full((200, 200, 1), 100.0)
    hit, plain = degraded(grey, sigma=5, impulses=0.2), degraded(grey, sigma=5)
    assert ((hit == 0).mean(), (hit == 255).mean()) == pytest.approx((0.1, 0.1), rel=0.05)
    np.testing.assert_array_equal(hit != plain, np.isin(hit, [0, 255]))


@pytest.mark.parametrize("kernel_shape", [(4, 3, 5), (3, 5)])
@pytest.mark.parametrize(("boundary", "mode"), [("free", "reflect"), ("periodic", "wrap")])
def test_a_volume_is_blurred_across_its_bricks(kernel_shape, boundary, mode):
    rng = np.random.default_rng(0)
    clean, kernel = rng.uniform(0, 255, (19, 9, 200, 1)), rng.random(kernel_shape)
    expected = ndimage.convolve(clean, kernel.reshape(-1, 3, 5, 1), mode=mode)
    np.testing.assert_allclose(degraded(clean, kernel, boundary=boundary), expected)
