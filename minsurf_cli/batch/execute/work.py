"""The one task function, for threads and clusters alike: read, restore, score, write."""

from collections.abc import Iterator
from contextlib import contextmanager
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
from minsurf_cli.pipeline.run import restore_planes
from minsurf_cli.resources import Resources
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
    black, white = work.output.levels(work.scene.data_ranges[0])
    return TaskResult(row, staged, sha256, sources, work.history, white, black)


class _Work:
    """One file on its way from its scene to its output and its row."""

    def __init__(self, task: Task, allocate: Allocator, resources: Resources) -> None:
        self._task, self._allocate, self._resources = task, allocate, resources
        self.scene = scene = Scene(task, allocate, resources)
        self.output = start_output(
            scene.image, task.settings.format, task.settings.dtype, scene.data_ranges, allocate
        )
        self.history: list | None = None
        self._after: list[Scores] = []

    def run(self) -> Row:
        task, scene = self._task, self.scene
        planes = [scene.observe(index) for index in range(len(scene.image.planes))]
        before = [self._score(index, planes[index].pixels) for index in range(len(scene.clean))]
        row = task.row() | {
            "output": task.output,
            "sigma": cells.joined([task.settings.sigma]),
            "data_range": cells.joined(list(dict.fromkeys(scene.data_ranges))),
            **cells.scores(before, "_input"),
        }
        notes: list[str] = []
        if task.command == "degrade":
            for plane, canvas in zip(planes, self.output.canvases, strict=True):
                _copy(plane.pixels, canvas)
        else:
            done = restore_planes(
                planes, task.settings, scene.kernel, self._canvas, self._resources, task.history
            )
            self.history = cells.history(done.outcome) if task.history else None
            row |= cells.restoration(done) | cells.scores(self._after, "")
            notes += done.outcome.notes
            if not row["converged"]:
                notes.append(
                    f"stopped at {row['iterations']} iterations without converging: raise max_iter"
                )
        notes = [*task.notes, *scene.image.notes, *self.output.notes, *notes]
        return row | {"status": "ok", "message": "; ".join(dict.fromkeys(notes))}

    @contextmanager
    def _canvas(self, index: int) -> Iterator[Canvas]:
        """A plane's canvas. Where there is a clean image, the result is scored before rounding."""
        canvas = self.output.canvases[index]
        if not self.scene.clean:
            yield canvas
            return
        exact = self._allocate(self.scene.image.planes[index].pixels.shape, FLOAT)
        yield _Both(canvas, exact)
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
