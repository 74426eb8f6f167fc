"""What runs tasks, and the kind that runs them on threads of this process.

Threads suffice, since the kernels, the FFTs and the codecs all release the GIL.
"""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Protocol

from minsurf_cli.batch.execute.host import Host
from minsurf_cli.batch.execute.work import run_task
from minsurf_cli.batch.task import Task, TaskResult
from minsurf_cli.settings.schema import JobSettings
from minsurf_cli.system import machine

# Not every system lets Ctrl-C break a wait, so none is longer than this.
POLL_SECONDS = 0.2


class Pool(Protocol):
    """Where tasks run: on local threads, or on a cluster."""

    @property
    def cores(self) -> int: ...

    def capacity(self) -> int:
        """How many tasks may be out at once."""

    def submit(self, task: Task, threads: int) -> None: ...

    def collect(self) -> tuple[Task, TaskResult]:
        """Wait for any one task."""


class _LocalPool:
    def __init__(self, host: Host, executor: ThreadPoolExecutor) -> None:
        self.cores = host.cores
        self._host = host
        self._executor = executor
        self._done: SimpleQueue[tuple[Task, Future[TaskResult]]] = SimpleQueue()

    def capacity(self) -> int:
        return 2 * self.cores

    def submit(self, task: Task, threads: int) -> None:
        future = self._executor.submit(run_task, task, threads, self._host)
        future.add_done_callback(lambda _: self._done.put((task, future)))

    def collect(self) -> tuple[Task, TaskResult]:
        while True:
            with suppress(Empty):
                task, future = self._done.get(timeout=POLL_SECONDS)
                return task, future.result()


@contextmanager
def local_pool(options: JobSettings, staging: Path) -> Iterator[Pool]:
    cores = machine.usable_cores()
    memory = options.max_memory or machine.default_memory()
    host = Host(min(options.jobs or cores, cores), memory, staging=staging, spool=staging)
    machine.share_one_heap()
    executor = ThreadPoolExecutor(host.cores)
    try:
        yield _LocalPool(host, executor)
    finally:
        host.cancel.set()
        executor.shutdown(wait=False, cancel_futures=True)
