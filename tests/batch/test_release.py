"""Configs, baselines and a killed run that version 0.1.0 stored must give its metrics today.

That version made `release-0.1.0/` from crops of the sample images. Never regenerate the folder:
for a later release, add one beside it.
"""

import shutil
from pathlib import Path

import pytest


@pytest.fixture
def release(bench):
    shutil.copytree(Path(__file__).with_name("release-0.1.0"), ".", dirs_exist_ok=True)
    return bench


def assert_same_metrics(rows, stored):
    assert [(row["image"], row["run"]) for row in rows] == [(r["image"], r["run"]) for r in stored]
    for row, old in zip(rows, stored, strict=True):
        for column in ("output", "lambda", "alpha", "sigma", "blur", "psnr_input", "converged"):
            assert row[column] == old[column], (old["output"], column)
        for column, tolerance in (("psnr", 0.02), ("snr", 0.02), ("ssim", 0.001)):
            assert float(row[column]) == pytest.approx(float(old[column]), abs=tolerance), old


def test_its_run_yaml_gives_its_metrics_and_passes_its_baseline(release):
    record = Path("given-run.yaml")
    record.write_text(record.read_text().replace("/tmp/job/", ""))
    release.run("evaluate -c given-run.yaml -o out")
    assert_same_metrics(release.rows(), release.rows("baselines", "given.csv"))
    release.run("check out --baseline baselines/given.csv")


@pytest.mark.parametrize("config", ["white-noise", "demo"])
def test_its_baselines_of_auto_still_pass(release, config):
    release.run(f"evaluate in -c {config}.yaml -o out")
    release.run(f"check out --baseline baselines/{config}.csv")


@pytest.mark.parametrize("config", ["given", "denoise", "deblur", "compare-methods"])
def test_its_configs_run(release, config):
    release.run(f"restore in/coins.png -c {config}.yaml -o out --lambda 0.1 --max-iter 2")
    assert set(release.column("status")) == {"ok"}


def test_its_killed_run_is_finished_and_only_its_choices_of_lambda_are_redone(release):
    before = release.rows("killed")
    assert "2 kept" in release.run("evaluate in -c killed.yaml -o killed --resume").stdout
    rows, stored = release.rows("killed"), release.rows("baselines", "killed.csv")
    assert [rows[n].items() >= before[n].items() for n in range(3)] == [True, False, True]
    assert_same_metrics(rows[::2], stored[::2])
    release.run("check killed --baseline baselines/killed.csv")
