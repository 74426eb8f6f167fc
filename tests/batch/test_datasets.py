"""A folder that is one dataset is one input and one output."""

import os
from pathlib import Path

import numpy as np
import pytest

zarr = pytest.importorskip("zarr")


def store(path, seed=0):
    group = zarr.open_group(path, mode="w", zarr_format=2)
    pixels = np.random.default_rng(seed).integers(0, 255, (24, 20), dtype=np.uint8)
    group.create_array("0", data=pixels, chunks=(12, 20))
    scale = [{"type": "scale", "scale": [1, 1]}]
    group.attrs["multiscales"] = [
        {
            "version": "0.4",
            "axes": [{"name": name, "type": "space"} for name in "yx"],
            "datasets": [{"path": "0", "coordinateTransformations": scale}],
        }
    ]


def test_a_store_is_found_resumed_and_replaced_as_a_whole(bench):
    store("in/deep/a.zarr")
    bench.picture("in/b.png")
    bench.restore()
    assert bench.column("output") == ["b.png", "deep/a.zarr"]
    Path("out/deep/a.zarr/.DS_Store").touch()
    assert "2 kept" in bench.restore("in -o out --resume").stdout
    before = bench.files("out/deep")
    zarr.open_array("in/deep/a.zarr/0")[20:] = 0
    assert "1 kept" in bench.restore("in -o out --resume").stdout
    assert bench.files("out/deep") != before
    assert os.listdir("out/deep") == ["a.zarr"]


def test_a_store_that_is_not_ours_needs_overwrite(bench):
    store("a.zarr")
    for _ in range(2):
        bench.restore("a.zarr -o b.zarr")
    zarr.open_array("b.zarr/0")[:] = 7
    assert "--overwrite" in bench.restore("a.zarr -o b.zarr", status=2).stderr
    assert (zarr.open_array("b.zarr/0")[:] == 7).all()
    bench.restore("a.zarr -o b.zarr --overwrite")
    assert sorted(os.listdir()) == ["a.zarr", "b.zarr"]
    assert zarr.open_array("b.zarr/0")[:].std() > 10


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("in/a.zarr -o in", "never overwritten"),
        ("in/a.zarr -o in/a.zarr", "never overwritten"),
        ("in -o in/a.zarr/0/out", "never overwritten"),
        ("in/a.zarr -o mine.zarr --mask mine.zarr/mask.png", "never overwritten"),
        ("in -o papers", "not a plain file"),
    ],
)
def test_not_even_overwrite_removes_an_input_or_a_folder_of_other_things(bench, line, words):
    store("in/a.zarr")
    store("mine.zarr")
    bench.picture("mine.zarr/mask.png")
    bench.picture("papers/a.zarr/figure.png")
    before = bench.files(".")
    status = 1 if "papers" in line else 2
    assert words in bench.restore(f"{line} --overwrite", status=status).stderr
    assert bench.files(".").items() >= before.items()
