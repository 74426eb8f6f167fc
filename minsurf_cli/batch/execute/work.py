"""The one task function, for threads and clusters alike: read, restore, score, write."""

import time
from collections import defaultdict
from dataclasses import dataclass

from minsurf_cli.arrays import Array, Canvas, Raster, Window
from minsurf_cli.batch.execute import cells
from minsurf_cli.batch.execute.host import Host
from minsurf_cli.batch.execute.memory import fit
from minsurf_cli.batch.execute.scene import FLOAT, Scene, kernel_of
from minsurf_cli.batch.fingerprint import digest, fingerprint
from minsurf_cli.batch.names import staged_path
from minsurf_cli.batch.task import Row, Task, TaskResult
from minsurf_cli.errors import Cancelled, MinsurfError
from minsurf_cli.evaluation.metrics import Scores, score
from minsurf_cli.files.images import start_output
from minsurf_cli.files.spool import Allocator, Spool, in_memory
from minsurf_cli.model.observation import Observation
from minsurf_cli.pipeline.resolve import settle
from minsurf_cli.pipeline.run import Outcome, restore_plane
from minsurf_cli.resources import Resources
from minsurf_cli.settings.schema import RunSettings
from minsurf_cli.spans import strips


def run_task(task: Task, threads: int, host: Host) -> TaskResult:
    """Whatever goes wrong with one image fails its own row and no other."""
    try:
        footprint = fit(task, kernel_of(task), host.allowance)
        with host.admit(footprint.total, threads) as granted:
            resources = Resources(threads=granted, memory=footprint.working, cancel=host.cancel)
            allocate = Spool(host.spool) if footprint.spooled else in_memory
            return _produce(task, host, allocate, resources)
    except Cancelled:
        return task.failure("interrupted")
    except MinsurfError as error:
        return task.failure(str(error))
    except OSError as error:
        cause = error.strerror or error
        if error.filename in [str(path) for path in task.sources.values()]:
            return task.failure(f"cannot read {error.filename}: {cause}")
        return task.failure(f"cannot write {task.output}: {cause}; mend that, then use --resume")
    except MemoryError:
        return task.failure("out of memory: pass a --max-memory that the machine can give")
    except Exception as error:
        return task.failure(f"a fault in minsurf, please report it: {error!r}")


def _produce(task: Task, host: Host, allocate: Allocator, resources: Resources) -> TaskResult:
    # Taken first, so that a file which changes during the work is redone by --resume.
    sources = {role: fingerprint(path) for role, path in task.sources.items()}
    work = _Work(task, allocate, resources)
    row = work.run()
    staged = staged_path(host.staging)
    try:
        work.output.write(staged)
        sha256 = digest(staged)
    except BaseException:
        staged.unlink(missing_ok=True)
        raise
    history = cells.history(work.outcomes[0]) if task.history else None
    white = work.scene.data_ranges[0] * work.output.contents.sheets[0].gain
    return TaskResult(row, staged, sha256, sources, history, white)


class _Work:
    def __init__(self, task: Task, allocate: Allocator, resources: Resources) -> None:
        self._task, self._allocate, self._resources = task, allocate, resources
        self.scene = scene = Scene(task, allocate, resources)
        self.output = start_output(
            scene.image, task.settings.format, task.settings.dtype, scene.data_ranges, allocate
        )
        self.outcomes: list[Outcome] = []
        self._sizes: list[int] = []
        self._settled: list[RunSettings] = []
        self._before: list[Scores] = []
        self._after: list[Scores] = []
        self._seconds = 0.0

    def run(self) -> Row:
        groups = defaultdict(list)
        for index, plane in enumerate(self.scene.image.planes):
            groups[plane.group].append(index)
        for indices in groups.values():
            self._do_group(indices)
        return self._row()

    def _do_group(self, indices: list[int]) -> None:
        observations = {index: self.scene.observe(index) for index in indices}
        if self.scene.clean:
            self._before += [self._score(i, seen.pixels) for i, seen in observations.items()]
        if self._task.command == "degrade":
            for index, observation in observations.items():
                _copy(observation.pixels, self.output.canvases[index])
            return
        start = time.perf_counter()
        settled = settle(list(observations.values()), self._task.settings, self._resources)
        self._seconds += time.perf_counter() - start
        self._settled.append(settled)
        for index, observation in observations.items():
            self._restore(index, observation, settled)

    def _restore(self, index: int, observation: Observation, settled: RunSettings) -> None:
        canvas: Canvas = self.output.canvases[index]
        shape = observation.pixels.shape
        # Metrics score the result before it is rounded.
        exact = self._allocate(shape, FLOAT) if self.scene.clean else None
        if exact is not None:
            canvas = _Both(canvas, exact)
        history = self._task.history and index == 0
        start = time.perf_counter()
        outcome = restore_plane(observation, settled, canvas, self._resources, history)
        self._seconds += time.perf_counter() - start
        self.outcomes.append(outcome)
        self._sizes.append(shape[0] * shape[1] * shape[2])
        if exact is not None:
            self._after.append(self._score(index, exact))

    def _score(self, index: int, pixels: Raster) -> Scores:
        clean, settings = self.scene.clean[index], self._task.settings
        return score(
            clean.pixels,
            clean.data_range,
            pixels,
            self.scene.data_ranges[index],
            settings.ssim_range,
            self._resources,
            settings.backend,
        )

    def _row(self) -> Row:
        task = self._task
        notes = [*task.notes, *self.scene.image.notes, *self.output.notes]
        notes += [note for outcome in self.outcomes for note in outcome.notes]
        row = task.row() | {
            "output": task.output,
            "sigma": cells.joined([task.settings.sigma]),
            "data_range": cells.joined(list(dict.fromkeys(self.scene.data_ranges))),
            **cells.scores(self._before, "_input"),
            **cells.scores(self._after, ""),
        }
        if self.outcomes:
            row |= cells.settings(self._settled) | cells.outcomes(self.outcomes, self._sizes)
            row["time_s"] = round(self._seconds, 6)
            if not row["converged"]:
                notes.append(
                    f"stopped at {row['iterations']} iterations without converging: raise max_iter"
                )
        return row | {"status": "ok", "message": "; ".join(dict.fromkeys(notes))}


@dataclass(frozen=True)
class _Both:
    first: Canvas
    second: Canvas

    def __setitem__(self, window: Window, values: Array, /) -> None:
        self.first[window] = values
        self.second[window] = values


def _copy(raster: Raster, canvas: Canvas) -> None:
    for rows in strips(raster.shape):
        window = rows, slice(0, raster.shape[1])
        canvas[window] = raster[window]
