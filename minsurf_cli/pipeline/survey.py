"""One pass over an image before it is restored: the range of its values, and its holes."""

import numpy as np

from minsurf_cli.model.observation import Observation
from minsurf_cli.records import frozen
from minsurf_cli.spans import bands


@frozen
class Survey:
    """The least and the greatest known value, in grey levels."""

    low: float
    high: float
    any_broken: bool  # whether a pixel that no mask hides is NaN or infinite

    @property
    def is_empty(self) -> bool:
        return self.low > self.high

    @property
    def peak(self) -> float:
        return max(self.high, -self.low)


def survey(observation: Observation) -> Survey:
    low, high, any_broken = np.inf, -np.inf, False
    for window in bands(observation.pixels.shape):
        values = observation.pixels[window]
        if observation.missing is not None:
            values = values[observation.missing[window][..., 0] == 0]
        if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
            values, any_broken = values[finite.all(axis=-1)], True
        if values.size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
    gain = 255 / observation.data_range
    return Survey(low * gain, high * gain, any_broken)
