"""One pass over an image before it is restored: the range of its values, and its holes."""

from dataclasses import dataclass

import numpy as np

from minsurf_cli.errors import InputError
from minsurf_cli.model.observation import Observation
from minsurf_cli.spans import strips


@dataclass(frozen=True)
class Survey:
    """The least and the greatest known value, in grey levels, and whether any is not finite."""

    low: float
    high: float
    any_broken: bool

    @property
    def is_empty(self) -> bool:
        return self.low > self.high

    @property
    def peak(self) -> float:
        return max(self.high, -self.low)


def survey(observation: Observation) -> Survey:
    """Refuses a mask that hides every pixel."""
    low, high, any_broken, any_finite = np.inf, -np.inf, False, False
    for rows in strips(observation.pixels.shape):
        values = observation.pixels[rows, :]
        if observation.may_have_holes:
            finite = np.isfinite(values)
            known = finite[..., 0] if finite.all() else finite.all(axis=-1)
            any_broken |= not known.all()
            any_finite |= bool(known.any())
            if observation.missing is not None:
                known = known & (observation.missing[rows, :][..., 0] == 0)
            values = values if known.all() else values[known]
        if values.size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
    if low > high and any_finite:
        raise InputError("the mask hides every pixel: make it non-zero only where one is missing")
    gain = 255 / observation.data_range
    return Survey(low * gain, high * gain, any_broken)
