"""The process that runs tasks: it admits only as many as its memory and its cores allow."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from minsurf_cli.batch.task import Task
from minsurf_cli.errors import Cancelled, SettingError
from minsurf_cli.resources import Resources
from minsurf_cli.system import machine

# The interpreter, its libraries and the job's own tables.
BASE_MEMORY = 80_000_000
_WORTH_RETURNING = 16_000_000


class Host:
    """The cores and memory that the tasks of one process share."""

    def __init__(self, cores: int, memory: int, staging: Path, spool: Path) -> None:
        check_memory(memory)
        self.cores = cores
        self.allowance = memory - BASE_MEMORY  # for all running tasks together
        self.staging = staging
        self.spool = spool
        self.cancel = threading.Event()
        self._shares: dict[int, float] = {}  # by position, since they were last taken
        self._free_cores, self._free_memory = cores, self.allowance
        self._released = threading.Condition()
        self._queue = threading.Lock()  # or small images would keep a large one waiting for ever

    @contextmanager
    def admit(self, memory: int, threads: int) -> Iterator[int]:
        """Wait for `memory` bytes and a core, then give the number of threads to use."""
        # Cores that would idle, since few images of this size fit at once, go to those that do.
        wanted = max(threads, self.cores // (self.allowance // max(memory, 1)))
        with self._queue, self._released:
            self._released.wait_for(lambda: self._free_cores and self._free_memory >= memory)
            granted = min(wanted, self._free_cores)
            self._free_cores -= granted
            self._free_memory -= memory
        try:
            if self.cancel.is_set():
                raise Cancelled
            yield granted
        finally:
            if memory > max(_WORTH_RETURNING, self.allowance // 64):
                machine.return_freed_memory()
            with self._released:
                self._free_cores += granted
                self._free_memory += memory
                self._released.notify_all()

    def resources(self, task: Task, threads: int, memory: int) -> Resources:
        """What an admitted task runs with."""
        progress = partial(self._shares.__setitem__, task.position)
        return Resources(threads=threads, memory=memory, cancel=self.cancel, progress=progress)

    def take_progress(self) -> list[tuple[int, float]]:
        """The position and the share done of each task that has advanced since the last call."""
        return [(position, self._shares.pop(position)) for position in list(self._shares)]


def check_memory(memory: int) -> None:
    if memory <= BASE_MEMORY:
        raise SettingError(
            f"a memory budget of {memory:,} bytes is too small, since minsurf itself needs "
            f"{megabytes(BASE_MEMORY)}: pass --max-memory {megabytes(2 * BASE_MEMORY)} or more"
        )


def megabytes(size: int) -> str:
    """Rounded up, and spelled so that --max-memory accepts it."""
    return f"{-(-size // 10**6)}MB"
