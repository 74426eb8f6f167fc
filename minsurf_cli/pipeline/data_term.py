"""Resolves `noise`, `outliers` and `floor`: which data to distrust, and how to weigh the rest."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from minsurf_cli.errors import Doubt
from minsurf_cli.estimate.outliers import any_impulses, plain_impulses
from minsurf_cli.estimate.terms.flux import flux_boost
from minsurf_cli.estimate.terms.hot import find_hot_pixels
from minsurf_cli.estimate.terms.impulses import Impulses
from minsurf_cli.estimate.terms.levels import find_background, find_saturation
from minsurf_cli.estimate.terms.photons import Photons, fit_photons, plain_photons
from minsurf_cli.estimate.terms.repair import Repair
from minsurf_cli.estimate.terms.specks import Specks, two_tones
from minsurf_cli.estimate.terms.windows import GLANCE, Windows, sample_windows
from minsurf_cli.estimate.weight.pedestal import safer_poisson
from minsurf_cli.model.data_terms import Huber, Poisson
from minsurf_cli.model.observation import Observation
from minsurf_cli.pipeline.spec import Spec
from minsurf_cli.resources import Resources
from minsurf_cli.settings.schema import RunSettings

Images = Sequence[Observation]

_FARTHEST_ZERO = 30.0  # times the typical light; from there on the term is the squared error
# Added to the typical light above black. Under a blur, the risk cannot say where more would help.
_PEDESTAL_PHOTONS, _PEDESTAL_PHOTONS_WITH_BLUR = 20.0, 60.0
_ENOUGH_IMPULSES = 0.05  # for a glance to measure them well
_HUBER_THRESHOLD = 3.0  # standard deviations of the noise


def resolve_data_term(
    spec: Spec, images: Images, settings: RunSettings, resources: Resources
) -> tuple[Spec, Images]:
    """The spec with its term, floor and saturation level, and the images as they are trusted."""
    spec, images = distrust(spec, images, settings, resources)
    return fit_term(spec, images, settings, resources), images


def distrust(
    spec: Spec, images: Images, settings: RunSettings, resources: Resources
) -> tuple[Spec, Images]:
    """Hides impulses, or hot and dead pixels. Where there are impulses, it also sets the term."""
    if settings.noise not in ("impulse", "auto") and settings.outliers != "repair":
        return spec, images
    sample = sample_windows(images, GLANCE)
    found = plain_impulses(sample) if settings.noise in ("impulse", "auto") else None
    if found or settings.noise == "impulse":
        if not found or found.rate < _ENOUGH_IMPULSES:
            found = any_impulses(sample_windows(images))
        spec = _with_huber(spec, found)
        if found.rate:
            return spec.noting(_impulse_note(found)), Repair(images, found).repaired()
    if settings.noise == "impulse" or settings.outliers == "repair":
        return _without_hot_pixels(spec, images, sample, settings, resources)
    return spec, images


def fit_term(spec: Spec, images: Images, settings: RunSettings, resources: Resources) -> Spec:
    """Sets the saturation level, the Poisson term and the floor, as far as each is wanted."""
    if settings.outliers == "repair":
        spec = _with_saturation(spec, images, settings, resources)
    counts = images[0].data_range / 255  # in one grey level
    photons, floor, blurred = None, settings.floor, spec.model.psf is not None
    if settings.noise == "poisson":
        photons = fit_photons(sample_windows(images))
    elif settings.noise == "auto" and spec.model.term.name == "gaussian":
        photons = plain_photons(images)
    background = None
    if photons or floor == "auto":
        background = find_background(images, blurred, resources)
    if photons and background and photons.is_plain:  # No light is darker than no photons.
        lowest = min(photons.zero, background.darkest)
        background = replace(background, floor=max(background.floor, lowest))
    if photons:
        level = background.level if background else None
        photons = photons.over(level)
        spec = _with(spec, term=_poisson(photons, level, blurred))
        spec = spec.noting(_photon_note(photons, counts))
    if isinstance(floor, int | float):
        return _with(spec, floor=floor / counts)
    if background and floor != "none":
        # Rounded as it is shown, so that it can be passed back.
        stored = float(f"{background.floor * counts:.5g}")
        return _with(spec, floor=stored / counts).noting(f"floor {stored:g}")
    return spec


def finish_poisson(spec: Spec, images: Images, resources: Resources) -> Spec:
    """For the Poisson term, once λ and α are final: settles its pedestal and its boost.

    Both follow from λ, α and the image alone, so a λ that is passed back gives the same term.
    """
    term = safer_poisson(images, spec.model, spec.solver.backend, resources)
    spec = _with(spec, term=term)
    boost = flux_boost(images, spec.model, spec.solver, resources)
    return _with(spec, term=replace(term, boost=boost))


def _with(spec: Spec, **changes: Any) -> Spec:
    return replace(spec, model=replace(spec.model, **changes))


def _with_huber(spec: Spec, found: Impulses | Specks) -> Spec:
    if isinstance(found, Specks):
        threshold = found.light - found.dark
    else:
        threshold = _HUBER_THRESHOLD * found.noise or 1.0
    return _with(spec, term=Huber(threshold))


def _poisson(photons: Photons, background: float | None, blurred: bool) -> Poisson:
    """The likelihood, as if over a pedestal of light.

    Bare, it smooths in proportion to the variance, where the best smoothing follows the standard
    deviation. That flattens stars and leaves the dark noisy, and loses up to 2.5 dB.
    """
    black = photons.offset if background is None else background
    light = max(photons.bright - black, photons.gain, photons.read_noise) or 1.0
    extra = _PEDESTAL_PHOTONS_WITH_BLUR if blurred else _PEDESTAL_PHOTONS
    pedestal = light + extra * photons.gain
    zero = max(min(photons.zero, black) - pedestal, black - _FARTHEST_ZERO * light)
    return Poisson(
        zero, black + light - zero, photons.offset, 1.0, photons.gain, max(photons.zero - zero, 0.0)
    )


def _without_hot_pixels(
    spec: Spec, images: Images, sample: Windows, settings: RunSettings, resources: Resources
) -> tuple[Spec, Images]:
    detector = find_hot_pixels(sample, spec.model.psf)
    repair = Repair(images, detector)
    # The lone pixels of a drawing are meant, unless the user has said that they are not.
    is_drawn = two_tones(sample) or (settings.best and not detector.has_noise)
    hot, dead, is_exact = (0, 0, True) if is_drawn else repair.count(resources)
    if hot or dead:
        kinds = " and ".join(f"{n} {kind}" for n, kind in ((hot, "hot"), (dead, "dead")) if n)
        about, plural = "about " * (not is_exact), "s" * (hot + dead > 1)
        spec = spec.noting(f"repaired {about}{kinds} pixel{plural}")
    elif settings.noise == "impulse":
        spec = spec.noting("found no impulses")
    return spec, repair.repaired() if hot or dead or not is_exact else images


def _with_saturation(
    spec: Spec, images: Images, settings: RunSettings, resources: Resources
) -> Spec:
    """With no blur a lower bound changes nothing, since the surface only ever lowers a peak."""
    blurred = spec.model.psf is not None
    if (settings.best and not blurred) or not (found := find_saturation(images, resources)):
        return spec
    if blurred:
        # A little under the level, so that rounding cannot hide it in either precision.
        level = found.level - 1e-6 * abs(found.level)
        spec = _with(spec, saturation=level)
    value = found.level * images[0].data_range / 255
    return spec.noting(f"{found.count} saturated pixels were taken as {value:.6g} or more")


def _impulse_note(found: Impulses | Specks) -> str:
    if isinstance(found, Specks):
        return f"impulse noise: specks on {100 * found.rate:.2g}% of the pixels"
    kinds = ["salt and pepper"] * bool(found.salt) + ["random values"] * bool(found.random)
    return f"impulse noise: {' and '.join(kinds)} in {100 * found.rate:.2g}% of the samples"


def _photon_note(photons: Photons, counts: float) -> str:
    if not photons.gain:
        return Doubt("the noise does not grow with brightness as photon noise does: try noise auto")
    return (
        f"poisson noise: gain {photons.gain * counts:.3g}, offset {photons.offset * counts:.4g}, "
        f"read noise {photons.read_noise * counts:.3g}"
    )
