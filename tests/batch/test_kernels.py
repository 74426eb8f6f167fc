"""Estimated kernels are outputs like any other. The estimate itself is stood in for."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from minsurf_cli.batch.execute import local
from minsurf_cli.batch.store.finished import FinishedRun
from minsurf_cli.files.psf import read_psf

KERNEL = np.random.default_rng(0).dirichlet(np.ones(15)).reshape(3, 5)


@pytest.fixture
def psfs(bench, monkeypatch):
    found, run = [KERNEL], local.run_task
    monkeypatch.setattr(local, "run_task", lambda *given: replace(run(*given), psfs=(*found,)))
    bench.picture("in/a.png")
    return found


def test_a_kernel_is_saved_named_and_made_again_if_it_goes(bench, psfs):
    psfs[:] = KERNEL, None, KERNEL.T
    bench.restore()
    assert bench.column("psf") == ["a.png.psf-1.csv | none | a.png.psf-3.csv"]
    saved = list(FinishedRun(Path("out")).pictures(bench.rows()[0]).kernels.values())
    assert saved == [pytest.approx(KERNEL, rel=1e-14), pytest.approx(KERNEL.T, rel=1e-14)]
    assert "1 kept" in bench.restore("in -o out --resume").stdout
    os.remove("out/a.png.psf-3.csv")
    assert "kept" not in bench.restore("in -o out --resume").stdout
    assert Path("out/a.png.psf-3.csv").exists()


def test_an_edited_kernel_is_kept_and_so_is_the_image_beside_it(bench, psfs):
    bench.restore()
    Path("out/a.png.psf.csv").write_text("1,2,1")
    before = bench.inodes()
    assert "--overwrite" in bench.restore("in -o out --lambda 0.2", status=1).stderr
    assert (Path("out/a.png.psf.csv").read_text(), bench.inodes()) == ("1,2,1", before)


@pytest.mark.parametrize("suffix", ["csv", "npy", "tif", "png"])
def test_a_lone_outputs_kernel_goes_where_it_is_asked(bench, psfs, suffix):
    for _ in range(2):
        bench.restore(f"in/a.png -o new/b.png --csv new/b.csv --save-psf k.{suffix}")
    assert bench.rows("new", "b.csv")[0]["psf"] == f"../k.{suffix}"
    tolerance = 1e-5 if suffix == "png" else 1e-15
    assert read_psf(Path(f"k.{suffix}")).weights == pytest.approx(KERNEL, abs=tolerance)


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("-o out --save-psf k.csv", "beside its image"),
        ("-o b.png --save-psf k.jpg", "must end in"),
        ("-o b.png --save-psf B.png", "another output"),
        ("-o b.png --save-psf in/a.png --overwrite", "never overwritten"),
    ],
)
def test_a_kernel_name_that_cannot_serve_is_refused(bench, psfs, line, fix):
    assert fix in bench.restore(f"in/a.png {line}", status=2).stderr
    assert os.listdir() == ["in"]
