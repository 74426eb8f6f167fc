import numpy as np
import pytest

from minsurf_cli.errors import SettingError
from minsurf_cli.model import psf


def test_gaussian_has_matlabs_values():
    corner, edge, centre = 0.0113, 0.0838, 0.6193
    expected = [[corner, edge, corner], [edge, centre, edge], [corner, edge, corner]]
    np.testing.assert_allclose(psf.gaussian(3, 0.5), expected, atol=5e-5)


def test_a_very_narrow_even_gaussian_is_its_four_middle_pixels():
    np.testing.assert_array_equal(psf.gaussian(4, 1e-3), np.pad(np.full((2, 2), 0.25), 1))


@pytest.mark.parametrize("radius", [0.3, 1, 2.5, 3.7])
def test_disk_is_the_covered_area(radius):
    kernel = psf.disk(radius)
    side = len(kernel)
    fine = (np.arange(side * 100) + 0.5) / 100 - side / 2
    covered = (np.hypot(fine, fine[:, None]) <= radius).reshape(side, 100, side, 100).sum((1, 3))
    np.testing.assert_allclose(kernel, covered / covered.sum(), atol=5e-4)


def test_motion_runs_anticlockwise_from_horizontal():
    np.testing.assert_allclose(psf.motion(5, 0), np.full((1, 5), 0.2))
    np.testing.assert_allclose(psf.motion(5, 90), np.full((5, 1), 0.2))
    rising = psf.motion(7, 45)
    assert rising[1, -2] > 0 == rising[1, 1]
    np.testing.assert_allclose(rising, rising[::-1, ::-1])


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        (np.zeros((3, 3)), "is empty"),
        ([[1, -1]], "is empty"),
        ([[1, np.nan]], "NaN"),
        (np.ones((2, 2, 2, 2)), "2-D"),
        (np.ones((1, 5000)), "limit"),
    ],
)
def test_a_useless_psf_is_refused(weights, words):
    with pytest.raises(SettingError, match=words):
        psf.normalise(weights)
