import shutil
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from minsurf_cli.errors import InputError
from minsurf_cli.files.images import inspect_image, read_image, start_output
from minsurf_cli.files.spool import Spool, in_memory

# The sample types and the numbers of samples that each lossless format holds.
HOLDS = {
    "png": (["u1", "u2"], [1, 2, 3, 4]),
    "tif": (["u1", "i1", "u2", "i2", "u4", "i4", "f2", "f4", "f8"], [1, 2, 3, 4]),
    "npy": (["u1", "i2", "u4", "f4", "f8"], [1, 3, 4]),
    "pnm": (["u1", "u2", "f4"], [1, 3]),
    "bmp": (["u1"], [1, 3]),
    "webp": (["u1"], [3]),
}


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_any_image_survives_any_lossless_format(tmp_path_factory, rewrite, data):
    folder = tmp_path_factory.mktemp("trip")
    format = data.draw(st.sampled_from(list(HOLDS)))
    dtype, samples = (data.draw(st.sampled_from(choices)) for choices in HOLDS[format])
    shape = st.tuples(st.integers(1, 23), st.integers(1, 23), st.just(samples))
    values = data.draw(arrays(dtype, shape))
    allocate = Spool(folder) if data.draw(st.booleans()) else in_memory
    stored = values[..., 0] if samples == 1 else values
    tifffile.imwrite(
        folder / "a.tif",
        stored,
        photometric="rgb" if samples > 2 else "minisblack",
        extrasamples=[2] * (samples % 2 == 0),
        byteorder=data.draw(st.sampled_from("<>")),
        compression=data.draw(st.sampled_from([None, "zlib"])),
        metadata=None,
    )
    back = rewrite(rewrite(folder / "a.tif", format, allocate=allocate), "tif", allocate=allocate)
    assert_array_equal(tifffile.imread(back), stored, strict=True)


@pytest.mark.parametrize("format", [*HOLDS, "jpg"])
def test_bytes_are_the_same_in_any_thread_and_on_disk(tmp_path, rewrite, noise, srgb, format):
    sources = [tmp_path / f"{number}.tif" for number in range(6)]
    for source in sources:
        tifffile.imwrite(source, noise(37, 41, 3), iccprofile=srgb, compression="lzw")
    expected = rewrite(sources[0], format).read_bytes()
    with ThreadPoolExecutor(3) as pool:
        targets = pool.map(lambda path: rewrite(path, format, allocate=Spool(tmp_path)), sources)
        assert {target.read_bytes() for target in targets} == {expected}


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((2000, 2000), {"rowsperstrip": 2000}),
        ((2000, 2000), {"compression": "zlib", "tile": (64, 64)}),
        ((3, 1200, 1200), {"photometric": "rgb", "planarconfig": "separate"}),
        ((16, 500, 500), {"imagej": True}),
    ],
    ids=["one strip", "tiles", "planar", "stack"],
)
def test_a_spooled_tiff_is_never_whole_in_memory(tmp_path, monkeypatch, rewrite, shape, options):
    monkeypatch.setattr("minsurf_cli.spans._STRIP_SAMPLES", 20_000)
    values = np.resize(np.arange(251, dtype="u1"), shape)
    tifffile.imwrite(source := tmp_path / "a.tif", values, **options)
    promised, spool = inspect_image(source, 10**8).bytes_spooled, Spool(tmp_path)
    tracemalloc.start()
    try:
        image = read_image(source, 10**8, spool)
        output = start_output(image, None, None, [255] * len(image.planes), spool)
        for plane, canvas in zip(image.planes, output.canvases, strict=True):
            for top in range(0, plane.pixels.shape[0], 10):
                canvas[top : top + 10, :] = plane.pixels[top : top + 10, :].astype("f4")
        output.write(tmp_path / "out.tif")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < promised < values.nbytes / 2
    assert_array_equal(tifffile.imread(tmp_path / "out.tif"), values)


def appearance(path, pypng):
    """What other programs show of a file, on a scale of 0 to 1."""
    if path.read_bytes().startswith(b"\x89PNG"):
        samples, white = pypng(path)
        return samples / white
    picture = ImageOps.exif_transpose(Image.open(path))
    if picture.mode.startswith("I"):
        return np.atleast_3d(picture) / 65535
    grey = picture.mode in ("1", "L")
    return (
        np.atleast_3d(
            picture.convert("L" if grey else "RGBA" if "A" in picture.mode[3:] else "RGB")
        )
        / 255
    )


def test_real_files_look_as_they_did(shared_data, tmp_path, rewrite, pypng, monkeypatch):
    monkeypatch.undo()
    sources = sorted(shutil.copytree(shared_data / "formats", tmp_path / "f").glob("*/*"))
    assert sources
    for source in sources:
        source.parent.chmod(0o755)
        if source.name == "iss634.webp":
            with pytest.raises(InputError, match="animated"):
                rewrite(source)
        elif source.suffix.startswith(".tif") and keeps_its_samples(source):
            with tifffile.TiffFile(source) as before, tifffile.TiffFile(rewrite(source)) as after:
                assert [s.axes for s in after.series] == [s.axes for s in before.series]
                for old, new in zip(before.pages, after.pages, strict=True):
                    gain = 65535 / 4095 if old.bitspersample == 12 else 1
                    assert_allclose(new.asarray(), old.asarray() * gain, 0, 0.5 * (gain != 1))
                    assert (new.iccprofile, new.resolution) == (old.iccprofile, old.resolution)
        else:
            # Pillow converts Lab through a coarse table.
            tolerance = 10 / 255 if "Lab" in source.name else 1e-9
            result, expected = appearance(rewrite(source), pypng), appearance(source, pypng)
            assert_allclose(result, expected, atol=tolerance, err_msg=source.name)


def keeps_its_samples(path):
    with tifffile.TiffFile(path) as tiff:
        return tiff.pages.first.photometric <= 2 and tiff.pages.first.bitspersample > 1
