"""The energy's parameters, apart from any image."""

from dataclasses import dataclass, field

from minsurf_cli.arrays import Array
from minsurf_cli.model import colour, holes
from minsurf_cli.model.data_terms import DataTerm, SquaredError
from minsurf_cli.model.problem import Problem

DEFAULT_ALPHA = 0.01  # the paper's


@dataclass(frozen=True, eq=False)
class Model:
    """Everything that defines the energy but the pixels. One model serves all tiles and planes."""

    lam: float
    alpha: float = DEFAULT_ALPHA
    psf: Array | None = None  # with one axis for each of the image's
    periodic: bool = False
    color: str = "separate"
    axis_weights: tuple[float, ...] = (1.0, 1.0)  # of the differences along [Z,] Y and X
    term: DataTerm = field(default_factory=SquaredError)

    def build_problem(self, values: Array, missing: Array | None) -> Problem:
        """The problem for channels that share one surface, in the type of `values`."""
        f = colour.to_surface(values, self.color)
        return Problem(
            f if missing is None else holes.fill(f, missing),
            self.lam,
            self.alpha,
            None if self.psf is None or self.psf.size == 1 else self.psf,
            self.periodic,
            missing,
            colour.weights(self.color),
            self.axis_weights,
            self.term,
        )
