"""A search and its verdict, and what to try next where the outcome is in doubt."""

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.blind.evidence import Evidence
from minsurf_cli.estimate.blind.kernels import extent, is_cloud, is_scattered
from minsurf_cli.estimate.blind.region import Region
from minsurf_cli.estimate.blind.search import search
from minsurf_cli.estimate.blind.verdict import PLAINLY_BLURRED, judge
from minsurf_cli.records import frozen
from minsurf_cli.resources import Resources

_FIRM, _OVERTURNING = 0.07, 0.1  # evidence: to need no note; to replace a finding of no blur
_TOO_SHARP_TO_RETRY = 0.45
_INK_SIDE = 31  # In a wider frame, the kernel copies the pattern of the lines of print.


@frozen(eq=False)
class Attempt:
    free: Array  # what the search found
    side: int  # its bound
    evidence: float  # for it
    psf: Array | None  # what is believed: `free`, a simple shape, or nothing
    is_print: bool  # or another fine pattern, of which a free kernel takes on too much

    @property
    def is_messy(self) -> bool:
        return is_cloud(self.free) or is_scattered(self.free)

    @property
    def is_firm(self) -> bool:
        if self.psf is not self.free:
            return self.psf is not None
        return self.evidence > _FIRM and not self.is_print and not is_scattered(self.free)

    @property
    def fills_its_frame(self) -> bool:
        return self.psf is not None and min(extent(self.free), extent(self.psf)) >= self.side - 1


def best_attempt(
    region: Region, sides: list[int], sharpness: float, resources: Resources
) -> Attempt:
    """The first firm attempt, or else the one with the most evidence."""
    best = first = _attempt(region, sides, sharpness, resources)
    looks_sharp = first.psf is None and sharpness > PLAINLY_BLURRED and not first.is_messy
    if first.is_firm or looks_sharp or sharpness > _TOO_SHARP_TO_RETRY:
        return first
    # A tone curve would give a billowy scene the look of edges.
    retries = [] if region.is_billowy else [(region.in_linear_light, sides[0])]
    if first.is_messy or first.is_print:
        retries.insert(0, (region.as_ink, min(sides[0], _INK_SIDE)))
    for view, side in retries:
        again = _attempt(view(), [side], sharpness, resources)
        to_beat = _OVERTURNING if best.psf is None else best.evidence
        if again.psf is not None and again.evidence > to_beat:
            best = again
            if best.is_firm:
                break
    return best


def _attempt(region: Region, sides: list[int], sharpness: float, resources: Resources) -> Attempt:
    """Searches within the first of `sides`, and within the next if the kernel fills it."""
    evidence, tried = Evidence(region.best_part(max(384, 5 * sides[0]))), []
    for side in sides:
        kernel = search(region, side, resources)
        tried.append((evidence(kernel), kernel, side))
        if extent(kernel) < side - 1 or is_cloud(kernel) or tried[-1][0] < 0:
            break
    found, kernel, side = max(tried, key=lambda each: each[0])
    is_print = region.is_ink or region.is_fine_pattern
    psf = judge(kernel, evidence, sharpness, has_edges=not region.is_billowy)
    return Attempt(kernel, side, found, psf, is_print)
