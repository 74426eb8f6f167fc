"""A real scheduler and real worker processes, on loopback."""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

import minsurf_cli
from minsurf_cli.batch.execute import cluster, vetting, worker
from minsurf_cli.batch.names import short_hash
from minsurf_cli.commands import console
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


def test_a_killed_worker_or_a_disk_that_goes_out_of_view_costs_only_time(
    bench, scheduler, monkeypatch
):
    bench.pictures(24, (40, 40))
    line = "evaluate in --sigma 10 --lambda 0.1 --blur G(5,1) --max-iter 20"
    bench.run(f"{line} -o local")
    workers = [start_worker(bench, scheduler, name) for name in ("first", "second")]
    scheduler.wait_for_workers(2, timeout=90)
    [victim] = [key for key, pid in scheduler.run(os.getpid).items() if pid == workers[0].pid]
    collect, lost = cluster._ClusterPool.collect, []

    def killing(pool):
        finished = collect(pool)
        if finished and not lost and (held := scheduler.processing()[victim]):
            lost.extend(held)
            workers[0].kill()
            os.rename("out/.minsurf/partial", "out/.minsurf/unseen")
            time.sleep(0.6)
            os.rename("out/.minsurf/unseen", "out/.minsurf/partial")
        return finished

    monkeypatch.setattr(cluster._ClusterPool, "collect", killing)
    bench.run(f"{line} -o out --scheduler {scheduler.scheduler.address}")
    assert lost
    assert bench.outcome() == bench.outcome("local")


def test_unfit_workers_are_named_before_any_work(bench, scheduler, monkeypatch):
    bench.pictures(1)
    start_worker(bench, scheduler, "only")
    scheduler.wait_for_workers(1, timeout=90)
    [name] = scheduler.nthreads()

    # The same name leads to another file in each process, as an unshared disk does.
    with pytest.raises(SettingError, match=f"worker {name} cannot see"):
        vetting.vet_workers(scheduler, [Path(f"/proc/self/task/{os.getpid()}")], Path.cwd())

    # As for a worker that joins after the others were vetted.
    monkeypatch.setattr(worker, "__version__", "99")
    late = bench.restore(f"in -o late --scheduler {scheduler.scheduler.address}", status=1)
    assert f"a worker has minsurf {minsurf_cli.__version__}" in late.stderr

    with monkeypatch.context() as patch:
        patch.setattr(vetting, "sys", SimpleNamespace(version_info=(3, 99)))
        patch.delattr(distributed.Client, "run")  # no code may be sent
        result = bench.restore(f"in -o out --scheduler {scheduler.scheduler.address}", status=2)
    assert f"worker {name} has Python 3.{sys.version_info[1]}, and this is 3.99" in result.stderr

    monkeypatch.setattr(vetting, "__version__", "99")
    result = bench.restore(f"in -o out --scheduler {scheduler.scheduler.address}", status=2)
    assert f"worker {name} has minsurf {minsurf_cli.__version__}" in result.stderr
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


def test_the_planes_of_one_file_spread_and_outlive_a_helper(bench, scheduler, monkeypatch):
    planes = np.random.default_rng(0).normal(100, 20, (10, 48, 48)).astype(np.float32)
    tifffile.imwrite("a.tif", planes, imagej=True, metadata={"axes": "TYX"})
    line = "a.tif --method tmm --lambda 0.1 --tol 0 --max-iter 600"
    bench.restore(f"{line} -o local")
    workers = {name: start_worker(bench, scheduler, name) for name in ("first", "second")}
    scheduler.wait_for_workers(2, timeout=90)
    names = scheduler.run(lambda dask_worker: dask_worker.name)
    collect, helper, helped, crowds, shares = cluster._ClusterPool.collect, [], set(), [], []

    def watching(pool):
        """Kills the helper while it holds its second piece."""
        if not helper:
            bench.wait_until(lambda: any(scheduler.processing().values()))
            helper.extend(address for address, keys in scheduler.processing().items() if not keys)
        files = list(Path("out/.minsurf/partial").iterdir())
        crowds.append(len({path.stem for path in files}))
        helped.update(path for path in files if path.suffix == f".{short_hash(helper[0])}")
        if len(helped) > 1:
            workers[names[helper[0]]].kill()
        return collect(pool)

    monkeypatch.setattr(cluster, "POLL_SECONDS", 0.01)
    monkeypatch.setattr(cluster._ClusterPool, "collect", watching)
    monkeypatch.setattr(console._Console, "progress", lambda _, __, share: shares.append(share))
    bench.restore(f"{line} -o out --scheduler {scheduler.scheduler.address}")
    assert len(helped) > 1
    assert max(crowds) <= 2 * len(workers) + 1  # the pieces, and the job's token
    assert len(shares) > 1 and shares == sorted(shares)
    assert bench.outcome() == bench.outcome("local")
