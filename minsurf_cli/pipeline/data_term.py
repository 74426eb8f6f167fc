"""Resolves `noise`, `outliers` and `floor`: which data to distrust, and how to weigh the rest."""

from collections.abc import Sequence
from dataclasses import replace

from minsurf_cli.errors import Doubt
from minsurf_cli.estimate.outliers import any_impulses, plain_impulses
from minsurf_cli.estimate.terms.flux import flux_boost
from minsurf_cli.estimate.terms.hot import find_hot_pixels
from minsurf_cli.estimate.terms.impulses import Impulses
from minsurf_cli.estimate.terms.levels import find_background, find_saturation
from minsurf_cli.estimate.terms.photons import Photons, fit_photons
from minsurf_cli.estimate.terms.repair import Repair
from minsurf_cli.estimate.terms.specks import Specks, two_tones
from minsurf_cli.estimate.terms.windows import Windows, sample_windows
from minsurf_cli.model.data_terms import Huber, Poisson
from minsurf_cli.model.observation import Observation
from minsurf_cli.pipeline.spec import Spec
from minsurf_cli.resources import Resources
from minsurf_cli.settings.schema import RunSettings

Images = Sequence[Observation]

_PEDESTAL = 1.0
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
    sample = sample_windows(images)
    if settings.noise == "impulse":
        found = any_impulses(sample)
        spec = _with_huber(spec, found)
        if found.rate:
            return spec.noting(_impulse_note(found)), Repair(images, found).repaired()
    elif settings.noise == "auto" and (plain := plain_impulses(sample)):
        spec = _with_huber(spec, plain).noting(_impulse_note(plain))
        return spec, Repair(images, plain).repaired()
    if settings.noise == "impulse" or settings.outliers == "repair":
        return _without_hot_pixels(spec, images, sample, settings, resources)
    return spec, images


def fit_term(spec: Spec, images: Images, settings: RunSettings, resources: Resources) -> Spec:
    """Sets the saturation level, the Poisson term and the floor, as far as each is wanted."""
    if settings.outliers == "repair":
        spec = _with_saturation(spec, images, settings, resources)
    counts = images[0].data_range / 255  # in one grey level
    may_be_poisson = settings.noise in ("poisson", "auto") and spec.model.term.name == "gaussian"
    wanted = may_be_poisson or settings.floor == "auto"
    background = find_background(images, resources) if wanted else None
    floor = settings.floor
    if may_be_poisson:
        level = background.level if background else None
        photons = fit_photons(sample_windows(images), level)
        if settings.noise == "poisson" or photons.is_plain:
            term = _poisson(photons, level, spec.model.psf is not None)
            spec = replace(spec, model=replace(spec.model, term=term))
            spec, floor = (
                spec.noting(_photon_note(photons, counts)),
                "auto" if floor is None else floor,
            )
    if floor == "auto" and background:
        spec = replace(spec, model=replace(spec.model, floor=background.floor))
        return spec.noting(f"floor {background.floor * counts:.5g}")
    if isinstance(floor, int | float):
        return replace(spec, model=replace(spec.model, floor=floor / counts))
    return spec


def keep_flux(spec: Spec, images: Images, resources: Resources) -> Spec:
    """For the Poisson term, once λ and α are final: makes up for the light that they take."""
    term = spec.model.term
    assert isinstance(term, Poisson)
    boost = flux_boost(images, spec.model, spec.solver.backend, resources)
    return replace(spec, model=replace(spec.model, term=replace(term, boost=boost)))


def _with_huber(spec: Spec, found: Impulses | Specks) -> Spec:
    if isinstance(found, Specks):
        threshold = found.light - found.dark
    else:
        threshold = _HUBER_THRESHOLD * found.noise or 1.0
    return replace(spec, model=replace(spec.model, term=Huber(threshold)))


def _poisson(photons: Photons, background: float | None, blurred: bool) -> Poisson:
    bright = photons.bright or 1.0
    zero = max(photons.zero - _PEDESTAL * bright, photons.offset - 20 * bright)
    black = photons.offset if background is None else background
    return Poisson(zero, photons.offset + bright - zero, black)


def _without_hot_pixels(
    spec: Spec, images: Images, sample: Windows, settings: RunSettings, resources: Resources
) -> tuple[Spec, Images]:
    repair, hot, dead = Repair(images, find_hot_pixels(sample, spec.model.psf)), 0, 0
    for verdict in () if two_tones(sample) else repair.count():
        resources.check()
        hot, dead = hot + verdict.bright, dead + verdict.dark
    if not hot and not dead:
        return spec.noting(*["found no impulses"] * (settings.noise == "impulse")), images
    kinds = " and ".join(f"{n} {kind}" for n, kind in ((hot, "hot"), (dead, "dead")) if n)
    return spec.noting(f"repaired {kinds} pixel{'s' * (hot + dead > 1)}"), repair.repaired()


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
        spec = replace(spec, model=replace(spec.model, saturation=level))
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
