"""Resolves every `auto` and every default that depends on another setting."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from minsurf_cli.errors import InputError, SettingError
from minsurf_cli.model import colour
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources
from minsurf_cli.settings.schema import RunSettings
from minsurf_cli.solvers import native
from minsurf_cli.solvers.baselines.tmm import default_dt

_ALPHA = 0.01
_ACCURACY = 0.25
_MAX_ITER = {"paper": 500, "accuracy": 20_000}


def choose_backend(name: str) -> str:
    if name == "numpy" or native.is_available():
        return "numpy" if name == "numpy" else "native"
    if name == "native":
        raise SettingError(
            "backend native is not built: install a C compiler and reinstall minsurf, "
            "or use backend numpy"
        )
    return "numpy"


def settle(
    observations: Sequence[Observation], settings: RunSettings, resources: Resources
) -> RunSettings:
    """The values to use for planes that share λ. Passing them back changes nothing."""
    first = observations[0]
    stop = settings.stop or ("accuracy" if settings.method == "pdm" else "paper")
    settled = replace(
        settings,
        color=_color(first, settings.color),
        backend=choose_backend(settings.backend),
        stop=stop,
        max_iter=settings.max_iter or _MAX_ITER[stop],
    )
    if settled.lam is None:
        from minsurf_cli.estimate.weight import tune

        settled = tune(observations, settled, resources)
    return replace(
        settled,
        alpha=_ALPHA if settled.alpha is None else settled.alpha,
        accuracy=settled.accuracy or _accuracy(first, settled),
        dt=(settled.dt or _dt(first, settled)) if settled.method == "tmm" else None,
        backend=settled.backend if settled.method == "pdm" else "numpy",
    )


def _color(observation: Observation, asked: str | None) -> str:
    """`opponent` needs three channels. Other counts are coupled as they are."""
    channels = observation.pixels.shape[2]
    color = asked or ("opponent" if observation.rgb else "separate")
    if color != "separate" and channels > native.MAX_CHANNELS:
        raise InputError(
            f"{channels} channels are more than the {native.MAX_CHANNELS} that can be coupled: "
            "use color separate"
        )
    return "coupled" if color == "opponent" and channels != 3 else color


def _accuracy(observation: Observation, settled: RunSettings) -> float:
    """It follows the noise once σ and α are both known, as they are after `lambda: auto`.

    So a row's σ, λ and α, passed back, repeat its result.
    """
    if not settled.sigma or settled.alpha is None:
        return _ACCURACY
    accuracy = settled.sigma / 40
    if accuracy < _ACCURACY:
        middle = [
            slice(max(n // 2 - 128, 0), min(n // 2 + 128, n)) for n in observation.pixels.shape
        ]
        values, missing = observation.read((middle[0], middle[1]))
        if observation.kernel is not None or observation.missing is not None or missing is not None:
            # What a blur or a hole has lost dwarfs faint noise, and it scales with the contrast.
            known = values if missing is None or missing.all() else values[:, ~missing]
            accuracy = min(max(accuracy, float(np.ptp(known)) / 1000), settled.sigma / 4)
    return min(_ACCURACY, float(f"{accuracy:.3g}"))


def _dt(observation: Observation, settled: RunSettings) -> float:
    assert settled.lam is not None
    weights = colour.weights(settled.color)
    lams = settled.lam / (np.ones(1) if weights is None else weights**2)
    budget = settled.max_iter if settled.stop == "paper" else None
    return default_dt(lams, settled.alpha or _ALPHA, observation.kernel, budget)
