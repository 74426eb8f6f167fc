"""From observations to a kernel, or to the reason why there is none."""

from collections.abc import Sequence
from dataclasses import dataclass

from minsurf_cli.arrays import Array
from minsurf_cli.errors import Doubt
from minsurf_cli.estimate.blind.evidence import Evidence
from minsurf_cli.estimate.blind.kernels import centred, extent, is_cloud
from minsurf_cli.estimate.blind.regions import find_regions
from minsurf_cli.estimate.blind.search import search
from minsurf_cli.estimate.blind.sharpness import sharpness
from minsurf_cli.estimate.blind.verdict import PLAINLY_BLURRED, PLAINLY_SHARP, judge
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources

_LEAST_IMAGE = 48  # pixels a side
_USUAL_SIDES, _MOST_SIDE = (55, 101), 255  # of the kernel
_REGION, _REGIONS = 640, 6

_NAME_IT = "give the blur, such as --blur 'gaussian(1.5)' or a PSF file"
_SHARP = "the image is sharp, at least in part, so it was only denoised"
_TOO_SMALL = Doubt(
    f"an image under {_LEAST_IMAGE} pixels a side is too small to show its blur, so it was only "
    f"denoised: {_NAME_IT}"
)
_NO_EDGES = Doubt(
    f"the image has too few edges to show its blur, so it was only denoised: {_NAME_IT}"
)
_GIVEN_UP = Doubt(
    "the image looks soft, but no one blur explains it, so it was only denoised: try --blur "
    f"'auto(SIZE)' with SIZE a little above the blur's length in pixels, or {_NAME_IT}"
)


@dataclass(frozen=True, eq=False)
class PsfEstimate:
    psf: Array | None  # ready for convolution; None if the image is sharp, or none was found
    notes: tuple[str, ...] = ()  # for the user; a `Doubt` where something went wrong


def estimate_psf(
    observations: Sequence[Observation], largest: int | None, resources: Resources
) -> PsfEstimate:
    """The one blur that `observations` share. `largest` bounds the kernel's side."""
    image_side = min(min(each.shape[-2:]) for each in observations)
    if image_side < _LEAST_IMAGE:
        return PsfEstimate(None, (_TOO_SMALL,))
    sides = _sides_to_try(image_side, largest)
    regions = find_regions(observations, max(_REGION, 5 * sides[0]), _REGIONS, resources)
    sharp = sharpness(regions, resources) if regions else None
    if sharp is None:
        return PsfEstimate(None, (_NO_EDGES,))
    if sharp > PLAINLY_SHARP:
        return PsfEstimate(None, (_SHARP,))

    region, tried = regions[0], []
    evidence = Evidence(region.best_part(max(384, 6 * sides[0])))
    for side in sides:
        kernel = search(region, side, resources)
        tried.append((evidence(kernel), kernel, side))
        if extent(kernel) < side - 1 or is_cloud(kernel) or tried[-1][0] < 0:
            break
    _, kernel, side = max(tried, key=lambda each: each[0])
    believed = judge(kernel, evidence, sharp)
    if believed is None:
        is_soft = sharp < PLAINLY_BLURRED or is_cloud(kernel)
        return PsfEstimate(None, (_GIVEN_UP if is_soft else _SHARP,))
    psf = centred(believed, largest or 2 * side + 1)
    if min(extent(kernel), extent(believed)) >= side - 1:
        return PsfEstimate(psf, (_cut_short(side, image_side),))
    return PsfEstimate(psf)


def _sides_to_try(image_side: int, largest: int | None) -> list[int]:
    """The kernel's bound, and a wider one for a blur that fills it. Both are odd."""
    first = largest or min(max(image_side // 10, _USUAL_SIDES[0]), _USUAL_SIDES[1])
    wanted = [first] if largest else [first, first * 3 // 2]
    return sorted({(min(side, _most_side(image_side)) - 1) | 1 for side in wanted})


def _most_side(image_side: int) -> int:
    return min(image_side // 3, _MOST_SIDE)


def _cut_short(side: int, image_side: int) -> Doubt:
    wider = min(side * 3 // 2, _most_side(image_side))
    cure = f"try --blur 'auto({wider})'" if wider > side + 1 else _NAME_IT
    return Doubt(f"the blur may be longer than the {side} pixels that were searched: {cure}")
