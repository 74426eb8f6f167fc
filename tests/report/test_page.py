"""The page as a file. `test_browser.py` opens it."""

import base64
import io
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image

from minsurf_cli.report.html import page, pictures


def page_data(folder):
    text = (folder / "report.html").read_text(encoding="utf-8")
    return json.loads(re.search(r'type="application/json">(.*?)</script>', text)[1])


def decoded(data, row, which, part="whole", cut=0):
    address = data["pictures"][row["picture"]["cuts"][cut]["layers"][which][part]]
    return picture_at(address)


def picture_at(address):
    return np.array(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))), float)


def noisy_ramp(shape):
    ramp = np.linspace(30, 220, shape[1]) + np.random.default_rng(0).normal(0, 8, shape)
    return np.rint(ramp.clip(0, 255))


@pytest.fixture
def restored(minsurf, tmp_path):
    """Restores one TIFF with `--report`, and gives the output folder."""

    def run(pixels, *flags, **tags):
        tifffile.imwrite(tmp_path / "a.tif", pixels, **tags)
        flags += "--lambda", 0.1, "--max-iter", 5, "--report"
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


def test_a_large_image_has_an_overview_and_an_exact_crop_of_its_detail(restored, monkeypatch):
    monkeypatch.setattr(pictures, "BUDGET_BYTES", 1000)
    monkeypatch.setattr(pictures, "_LEAST_SHARE", 4000)
    pixels = np.zeros((96, 1000), "u1")
    pixels[:, -96:] = noisy_ramp((96, 96))
    data = page_data(restored(pixels))
    [row] = data["rows"]
    np.testing.assert_array_equal(decoded(data, row, "before", "detail"), pixels[:, -96:])
    [cut] = row["picture"]["cuts"]
    assert cut["detail"] == [904, 0, 96, 96]
    reduced = Image.fromarray(pixels).reduce(cut["layers"]["before"]["reduction"])
    assert reduced.width < 1000
    np.testing.assert_allclose(decoded(data, row, "before"), reduced, atol=12)


@pytest.mark.parametrize("flags", [[], ["--volume"]])
def test_a_z_stack_is_cut_three_ways_through_its_object(restored, flags):
    stack = np.full((6, 14, 18), 20, "u1")
    stack[4, 9, 5] = 250
    metadata = {"axes": "ZYX", "spacing": 0.3, "unit": "um"}
    data = page_data(restored(stack, *flags, imagej=True, resolution=(10, 10), metadata=metadata))
    [row] = data["rows"]
    cuts = row["picture"]["cuts"]
    assert [cut["title"] for cut in cuts] == ["XY at z=4", "XZ at y=9", "YZ at x=5"]
    assert [cut["aspect"] for cut in cuts] == pytest.approx([1, 3, 3])
    for cut, expected in enumerate([stack[4], stack[:, 9], stack[:, :, 5]]):
        drawn = decoded(data, row, "before", cut=cut)
        np.testing.assert_array_equal(drawn > drawn.min(), expected > 20)


def test_the_reference_and_the_blur_are_shown(restored, tmp_path):
    clean = np.tile(np.arange(0, 240, 12, dtype="u1"), (12, 1))
    tifffile.imwrite(tmp_path / "clean.tif", clean)
    (tmp_path / "psf.csv").write_text("0,0,0\n0,16,4\n0,1,0\n")
    flags = "--reference", tmp_path / "clean.tif", "--blur", tmp_path / "psf.csv"
    data = page_data(restored(noisy_ramp((12, 20)).astype("u1"), *flags))
    [row] = data["rows"]
    np.testing.assert_array_equal(decoded(data, row, "clean"), clean)
    [kernel] = row["picture"]["kernels"]
    drawn = picture_at(data["pictures"][kernel["views"][0]])
    np.testing.assert_allclose(drawn, [[0, 0, 0], [0, 255, 127.5], [0, 64, 0]], atol=0.5)


def test_swept_settings_come_from_the_ledger_whatever_the_label_looks_like(restored, tmp_path):
    (tmp_path / "a,lambda=9.csv").write_text("1")
    flags = "--blur", tmp_path / "a,lambda=9.csv", "--blur", "none"
    data = page_data(restored(noisy_ramp((9, 9)).astype("u1"), *flags))
    assert [row["settings"] for row in data["rows"]] == [
        {"blur": "a,lambda=9.csv"},
        {"blur": "none"},
    ]


def test_an_output_on_another_scale_is_compared_on_the_inputs(restored):
    before = (noisy_ramp((30, 41)) * 4 - 1000).astype("f4")
    captions = [
        page_data(restored(before, *flags, imagej=True))["rows"][0]["caption"]
        for flags in (["--data-range", 1000], ["--data-range", 1000, "--dtype", "uint16"])
    ]
    exact, mapped = (float(re.search(r"RMS (\S+)", caption)[1]) for caption in captions)
    assert mapped == pytest.approx(exact, rel=0.02)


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
    out = restored(noisy_ramp((9, 9)).astype("u1"))
    in_memory = page_data(out)["rows"][0]["picture"]
    header = pictures.inspect_image(out / "a.tif", 81)
    monkeypatch.setattr(page, "default_memory", lambda: 10**9)
    (out / "run.yaml").write_text("max_memory: 150MB")
    for spooled in 10**8, 2 * 10**8:
        large = replace(header, bytes_in_memory=10**9, bytes_spooled=spooled)
        monkeypatch.setattr(pictures, "inspect_image", lambda *_, large=large: large)
        minsurf("report", out)
        assert page_data(out)["rows"][0].get("picture") == (in_memory if spooled < 15e7 else None)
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
