"""Every method against answers that owe nothing to minsurf."""

import pickle

import numpy as np
import pytest
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle

from minsurf_cli import restore

KERNELS = {
    "none": None,
    "lopsided": np.array([[0, 1, 0, 0, 0], [1, 6, 4, 2, 1], [0, 0, 3, 0, 2]]) / 20,
    "even": np.array([[1, 2], [4, 3], [3, 5], [0, 2]]) / 20,
    "separable": np.outer([1, 4, 3, 2], [2, 7, 1]) / 100,
}
OPPONENT = np.array([[0.4, 0.4, 0.4], [1, -1, 0], [1, 1, -2]]) / np.sqrt([[3], [2], [6]])


def rms(x):
    return np.sqrt(np.mean(np.square(x)))


@pytest.fixture(scope="module")
def minimisers():
    """Several methods meet each problem, and the conic solver need solve it only once."""
    return {}


@pytest.fixture
def distance(photo, conic_minimiser, minimisers):
    """Restores a small image, and gives the result with its distance from the conic solver's."""

    def run(shape=(17, 21), lam=0.12, alpha=0.01, blur=None, boundary="free", mix=None, **settings):
        clean = photo(*shape).reshape(*shape[:2], -1)
        clean[5:11, 8:] += 70
        if blur is not None:
            mode = "wrap" if boundary == "periodic" else "reflect"
            clean = ndimage.convolve(clean, blur[..., None], mode=mode)
        f = clean + np.random.default_rng(1).normal(0, 12, clean.shape)
        problem = f, lam, alpha, blur, boundary == "periodic", settings.get("mask"), mix
        if (key := pickle.dumps(problem)) not in minimisers:
            minimisers[key] = conic_minimiser(*problem)
        best, energy = minimisers[key]
        model = {"lam": lam, "alpha": alpha, "blur": blur, "boundary": boundary}
        result = restore(f, channel_axis=-1, data_range=255, **model, **settings)
        assert energy * (1 - 1e-5) <= result.energy <= energy * (1.01 if result.converged else 2)
        assert result.error_bound is None or rms(result.image - best) <= result.error_bound
        return result, rms(result.image - best)

    return run


@pytest.fixture
def converges(distance):
    """Asserts that a run says it has converged, and is as near as `accuracy` promises."""

    def run(*shape, accuracy=0.25, **settings):
        result, error = distance(*shape, stop="accuracy", accuracy=accuracy, **settings)
        assert result.converged
        assert error <= accuracy
        return result

    return run


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("boundary", ["free", "periodic"])
@pytest.mark.parametrize(
    ("method", "alpha"),
    [("pdm", 0), ("pdm", 0.01), ("pdm", 4), ("fpm", 0.01), ("tmm", 4), ("pdm-paper", 0.01)],
)
def test_each_method_ends_at_the_minimiser(converges, method, alpha, boundary, kernel):
    # The paper's dual step chatters at strong edges, which keeps its gap from proving more.
    accuracy = 0.5 if (method, kernel) == ("pdm-paper", "none") else 0.25
    model = {"alpha": alpha, "boundary": boundary, "blur": KERNELS[kernel]}
    result = converges(method=method, accuracy=accuracy, **model)
    assert (result.error_bound is not None) == (kernel == "none")


@pytest.mark.parametrize("kernel", ["none", "lopsided", "separable"])
@pytest.mark.parametrize("color", ["opponent", "coupled"])
def test_colour_ends_at_the_minimiser(converges, color, kernel):
    mix = OPPONENT if color == "opponent" else None
    converges((13, 15, 3), color=color, mix=mix, blur=KERNELS[kernel])


@pytest.mark.parametrize("kernel", ["none", "even", "separable"])
@pytest.mark.parametrize("holes", ["scattered", "wide"])
@pytest.mark.parametrize("lam", [0.12, 5])
def test_a_mask_ends_at_the_minimiser(converges, lam, holes, kernel):
    mask = np.random.default_rng(2).random((17, 21)) < 0.4
    if holes == "wide":
        mask = np.pad(np.ones((9, 9), bool), ((3, 5), (4, 8)))
    assert converges(lam=lam, mask=mask, blur=KERNELS[kernel]).error_bound is None


@pytest.mark.parametrize("accuracy", [1, 0.05])
@pytest.mark.parametrize("kernel", ["lopsided", "even", "separable"])
def test_the_estimate_keeps_to_other_accuracies(converges, kernel, accuracy):
    converges(blur=KERNELS[kernel], accuracy=accuracy)


@pytest.mark.parametrize(("method", "alpha"), [("fpm", 0.01), ("tmm", 4), ("pdm-paper", 0.01)])
def test_the_paper_rule_ends_near_the_minimiser(distance, method, alpha):
    """It promises no distance."""
    assert distance(method=method, alpha=alpha)[1] <= 0.6


@pytest.mark.parametrize("max_iter", [1, 2, 5, 13, 30])
@pytest.mark.parametrize("stop", ["accuracy", "paper"])
def test_the_bound_holds_when_a_run_is_cut_short(distance, max_iter, stop):
    result, error = distance(alpha=0, max_iter=max_iter, stop=stop, accuracy=0.02)
    assert (result.iterations, result.converged) == (max_iter, False)
    assert error <= result.error_bound


@pytest.mark.parametrize("accuracy", [0.1, 0.05, 0.003])
@pytest.mark.parametrize("alpha", [0, 0.01])
def test_any_accuracy_can_be_proven(distance, accuracy, alpha):
    result, _ = distance(alpha=alpha, accuracy=accuracy)
    assert result.converged and result.error_bound <= accuracy


def test_total_variation_is_scikit_images(photo):
    f = photo(45, 51) + np.random.default_rng(3).normal(0, 20, (45, 51))
    theirs = denoise_tv_chambolle(f, weight=1 / 0.06, eps=0, max_num_iter=8000)
    assert rms(restore(f, lam=0.06, alpha=0, accuracy=0.02, data_range=255).image - theirs) < 0.03
