"""The noise model, and its measurement from the image alone."""

from minsurf_cli.estimate.noise.measure import measure_noise
from minsurf_cli.estimate.noise.model import NoiseModel

__all__ = ["NoiseModel", "measure_noise"]
