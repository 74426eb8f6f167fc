"""The page as a file. `test_browser.py` opens it."""

import base64
import io
import json
import re
import shutil

import numpy as np
import pytest
import tifffile
from PIL import Image

from minsurf_cli.report.html import page, pictures


def page_data(folder):
    text = (folder / "report.html").read_text(encoding="utf-8")
    return json.loads(re.search(r'type="application/json">(.*?)</script>', text)[1])


def decoded(data, row, which):
    address = data["pictures"][row["picture"][which]]
    return np.array(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))), float)


def noisy_ramp(shape):
    ramp = np.linspace(30, 220, shape[1]) + np.random.default_rng(0).normal(0, 8, shape)
    return np.rint(ramp.clip(0, 255))


@pytest.fixture
def restored(minsurf, tmp_path):
    """Restores one TIFF with `--report`, and gives the output folder."""

    def run(pixels):
        tifffile.imwrite(tmp_path / "a.tif", pixels)
        flags = "--lambda", 0.1, "--max-iter", 5, "--report"
        assert minsurf("restore", tmp_path / "a.tif", "-o", tmp_path / "out", *flags).exit_code == 0
        return tmp_path / "out"

    return run


@pytest.mark.parametrize(("dtype", "gain"), [("u1", 1), ("u2", 257), ("f4", 1 / 255)])
def test_pictures_are_the_files_own_pixels_at_any_depth(restored, dtype, gain):
    before = noisy_ramp((30, 41))
    out = restored((before * gain).astype(dtype))
    after = tifffile.imread(out / "a.tif") / gain
    data = page_data(out)
    [row] = data["rows"]
    np.testing.assert_array_equal(decoded(data, row, "before"), before)
    np.testing.assert_allclose(decoded(data, row, "after"), after, atol=0.501)
    rms = np.sqrt(np.mean((before - after) ** 2))
    expected = (127.5 + 127.5 * (before - after) / (4 * rms)).clip(0, 255)
    np.testing.assert_allclose(decoded(data, row, "residual"), expected, atol=4.5)
    assert f"RMS {rms:.3g}" in row["caption"]


def test_dim_data_is_stretched_and_says_so(restored):
    data = page_data(restored((noisy_ramp((30, 41)) * 8).astype("u2")))
    assert np.ptp(decoded(data, data["rows"][0], "after")) > 150
    assert "Contrast stretched" in data["rows"][0]["caption"]


def test_a_large_image_is_cropped_where_it_has_detail_and_not_scaled(restored):
    pixels = np.zeros((20, 2000), "u1")
    pixels[:, -512:] = noisy_ramp((20, 512))
    data = page_data(restored(pixels))
    np.testing.assert_array_equal(decoded(data, data["rows"][0], "before"), pixels[:, -512:])
    assert "x=1488" in data["rows"][0]["caption"]


@pytest.mark.filterwarnings("error")
def test_non_finite_pixels_leave_the_rest_of_a_picture_alone(minsurf, tmp_path):
    pixels = noisy_ramp((9, 20)).astype("f4")
    pixels[0, :2] = np.nan, np.inf
    tifffile.imwrite(tmp_path / "a.tif", pixels)
    minsurf("degrade", tmp_path / "a.tif", "-o", tmp_path / "out", "--sigma", 0)
    assert minsurf("report", tmp_path / "out").exit_code == 0
    data = page_data(tmp_path / "out")
    for which in ("before", "after"):
        np.testing.assert_array_equal(decoded(data, data["rows"][0], which)[1:], pixels[1:])


def test_an_input_that_has_gone_costs_only_its_pictures(restored, minsurf, tmp_path):
    out = restored(noisy_ramp((9, 9)).astype("u1"))
    (tmp_path / "a.tif").unlink()
    assert minsurf("report", out).exit_code == 0
    [row] = page_data(out)["rows"]
    assert "picture" not in row and "a.tif has gone" in row["caption"]


def test_pictures_keep_to_the_runs_memory_bound_unless_asked_for(restored, minsurf, monkeypatch):
    monkeypatch.setattr(pictures, "_MEMORY_PER_SAMPLE", 1e8 / 81)
    monkeypatch.setattr(page, "default_memory", lambda: 10**9)
    out = restored(noisy_ramp((9, 9)).astype("u1"))
    assert "picture" in page_data(out)["rows"][0]
    (out / "run.yaml").write_text("max_memory: 150MB")
    minsurf("report", out)
    assert "memory limit of 0.2 GB" in page_data(out)["rows"][0]["caption"]
    minsurf("report", out, "--pictures", "a.tif")
    assert "picture" in page_data(out)["rows"][0]


def test_a_foreign_page_is_replaced_only_with_overwrite(restored, minsurf):
    out = restored(noisy_ramp((9, 9)).astype("u1"))
    (out / "report.html").write_text("<p>my own minsurf report</p>")
    outcome = minsurf("report", out)
    assert outcome.exit_code == 2 and "--overwrite" in outcome.stderr
    assert (out / "report.html").read_text() == "<p>my own minsurf report</p>"
    assert minsurf("report", out, "--overwrite").exit_code == 0
    assert len(page_data(out)["rows"]) == 1


def test_a_folder_that_is_not_a_run_is_refused(minsurf, tmp_path):
    outcome = minsurf("report", tmp_path)
    assert outcome.exit_code == 2 and "no results.csv" in outcome.stderr


def test_pictures_stop_at_the_budget_and_can_be_chosen(swept_run, minsurf, tmp_path, monkeypatch):
    def pictured():
        return [row["cells"][0] for row in page_data(out)["rows"] if "picture" in row]

    out = shutil.copytree(swept_run, tmp_path / "out")
    assert len(pictured()) == 8
    assert minsurf("report", out, "--pictures", "=*").exit_code == 0
    assert pictured() == ["=1+1 #é.png"] * 4
    assert minsurf("report", out, "--pictures", "absent.png").exit_code == 2
    monkeypatch.setattr(pictures, "BUDGET_BYTES", 1)
    minsurf("report", out)
    assert len(pictured()) == 1


def test_a_stack_with_a_lambda_for_each_channel_has_a_page(minsurf, tmp_path):
    stack = np.stack([noisy_ramp((40, 50)) * gain for gain in (1, 30)]).astype("u2")
    tifffile.imwrite(tmp_path / "in.tif", stack, imagej=True, metadata={"axes": "CYX"})
    assert (
        minsurf("restore", tmp_path / "in.tif", "-o", tmp_path / "out", "--report").exit_code == 0
    )
    data = page_data(tmp_path / "out")
    assert " | " in data["rows"][0]["cells"][data["columns"].index("lambda")]
