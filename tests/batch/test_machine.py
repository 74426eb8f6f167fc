import os

import pytest

from minsurf_cli.system.machine import default_memory, usable_cores

GIB = 2**30


@pytest.fixture
def system(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)

    def build(groups="", free=50, **files):
        memory = f"MemTotal: {60 * 2**20} kB\nMemAvailable: {free * 2**20} kB\n"
        contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        for name, text in (contents | {"proc/meminfo": memory, "proc/self/cgroup": groups}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n" if text else "")
        return tmp_path

    return build


def test_the_budget_ignores_small_swings_and_yields_to_large_ones(system):
    assert [default_memory(system(free=free)) / GIB for free in (59, 45, 30, 6)] == [40, 40, 20, 5]


def test_cgroup_v2_limits_come_from_any_ancestor(system):
    root = system(
        "0::/job/step",
        **{
            "job/memory.max": 3 * GIB,
            "job/memory.stat": f"anon {GIB // 10}\nfile {2 * GIB}",
            "job/cpu.max": "250000 100000",
            "job/step/memory.max": "max",
            "job/step/cpu.max": "max 100000",
        },
    )
    assert (default_memory(root), usable_cores(root)) == (2 * GIB, 3)


def test_cgroup_v1_as_a_container_sees_it(system):
    root = system(
        "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc",
        **{
            "memory/memory.limit_in_bytes": 6 * GIB,
            "memory/memory.stat": f"total_rss {3 * GIB}",
            "cpu/cpu.cfs_quota_us": 50000,
            "cpu/cpu.cfs_period_us": 100000,
        },
    )
    assert (default_memory(root), usable_cores(root)) == (2 * GIB, 1)


def test_with_no_quota_the_affinity_decides(system):
    root = system("1:cpu:/", **{"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000})
    assert usable_cores(root) == 16


def test_shared_memory_is_not_free(system):
    files = {"memory.max": 6 * GIB, "memory.stat": f"anon {GIB}\nfile {4 * GIB}\nshmem {4 * GIB}"}
    assert default_memory(system("0::/", **files)) == GIB


def test_a_group_just_over_its_soft_limit_still_has_room(system):
    files = {"memory.high": 6 * GIB, "memory.stat": f"anon {6 * GIB + 1}"}
    assert default_memory(system("0::/job", **files)) == GIB


def test_a_limit_on_address_space_counts_what_is_reserved(system):
    root = system()
    (root / "proc/self/status").write_text(f"VmSize: {2**20} kB\n")
    (root / "proc/self/limits").write_text(
        f"Max data size   unlimited  unlimited  bytes\nMax address space   {3 * GIB}  unlimited"
    )
    assert default_memory(root) == GIB
