"""Restores one image under a spec: whole, or tile by tile."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from minsurf_cli.arrays import Array, Canvas, Window, shifted
from minsurf_cli.model.observation import Observation
from minsurf_cli.pipeline.diagnostics import result_warnings
from minsurf_cli.pipeline.outcome import Outcome, combine
from minsurf_cli.pipeline.spec import Spec
from minsurf_cli.pipeline.stage import Stage, Tile, TileState
from minsurf_cli.pipeline.surface_stage import SurfaceStage
from minsurf_cli.pipeline.survey import survey
from minsurf_cli.pipeline.tiles import plan_tiles
from minsurf_cli.resources import Resources
from minsurf_cli.solvers.solve import needs_float64
from minsurf_cli.spans import strips


def stages_of(spec: Spec, history: bool = False) -> list[Stage]:
    """The stages that each tile goes through, in order."""
    return [SurfaceStage(spec, history)]


def restore_image(
    observation: Observation, spec: Spec, out: Canvas, resources: Resources, history: bool = False
) -> Outcome:
    """Write the result to `out`, on the stored scale. Tiles have no bound and no history."""
    found = survey(observation)
    if found.is_empty:  # One dropped frame must not cost the rest of its stack.
        for rows in strips(observation.pixels.shape):
            out[rows, :] = observation.pixels[rows, :]
        return Outcome(notes=("a plane with no finite pixel is left as it is",))
    stages = stages_of(spec, history)
    tiles, ample = plan_tiles(
        observation, stages, spec.model.periodic, found.peak, resources.memory
    )
    notes = ["NaN or infinite pixels were treated as missing"] * found.any_broken
    notes += [f"restored in {len(tiles)} tiles"] * (len(tiles) > 1)
    notes += ["memory cut their overlap short, so seams may show: raise max_memory"] * (not ample)
    outcome = combine(
        [_restore_tile(observation, tile, spec, stages, out, resources) for tile in tiles]
    )
    return replace(outcome, notes=(*notes, *outcome.notes))


def _restore_tile(
    observation: Observation,
    tile: Tile,
    spec: Spec,
    stages: Sequence[Stage],
    out: Canvas,
    resources: Resources,
) -> Outcome:
    with np.errstate(over="ignore"):
        values, missing = observation.read(tile.window)
    low, high = float(values.min()), float(values.max())
    if needs_float64(spec.model.lam, spec.solver, max(high, -low)):
        values, missing = observation.read(tile.window, np.float64)
    state = TileState(tile, values, missing, values)
    for stage in stages:
        state = stage.run(state, resources)
    _write(state.image[:, *tile.inner], observation, out, tile.core)
    notes = result_warnings(state.image, low, high, deblurred=spec.model.psf is not None)
    return replace(state.outcome, notes=notes)


def _write(values: Array, observation: Observation, out: Canvas, core: Window) -> None:
    pixels = np.moveaxis(values, 0, -1)
    wide = np.result_type(values.dtype, observation.pixels.dtype)
    for rows in strips(pixels.shape):
        stored = np.multiply(pixels[rows], observation.data_range / 255, dtype=wide)
        out[shifted((rows, slice(0, pixels.shape[1])), core)] = stored
