"""Restores one plane: whole, or tile by tile."""

from dataclasses import dataclass, replace

import numpy as np

from minsurf_cli.arrays import Array, Canvas, Window
from minsurf_cli.model import colour
from minsurf_cli.model.observation import Observation
from minsurf_cli.pipeline import diagnostics
from minsurf_cli.pipeline.tiles import Tile, plan_tiles
from minsurf_cli.resources import Resources
from minsurf_cli.settings.schema import RunSettings
from minsurf_cli.solvers.loop import Record
from minsurf_cli.solvers.solve import needs_float64, pose, solve
from minsurf_cli.spans import strips


@dataclass(frozen=True)
class Outcome:
    iterations: int
    converged: bool
    energy: float
    error_bound: float | None
    notes: tuple[str, ...]
    history: list[Record]


def restore_plane(
    observation: Observation,
    settled: RunSettings,
    out: Canvas,
    resources: Resources,
    history: bool = False,
) -> Outcome:
    """Write the result to `out`, on the stored scale. Tiles have no bound and no history."""
    any_broken, all_broken = diagnostics.non_finite(observation)
    if all_broken:  # One dropped frame must not cost the rest of its stack.
        for rows in strips(observation.pixels.shape):
            out[rows, :] = observation.pixels[rows, :]
        return Outcome(0, True, 0.0, None, ("a plane with no finite pixel is left as it is",), [])
    tiles, ample = plan_tiles(observation, settled, resources.memory)
    notes = ["NaN or infinite pixels were treated as missing"] if any_broken else []
    if len(tiles) == 1:
        outcome = _restore_tile(observation, tiles[0], settled, out, resources, history)
        return replace(outcome, notes=(*notes, *outcome.notes))
    notes.append(f"restored in {len(tiles)} tiles")
    if not ample:
        notes.append("memory cut their overlap short, so seams may show: raise max_memory")
    # A tile of a periodic image has wrapped round as it was read.
    settled = replace(settled, boundary="free")
    outcome = combine(
        [_restore_tile(observation, t, settled, out, resources, False) for t in tiles]
    )
    return replace(outcome, error_bound=None, notes=(*notes, *outcome.notes))


def _restore_tile(
    observation: Observation,
    tile: Tile,
    settled: RunSettings,
    out: Canvas,
    resources: Resources,
    history: bool,
) -> Outcome:
    with np.errstate(over="ignore"):
        values, missing = observation.read(tile.window)
    low, high = float(values.min()), float(values.max())
    if needs_float64(settled, max(high, -low)):
        values, missing = observation.read(tile.window, np.float64)
    parts = []
    for channels in colour.surfaces(len(values), settled.color):
        problem = pose(values[channels], missing, observation.kernel, settled)
        solver, ending = solve(problem, settled, resources, history)
        energy, bound = ending.measure
        if tile.core != tile.window:
            energy = solver.energy(_share(tile, problem.frame))
        parts.append(
            Outcome(solver.iterations, ending.converged, energy, bound, (), ending.history)
        )
        u = solver.image()[:, *problem.frame]
        del solver, problem  # They hold most of the memory.
        values[channels] = colour.from_surface(u, settled.color)
    _write(values[:, *tile.inner], observation, out, tile.core)
    notes = diagnostics.doubts(values, low, high, deblurred=observation.kernel is not None)
    return replace(combine(parts), notes=notes)


def _write(values: Array, observation: Observation, out: Canvas, core: Window) -> None:
    pixels = values.transpose(1, 2, 0)
    wide = np.result_type(values.dtype, observation.pixels.dtype)
    for rows in strips(pixels.shape):
        stored = np.multiply(pixels[rows], observation.data_range / 255, dtype=wide)
        out[_shifted((rows, slice(0, pixels.shape[1])), core)] = stored


def _share(tile: Tile, frame: Window) -> Window:
    """The part of u whose energy is this tile's: its core, and any margin outside the image."""
    rows, columns = (
        slice(
            None if core.start == window.start else inner.start,
            None if core.stop == window.stop else inner.stop,
        )
        for core, window, inner in zip(
            tile.core, tile.window, _shifted(tile.inner, frame), strict=True
        )
    )
    return rows, columns


def _shifted(window: Window, origin: Window) -> Window:
    rows, columns = (
        slice(span.start + by.start, span.stop + by.start)
        for span, by in zip(window, origin, strict=True)
    )
    return rows, columns


def combine(parts: list[Outcome]) -> Outcome:
    """Channels, tiles or planes as one outcome. The history is as if they had run side by side."""
    longest = max(len(part.history) for part in parts)
    steps = [
        [part.history[min(k, len(part.history) - 1)] for part in parts] for k in range(longest)
    ]
    return Outcome(
        max(part.iterations for part in parts),
        all(part.converged for part in parts),
        sum(part.energy for part in parts),
        _rms([part.error_bound for part in parts]),
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        [
            Record(
                k + 1,
                sum(record.time_s for record in records),
                sum(record.energy for record in records),
                _rms([record.error_bound for record in records]),
            )
            for k, records in enumerate(steps)
        ],
    )


def _rms(bounds: list[float | None]) -> float | None:
    return None if None in bounds else float(np.sqrt(np.mean(np.square(np.array(bounds)))))
