"""What the settings come to for one group of planes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from minsurf_cli.model.model import Model
from minsurf_cli.solvers.solve import SolverOptions

if TYPE_CHECKING:
    from minsurf_cli.estimate.noise.model import NoiseModel


@dataclass(frozen=True, eq=False)
class Spec:
    """Every value that a restoration uses. `RunSettings` is what was asked: here, no auto."""

    model: Model
    solver: SolverOptions
    sigma: float | None = None  # the noise's level, where it was given or measured
    noise: "NoiseModel | None" = None  # the whole noise model, where it was measured
