"""Whether an image gains from having its highlights smoothed more than its shadows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from minsurf_cli.estimate.weight.sure import Risk
from minsurf_cli.estimate.weight.terms import sample_squares
from minsurf_cli.model.data_terms import Poisson
from minsurf_cli.model.model import Model
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources

_RAISED = 6.0  # a factor on the term's scale


def safer_poisson(
    images: Sequence[Observation], model: Model, backend: str, resources: Resources
) -> Poisson:
    """The model's term, or the same over a higher pedestal if that has the lower risk.

    The higher one is nearly the squared error, which does better where the detail lies in the
    highlights and the shadows are smooth.
    """
    term = model.term
    assert isinstance(term, Poisson)
    if model.psf is not None or not term.gain:
        return term
    patches, known = sample_squares(images, None)
    signs = np.random.default_rng(0).integers(2, size=patches.shape, dtype=np.int8) * 2 - 1
    probe = signs * np.sqrt(term.gain * np.maximum(patches - term.zero - term.pedestal, 0))
    lift = (_RAISED - 1) * term.scale
    raised = replace(
        term, zero=term.zero - lift, scale=term.scale + lift, pedestal=term.pedestal + lift
    )

    def risk(term: Poisson) -> float:
        trial = replace(model, term=term, axis_weights=(1.0, 1.0))
        return Risk(patches, known, probe, trial, backend, resources)(model.lam)

    return min(term, raised, key=risk)
