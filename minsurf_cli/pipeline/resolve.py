"""From what was asked to what is done: resolves every `auto`, and every dependent default."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.errors import InputError
from minsurf_cli.model.model import DEFAULT_ALPHA, Model
from minsurf_cli.model.observation import Observation
from minsurf_cli.pipeline.spec import Spec
from minsurf_cli.resources import Resources
from minsurf_cli.settings.schema import RunSettings
from minsurf_cli.solvers import native
from minsurf_cli.solvers.baselines.tmm import default_dt
from minsurf_cli.solvers.select import choose_backend
from minsurf_cli.solvers.solve import SolverOptions

_ACCURACY = 0.25
_MAX_ITER = {"paper": 500, "accuracy": 20_000}
_LOW_LAMBDA = 0.02  # what strong noise gives. It stands in until λ is chosen.


def outline(settings: RunSettings, psf: Array | None) -> Spec:
    """The spec as far as it is known before any pixel is read. That is enough to plan memory."""
    stop = settings.stop or ("accuracy" if settings.method == "pdm" else "paper")
    backend = choose_backend(settings.backend)
    model = Model(
        lam=settings.lam or _LOW_LAMBDA,
        alpha=DEFAULT_ALPHA if settings.alpha is None else settings.alpha,
        psf=psf,
        periodic=settings.boundary == "periodic",
    )
    solver = SolverOptions(
        method=settings.method,
        backend=backend if settings.method == "pdm" else "numpy",
        stop=stop,
        accuracy=settings.accuracy or _ACCURACY,
        tol=settings.tol,
        max_iter=settings.max_iter or _MAX_ITER[stop],
    )
    return Spec(model, solver, settings.sigma)


def resolve(
    observations: Sequence[Observation],
    settings: RunSettings,
    psf: Array | None,
    resources: Resources,
) -> Spec:
    """The spec for planes that share λ. Its values, passed back as settings, change nothing."""
    spec, first = outline(settings, psf), observations[0]
    model = replace(spec.model, color=_color(first, settings.color))
    if settings.lam is None:
        from minsurf_cli.estimate.weight import choose_weight

        backend = choose_backend(settings.backend)
        choice = choose_weight(observations, model, resources, backend, spec.sigma, settings.alpha)
        model = replace(model, lam=choice.lam, alpha=choice.alpha)
        spec = replace(spec, sigma=choice.sigma, noise=choice.noise)
    solver = replace(spec.solver, accuracy=settings.accuracy or _accuracy(first, model, spec.sigma))
    if solver.method == "tmm":
        budget = solver.max_iter if solver.stop == "paper" else None
        solver = replace(solver, dt=settings.dt or default_dt(model, budget))
    return replace(spec, model=model, solver=solver)


def _color(observation: Observation, asked: str | None) -> str:
    """How the channels share edges. `opponent` needs three; other counts are coupled as stored."""
    color = asked or ("opponent" if observation.rgb else "separate")
    if color != "separate" and observation.channels > native.MAX_CHANNELS:
        raise InputError(
            f"{observation.channels} channels are more than the {native.MAX_CHANNELS} that can be "
            "coupled: use color separate"
        )
    return "coupled" if color == "opponent" and observation.channels != 3 else color


def _accuracy(observation: Observation, model: Model, sigma: float | None) -> float:
    """The default accuracy: finer where the noise is known to be faint, so that it is removed."""
    if not sigma:
        return _ACCURACY
    accuracy = sigma / 40
    if accuracy < _ACCURACY:
        middle = (slice(max(n // 2 - 128, 0), min(n // 2 + 128, n)) for n in observation.shape)
        values, missing = observation.read(tuple(middle))
        if model.psf is not None or observation.missing is not None or missing is not None:
            # What a blur or a hole has lost dwarfs faint noise, and it scales with the contrast.
            known = values if missing is None or missing.all() else values[:, ~missing]
            accuracy = min(max(accuracy, float(np.ptp(known)) / 1000), sigma / 4)
    return min(_ACCURACY, float(f"{accuracy:.3g}"))
