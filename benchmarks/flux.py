"""What restoration does to the brightness of stars: `python -m benchmarks.flux`."""

import numpy as np

from benchmarks.common import show
from minsurf_cli import restore
from minsurf_cli.arrays import Array

SKY, SEEING, APERTURE, CELL = 30, 1.5, 6, 32  # photons for each pixel; then pixels
FLUXES = 300, 3_000, 30_000  # photons
RUNS = {
    "No settings": {},
    "`--noise poisson`": {"noise": "poisson"},
    '`--noise poisson --blur "gaussian(1.5)"`': {"noise": "poisson", "blur": "gaussian(1.5)"},
    "`--best`": {"best": True},
}


def field() -> tuple[Array, Array]:
    """A star in each cell of a 12×12 grid. Returns the photon counts, and each cell's flux."""
    fluxes = np.resize(FLUXES, (12, 12))
    star = np.exp(-(radii() ** 2) / (2 * SEEING**2))
    light = SKY + np.kron(fluxes, star / star.sum())
    return np.random.default_rng(0).poisson(light).astype(np.float32), fluxes


def radii() -> Array:
    return np.hypot(*(np.indices((CELL, CELL)) - CELL // 2))


def photometry(image: Array) -> Array:
    """Each cell's sum in the aperture, less the mean of the sky round it."""
    cells = image.reshape(12, CELL, 12, CELL).swapaxes(1, 2)
    sky = cells[..., radii() > 2 * APERTURE].mean(axis=-1, keepdims=True)
    return (cells[..., radii() <= APERTURE] - sky).sum(axis=-1)


def main() -> None:
    counts, fluxes = field()
    images = {name: restore(counts, **settings).image for name, settings in RUNS.items()}
    rows = []
    for name, image in ({"The input": counts} | images).items():
        kept = 100 * photometry(image) / fluxes
        stars = (kept[fluxes == flux] for flux in FLUXES)
        total = f"{100 * image.sum(dtype=float) / counts.sum(dtype=float):.1f}%"
        rows.append([name, total, *(f"{each.mean():.0f} ± {each.std():.0f}%" for each in stars)])
    show("Flux kept", ["Run", "Whole image", *(f"Star of {flux:,}" for flux in FLUXES)], rows)


if __name__ == "__main__":
    main()
