"""The settings noise, outliers and floor, as a user of `restore()` meets them."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from minsurf_cli import restore
from minsurf_cli.model.psf import gaussian

BLUR = gaussian(9, 1.4)


def decibels(image, clean):
    return -10 * np.log10(np.mean(np.square(image - clean)))


def said(result, words):
    return any(words in note for note in result.notes)


def cells(side=96):
    """Discs of brightness 1 on black."""
    rows, columns = np.indices((side, side))
    discs = sum(np.hypot(rows - y, columns - x) < 9 for y, x in [(20, 60), (50, 75), (75, 55)])
    return ndimage.gaussian_filter(discs * 1.0, 1)


def star_field(flux):
    sky = np.full((64, 64), 1000.0)
    sky[16, 18] += flux
    sky[46, 44] += 50_000
    counts = np.random.default_rng(0).poisson(ndimage.convolve(sky, BLUR))
    return counts.clip(0, 65535).astype(np.uint16)


def with_impulses(clean, tones, sigma=0):
    rng = np.random.default_rng(0)
    noisy = clean + rng.normal(0, sigma, clean.shape)
    return np.where(rng.random(clean.shape) < 0.2, rng.choice(tones, clean.shape), noisy)


@pytest.mark.parametrize("peak", [1, 30])
def test_poisson_beats_gaussian_and_keeps_the_flux(peak):
    clean = peak * (cells() + 0.03)
    counts = np.random.default_rng(0).poisson(clean).astype(np.uint16)
    result = restore(counts, noise="poisson")
    assert decibels(result.image, clean) > decibels(restore(counts).image, clean) - 0.1
    assert decibels(result.image, clean) > decibels(counts, clean) + 7
    assert result.image.sum() == pytest.approx(counts.sum(), rel=0.02)
    assert result.image.min() >= 0 and result.error_bound is None
    assert said(result, "gain 1, offset 0, read noise 0")


def test_the_values_of_a_result_repeat_it():
    counts = np.random.default_rng(0).poisson(5 * cells() + 0.2).astype(np.uint16)
    first = restore(counts, noise="auto", outliers="repair")
    values = {"lam": first.lam, "alpha": first.alpha, "sigma": first.sigma}
    again = restore(counts, noise="auto", outliers="repair", **values)
    assert said(first, "poisson")
    np.testing.assert_array_equal(again.image, first.image)


@pytest.mark.parametrize("flux", [1e5, 5e6], ids=["bright", "saturated"])
def test_deblurred_stars_have_no_rings_and_keep_their_flux(flux):
    image = star_field(flux)
    result = restore(image, blur=BLUR, noise="poisson", outliers="repair")
    assert result.image.min() > 1000 - 30
    assert (result.image[38:55, 36:53] - 1000).sum() == pytest.approx(50_000, rel=0.05)
    assert result.image[46, 44] > 1.5 * image[46, 44]
    assert said(result, f"{np.sum(image == 65535)} saturated") == (flux > 1e6)


def test_hot_pixels_cost_a_deblurred_image_nothing():
    clean = 100 + 1000 * cells(80)
    even = ndimage.convolve(clean, BLUR) + np.random.default_rng(0).normal(0, 10, clean.shape)
    hot = even.copy()
    hot[[5, 20, 50, 70], [9, 52, 75, 30]] = 4095
    result = restore(hot, blur=BLUR, outliers="repair")
    assert said(result, "4 hot pixels")
    assert decibels(result.image, clean) > decibels(restore(even, blur=BLUR).image, clean) - 0.5


@pytest.mark.parametrize(
    ("channels", "tones", "sigma", "lead"),
    [((), [0, 255], 0, 6), ((3,), [0, 255], 0, 6), ((), [0, 255], 8, 4), ((), range(256), 0, 2)],
)
def test_impulse_beats_the_median(photo, channels, tones, sigma, lead):
    clean = photo(80, 80, *channels)
    image = with_impulses(clean, tones, sigma)
    result = restore(image, noise="auto", channel_axis=-1 if channels else None)
    medians = (ndimage.median_filter(image, size, axes=(0, 1)) for size in (3, 5))
    assert decibels(result.image, clean) > max(decibels(x, clean) for x in medians) + lead
    assert said(result, "impulse noise") and result.error_bound is None


def test_impulses_are_found_in_a_volume_and_beside_a_mask(photo):
    clean = np.stack([photo(40, 48)] * 5)
    image, mask = with_impulses(clean, [0, 255]), np.zeros((40, 48), bool)
    mask[10, 5:30] = True
    image[:, mask] = 77
    result = restore(image, noise="impulse", volume=True, mask=mask)
    assert decibels(result.image, clean) > decibels(image, clean) + 15


def test_a_scan_loses_its_specks_and_keeps_its_print():
    page = Image.new("1", (260, 120), 1)
    for top in 10, 45, 80:
        words = "mill, lion; idle. Vivid: 3.14"
        ImageDraw.Draw(page).text((10, top), words, 0, ImageFont.load_default(19))
    clean = np.array(page)
    specks = np.random.default_rng(0).random(clean.shape) < 0.005
    result = restore(clean ^ specks, noise="impulse").image
    assert np.abs(result - result.round()).max() < 0.01
    wrong = (result > 0.5) != clean
    assert wrong[ndimage.binary_erosion(clean, iterations=2)].sum() <= 4
    assert (wrong & ~specks).sum() < 0.01 * np.sum(~clean)


def test_auto_leaves_gaussian_noise_to_the_squared_error(photo):
    image = photo(96, 96) + np.random.default_rng(0).normal(0, 15, (96, 96))
    result = restore(image, noise="auto", outliers="repair")
    assert not result.notes
    np.testing.assert_array_equal(result.image, restore(image).image)


def test_poisson_says_so_where_the_noise_is_even(photo):
    image = photo(96, 96) + np.random.default_rng(0).normal(0, 15, (96, 96))
    with pytest.warns(UserWarning, match="does not grow with brightness"):
        restore(image, noise="poisson")


def test_a_floor_is_in_the_files_own_values():
    image = star_field(1e5)
    assert restore(image, blur=BLUR, floor=1010, lam=50).image.min() == pytest.approx(1010)
    assert restore(image, blur=BLUR, noise="poisson", floor="none", lam=50).image.min() < 950


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("noise", ["poisson", "impulse", "auto"])
@pytest.mark.parametrize(
    "image",
    [
        np.full((1, 1), 3.0),
        np.arange(9.0)[None],
        np.arange(9.0)[:, None],
        np.zeros((20, 20)),
        np.full((20, 20), np.nan),
        np.where(np.eye(20), np.nan, -5.0),
    ],
    ids=["pixel", "row", "column", "black", "blank", "negative"],
)
def test_images_with_nothing_to_measure_come_back(image, noise):
    result = restore(image, noise=noise, outliers="repair", data_range=255).image
    known = np.isfinite(image)
    np.testing.assert_allclose(result[known], image[known], atol=1)


@pytest.mark.parametrize("settings", [{"noise": "poisson"}, {"noise": "impulse"}, {"floor": 0}])
def test_a_baseline_method_is_refused_with_the_reason(settings):
    with pytest.raises(ValueError, match=r"fpm does not apply, since .*use method pdm"):
        restore(np.ones((8, 8)), method="fpm", **settings)


@pytest.mark.parametrize("noise", ["poisson", "impulse"])
def test_tiles_agree_with_the_whole(photo, noise):
    clean = np.tile(photo(64, 150), (1, 8))
    counts = np.random.default_rng(0).poisson(clean / 4) * 4.0
    image = counts if noise == "poisson" else with_impulses(clean, [0, 255], 5)
    settings = {"noise": noise, "lam": 0.2, "data_range": 255}
    whole, tiled = restore(image, **settings), restore(image, max_memory=30e6, **settings)
    assert said(tiled, "tiles")
    assert np.sqrt(np.mean(np.square(tiled.image - whole.image))) < 0.25
