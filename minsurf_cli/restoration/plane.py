"""Restores one plane: whole, or tile by tile."""

from dataclasses import dataclass, replace

import numpy as np

from minsurf_cli.arrays import Array, Canvas, Window
from minsurf_cli.errors import InputError
from minsurf_cli.restoration import colour
from minsurf_cli.restoration.observation import Observation
from minsurf_cli.restoration.resources import Resources
from minsurf_cli.restoration.solve import needs_float64, pose, solve
from minsurf_cli.restoration.tiles import Tile, plan_tiles
from minsurf_cli.settings.declared import RunSettings
from minsurf_cli.solvers.loop import Record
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
    tiles, ample = plan_tiles(observation, settled, resources.memory)
    notes = _survey(observation)
    if len(tiles) == 1:
        outcome = _restore_tile(observation, tiles[0], settled, out, resources, history)
        return replace(outcome, notes=tuple(notes))
    notes.append(f"restored in {len(tiles)} tiles")
    if not ample:
        notes.append("memory cut their overlap short, so seams may show: raise max_memory")
    # A tile of a periodic image has wrapped round as it was read.
    settled = replace(settled, boundary="free")
    parts = [_restore_tile(observation, tile, settled, out, resources, False) for tile in tiles]
    return replace(combine(parts), error_bound=None, notes=tuple(notes))


def _survey(observation: Observation) -> list[str]:
    """Notes on pixels that are not finite. Refuses a plane with no pixel to go on."""
    pixels = observation.pixels
    if observation.missing is None and pixels.dtype.kind != "f":
        return []
    broken, any_known = 0, False
    for rows in strips(pixels.shape):
        finite = np.isfinite(pixels[rows, :])
        known = finite[..., 0] if finite.all() else finite.all(axis=2)
        broken += known.size - int(np.count_nonzero(known))
        if observation.missing is not None:
            known = known & (observation.missing[rows, :][..., 0] == 0)
        any_known = any_known or bool(known.any())
    if not any_known:
        raise InputError(
            "every pixel is masked or not finite: a mask is non-zero only where missing"
        )
    return [f"{broken} NaN or infinite pixel(s) treated as missing"] if broken else []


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
    if needs_float64(settled, max(float(values.max()), -float(values.min()))):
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
    return combine(parts)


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
        (),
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
