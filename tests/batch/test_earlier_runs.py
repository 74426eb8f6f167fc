"""A job in a place where others have run before."""

import os
import shutil
from pathlib import Path

import numpy as np

from minsurf_cli.batch.store.finished import FinishedRun


def test_one_image_run_again_keeps_the_rows_of_the_others(bench):
    bench.pictures(4)
    bench.restore("in -o out --history --report")
    before = bench.rows()
    os.remove("out/03.png")
    table = Path("out/results.csv")
    table.write_text(table.read_text() + table.read_text().splitlines(True)[1])  # as after a kill
    errors = bench.restore("in/01.png -o out --lambda 0.3 --history").stderr
    assert "keeps 2 earlier rows" in errors
    assert "report.html is out of date" in errors
    assert bench.column("lambda") == ["0.1", "0.3", "0.1"]
    assert bench.rows()[::2] == before[::2]
    assert {row["image"] for row in bench.rows(name="history.csv")} == set(bench.column("image"))


def test_no_row_outlives_its_input_its_output_or_its_command(bench):
    for name in ("a.jpg", "gone.png", "kept.png"):
        bench.picture(f"in/{name}")
    bench.restore()
    os.remove("in/gone.png")
    bench.picture("other/a.png")
    bench.restore("other -o out")
    assert bench.column("image") == ["a.png", "kept.png"]
    bench.run("evaluate other -o out --sigma 5 --lambda 0.2")
    assert bench.column("image") == ["a.png"]


def test_earlier_results_below_an_input_are_not_restored_again(bench):
    bench.pictures(2)
    bench.restore("in -o in/a")
    bench.picture("in/a/mine.png")
    bench.picture("in/a/01.png", seed=9)
    bench.run("degrade in/00.png -o in/noisy --sigma 5")
    assert "earlier outputs" in bench.restore("in -o in/b").stdout
    wanted = ["00.png", "01.png", "a/01.png", "a/mine.png", "noisy/00.png"]
    assert bench.column("image", "in/b") == wanted
    bench.restore("in/a -o named")
    assert bench.column("image", "named") == ["00.png", "01.png", "mine.png"]
    shutil.move("named", "runs/first")
    assert "name their own folder" in bench.restore("runs -o again", status=2).stderr


def test_pictures_follow_a_mapping_that_moved_black(bench):
    values = np.linspace(-1000, 20, 480, dtype=np.float32).reshape(24, 20)
    bench.save("in/a.tif", values)
    bench.restore("in -o out --lambda 1e4 --dtype uint16 --data-range 1000")
    run, [row] = FinishedRun(Path("out")), bench.rows()
    [before], [after] = run.pictures(row).layers.values()
    assert np.abs(after[:, :] - before[:, :]).max() < 0.1
    assert not run.is_unfinished
