import warnings

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from minsurf_cli import restore


@pytest.fixture
def noisy(photo):
    return photo(33, 41, 3) + np.random.default_rng(0).normal(0, 15, (33, 41, 3))


def rms(x):
    return np.sqrt(np.mean(np.square(x)))


def plain(image, **settings):
    return restore(image, **{"lam": 0.1, "data_range": 255} | settings).image


@pytest.mark.parametrize(
    ("dtype", "white"), [(np.uint8, 255), (np.uint16, 65535), (np.float32, 1), (np.float64, 255)]
)
def test_the_result_is_on_the_inputs_scale_and_the_input_is_untouched(photo, dtype, white):
    image = (photo(30, 40) * (white / 255)).astype(dtype)
    image.flags.writeable = False
    result = restore(image, lam=0.1)
    assert result.data_range == white and result.image.dtype.kind == "f"
    np.testing.assert_allclose(result.image * (255 / white), plain(photo(30, 40)), atol=0.01)


def test_channels_may_lie_on_any_axis(noisy):
    first = plain(noisy.transpose(2, 0, 1), channel_axis=0)
    np.testing.assert_array_equal(first.transpose(1, 2, 0), plain(noisy, channel_axis=-1))


def test_separate_channels_and_stacked_planes_are_restored_one_by_one(noisy):
    each = np.stack([plain(noisy[..., c]) for c in range(3)])
    np.testing.assert_array_equal(plain(noisy.transpose(2, 0, 1)), each)
    np.testing.assert_array_equal(
        plain(noisy, channel_axis=2, color="separate").transpose(2, 0, 1), each
    )


@pytest.mark.parametrize("blur", [None, "G(5,0.7)", "disk(2)"])
def test_what_a_missing_pixel_holds_has_no_effect(noisy, blur):
    mask = np.random.default_rng(1).random(noisy.shape[:2]) < 0.3
    expected = plain(noisy, mask=mask, blur=blur, channel_axis=-1)
    for junk in 1e30, np.nan:
        spoiled = np.where(mask[..., None], junk, noisy)
        np.testing.assert_array_equal(
            plain(spoiled, mask=mask, blur=blur, channel_axis=-1), expected
        )
    noisy[mask, 1] = np.inf
    np.testing.assert_array_equal(plain(noisy, blur=blur, channel_axis=-1), expected)


def test_a_masked_array_brings_its_mask(photo):
    image, mask = photo(30, 30).astype(np.uint8), np.eye(30, dtype=bool)
    masked = restore(np.ma.array(image, mask=mask), lam=0.1).image
    np.testing.assert_array_equal(masked, restore(image, mask=mask, lam=0.1).image)


def test_a_dropped_frame_is_kept_and_costs_the_others_nothing(noisy):
    stack = noisy.transpose(2, 0, 1).copy()
    stack[0] = np.nan
    restored = plain(stack)
    assert np.isnan(restored[0]).all()
    np.testing.assert_array_equal(restored[1:], plain(stack[1:]))


def test_an_overstated_blur_does_not_make_lambda_run_away(photo):
    seen = ndimage.gaussian_filter(photo(96, 96), 1.5) + np.random.default_rng(0).normal(
        0, 3, (96, 96)
    )
    right, wrong = (
        restore(seen, blur=b, data_range=255, max_iter=8) for b in ("G(15,1.5)", "G(21,2.5)")
    )
    assert wrong.lam < 2 * right.lam


def test_an_edge_is_carried_across_a_wide_hole():
    clean = np.repeat([[40.0] * 60 + [200.0] * 60], 120, axis=0)
    mask = np.pad(np.ones((40, 70), bool), ((40, 40), (25, 25)))
    result = restore(clean, lam=10, alpha=0, mask=mask, data_range=255)
    assert result.converged
    assert np.sqrt(np.mean((result.image - clean)[mask] ** 2)) < 1


@pytest.mark.parametrize("shape", [(3, 5), (4, 4), (2, 7)])
def test_deblurring_neither_shifts_nor_rings_at_the_edges(photo, shape):
    kernel = np.random.default_rng(2).random(shape) ** 3
    scene = photo(67, 73)
    blurred = ndimage.convolve(scene, kernel / kernel.sum())[7:-7, 7:-7]
    errors = [
        rms(plain(blurred, lam=50, blur=kernel, boundary=boundary) - scene[7:-7, 7:-7])
        for boundary in ("free", "periodic")
    ]
    assert errors[0] < min(errors[1], rms(blurred - scene[7:-7, 7:-7])) / 2


def test_a_blur_and_a_mask_may_be_files(noisy, tmp_path):
    kernel, mask = np.array([[1, 2, 0], [0, 4, 1]]), noisy[..., 0] > 200
    np.savetxt(tmp_path / "psf.csv", kernel, delimiter=",")
    Image.fromarray(mask).save(tmp_path / "mask.png")
    from_files = plain(noisy[..., 0], blur=tmp_path / "psf.csv", mask=str(tmp_path / "mask.png"))
    np.testing.assert_array_equal(from_files, plain(noisy[..., 0], blur=kernel, mask=mask))


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 2), (13, 7)])
@pytest.mark.parametrize("method", ["pdm", "pdm-paper", "tmm", "fpm"])
@pytest.mark.parametrize("blur", [None, "G(21,2)"])
@pytest.mark.parametrize("boundary", ["free", "periodic"])
def test_a_flat_image_of_any_size_stays_flat(shape, method, blur, boundary):
    for level in 0.0, 77.0:
        with warnings.catch_warnings(action="error"):
            result = restore(
                np.full(shape, level), lam=0.1, method=method, blur=blur, boundary=boundary
            )
        assert result.converged
        np.testing.assert_allclose(result.image, np.full(shape, level), atol=0.01)


@pytest.mark.parametrize("lam", [1e6, 1e20])
def test_a_huge_lambda_returns_the_input(noisy, lam):
    np.testing.assert_allclose(plain(noisy, lam=lam, channel_axis=-1), noisy, atol=1e-3)


def test_a_large_offset_costs_no_accuracy(noisy):
    shifted = restore(noisy[..., 0] + 1e9, lam=0.1, data_range=255)
    assert shifted.converged
    assert rms(shifted.image - 1e9 - plain(noisy[..., 0])) < 0.25


def test_spelling_out_the_default_alpha_changes_nothing(noisy):
    faint = {"sigma": 3, "lam": 0.5, "channel_axis": -1}
    np.testing.assert_array_equal(plain(noisy, **faint), plain(noisy, alpha=0.01, **faint))


def test_an_off_centre_psf_is_warned_of(noisy):
    with pytest.warns(UserWarning, match="will shift"):
        plain(noisy[..., 0], blur=np.pad([[1]], (0, 8)))


@pytest.mark.parametrize(
    ("image", "settings", "words"),
    [
        (np.ones((5, 5)), {"lam": 0}, "lambda must be above 0"),
        (np.ones((5, 5)), {"alpha": 0, "method": "tmm"}, "needs alpha above 0"),
        (np.ones((5, 5)), {"boundary": "perodic"}, "did you mean periodic"),
        (np.ones((5, 5)), {"blur": np.zeros((3, 3))}, "empty"),
        (np.ones((5, 5)), {"mask": np.ones((4, 5))}, "mask has shape"),
        (np.ones((5, 5)), {"mask": np.ones((5, 5))}, "every pixel"),
        (np.ones((5, 5, 3)), {}, "channel_axis"),
        (np.ones(5), {}, "rows and columns"),
        (np.ones((0, 5)), {}, "rows and columns"),
        (np.ones((5, 5), complex), {}, "real numbers"),
    ],
)
def test_a_wrong_argument_says_what_is_wrong(image, settings, words):
    with pytest.raises(ValueError, match=words):
        restore(image, **settings)


def test_native_is_refused_without_the_extension(monkeypatch):
    monkeypatch.setenv("MINSURF_NO_NATIVE", "1")
    assert restore(np.eye(4), lam=1).backend == "numpy"
    with pytest.raises(ValueError, match="install a C compiler"):
        restore(np.eye(4), lam=1, backend="native")
