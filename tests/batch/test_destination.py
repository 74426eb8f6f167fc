"""Nothing of the user's is ever lost."""

import errno
import os
import shutil
from pathlib import Path

import pytest
from PIL import Image


def test_running_again_just_works_also_in_a_copy(bench):
    bench.pictures(2)
    bench.restore()
    before = bench.files()
    shutil.copytree("out", "copy", copy_function=shutil.copyfile)
    bench.restore("in -o copy --lambda 0.3")
    assert bench.files("copy")["00.png"] != before["00.png"]


@pytest.mark.parametrize("ours_before", [False, True])
def test_a_users_image_needs_overwrite(bench, ours_before):
    bench.pictures(2)
    if ours_before:
        bench.restore()
    bench.picture("out/00.png", seed=99)
    theirs = Path("out/00.png").read_bytes()
    for flags in ("", "--resume"):
        assert "--overwrite" in bench.restore(f"in -o out {flags}", status=1).stderr
        assert bench.column("status") == ["failed", "ok"]
        assert Path("out/00.png").read_bytes() == theirs
    bench.restore("in -o out --overwrite")
    assert Path("out/00.png").read_bytes() != theirs


@pytest.mark.parametrize("ours_before", [False, True])
@pytest.mark.parametrize("name", ["results.csv", "run.yaml", "history.csv", "mine.csv"])
def test_a_users_table_or_config_needs_overwrite(bench, name, ours_before):
    bench.pictures(1)
    line = "in -o out --history --csv out/mine.csv"
    os.mkdir("out")
    if ours_before:
        bench.restore(line)
    with open(f"out/{name}", "a") as stream:
        stream.write("# my note\n")
    before = bench.files()
    assert "--overwrite" in bench.restore(line, status=2).stderr
    assert bench.files() == before
    bench.restore(f"{line} --overwrite")
    assert bench.files()["mine.csv"] == bench.files()["results.csv"]


def test_resume_sets_an_edited_table_aside(bench):
    bench.pictures(2)
    bench.restore()
    table = Path("out/results.csv")
    ours = table.read_text()
    table.write_text(edited := ours.replace(",", ";").replace("0.1", "0,1"))
    assert "2 kept" in bench.restore("in -o out --resume").stdout
    assert table.read_text() == ours
    assert [path.read_text() for path in Path("out").glob("results-edited-*")] == [edited]


def test_run_yaml_may_be_the_config_of_its_own_folder(bench):
    bench.pictures(1)
    bench.restore()
    record = Path("out/run.yaml")
    bench.restore("-c out/run.yaml -o out")
    record.write_text(edited := record.read_text().replace("lambda: 0.1", "lambda: 0.4 # mine"))
    bench.restore("-c out/run.yaml -o out --overwrite")
    assert bench.column("lambda") == ["0.4"]
    assert record.read_text() == edited


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("in -o in", 2),
        ("in -o alias", 2),
        ("in -o in/../in", 2),
        ("in/a.png -o in", 2),
        ("in/*.png -o alias", 2),
        ("in/a.png -o in/a.png", 2),
        ("in/a.png -o soft/a.png", 2),
        ("in -o soft", 2),
        ("in -o hard", 2),
        ("soft -o in", 2),
        ("in -o in/sub", 1),
        ("in/a.png other/a.png -o .", 2),
        ("in/a.png -o other --reference other", 1),
        ("in/a.png -o other --mask other/a.png", 1),
        ("in/a.png -o other --blur other/a.png", 1),
        ("in/a.png -o other/a.png --reference other", 2),
        ("in/a.png -o out --blur psf.csv --csv psf.csv", 2),
        ("in/a.png -o out -c config.txt --csv config.txt", 2),
    ],
)
def test_no_output_lands_on_an_input_even_with_overwrite(bench, line, status):
    for seed, name in enumerate(["in/a.png", "in/sub/a.png", "other/a.png"]):
        bench.picture(name, seed=seed)
    os.symlink("in", "alias")
    for folder, link in (("soft", os.symlink), ("hard", os.link)):
        os.mkdir(folder)
        link(Path("in/a.png").absolute(), f"{folder}/a.png")
    Path("psf.csv").write_text("1,2,1")
    Path("config.txt").write_text("lambda: 1")
    before = bench.files(".")
    assert "never overwritten" in bench.restore(f"{line} --overwrite", status=status).stderr
    assert bench.files(".").items() >= before.items()


def test_our_own_output_is_safe_once_it_is_an_input(bench):
    bench.picture("in/a.png")
    bench.restore()
    before = bench.files()["a.png"]
    bench.restore("out/a.png -o out", status=2)
    assert bench.files()["a.png"] == before


def test_an_input_further_down_the_list_is_safe_too(bench):
    bench.picture("in/a.png")
    bench.picture("out/b.png")
    before = bench.files()["b.png"]
    bench.restore("in out/b.png -o out --overwrite", status=1)
    assert bench.column("status") == ["ok", "failed"]
    assert bench.files()["b.png"] == before


def test_an_output_may_lie_on_another_disk(bench, monkeypatch):
    bench.pictures(1)
    bench.restore("in -o near")
    replace = os.replace

    def within_one_folder(source, target):
        if source.parent != target.parent:
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        replace(source, target)

    monkeypatch.setattr(os, "replace", within_one_folder)
    bench.restore()
    assert bench.outcome() == bench.outcome("near")


def test_a_lone_output_is_all_that_is_written(bench):
    bench.picture("a.png")
    bench.restore("a.png -o new/b.TIFF")
    assert os.listdir("new") == ["b.TIFF"]
    with Image.open("new/b.TIFF") as image:
        assert image.format == "TIFF"
    bench.restore("a.png -o new/c.jpg --csv new/c.csv")
    assert sorted(os.listdir("new")) == ["b.TIFF", "c.csv", "c.jpg"]
    assert bench.rows("new", "c.csv")[0]["output"] == "c.jpg"


def test_a_lone_output_is_ours_until_it_is_changed_or_copied(bench):
    bench.picture("a.png")
    bench.restore("a.png -o b.png --csv b.csv")
    bench.restore("a.png -o b.png --csv b.csv --lambda 0.2")
    shutil.copy2("b.png", "kept.png")
    bench.picture("b.png", seed=7)
    for name in ("b.png", "kept.png"):
        assert "--overwrite" in bench.restore(f"a.png -o {name}", status=2).stderr
    bench.restore("a.png -o b.png --overwrite")


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("in -o b.png", "several images"),
        ("in/00.png -o b.png --lambda 1 --lambda 2", "several runs"),
        ("in/00.png -o b.png --format tif", "drop --format"),
        ("in/00.png -o b.png --report", "need a folder"),
        ("in/00.png -o b.gif", "cannot write .gif"),
        ("in/00.png -o b.pdf", "b.pdf/ for a folder"),
        ("in/00.png -o -", "not stdin or stdout"),
        ("in/00.png -o out --csv -", "not stdin or stdout"),
        ("in/00.png -o in/01.png/out", "choose another output"),
    ],
)
def test_an_output_that_cannot_serve_is_refused(bench, line, fix):
    bench.pictures(2)
    assert fix in bench.restore(line, status=2).stderr
    assert os.listdir() == ["in"]
