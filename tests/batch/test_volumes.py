"""Z stacks, channels with their own settings, and no-data pixels, from file to file."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage.metrics import structural_similarity

from minsurf_cli import restore


def save(name, pixels, axes, spacing=0.2):
    metadata = {"axes": axes, "spacing": spacing, "unit": "um"}
    tifffile.imwrite(name, pixels, imagej=True, resolution=(10, 10), metadata=metadata)


def blobs(*shape):
    field = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=shape), 2, axes=(-3, -2, -1)
    )
    return np.where(field > 0, 180, 40).astype(np.float32)


def test_each_time_point_and_channel_is_a_volume_with_its_own_psf(bench):
    stack = ndimage.gaussian_filter(blobs(2, 2, 6, 14, 16), 1, axes=(2, 3, 4))  # T, C, Z, Y, X
    save("in.tif", stack.swapaxes(1, 2), "TZCYX")
    blurs = ["gaussian(0.8,0.5,0.5)", "none"]
    bench.restore("in.tif -o out --lambda 0.2 --accuracy 2 --blur", " | ".join(blurs))
    written = tifffile.imread("out/in.tif").swapaxes(1, 2)
    for t, c in np.ndindex(2, 2):
        settings = {"lam": 0.2, "accuracy": 2, "volume": True, "spacing": (0.2, 0.1, 0.1)}
        alone = restore(stack[t, c], blur=blurs[c], **settings)
        np.testing.assert_array_equal(written[t, c], alone.image)
    assert bench.column("z_weight") == ["0.5"]


@pytest.mark.parametrize(
    ("axes", "flag", "words"),
    [("ZYX", "", "--volume does better"), ("TYX", "", ""), ("TYX", "--volume", "no Z axis")],
)
def test_a_stack_gets_one_hint(bench, axes, flag, words):
    save("in.tif", blobs(5, 12, 12), axes)
    bench.restore(f"in.tif -o out {flag}")
    message = bench.column("message")[0]
    assert message.count(words) == 1 and bool(message) == bool(words)


def test_a_volume_is_degraded_and_scored_in_three_dimensions(bench):
    clean = blobs(30, 20, 70)
    save("in.tif", clean, "ZYX")
    line = "in.tif --blur gaussian(1,0.5,0.5) --sigma 0"
    bench.run(f"degrade {line} -o out")
    blurred = ndimage.gaussian_filter(clean, (1, 0.5, 0.5))
    np.testing.assert_allclose(tifffile.imread("out/in.tif"), blurred, atol=1e-3)
    options = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 255}
    ssim = structural_similarity(clean, blurred, **options)
    assert float(bench.column("ssim_input")[0]) == pytest.approx(ssim, abs=1e-5)
    bench.run(f"evaluate {line} -o scored --lambda 5 --accuracy 2")
    row = bench.rows("scored")[0]
    assert float(row["psnr"]) > float(row["psnr_input"]) + 5


def test_a_spacing_in_a_config_is_one_value(bench):
    save("in.tif", blobs(5, 12, 12), "ZYX")
    Path("c.yaml").write_text("lambda: 1\nvolume: true\nspacing: [0.4, 0.1, 0.1]\n")
    bench.restore("in.tif -c c.yaml -o out")
    bench.restore(" -c out/run.yaml -o again")
    assert bench.column("z_weight") == bench.column("z_weight", "again") == ["0.25"]


def test_the_cells_of_a_row_repeat_a_stack_of_channels(bench):
    noise = np.random.default_rng(0).normal(size=(2, 40, 40)) * [[[5]], [[20]]]
    save("in.tif", (blobs(2, 40, 40) + noise).astype(np.float32), "CYX")
    bench.run("restore in.tif -o out")
    row = bench.rows()[0]
    flags = [word for name in ("lambda", "alpha", "sigma") for word in (f"--{name}", row[name])]
    bench.run("restore in.tif -o again", *flags)
    assert " | " in row["lambda"] and bench.files()["in.tif"] == bench.files("again")["in.tif"]


def test_no_data_is_left_out_and_written_back(bench):
    heights = np.random.default_rng(0).normal(500, 5, (40, 40)).astype(np.float32)
    heights[10:20, :15] = -9999
    tifffile.imwrite("in.tif", heights, extratags=[(42113, "s", 0, "-9999")])
    bench.run("restore in.tif -o out")
    written, known = tifffile.imread("out/in.tif"), heights > 0
    assert (written[~known] == -9999).all() and np.abs(written[known] - 500).max() < 5
    assert bench.column("message") == [""]
