"""One row's cells, from what happened to each of a file's planes."""

import math
from collections.abc import Sequence
from typing import Any

from minsurf_cli.batch.task import Row
from minsurf_cli.evaluation.metrics import Scores, pool
from minsurf_cli.pipeline.run import Outcome
from minsurf_cli.settings.schema import SETTINGS, RunSettings

_SETTLED = ("lambda", "alpha", "sigma", "backend", "accuracy", "dt")
_DECIMALS = {"snr": 4, "psnr": 4, "ssim": 6}


def joined(values: Sequence[Any]) -> Any:
    """The value that all channels share, or else each one's, in a form that is no number."""
    plain = [_plain(value) for value in values]
    if len(set(plain)) == 1:
        return plain[0]
    return " | ".join("" if value is None else str(value) for value in plain)


def settings(settled: Sequence[RunSettings]) -> Row:
    """Numbers are not rounded, so that passing them back gives the same result."""
    return {
        name: joined([getattr(each, SETTINGS[name].attribute) for each in settled])
        for name in _SETTLED
    }


def scores(planes: list[Scores], suffix: str) -> Row:
    if not planes:
        return {}
    pooled = pool(planes)
    return {
        name + suffix: round(float(value), decimals)
        for name, decimals in _DECIMALS.items()
        if (value := getattr(pooled, name)) is not None
    }


def outcomes(planes: Sequence[Outcome], sizes: Sequence[int]) -> Row:
    bounds = [plane.error_bound for plane in planes if plane.error_bound is not None]
    row: Row = {
        "iterations": int(max(plane.iterations for plane in planes)),
        "converged": all(plane.converged for plane in planes),
        "energy": math.fsum(plane.energy for plane in planes),
    }
    if len(bounds) == len(planes):
        squares = math.fsum(size * bound**2 for size, bound in zip(sizes, bounds, strict=True))
        row["error_bound"] = math.sqrt(squares / sum(sizes))
    return row


def history(plane: Outcome) -> list[Any]:
    return [
        [int(iteration), round(float(seconds), 6), _plain(energy), _plain(bound)]
        for iteration, seconds, energy, bound in plane.history
    ]


def _plain(value: Any) -> Any:
    """A built-in number, with no needless `.0`."""
    if value is None or isinstance(value, str):
        return value
    return int(value) if float(value).is_integer() and abs(value) < 1e15 else float(value)
