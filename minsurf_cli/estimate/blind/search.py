"""From coarse to fine: a blur of any size is only a few pixels wide at some reduction."""

import math

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.blind.kernels import NO_BLUR, pruned, reframed
from minsurf_cli.estimate.blind.level import Level
from minsurf_cli.estimate.blind.regions import Region
from minsurf_cli.estimate.blind.steps import fit_kernel, sharpen
from minsurf_cli.resources import Resources

_ZOOM = math.sqrt(2)  # from one level to the next
_FIRST_SIDE = 5  # of the kernel, at the coarsest level
_ROUNDS = 5  # at each level
_COARSE_COST, _FINE_COST, _LEVELS_BETWEEN = 1e-2, 1e-3, 5  # of an edge pixel
_LEAST_PART, _PART_PER_KERNEL = 288, 6  # the side of the window that one level works on
_MARGIN = 4
_WH = 0
_NZ = 4


def search(
    region: Region,
    largest: int,
    resources: Resources,
    k: Array = NO_BLUR,
    first: int | None = None,
    last: int = 0,
    cost: float = 1,
) -> Array:
    kernel = k
    coarsest = max(round(math.log(largest / _FIRST_SIDE, _ZOOM)), 0) if first is None else first
    for depth in range(coarsest, last - 1, -1):
        side = 2 * math.ceil(largest // 2 / _ZOOM**depth) + 1
        margin = side if depth > 1 else _MARGIN
        kernel = reframed(kernel, side, margin, 1 if kernel is NO_BLUR else _ZOOM)
        part = region.reduced(_ZOOM**-depth).best_part(
            max(_LEAST_PART, _PART_PER_KERNEL * max(kernel.shape))
        )
        level = Level(part, kernel.shape)
        for turn in range(_ROUNDS):
            resources.check()
            coarseness = min((depth + 1 - (turn + 1) / _ROUNDS) / _LEVELS_BETWEEN, 1)
            edge_cost = cost * _FINE_COST * (_COARSE_COST / _FINE_COST) ** coarseness
            cartoon = sharpen(level, kernel, max(edge_cost, _NZ * part.noise**2))
            level.refill(cartoon.transfer * cartoon.spectrum)
            weights = fit_kernel(level, cartoon, kernel, whiten=depth <= _WH)
            kernel = reframed(pruned(weights), side, margin)
    return kernel
