import numpy as np
import pytest
from scipy.special import j1

from minsurf_cli.model.optics import microscope_psf


def middle(psf, shape):
    """The middle of a PSF, scaled to a peak of 1."""
    box = tuple(slice((n - m) // 2, (n + m) // 2) for n, m in zip(psf.shape, shape, strict=True))
    return psf[box] / psf.max()


@pytest.mark.parametrize(
    ("na", "index", "dz", "dxy"), [(1.4, 1.515, 0.2, 0.065), (0.75, 1, 0.5, 0.16)]
)
def test_widefield_is_psfmodels_vectorial_psf(na, index, dz, dxy):
    psfmodels = pytest.importorskip("psfmodels")
    optics = {"NA": na, "ni": index, "ni0": index, "ns": index, "wvl": 0.52}
    theirs = psfmodels.make_psf(15, 25, dxy=dxy, dz=dz, model="vectorial", **optics)
    ours = microscope_psf(na, 0.52, index, (dz, dxy, dxy), None)
    np.testing.assert_allclose(middle(ours, theirs.shape), theirs / theirs.max(), atol=0.015)


def test_a_low_aperture_gives_the_airy_pattern():
    ours = microscope_psf(0.1, 0.5, 1, (0.25, 0.25), None)
    v = 2 * np.pi * 0.1 / 0.5 * 0.25 * np.hypot(*np.ogrid[-20:21, -20:21]) + 1e-9
    np.testing.assert_allclose(middle(ours, v.shape), (2 * j1(v) / v) ** 2, atol=0.005)


def test_a_pinhole_runs_from_the_square_of_widefield_to_sectioning():
    spacing, shape = (0.3, 0.03, 0.03), (5, 15, 15)
    wide, closed, usual = (microscope_psf(1.2, 0.5, 1.33, spacing, p) for p in (None, 0.01, 1))
    np.testing.assert_allclose(middle(closed, shape), middle(wide, shape) ** 2, atol=0.01)
    # Each plane of a widefield PSF holds the same light. A pinhole stops that from out of focus.
    light = [(psf[len(psf) // 2 + 4].sum() / psf[len(psf) // 2].sum()) for psf in (wide, usual)]
    assert light[0] > 0.9 and light[1] < 0.15
