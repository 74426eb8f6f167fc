"""Which files are taken, and what their outputs are called."""

import os
import shutil
from pathlib import Path

import pytest


def test_one_bad_file_fails_its_own_row_and_clutter_is_counted(bench):
    bench.picture("in/a.png")
    bench.picture("in/.thumbnails/a.png")
    Path("in/cut.png").write_bytes(Path("in/a.png").read_bytes()[:90])
    Path("in/empty.tif").touch()
    os.symlink("nowhere", "in/lost.png")
    os.mkfifo("in/pipe.png")
    for name in ("Thumbs.db", "._a.png", "notes.txt"):
        Path("in", name).write_text("not a picture")
    result = bench.restore(status=1)
    assert bench.column("image") == ["a.png", "cut.png", "empty.tif", "lost.png"]
    assert bench.column("status") == ["ok", "failed", "failed", "failed"]
    assert "is empty" in bench.column("message")[2]
    assert (
        "1 restored, 3 failed, 1 skipped (hidden folders), 4 skipped (not images)" in result.stdout
    )
    assert list(bench.files()) == ["a.png", "results.csv", "run.yaml"]


def test_a_folder_that_cannot_be_listed_fails_aloud(bench, monkeypatch):
    bench.picture("in/a.png")
    bench.picture("in/locked/b.png")
    scandir = os.scandir

    def refusing(path):
        if str(path).endswith("locked"):
            raise PermissionError(13, "Permission denied")
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)
    assert "cannot list" in bench.restore(status=1).stderr
    assert bench.column("image") == ["a.png", "locked/"]


def test_no_two_outputs_share_a_name_in_any_case(bench):
    for seed, name in enumerate(["A.png", "a.jpg", "a.png", "a.jpg.png", "b.JPG", "b.gif"]):
        bench.picture(f"in/{name}", seed=seed)
    bench.restore()
    assert dict(zip(bench.column("image"), bench.column("output"), strict=True)) == {
        "A.png": "A.png",
        "a.jpg": "a.jpg~2.png",
        "a.jpg.png": "a.jpg.png",
        "a.png": "a~2.png",
        "b.JPG": "b.png",
        "b.gif": "b.gif.png",
    }


def test_inputs_are_named_from_further_up_only_if_they_would_clash(bench):
    for name in ("one/a.png", "two/b.png"):
        bench.picture(name)
        Path(name).with_name("Thumbs.db").touch()
    bench.restore("one two one/a.png -o out")
    assert bench.column("image") == ["a.png", "b.png"]
    bench.picture("two/a.png")
    bench.restore("one two -o out")
    assert bench.column("output") == ["one/a.png", "two/a.png", "two/b.png"]


@pytest.mark.parametrize(
    ("pattern", "found"),
    [
        ("in/*.png", ["a.png"]),
        ("in/**/*.png", ["a.png", "day[1]/b.png", "day[1]/late/c.png"]),
        ("in/d*", ["day[1]/b.png", "day[1]/d.tif", "day[1]/late/c.png"]),
        ("in/day[1]/*.tif", ["d.tif"]),
    ],
)
def test_globs(bench, pattern, found):
    for name in ("a.png", "day[1]/b.png", "day[1]/late/c.png", "day[1]/d.tif"):
        bench.picture(f"in/{name}")
    bench.restore(f"{pattern} -o out")
    assert bench.column("image") == found


def test_links_are_followed_once_and_never_round(bench):
    for name in ("top/in/real/a.png", "top/beside.png", "far/b.png"):
        bench.picture(name)
    links = {"alias": "real", "up": "..", "here": ".", "knot": "knot", "far": "../../far"}
    for name, target in links.items():
        os.symlink(target, f"top/in/{name}")
    os.symlink("../top/in", "far/back")
    bench.restore("top/in -o out")
    assert bench.column("image") == ["far/b.png", "real/a.png"]


@pytest.mark.parametrize("given", ["in", "in/**/*.png", "in/a.png in/out"])
def test_the_output_folder_is_never_searched(bench, given):
    bench.picture("in/a.png")
    bench.restore("in -o in/out")
    bench.restore(f"{given} -o in/out")
    assert bench.column("image", "in/out") == ["a.png"]


def test_awkward_names_survive_the_table_resume_and_check(bench):
    names = ["=1+1.png", 'a, "b".png', "line\nbreak.png", "é ü.png", os.fsdecode(b"\xe9.png")]
    for name in names:
        bench.picture(f"in/{name}")
    bench.run("evaluate in -o out --sigma 9 --lambda 0.1")
    assert bench.column("image")[:4] == ["'=1+1.png", *names[1:4]]
    assert set(names) < set(bench.files())
    shutil.copy("out/results.csv", "baseline.csv")
    again = bench.run("evaluate in -o out --sigma 9 --lambda 0.1 --resume")
    assert "5 kept" in again.stdout
    bench.run("check out/results.csv --baseline baseline.csv")
