"""The pipeline's entry, which `restore()` and the commands share."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

from minsurf_cli.arrays import Array, Canvas
from minsurf_cli.model.observation import Observation
from minsurf_cli.pipeline.image import restore_image
from minsurf_cli.pipeline.outcome import Outcome, combine
from minsurf_cli.pipeline.resolve import resolve
from minsurf_cli.pipeline.spec import Spec
from minsurf_cli.resources import Resources
from minsurf_cli.settings.schema import RunSettings

# Gives the canvas for the plane of this index. The plane is complete when the context ends.
OpenCanvas = Callable[[int], AbstractContextManager[Canvas]]


@dataclass(frozen=True)
class Restoration:
    """What was done to the planes of one file or array."""

    specs: list[Spec]  # one for each group
    outcome: Outcome
    seconds: float  # of choosing and solving


def restore_planes(
    planes: Sequence[Observation],
    settings: RunSettings,
    psf: Array | None,
    open_canvas: OpenCanvas,
    resources: Resources,
    history: bool = False,
) -> Restoration:
    """Resolve the settings for each group of planes, and restore it. History is the first's."""
    groups = defaultdict(list)
    for index, plane in enumerate(planes):
        groups[plane.group].append(index)
    specs, outcomes, seconds = [], [], 0.0
    for indices in groups.values():
        start = time.perf_counter()
        specs.append(resolve([planes[index] for index in indices], settings, psf, resources))
        for index in indices:
            with open_canvas(index) as canvas:
                recorded = history and index == 0
                outcomes.append(
                    restore_image(planes[index], specs[-1], canvas, resources, recorded)
                )
                seconds += time.perf_counter() - start
            start = time.perf_counter()
    return Restoration(specs, combine(outcomes), seconds)
