"""A problem's data term, bounds and weights, as the C takes them."""

import math
from typing import NamedTuple

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.model.data_terms import Huber, Poisson, SquaredError
from minsurf_cli.model.problem import Problem

COMPILED_TERMS = (SquaredError, Poisson, Huber)


class Term(NamedTuple):
    """calls.h has the same fields. The defaults are those of least squares."""

    is_poisson: bool = False
    threshold: float = math.inf
    zero: float = 0.0
    scale: float = 1.0
    saturation: float = math.inf
    floor: float = -math.inf
    mixing: Array | None = None


def axis_weights(problem: Problem) -> Array:
    """In the C's order, which starts with X."""
    return np.array(problem.axis_weights[::-1], np.float64)


def describe_term(problem: Problem) -> Term:
    described, term = Term(mixing=problem.mixing), problem.term
    if isinstance(term, Poisson):
        described = described._replace(is_poisson=True, zero=term.zero, scale=term.scale)
    if isinstance(term, Huber):
        described = described._replace(threshold=term.threshold)
    if problem.saturation is not None:
        described = described._replace(saturation=problem.saturation)
    if problem.floor is not None:
        described = described._replace(floor=problem.floor)
    return described
