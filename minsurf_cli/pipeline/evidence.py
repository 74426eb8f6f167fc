"""What a result shows when it is set beside its input. Kept as sums, so that tiles pool."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from minsurf_cli.arrays import Array

_MOST_SAMPLES = 1 << 16


@dataclass(frozen=True)
class Evidence:
    """In grey levels, over the known pixels. The sums are estimated from a sample of the rows."""

    samples: float = 0.0
    missing: float = 0.0
    observed: float = 0.0  # Σ f
    restored: float = 0.0  # Σ u
    change: float = 0.0  # Σ (u − f)²
    undershoots: float = 0.0  # samples far below the least of f
    observed_range: tuple[float, float] = (math.inf, -math.inf)
    restored_range: tuple[float, float] = (math.inf, -math.inf)


def gather_evidence(observed: Array, restored: Array, missing: Array | None) -> Evidence:
    hidden = 0 if missing is None else len(observed) * int(np.count_nonzero(missing))
    known = observed.size - hidden
    if not known:
        return Evidence(missing=hidden)
    low, high = _range(observed, missing)
    skip = 1 + observed.size // _MOST_SAMPLES
    f, u = (x[..., ::skip, :].astype(np.float64) for x in (observed, restored))
    if missing is not None:
        f, u = (x[:, ~missing[..., ::skip, :]] for x in (f, u))
    far_below = u < low - (high - low) / 4 - 1e-6 * abs(low)
    sums = (float(x.sum()) * known / max(f.size, 1) for x in (f, u, np.square(u - f), far_below))
    return Evidence(known, hidden, *sums, (low, high), _range(restored, missing))  # type: ignore


def pool_evidence(parts: Sequence[Evidence]) -> Evidence:
    *sums, observed, restored = zip(*map(astuple, parts), strict=True)
    ranges = ((min(low for low, _ in x), max(high for _, high in x)) for x in (observed, restored))
    return Evidence(*map(math.fsum, sums), *ranges)  # type: ignore


def _range(values: Array, missing: Array | None) -> tuple[float, float]:
    known = values if missing is None else values[:, ~missing]
    return float(known.min()), float(known.max())
