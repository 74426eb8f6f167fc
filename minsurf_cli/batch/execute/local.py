"""What runs tasks, and the kind that runs them on threads of this process.

Threads suffice, since the kernels, the FFTs and the codecs all release the GIL.
"""

from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Protocol

from minsurf_cli.batch.execute.host import Host
from minsurf_cli.batch.execute.work import run_task
from minsurf_cli.batch.task import Task, TaskResult
from minsurf_cli.settings.schema import JobSettings
from minsurf_cli.system import machine
from minsurf_cli.system.filesystem import sync

# Not every system lets Ctrl-C break a wait, so none is longer than this.
POLL_SECONDS = 0.2
_KEPT_FREE = 64 * 2**20  # bytes, where memory is ample


class Pool(Protocol):
    """Where tasks run: on local threads, or on a cluster."""

    @property
    def cores(self) -> int: ...

    def capacity(self) -> int:
        """How many tasks may be out at once."""

    def submit(self, task: Task, threads: int) -> None: ...

    def collect(self) -> tuple[Task, TaskResult] | None:
        """A task that has ended, or None if none does within `POLL_SECONDS`."""

    def take_progress(self) -> list[tuple[int, float]]:
        """The position and the share done of each task that has advanced since the last call."""


class _LocalPool:
    def __init__(self, host: Host, workers: Executor, syncers: Executor) -> None:
        self.cores = host.cores
        self.take_progress = host.take_progress
        self._host, self._workers, self._syncers = host, workers, syncers
        self._done: SimpleQueue[tuple[Task, Future[TaskResult]]] = SimpleQueue()

    def capacity(self) -> int:
        return 2 * self.cores

    def submit(self, task: Task, threads: int) -> None:
        work = self._workers.submit(run_task, task, threads, self._host)
        # Other threads wait for the disk, so that no core does.
        future = self._syncers.submit(lambda: synced(task, work.result()))
        future.add_done_callback(lambda _: self._done.put((task, future)))

    def collect(self) -> tuple[Task, TaskResult] | None:
        try:
            task, future = self._done.get(timeout=POLL_SECONDS)
        except Empty:
            return None
        return task, future.result()


def synced(task: Task, result: TaskResult) -> TaskResult:
    """`result` once its staged file is on the disk, and so can be given its name."""
    try:
        if result.staged:
            sync(result.staged)
    except OSError as error:
        return task.failure(f"cannot write {task.output}: {error.strerror}")
    return result


@contextmanager
def local_pool(options: JobSettings, staging: Path) -> Iterator[Pool]:
    cores = machine.usable_cores()
    memory = options.max_memory or machine.default_memory()
    host = Host(min(options.jobs or cores, cores), memory, staging=staging, spool=staging)
    machine.share_one_heap()
    if memory > 32 * _KEPT_FREE:
        machine.keep_freed_memory(_KEPT_FREE)
    workers, syncers = ThreadPoolExecutor(host.cores), ThreadPoolExecutor(2 * host.cores)
    try:
        yield _LocalPool(host, workers, syncers)
    finally:
        host.cancel.set()
        for executor in (workers, syncers):
            executor.shutdown(wait=False, cancel_futures=True)
