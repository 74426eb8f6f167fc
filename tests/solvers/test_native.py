"""The C against the NumPy that defines it. `make sanitize` runs this file too."""

import numpy as np
import pytest

from minsurf_cli.evaluation.metrics import ssim_map
from minsurf_cli.model.convolution import fast_size
from minsurf_cli.model.problem import Problem
from minsurf_cli.model.psf import gaussian
from minsurf_cli.resources import Resources
from minsurf_cli.solvers.select import make_solver

pytestmark = pytest.mark.usefixtures("compiled")

KERNELS = {
    "none": None,
    "direct": np.outer([1, 3], [1, 2, 3, 4]) / 40,
    "wide direct": gaussian(9, 1.5),
    "spectral": np.array([[1, 0, 2, 1], [0, 5, 1, 0], [3, 1, 0, 2]]) / 16,
}


def random_problem(shape, kernel, periodic, masked=False, dtype=np.float32):
    rng = np.random.default_rng(shape)
    f = rng.normal(100, 20, shape).astype(dtype)
    missing = rng.random(shape[1:]) < 0.3 if masked else None
    weights = np.linspace(0.5, 1, shape[0])
    return Problem(f, 0.1, 0.04, KERNELS[kernel], periodic, missing, weights)


def advanced(problem, backend, threads=1, counts=(3, 8, 10)):
    solver = make_solver(problem, "pdm", backend, Resources(threads))
    for count in counts:
        solver.advance(count)
    return solver


def assert_agree(problem, tolerance, counts=(3, 8, 10)):
    defined, compiled = (advanced(problem, name, counts=counts) for name in ("numpy", "native"))
    assert type(defined) is not type(compiled)
    assert compiled.image().dtype == defined.image().dtype == problem.f.dtype
    np.testing.assert_allclose(compiled.image(), defined.image(), rtol=0, atol=tolerance)
    for ours, theirs in zip(compiled.measure(), defined.measure(), strict=True):
        assert ours == (theirs and pytest.approx(theirs, rel=1e-3, abs=tolerance))
    corner = slice(1, None), slice(0, 5)
    assert compiled.energy(corner) == pytest.approx(defined.energy(corner), rel=1e-3)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("periodic", [False, True])
def test_every_width_from_one_up(kernel, periodic):
    for width in [*range(1, 36), 47, 48, 49, 63, 64, 65]:
        assert_agree(random_problem((1, 1 + width % 5, width), kernel, periodic), 2e-3, (2, 3))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("channels", [1, 2, 3, 5])
@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 5e-3), (np.float64, 2e-4)])
def test_channels_masks_and_types(kernel, channels, masked, dtype, tolerance):
    problem = random_problem((channels, 19, 37), kernel, channels == 3, masked, dtype)
    assert_agree(problem, tolerance)


@pytest.mark.parametrize("kernel", ["none", "direct", "spectral"])
@pytest.mark.parametrize(
    ("periodic", "size"), [(False, (130, 950)), (True, (130, 950)), (True, (135, 960))]
)
def test_blocks_and_threads_change_no_bit(kernel, periodic, size):
    problem = random_problem((3, *size), kernel, periodic)
    alone, shared = (advanced(problem, "native", threads, (11,)) for threads in (1, 3))
    np.testing.assert_array_equal(alone.image(), shared.image())
    assert alone.measure() == shared.measure()
    np.testing.assert_allclose(
        alone.image(), advanced(problem, "numpy", 1, (11,)).image(), atol=5e-3
    )


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 5e-6), (np.float64, 1e-13)])
def test_the_transform_is_numpys_at_every_fast_size(dtype, tolerance):
    from minsurf_cli.solvers.native.fourier import CompiledFourier

    sizes = sorted({fast_size(n) for n in range(1, 700)})
    rng = np.random.default_rng(0)
    for grid in zip(sizes, 2 * rng.permutation(sizes), strict=True):
        fourier = CompiledFourier(grid, np.dtype(dtype))
        x, pull = rng.normal(size=(2, *grid)).astype(dtype)
        pull = np.fft.rfft2(pull, norm="ortho")
        gain = np.abs(pull)
        expected = np.fft.irfft2(gain * np.fft.rfft2(x, norm="ortho") + pull, grid, norm="ortho")

        spectrum = fourier.new_spectrum()
        fourier.rows(x, spectrum, 0, inverse=False)
        columns = slice(0, pull.shape[1])
        fourier.solve(columns, fourier.arrange(gain), fourier.arrange(pull), spectrum)
        fourier.rows(x, spectrum, 0, inverse=True)
        np.testing.assert_allclose(x, expected, rtol=0, atol=tolerance)


def test_ssim_at_every_width():
    from minsurf_cli.solvers.native import _kernels

    rng, taps = np.random.default_rng(0), gaussian(11, 1.5).sum(axis=0)
    for width in range(11, 48):
        a, b = rng.uniform(0, 255, (2, 11 + width % 14, width))
        assert _kernels.ssim(a, b, taps, 255) == pytest.approx(ssim_map(a, b, 255).sum())


def test_denormals_work_again_after_a_call():
    advanced(random_problem((1, 8, 8), "none", False), "native")
    assert np.float32(1e-38) / np.float32(100) > 0


def block(**changes):
    parts = {
        "samples": np.zeros((4, 5, 32), np.float32),
        "width": 16,
        "wraps": False,
        "lams": np.ones(1),
        "alpha": 0.0,
        "taps": None,
    }
    return tuple((parts | changes).values())


def zeros(*shape):
    return np.zeros(shape, np.float32)


STEPS, U, Z = np.ones((1, 4)), zeros(1, 4, 4), zeros(2, 1, 4, 4)
ROOTS, PANEL, GAIN = zeros(4, 2), zeros(1, 16, 32), zeros(1, 16, 16)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        ("sweep", (block(width=17), STEPS)),
        ("sweep", (block(width=0), STEPS)),
        ("sweep", (block(lams=np.ones(2)), STEPS)),
        ("sweep", (block(lams=np.ones(1, np.float32)), STEPS)),
        ("sweep", (block(taps=np.ones((2, 3), np.float32)), STEPS)),
        ("sweep", (block(samples=np.zeros((4, 5, 32), np.int32)), STEPS)),
        ("sweep", (block(samples=np.zeros((4, 5, 32), ">f4")), STEPS)),
        ("sweep", (block(samples=np.zeros((4, 5, 64), np.float32)[..., ::2]), STEPS)),
        ("sweep", (block(samples=np.frombuffer(bytes(2560), np.float32).reshape(4, 5, 32)), STEPS)),
        ("sweep", (block(), np.ones((1, 2)))),
        ("measure", (block(), (0, 5), (0, 16), np.zeros((5, 2)))),
        ("measure", (block(), (0, 4), (-1, 16), np.zeros((4, 2)))),
        ("measure", (block(), (0, 4), (0, 16), np.zeros((3, 2)))),
        ("divergence", (U, Z, (0, 5))),
        ("divergence", (U.astype(float), Z, (0, 4))),
        ("dual_step", (U, Z, U[0], (0, 4), (4, 5), False, 0, 1, 1, 1)),
        ("dual_step", (U, Z, U[0, :3], (0, 4), (4, 4), False, 0, 1, 1, 1)),
        ("transform_rows", (ROOTS, U[0], PANEL, 1, False)),
        ("transform_rows", (ROOTS, U[0], PANEL, -1, True)),
        ("transform_rows", (ROOTS, zeros(4, 6), PANEL, 0, False)),
        ("transform_rows", (ROOTS, U[0], zeros(1, 4, 32), 0, False)),
        ("transform_rows", (zeros(0, 2), zeros(4, 0), PANEL, 0, False)),
        ("transform_rows", (zeros(5, 2), zeros(4, 5), PANEL, 0, False)),
        ("transform_rows", (zeros(14, 2), zeros(4, 14), PANEL, 0, False)),
        ("transform_rows", (zeros(32, 2), zeros(4, 32), PANEL, 0, False)),
        ("solve_panels", ((0, 2), ROOTS, GAIN, PANEL, PANEL)),
        ("solve_panels", ((0, 1), zeros(18, 2), GAIN, PANEL, PANEL)),
        ("solve_panels", ((0, 1), ROOTS, GAIN, GAIN, PANEL)),
        ("solve_panels", ((0, 1), ROOTS, GAIN, PANEL, PANEL, GAIN, PANEL)),
        ("data_step", (U[0], U[0], U[0, :3], 1, 1)),
        ("ssim", (U[0], U[0], np.ones(11, np.float32), 255)),
    ],
)
def test_a_wrong_buffer_is_turned_away(function, arguments):
    from minsurf_cli.solvers.native import _kernels

    _kernels.sweep(block(), STEPS)
    _kernels.transform_rows(ROOTS, U[0], PANEL, 0, False)
    _kernels.solve_panels((0, 1), ROOTS, GAIN, PANEL, PANEL)
    with pytest.raises(ValueError):
        getattr(_kernels, function)(*arguments)
