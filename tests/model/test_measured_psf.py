import numpy as np
import pytest

from minsurf_cli.model import psf
from minsurf_cli.model.measured_psf import MeasuredPsf

SPOT = psf.gaussian(33, 1.8)
NOISE = np.random.default_rng(0).normal(0, 2, SPOT.shape)


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        (40_000 * SPOT + 100 + NOISE, "a camera's offset, which is 73%"),
        (np.roll(SPOT, 4, axis=1), "off centre by +4.0 columns"),
        (np.roll(SPOT, -2, axis=0), "off centre by -2.0 rows"),
        (np.fft.ifftshift(SPOT), "origin in the corner"),
        (np.roll(np.pad(psf.gaussian_of_widths((1, 1, 1)), 3), 3, 0), "+3.0 planes"),
    ],
)
def test_a_faulty_psf_is_named(weights, words):
    assert words in MeasuredPsf.of(weights, "it").doubts[0]


@pytest.mark.parametrize(
    "weights",
    [
        *(SPOT, psf.gaussian(4, 1), psf.gaussian(9, 4), np.ones((9, 9)), psf.disk(6)),
        *(psf.motion(21, 45), 40_000 * SPOT + NOISE, np.diag(np.arange(10.0, 25))),
    ],
)
def test_a_sound_psf_raises_no_doubt(weights):
    assert MeasuredPsf.of(weights, "it").doubts == ()


@pytest.mark.parametrize("step", [0.5, 1.3, 2])
def test_resampling_keeps_the_width_in_micrometres(step):
    measured = MeasuredPsf(psf.gaussian_of_widths((2, 3.6, 3.6)), (0.2, 0.05, 0.05))
    weights, note = measured.at((None, 0.05 * step, 0.05 * step))
    expected = psf.gaussian_of_widths((2, 3.6 / step, 3.6 / step))
    assert weights.max() == pytest.approx(expected.max(), rel=0.03)
    assert np.unravel_index(weights.argmax(), weights.shape) == tuple(np.array(weights.shape) // 2)
    assert "0.05 × 0.05 µm" in note and f"{0.05 * step:.4g} µm" in note


def test_an_equal_or_unknown_spacing_changes_nothing():
    measured = MeasuredPsf(SPOT, (None, 0.1, 0.1))
    assert measured.at((0.3, 0.101, 0.101)) == measured.at((None, None, None)) == (SPOT, None)
