"""A real scheduler and real worker processes, on loopback."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import minsurf_cli
from minsurf_cli.batch.execute import cluster, vetting
from minsurf_cli.errors import SettingError

distributed = pytest.importorskip("distributed")


@pytest.fixture
def scheduler():
    with (
        distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


def start_worker(bench, client, name):
    return bench.start(
        f"{client.scheduler.address} --name {name} --host 127.0.0.1 --nthreads 1 --no-nanny "
        f"--no-dashboard --dashboard-address 127.0.0.1:0 --local-directory {Path.cwd() / name}",
        module="distributed.cli.dask_worker",
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def test_a_worker_killed_in_mid_run_costs_only_time(bench, scheduler, monkeypatch):
    bench.pictures(24, (40, 40))
    line = "evaluate in --sigma 10 --lambda 0.1 --blur G(5,1) --max-iter 20"
    bench.run(f"{line} -o local")
    workers = [start_worker(bench, scheduler, name) for name in ("first", "second")]
    scheduler.wait_for_workers(2, timeout=90)
    [victim] = [key for key, pid in scheduler.run(os.getpid).items() if pid == workers[0].pid]
    collect, lost = cluster._ClusterPool.collect, []

    def killing(pool):
        finished = collect(pool)
        if not lost and (held := scheduler.processing()[victim]):
            lost.extend(held)
            workers[0].kill()
        return finished

    monkeypatch.setattr(cluster._ClusterPool, "collect", killing)
    bench.run(f"{line} -o out --scheduler {scheduler.scheduler.address}")
    assert lost
    assert bench.outcome() == bench.outcome("local")


def test_unfit_workers_are_named_before_any_work(bench, scheduler, monkeypatch):
    bench.pictures(1)
    start_worker(bench, scheduler, "only")
    scheduler.wait_for_workers(1, timeout=90)
    [worker] = scheduler.nthreads()

    # The same name leads to another file in each process, as an unshared disk does.
    with pytest.raises(SettingError, match=f"worker {worker} cannot see"):
        vetting.vet_workers(scheduler, [Path(f"/proc/self/task/{os.getpid()}")], Path.cwd())

    # As for a worker that joins after the others were vetted.
    monkeypatch.setattr(cluster, "__version__", "99")
    late = bench.restore(f"in -o late --scheduler {scheduler.scheduler.address}", status=1)
    assert f"a worker has minsurf {minsurf_cli.__version__}" in late.stderr

    monkeypatch.setattr(vetting, "__version__", "99")
    result = bench.restore(f"in -o out --scheduler {scheduler.scheduler.address}", status=2)
    assert f"worker {worker} has minsurf {minsurf_cli.__version__}" in result.stderr
    assert not Path("out").exists()


def test_an_unreachable_scheduler_exits_2(bench, monkeypatch):
    bench.pictures(1)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        assert "cannot reach" in bench.restore(f"in -o out --scheduler {address}", status=2).stderr


def test_without_dask_the_message_names_the_install_command(bench, monkeypatch):
    bench.pictures(1)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install" in bench.restore("in -o out --scheduler anywhere", status=2).stderr
