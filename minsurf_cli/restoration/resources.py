"""What one restoration may use."""

from dataclasses import dataclass

from minsurf_cli.solvers.workers import Workers


@dataclass(frozen=True)
class Resources(Workers):
    memory: int | None = None  # bytes, beyond the rasters that come in and go out
