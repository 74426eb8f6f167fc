"""What a user should be told about a result."""

from collections.abc import Iterator, Sequence

from minsurf_cli.errors import Doubt
from minsurf_cli.model.observation import Observation
from minsurf_cli.pipeline.outcome import Outcome
from minsurf_cli.pipeline.spec import Spec

_FAR_OFF_SCALE = 1e10  # grey levels


def result_warnings(images: Sequence[Observation], spec: Spec, outcome: Outcome) -> Iterator[str]:
    """Notes on the result for one group of images."""
    seen = outcome.evidence
    if not outcome.converged:
        yield Doubt(
            f"stopped at {outcome.iterations} iterations without converging: raise max_iter"
        )
    if seen.samples and max(map(abs, seen.observed_range)) > _FAR_OFF_SCALE:
        yield Doubt(
            "some values lie far off the scale: if they mean no data, make them NaN or mask them"
        )
    elif spec.model.psf is not None and seen.undershoots > 0.01 * seen.samples:
        yield Doubt("the result rings strongly: name a narrower blur, or lower lambda")
