"""The threads and the memory that one restoration may use, and the way to cancel it."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from threading import Event
from typing import Any, TypeVar

from minsurf_cli.errors import Cancelled

Item = TypeVar("Item")
Value = TypeVar("Value")

# It starts a thread only when none is idle, so the callers' own counts are the real limit.
_POOL = ThreadPoolExecutor(max_workers=1024, thread_name_prefix="minsurf")


@dataclass(frozen=True)
class Resources:
    threads: int = 1
    cancel: Event | None = None
    memory: int | None = None  # bytes, beyond the rasters that come in and go out

    def check(self) -> None:
        if self.cancel is not None and self.cancel.is_set():
            raise Cancelled

    def map(self, work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        """`work` on every item, in this thread and up to `threads - 1` others."""
        results: list[Any] = [None] * len(items)
        waiting = iter(range(len(items)))

        def drain() -> None:
            try:
                for index in waiting:
                    self.check()
                    results[index] = work(items[index])
            finally:
                for _ in waiting:  # After a failure or Ctrl-C, leave the others nothing to start.
                    pass

        others = [_POOL.submit(drain) for _ in range(min(self.threads, len(items)) - 1)]
        try:
            drain()
        finally:
            for other in others:
                if not other.cancel():
                    other.result()
        return results
