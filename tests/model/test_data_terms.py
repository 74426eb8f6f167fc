"""Each term's prox against a scalar search, and its value against the formula that it names."""

import numpy as np
import pytest
from scipy import optimize, special

from minsurf_cli.model.data_terms import Huber, Poisson, SquaredError


@pytest.mark.parametrize("term", [SquaredError(), Poisson(3.0, 40.0), Huber(5.0)], ids=repr)
def test_prox_is_the_minimiser(term):
    rng = np.random.default_rng(0)
    for v, f, power in rng.uniform([-50, -20, -3], [200, 100, 2], (40, 3)):
        step = 10**power
        found = optimize.minimize_scalar(
            lambda x, v=v, f=f, step=step: step * term.value(x, f) + (x - v) ** 2 / 2,
            bounds=(getattr(term, "zero", -100), 300),
            options={"xatol": 1e-8},
        )
        assert term.prox(v, f, step) == pytest.approx(found.x, abs=1e-4)


def test_values_are_the_named_functions():
    v, f = np.random.default_rng(0).uniform([[4], [-10]], 100, (2, 200))
    np.testing.assert_allclose(Huber(5.0).value(v, f), special.huber(5, v - f))
    divergence = special.kl_div(np.maximum(f - 3, 0), v - 3)
    np.testing.assert_allclose(Poisson(3.0, 40.0).value(v, f), 40 * divergence, atol=1e-9)


def test_poisson_is_the_squared_error_at_its_own_brightness():
    assert Poisson(10.0, 90.0).value(101.0, 100.0) == pytest.approx(0.5, rel=0.01)


def test_poisson_keeps_float32_exact_under_a_huge_step():
    v, f = np.float32([5, 5, -3, 0]), np.float32([2, 0, 0, 0])
    held = Poisson(0.0, 100.0).prox(v, f, 1e6)
    assert held.dtype == np.float32
    np.testing.assert_allclose(held, f, atol=1e-5)
