"""How an image's runs relate: the settings that differ, and how fast each neared the minimum."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from minsurf_cli.batch.columns import HistoryPoint
from minsurf_cli.batch.store.finished import FinishedRun
from minsurf_cli.report.results import Key, ResultRow

# These change how the minimiser is found or saved, not the energy that is minimised.
_SOLVER_SETTINGS = {
    "method",
    "stop",
    "accuracy",
    "tol",
    "max_iter",
    "dt",
    "backend",
    "ssim_range",
    "format",
    "dtype",
}
_POINTS_IN_ALL = 20_000
_POINTS_OF_ONE = (8, 100)


Swept = dict[Key, dict[str, str]]


def swept_settings(run: FinishedRun, results: Sequence[ResultRow]) -> Swept:
    """For each row, the settings in which the runs of its image differ, as the ledger has them."""
    images: defaultdict[str, Swept] = defaultdict(dict)
    for result in results:
        images[result.key[0]][result.key] = run.settings(result.cells)
    swept = {}
    for rows in images.values():
        names = dict.fromkeys(name for settings in rows.values() for name in settings)
        varied = [name for name in names if len({each.get(name) for each in rows.values()}) > 1]
        alike = Counter(tuple(settings.items()) for settings in rows.values())
        for key, settings in rows.items():
            swept[key] = {name: settings[name] for name in varied if name in settings}
            # With no ledger, or with two files of one name, only the label tells runs apart.
            if alike[tuple(settings.items())] > 1:
                swept[key]["run"] = key[1]
    return swept


def convergence_curves(
    run: FinishedRun, results: Sequence[ResultRow], swept: Swept
) -> dict[Key, dict[str, Any]]:
    """Energies compare only within one problem, so each curve says which it belongs to."""
    problems = defaultdict(list)
    for result in results:
        problems[_problem(result, swept[result.key])].append(result)
    count = int(np.clip(_POINTS_IN_ALL // max(len(results), 1), *_POINTS_OF_ONE))
    curves = {}
    for number, rivals in enumerate(problems.values()):
        histories = {rival.key: points for rival in rivals if (points := run.history(rival.cells))}
        energies = (point.energy for points in histories.values() for point in points)
        lowest = min(filter(math.isfinite, energies), default=0.0)
        for key, points in histories.items():
            curves[key] = {"problem": number} | _curve(points, lowest, count)
    return curves


def _problem(result: ResultRow, swept: dict[str, str]) -> tuple[object, ...]:
    posed = [item for item in swept.items() if item[0] not in _SOLVER_SETTINGS]
    # With `auto`, equal requests may still have settled on different weights.
    return result.key[0], result.cells.get("lambda"), result.cells.get("alpha"), *posed


def _curve(points: Sequence[HistoryPoint], lowest: float, count: int) -> dict[str, Any]:
    times = [point.time_s for point in points]
    # An over-relaxed step overshoots on purpose, so the raw energy would zigzag.
    best = np.fmin.accumulate([point.energy for point in points])
    return {
        "excess": _thinned(times, (best - lowest) / (abs(lowest) or 1), count),
        "bound": _thinned(times, (point.error_bound for point in points), count),
    }


def _thinned(times: list[float], values: Iterable[float | None], count: int) -> list[list[float]]:
    """At most `count` of the points that logarithmic axes can show, evenly spread on them."""
    points = [
        (t, y) for t, y in zip(times, values, strict=True) if t > 0 and y and 0 < y < math.inf
    ]
    if len(points) > count:
        places = np.unique(np.rint(np.geomspace(1, len(points), count)).astype(int))
        points = [points[place - 1] for place in places]
    return [[float(f"{number:.3g}") for number in point] for point in points]
