"""The patch prior as users meet it, beside the surface alone."""

import math

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data
from skimage.restoration import inpaint_biharmonic

from minsurf_cli import restore
from minsurf_cli.model.psf import gaussian


def noisy(clean, sigma):
    return clean + np.random.default_rng(0).normal(0, sigma, clean.shape)


def psnr(clean, image):
    return -10 * math.log10(np.mean(np.square((image - clean) / 255)))


def patched(image, **settings):
    return restore(image, **{"prior": "patches", "data_range": 255, "jobs": 1} | settings).image


def gain(clean, image, **settings):
    """In dB, over the surface."""
    surface = patched(image, **settings | {"prior": "surface"})
    return psnr(clean, patched(image, **settings)) - psnr(clean, surface)


@pytest.fixture(scope="module")
def bricks():
    return data.brick()[:144:2, :144:2] * 1.0


def test_best_keeps_texture_and_reports_no_energy(bricks):
    image = noisy(bricks, 20)
    result = restore(image, best=True, data_range=255)
    assert psnr(bricks, result.image) > psnr(bricks, restore(image, data_range=255).image) + 1
    assert math.isnan(result.energy)
    assert result.error_bound is None


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (5, 7), (9, 9, 3)])
def test_a_tiny_image_keeps_its_shape_and_its_level(shape):
    image = noisy(np.full(shape, 100.0), 10)
    result = patched(image, sigma=10, channel_axis=-1 if len(shape) == 3 else None)
    assert result.shape == shape
    assert np.abs(result - image.mean()).max() < 10


def test_a_flat_image_is_unchanged():
    np.testing.assert_allclose(patched(np.full((20, 20), 7.0)), 7, atol=1e-4)


@pytest.mark.usefixtures("compiled")  # NumPy, which the C is held to, is too slow for so many.
class TestCompiled:
    def test_numpy_gives_the_same_picture(self, photo):
        image = noisy(photo(40, 40, 3), 15)
        native, numpy = (patched(image, channel_axis=-1, backend=b) for b in ("native", "numpy"))
        assert psnr(native, numpy) > 50

    def test_the_bytes_do_not_depend_on_the_threads(self):
        image = noisy(data.brick()[:110, :270], 20)
        image[60:63] = np.nan
        assert patched(image, jobs=1).tobytes() == patched(image, jobs=3).tobytes()

    def test_tiles_leave_no_seam(self):
        image = noisy(np.tile(data.camera()[200:232], 6), 20)
        tiled = restore(image, prior="patches", data_range=255, max_memory="30MB")
        assert any("tiles" in note for note in tiled.notes)
        assert np.sqrt(np.square(tiled.image - patched(image)).mean(axis=0)).max() < 0.5

    def test_pure_noise_gets_no_structure(self):
        flat = np.full((160, 160), 100.0)
        assert (
            patched(noisy(flat, 20)).std() < 1.2 * patched(noisy(flat, 20), prior="surface").std()
        )

    def test_a_drawing_is_no_worse_than_on_the_surface(self):
        phantom = data.shepp_logan_phantom()[::3, ::3] * 255
        assert gain(phantom, noisy(phantom, 10)) > 0

    def test_grain(self):
        grain = ndimage.gaussian_filter(noisy(np.zeros((128, 128)), 25), 0.7)
        clean = data.brick()[:128, :128] * 1.0
        assert gain(clean, clean + grain) > 0.5

    def test_photons(self, photo):
        clean = photo(128, 128)
        assert gain(clean, np.random.default_rng(0).poisson(clean / 6) * 6.0, best=True) > 0.5

    def test_colour(self, photo):
        clean = photo(80, 80, 3)
        assert gain(clean, noisy(clean, 20), channel_axis=-1) > 0.7

    def test_an_empty_channel_stays_empty(self, bricks):
        image = np.dstack([noisy(bricks, 20), 0 * bricks])
        assert np.abs(patched(image, channel_axis=-1)[..., 1]).max() < 1e-3

    def test_coupled_channels_help_one_another(self, photo):
        clean = photo(48, 48, 3) @ np.random.default_rng(0).dirichlet([1, 1, 1], 8).T
        apart, coupled = (
            psnr(clean, patched(noisy(clean, 15), channel_axis=-1, color=color))
            for color in ("separate", "coupled")
        )
        assert coupled > apart + 2

    def test_a_volume_uses_its_neighbouring_planes(self, bricks):
        clean = np.repeat(bricks[None, :48, :48], 6, axis=0)
        planes, volume = (patched(noisy(clean, 25), lam=0.05, volume=v) for v in (False, True))
        assert psnr(clean, volume) > psnr(clean, planes) + 1.5

    def test_a_lopsided_blur(self):
        scene, kernel = data.brick()[:102, :102] * 1.0, np.tril(gaussian(7, 2))
        kernel /= kernel.sum()
        image = noisy(signal.convolve(scene, kernel, "valid"), 2)
        assert gain(scene[3:-3, 3:-3], image, blur=kernel) > 0.5

    def test_holes_are_filled_better_than_biharmonically(self, bricks):
        missing = np.random.default_rng(0).random(bricks.shape) < 0.5
        result = patched(bricks * ~missing, mask=missing)
        assert psnr(bricks, result) > psnr(bricks, inpaint_biharmonic(bricks, missing)) + 0.5

    def test_the_floor_holds(self, bricks):
        assert patched(noisy(np.maximum(bricks - 100, 0), 10), floor=0).min() == 0

    def test_strength_smooths_more(self, bricks):
        results = [patched(noisy(bricks, 20), strength=strength) for strength in (0.5, 1, 2)]
        weak, usual, strong = (np.std(result - noisy(bricks, 20)) for result in results)
        assert weak < 0.97 * usual < usual < 0.99 * strong

    def test_gain_and_offset_do_not_matter(self, bricks):
        image = noisy(bricks, 20)
        assert psnr(patched(image), (patched(image / 1000 + 5000) - 5000) * 1000) > 45

    @pytest.mark.filterwarnings("ignore:some values lie far off")
    def test_a_far_value_spoils_only_its_own_place(self, bricks):
        image = noisy(bricks, 20)
        spoilt = image.copy()
        spoilt[0, 0] = 1e12
        results = (patched(each, lam=0.06, sigma=20)[4:, 4:] for each in (image, spoilt))
        before, after = (psnr(bricks[4:, 4:], result) for result in results)
        assert after > before - 0.2
