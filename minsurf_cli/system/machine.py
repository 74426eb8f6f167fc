"""The cores and the memory that this process may use, container limits included."""

import ctypes
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_MOST_FROM_HEAP = 32 * 2**20  # glibc allows no larger block
_ASSUMED_MEMORY = 4 * 2**30
# Address space that a job will still reserve, beyond its budget.
_LATE_LIBRARIES = 100 * 2**20
_STACKS_PER_CORE = 4 * 8 * 2**20


def usable_cores(root: Path = _ROOT) -> int:
    """The cores that the CPU affinity and any container's quota allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    for group in _control_groups("cpu", root):
        quota = _numbers(group / "cpu.max") or (
            _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        )
        # With no quota only the period is a positive number.
        if len(quota) == 2:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits)


def default_memory(root: Path = _ROOT) -> int:
    """Two thirds of the memory, halved until it is free.

    The budget decides how a large image is tiled, so it must not follow each swing of free memory.
    """
    total, free = _physical_memory(root)
    for limit, used in (*_group_limits(root), *_process_limits(root)):
        total, free = min(total, limit), min(free, limit - used)
    budget = total * 2 // 3
    while budget > max(free, 1):
        budget //= 2
    return budget


def share_one_heap() -> None:
    """By default glibc gives each thread a heap, and what one frees no other can use."""
    _call_allocator("mallopt", _M_ARENA_MAX, 1)


def keep_freed_memory(size: int) -> None:
    """Hold on to `size` freed bytes. Fresh pages would cost a small image a tenth of its time."""
    _call_allocator("mallopt", _M_TRIM_THRESHOLD, size)
    _call_allocator("mallopt", _M_MMAP_THRESHOLD, min(size // 2, _MOST_FROM_HEAP))


def return_freed_memory() -> None:
    _call_allocator("malloc_trim", 0)


def _call_allocator(function: str, *arguments: int) -> None:
    if os.name == "posix" and (call := getattr(ctypes.CDLL(None), function, None)):
        call(*arguments)


def _control_groups(controller: str, root: Path) -> Iterator[Path]:
    """This process's group and those above it, under cgroup v1 and v2."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, place = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            mount = root / "sys/fs/cgroup" / (controller if controllers else "")
            # A container sees its own group at the mount's top, whatever path is listed.
            inner = PurePosixPath(place.lstrip("/"))
            yield from (mount / group for group in (inner, *inner.parents))


def _physical_memory(root: Path) -> tuple[int, int]:
    """The machine's bytes of memory, and how many of them are free."""
    if total := _field(root / "proc/meminfo", "MemTotal") * 1024:
        return total, _field(root / "proc/meminfo", "MemAvailable") * 1024 or total
    if sys.platform == "win32":
        # MEMORYSTATUSEX, as eight 64-bit words: its size, then the total and the free memory.
        status = (ctypes.c_uint64 * 8)(64)
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            return status[1], status[2]
    try:
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        total = _ASSUMED_MEMORY
    return total, total


def _group_limits(root: Path) -> Iterator[tuple[int, int]]:
    """Each memory limit of a control group, and how much of it is taken."""
    for group in _control_groups("memory", root):
        # The rest of the group's usage is file cache, which the kernel gives back.
        names = ("anon", "shmem"), ("total_rss", "total_shmem")
        used = max(sum(_field(group / "memory.stat", name) for name in pair) for pair in names)
        for limit in _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes"):
            yield limit, used
        # Past this one the group is only slowed, so there is always some room.
        for limit in _numbers(group / "memory.high"):
            yield limit, min(used, limit * 3 // 4)


def _process_limits(root: Path) -> Iterator[tuple[int, int]]:
    """The limits of `ulimit -v` and `ulimit -d`, which count what is reserved as well as used."""
    for name, taken in (("Max address space", "VmSize"), ("Max data size", "VmData")):
        if limit := _field(root / "proc/self/limits", name):
            reserved = _field(root / "proc/self/status", taken) * 1024
            yield limit, reserved + _LATE_LIBRARIES + _STACKS_PER_CORE * usable_cores(root)


def _numbers(path: Path) -> list[int]:
    return [int(word) for word in _read(path).split() if word.isdigit()]


def _field(path: Path, name: str) -> int:
    found = re.search(rf"^{name}:?\s+(\d+)", _read(path), re.MULTILINE)
    return int(found[1]) if found else 0


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
