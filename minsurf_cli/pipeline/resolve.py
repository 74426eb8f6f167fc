"""From what was asked to what is done: resolves every `auto`, and every dependent default."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from minsurf_cli.arrays import Spacing, middle
from minsurf_cli.errors import InputError
from minsurf_cli.model.data_terms import DataTerm, Huber, Poisson
from minsurf_cli.model.model import DEFAULT_ALPHA, Model, four_digits
from minsurf_cli.model.observation import Observation
from minsurf_cli.model.psf import motion, normalise
from minsurf_cli.pipeline.blur import known_psf, to_estimate
from minsurf_cli.pipeline.spec import Spec
from minsurf_cli.resources import Resources
from minsurf_cli.settings.blur import BlurFormula
from minsurf_cli.settings.channels import pick
from minsurf_cli.settings.schema import RunSettings
from minsurf_cli.solvers import native
from minsurf_cli.solvers.baselines.tmm import default_dt
from minsurf_cli.solvers.select import check_method, choose_backend
from minsurf_cli.solvers.solve import SolverOptions
from minsurf_cli.spans import bands

if TYPE_CHECKING:
    from minsurf_cli.estimate.weight import Choice

_ACCURACY = 0.25
_MAX_ITER = {"paper": 500, "accuracy": 20_000}
_LOW_LAMBDA = 0.02  # what strong noise gives. It stands in until λ is chosen.
_STAND_IN_TERMS: dict[str | None, DataTerm] = {"poisson": Poisson(0.0, 1.0), "impulse": Huber(1.0)}
_STAND_IN_BLUR = 45  # pixels: the length of a long shake


def outline(settings: RunSettings, channel: int, ndim: int, spacing: Spacing) -> Spec:
    """A spec to plan memory by, before any pixel is read. Costly values stand in for unknown ones.

    It raises SettingError for a method that cannot serve the settings.
    """
    settings = settings.with_defaults()
    spec = _as_given(settings, channel, ndim, spacing)
    model = spec.model
    if settings.noise in _STAND_IN_TERMS or settings.floor not in (None, "none"):
        model = replace(model, term=_STAND_IN_TERMS.get(settings.noise, model.term), floor=0.0)
        check_method(settings.method, model)
    elif settings.method == "pdm" and _doubts_data(settings):
        model = replace(model, floor=0.0)
    if blind := to_estimate(pick(settings.blur, channel)):
        streak = motion(blind.arguments[0] if blind.arguments else _STAND_IN_BLUR, 45)
        model = replace(model, psf=np.array(streak, ndmin=ndim))
    return replace(spec, model=model)


def _as_given(settings: RunSettings, channel: int, ndim: int, spacing: Spacing) -> Spec:
    """The spec as far as the settings alone decide it."""
    alpha = pick(settings.alpha, channel)
    psf, notes = known_psf(pick(settings.blur, channel), ndim, spacing)
    z_weight = pick(settings.z_weight, channel) or _weight_from(spacing)
    stop = settings.stop or ("accuracy" if settings.method == "pdm" else "paper")
    backend = choose_backend(settings.backend)
    model = Model(
        lam=pick(settings.lam, channel) or _LOW_LAMBDA,
        alpha=DEFAULT_ALPHA if alpha is None else alpha,
        psf=psf,
        periodic=settings.boundary == "periodic",
        axis_weights=(z_weight, 1.0, 1.0)[-ndim:],
    )
    solver = SolverOptions(
        method=settings.method,
        backend=backend if settings.method == "pdm" else "numpy",
        stop=stop,
        accuracy=settings.accuracy or _ACCURACY,
        tol=settings.tol,
        max_iter=settings.max_iter or _MAX_ITER[stop],
    )
    prior = settings.prior or "surface"
    return Spec(model, solver, prior=prior, strength=settings.strength, notes=tuple(notes))


def resolve(
    images: Sequence[Observation], settings: RunSettings, resources: Resources
) -> tuple[Spec, Sequence[Observation]]:
    """The spec for one group of images, and those images with any distrusted pixels masked.

    The spec's values, passed back as settings, give the same result.
    """
    first, settings = images[0], settings.with_defaults()
    spec = _as_given(settings, first.group, len(first.shape), first.spacing)
    spec = replace(
        spec,
        model=replace(spec.model, color=_color(images, settings.color)),
        sigma=settings.sigma_of(first.group, first.data_range),
    )
    if blind := to_estimate(pick(settings.blur, first.group)):
        spec = _with_estimated_psf(spec, images, blind, resources)
    if _doubts_data(settings):
        from minsurf_cli.pipeline.data_term import resolve_data_term

        spec, images = resolve_data_term(spec, images, settings, resources)
    if pick(settings.lam, first.group) is None:
        spec = _with_weight(spec, images, settings, resources)
    elif spec.strength != 1 and spec.prior == "surface":
        spec = spec.noting("strength has no effect where lambda is given: drop one of them")
    spec = _with_solver(spec, first, settings)
    if spec.model.term.name == "poisson":
        from minsurf_cli.pipeline.data_term import finish_poisson

        spec = finish_poisson(spec, images, resources)
    if spec.prior == "patches":
        from minsurf_cli.pipeline.patch_stage import resolve_patches

        spec = resolve_patches(spec, images, resources)
    return spec, images


def _with_estimated_psf(
    spec: Spec, images: Sequence[Observation], blind: BlurFormula, resources: Resources
) -> Spec:
    """No later step learns that the kernel was estimated, so passing it back changes nothing."""
    from minsurf_cli.estimate.blind import estimate_psf

    found = estimate_psf(images, int(blind.arguments[0]) if blind.arguments else None, resources)
    psf = None if found.psf is None else np.array(normalise(found.psf), ndmin=len(images[0].shape))
    return replace(spec, model=replace(spec.model, psf=psf), is_blind=True).noting(*found.notes)


def _doubts_data(settings: RunSettings) -> bool:
    """Whether anything but the paper's data term may be wanted."""
    plain = settings.noise == "gaussian" and settings.outliers == "keep"
    return not plain or settings.floor not in (None, "none")


def _with_weight(
    spec: Spec, images: Sequence[Observation], settings: RunSettings, resources: Resources
) -> Spec:
    """λ and α, and for volumes the weight along Z, chosen from the data."""
    if spec.model.is_least_squares:
        from minsurf_cli.estimate.weight import choose_weight
    else:
        from minsurf_cli.estimate.weight.terms import choose_term_weight as choose_weight

    backend, channel = choose_backend(settings.backend), images[0].group
    alpha = pick(settings.alpha, channel)
    in_planes = replace(spec.model, axis_weights=spec.model.axis_weights[-2:])
    choice = choose_weight(images, in_planes, resources, backend, spec.sigma, alpha)
    if spec.sigma is None and spec.model.psf is None and not choice.noise.measurable:
        choice = _keeping_whole_numbers(choice, images[0])
    model = replace(spec.model, lam=choice.lam, alpha=choice.alpha)
    if spec.z_weight is not None:
        from minsurf_cli.estimate.weight.volume import choose_for_volume

        free = alpha is None, pick(settings.z_weight, channel) is None
        model = choose_for_volume(images, model, choice.noise, backend, resources, *free)
    if alpha is None and model.alpha == DEFAULT_ALPHA:  # See `_accuracy`.
        model = replace(model, alpha=0.01001)
    return replace(
        spec,
        model=model,
        sigma=choice.sigma,
        noise=choice.noise,
        is_tuned=True,
        measured_sigma=choice.measured_sigma,
        contradicts_blur=choice.contradicts_blur,
    ).at_strength(settings.strength)


def _keeping_whole_numbers(choice: "Choice", image: Observation) -> "Choice":
    """Integers with no noise, such as labels, must not move by half a count however large they are.

    No pixel moves by more than 4/λ.
    """
    count = 255 / image.data_range
    if image.pixels.dtype.kind == "f" or image.missing is not None or choice.lam * count > 16:
        return choice
    lam, sigma = four_digits(50 / count), four_digits(count / 12**0.5)
    return replace(choice, lam=lam, sigma=sigma, measured_sigma=sigma)


def _with_solver(spec: Spec, first: Observation, settings: RunSettings) -> Spec:
    """The solver's options that depend on the model."""
    model = spec.model
    solver = replace(spec.solver, accuracy=settings.accuracy or _accuracy(first, model, spec.sigma))
    if solver.method == "tmm":
        budget = solver.max_iter if solver.stop == "paper" else None
        solver = replace(solver, dt=settings.dt or default_dt(model, budget))
    return replace(spec, solver=solver)


def _weight_from(spacing: Spacing) -> float:
    """The weight that makes a difference along Z a slope like those along X."""
    z, y, x = spacing
    pixel = x or y
    return four_digits(pixel / z) if z and pixel else 1.0


def _color(images: Sequence[Observation], asked: str | None) -> str:
    """How the channels share edges. `opponent` needs three; other counts are coupled as stored."""
    observation = images[0]
    color = asked or ("opponent" if observation.rgb and _all_channels_vary(images) else "separate")
    if color != "separate" and observation.channels > native.MAX_CHANNELS:
        raise InputError(
            f"{observation.channels} channels are more than the {native.MAX_CHANNELS} that can be "
            "coupled: use color separate"
        )
    return "coupled" if color == "opponent" and observation.channels != 3 else color


def _all_channels_vary(images: Sequence[Observation]) -> bool:
    """False for stains saved as RGB with a channel left empty. Opponent colour would fill it."""
    first, varies = None, np.zeros(images[0].channels, bool)
    for image in images:
        for window in bands(image.pixels.shape):
            rows = image.pixels[window].reshape(-1, image.channels)
            first = rows[0] if first is None else first
            for some in rows[::97], rows:  # A glance settles it for nearly every image.
                varies |= (some != first).any(axis=0)
                if varies.all():
                    return True
    return False


def _accuracy(observation: Observation, model: Model, sigma: float | None) -> float:
    """The default accuracy: finer where the noise is known to be faint, so that it is removed.

    With the paper's α it is always 0.25. A chosen α is never the paper's, so a row's σ, λ and α,
    passed back, give the accuracy that the row had.
    """
    if not sigma or model.alpha == DEFAULT_ALPHA:
        return _ACCURACY
    accuracy = sigma / 40
    if accuracy < _ACCURACY:
        side = 256 if len(observation.shape) == 2 else 96
        values, missing = observation.read(middle(observation.shape, side))
        if model.psf is not None or observation.missing is not None or missing is not None:
            # What a blur or a hole has lost dwarfs faint noise, and it scales with the contrast.
            known = values if missing is None or missing.all() else values[:, ~missing]
            accuracy = max(accuracy, min(float(np.ptp(known)) / 1000, sigma / 4))
    if model.psf is not None and model.psf.ndim == 3:
        # Such a blur spreads a voxel's light over thousands, so u is far less sure than f.
        accuracy *= max(1, 0.3 / float(np.linalg.norm(model.psf)))
    return min(_ACCURACY, float(f"{accuracy:.3g}"))
