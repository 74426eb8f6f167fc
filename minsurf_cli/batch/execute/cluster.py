"""Tasks on a Dask cluster. Workers stage images on the shared disk; the client names them."""

import logging
import os
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from minsurf_cli import __version__
from minsurf_cli.batch.execute.host import Host, check_memory
from minsurf_cli.batch.execute.local import POLL_SECONDS, Pool
from minsurf_cli.batch.execute.vetting import vet_workers
from minsurf_cli.batch.execute.work import run_task
from minsurf_cli.batch.job import Job, Warn
from minsurf_cli.batch.names import staged_path
from minsurf_cli.batch.task import Task, TaskResult
from minsurf_cli.errors import InputError, SettingError
from minsurf_cli.system import machine

_CONNECT_SECONDS = 3
_FIRST_WORKER_SECONDS = 30
_CENSUS_SECONDS = 2
_FAREWELL_SECONDS = 0.3
_WORKER_SHARE = 0.6  # Dask pauses a worker that nears its memory limit, and then kills it


@dataclass(frozen=True)
class _Order:
    """What a worker needs to know of the job."""

    token: Path  # exists while the job runs, in the folder for staged images
    memory: int


@contextmanager
def cluster_pool(job: Job, first: Task, staging: Path, warn: Warn) -> Iterator[Pool]:
    client = _connect(str(job.options.scheduler))
    token = staged_path(staging)
    try:
        token.touch()
        _await_workers(client, warn)
        folders = [source.root for source in job.sources]
        limits = vet_workers(client, [token, *first.sources.values(), *folders], staging)
        least = min(limits) * _WORKER_SHARE
        # A power of two, so that the same cluster on another day tiles in the same way.
        memory = job.options.max_memory or 2 ** (int(least).bit_length() - 1)
        check_memory(memory)
        yield _ClusterPool(client, _Order(token, memory), job.options.jobs, warn)
    finally:
        token.unlink(missing_ok=True)
        # Ctrl-C must not wait on the network.
        farewell = threading.Thread(target=client.close, daemon=True)
        farewell.start()
        farewell.join(_FAREWELL_SECONDS)


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise SettingError(
            "--scheduler needs Dask, here and on each worker: run `pip install distributed`, "
            "or `pip install '.[cluster]'` in minsurf's source folder"
        ) from None
    # Dask logs a traceback for each fault that is reported here in words.
    for name in ("distributed", "distributed.client", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingError(
            f"cannot reach a Dask scheduler at {address} ({error}): "
            "check the address, and that `dask scheduler` is running there"
        ) from None


def _await_workers(client: Any, warn: Warn) -> None:
    if client.nthreads():
        return
    warn(f"the cluster has no worker yet: waiting up to {_FIRST_WORKER_SECONDS} s")
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise SettingError(
            f"the cluster has no worker: start one with `dask worker {client.scheduler.address}`"
        ) from None


class _ClusterPool:
    def __init__(self, client: Any, order: _Order, jobs: int | None, warn: Warn) -> None:
        self._client, self._order, self._jobs, self._warn = client, order, jobs, warn
        self._done: SimpleQueue[tuple[Task, Any]] = SimpleQueue()
        self._fetched: deque[tuple[Task, TaskResult]] = deque()
        self._threads, self._counted = sum(client.nthreads().values()), time.monotonic()

    @property
    def cores(self) -> int:
        return max(1, min(self._threads, self._jobs or self._threads))

    def capacity(self) -> int:
        return self.cores if self._jobs else 4 * self.cores

    def submit(self, task: Task, threads: int) -> None:
        parcel = pickle.dumps((_run_on_worker, task, threads, self._order))
        with self._connected():
            future = self._client.submit(_opener(__version__), parcel, pure=False)
        future.add_done_callback(lambda _: self._done.put((task, future)))

    def collect(self) -> tuple[Task, TaskResult]:
        while not self._fetched:
            self._take_census()
            with suppress(Empty):
                done = [self._done.get(timeout=POLL_SECONDS)]
                self._fetch(done + [self._done.get() for _ in range(self._done.qsize())])
        return self._fetched.popleft()

    def _fetch(self, done: list[tuple[Task, Any]]) -> None:
        """In one round trip, or the network's latency would bound the whole cluster's pace."""
        try:
            results = self._client.gather([future for _, future in done])
        except Exception:
            results = [self._result(task, future) for task, future in done]
        for (task, future), result in zip(done, results, strict=True):
            self._fetched.append((task, result))
            future.release()

    def _result(self, task: Task, future: Any) -> TaskResult:
        try:
            return future.result()
        except Exception as error:
            self._take_census(now=True)
            return task.failure(f"the cluster could not run it: {error}")

    def _take_census(self, now: bool = False) -> None:
        """Workers come and go, and so may the scheduler."""
        if now or time.monotonic() - self._counted > _CENSUS_SECONDS:
            with self._connected():
                threads = sum(self._client.nthreads(callback_timeout=10).values())
            if self._threads and not threads:
                self._warn("every worker has gone: waiting for another; Ctrl-C stops")
            self._threads, self._counted = threads, time.monotonic()

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise InputError(
                f"lost the Dask scheduler ({error}). What finished is kept: "
                "restart it, then run again with --resume"
            ) from None


def _opener(version: str) -> Callable[[bytes], TaskResult]:
    """A closure travels by value, so the scheduler need not have minsurf.

    It also checks workers that joined after the others were vetted.
    """

    def minsurf(parcel: bytes) -> TaskResult:
        import minsurf_cli

        if minsurf_cli.__version__ != version:
            raise RuntimeError(f"a worker has minsurf {minsurf_cli.__version__}, not {version}")
        function, *arguments = pickle.loads(parcel)
        return function(*arguments)

    return minsurf


_hosts: dict[_Order, Host] = {}
_hosts_lock = threading.Lock()


def _run_on_worker(task: Task, threads: int, order: _Order) -> TaskResult:
    from distributed import get_worker

    with _hosts_lock:
        if order not in _hosts:
            worker = get_worker()
            cores, spool = worker.state.nthreads, Path(worker.local_directory)
            _hosts[order] = Host(cores, order.memory, order.token.parent, spool)
            machine.share_one_heap()
            threading.Thread(target=_cancel_when_over, args=(order,), daemon=True).start()
        host = _hosts[order]
    return run_task(task, threads, host)


def _cancel_when_over(order: _Order) -> None:
    """Dask cannot stop a running task, so the worker watches for the job's end itself."""
    while os.path.exists(order.token):
        time.sleep(POLL_SECONDS)
    with _hosts_lock:
        _hosts.pop(order).cancel.set()
