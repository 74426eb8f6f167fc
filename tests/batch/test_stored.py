"""A finished run in the first file formats must always open. Never regenerate `stored/`.

Its deblurring solver predates the release, so test_release.py is what compares metrics.
"""

import os
import shutil
from pathlib import Path

import pytest

from minsurf_cli.batch.store.finished import FinishedRun


@pytest.fixture
def stored(bench):
    shutil.copytree(Path(__file__).with_name("stored"), ".", dirs_exist_ok=True)
    os.rename("finished", "out")
    os.mkdir("out/.minsurf")
    os.rename("ledger.jsonl", "out/.minsurf/ledger.jsonl")
    Path("moved.yaml").write_text(Path("out/run.yaml").read_text().replace("/data/", ""))
    return bench


def test_run_yaml_repeats_the_run(stored):
    stored.run("evaluate -c moved.yaml -o again")
    for column in ("image", "run", "output", "lambda", "blur", "psnr_input"):
        assert stored.column(column, "again") == stored.column(column)


def test_the_run_resumes_with_nothing_to_redo(stored):
    rows, history = stored.rows(), stored.rows(name="history.csv")
    assert "2 kept" in stored.run("evaluate -c moved.yaml -o out --resume").stdout
    assert all(new.items() >= old.items() for new, old in zip(stored.rows(), rows, strict=True))
    assert stored.rows(name="history.csv") == history
    assert FinishedRun(Path("out")).pictures(rows[1]).layers["before"][0].shape == (12, 14, 1)


def test_its_files_are_still_ours(stored):
    stored.run("evaluate -c moved.yaml -o out --sigma 3")
    assert stored.column("sigma") == ["3", "3"]


def test_a_damaged_ledger_line_costs_one_image_and_a_newer_ledger_is_left_alone(stored):
    ledger = Path("out/.minsurf/ledger.jsonl")
    text = ledger.read_text()
    ledger.write_text(text.replace('{"path":"blur=none', "\0\0") + '{"path":"cut sho')
    assert "1 kept" in stored.run("evaluate -c moved.yaml -o out --resume --overwrite").stdout
    ledger.write_text(text.replace('{"format":1}', '{"format":2}'))
    assert "upgrade" in stored.run("evaluate -c moved.yaml -o out", status=2).stderr
    assert ledger.exists()
