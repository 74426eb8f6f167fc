"""What the benchmarks share: timing, test inputs and Markdown tables."""

import math
import time
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from minsurf_cli.arrays import Array


def seconds(
    *works: Callable[[], object],
    budget: float = 4.0,
    clock: Callable[[], float] = time.perf_counter,
) -> list[float]:
    """The best time of each. They take turns, so that a slow spell of the machine hits them all."""
    best = [math.inf] * len(works)
    deadline = time.perf_counter() + budget
    while True:
        for index, work in enumerate(works):
            turn_ends = time.perf_counter() + 0.3
            while time.perf_counter() < turn_ends:
                start = clock()
                work()
                best[index] = min(best[index], clock() - start)
        if time.perf_counter() > deadline:
            return best


def rms(x: Array) -> float:
    return math.sqrt(np.mean(np.square(x, dtype=np.float64)))


def psnr(clean: Array, image: Array) -> float:
    """Of `image` clipped to 0-255."""
    return 20 * math.log10(255 / rms(np.clip(image, 0, 255) - clean))


def noisy(clean: Array, sigma: float, seed: int = 0) -> Array:
    return (clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)).astype(np.float32)


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
