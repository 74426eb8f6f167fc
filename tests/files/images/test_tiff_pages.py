import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from skimage.color import rgb2lab

from minsurf_cli.files.images import read_image

pytestmark = pytest.mark.usefixtures("no_complaints")


def retag(path, code, new_code):
    """Renumber a tag of the first page, to make files that tifffile would not write."""
    with tifffile.TiffFile(path) as tiff:
        offset = tiff.pages.first.tags[code].offset
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(new_code.to_bytes(2, "little"))


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rowsperstrip": 3},
        {"byteorder": ">"},
        {"bigtiff": True},
        {"tile": (16, 16)},
        {"compression": "lzw", "predictor": True, "rowsperstrip": 1},
        {"compression": "zlib", "predictor": True, "byteorder": ">"},
        {"compression": "packbits", "rowsperstrip": 5},
        {"compression": "zstd", "tile": (16, 32)},
    ],
    ids=str,
)
def test_every_encoding_reads_as_a_plain_tiff(tmp_path, rewrite, pixels_of, noise, options, planar):
    values = noise(37, 41, 3, dtype="uint16")
    stored = np.moveaxis(values, 2, 0) if planar else values
    source = tmp_path / "a.tif"
    tifffile.imwrite(source, stored, photometric="rgb", planarconfig=1 + planar, **options)
    assert_array_equal(pixels_of(source), [values])
    assert_array_equal(tifffile.imread(rewrite(source)), stored, strict=True)


@pytest.mark.parametrize(
    ("mode", "compression"),
    [("1", "group4"), ("1", "group3"), ("1", "raw"), ("RGB", "jpeg"), ("YCbCr", "jpeg")],
)
def test_fax_and_jpeg_agree_with_libtiff(tmp_path, rewrite, noise, mode, compression):
    picture = Image.fromarray(noise(37, 41, 3)).convert(mode)
    picture.save(source := tmp_path / "a.tif", compression=compression)
    result, expected = (Image.open(path).convert("RGB") for path in (rewrite(source), source))
    assert_allclose(np.asarray(result, int), expected, atol=2)


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "u4", "i8", "f2", "f4", "f8"])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_type_and_scale_are_kept(tmp_path, rewrite, dtype, compression):
    kind = np.dtype(dtype)
    top = 3000.5 if kind.kind == "f" else min(np.iinfo(kind).max, 2**50)
    values = np.linspace(0 if kind.kind == "u" else -top, top, 63).reshape(7, 9).astype(kind)
    tifffile.imwrite(source := tmp_path / "a.tif", values, compression=compression)
    assert read_image(source, 99).planes[0].full_scale == {"i1": 127, "i2": 32767}.get(dtype)
    assert_array_equal(tifffile.imread(rewrite(source)), values, strict=True)


def test_non_finite_values_reach_the_restoration(tmp_path, pixels_of):
    values = np.array([[1, np.nan, np.inf, -np.inf]], "f4")
    tifffile.imwrite(tmp_path / "a.tif", values)
    assert_array_equal(pixels_of(tmp_path / "a.tif")[0][..., 0], values)


@pytest.mark.parametrize(("bits", "dtype"), [(2, "uint8"), (4, "uint8"), (12, "uint16")])
def test_odd_depths_are_scaled_by_what_they_declare(tmp_path, rewrite, noise, bits, dtype):
    values = noise(13, 17, dtype=dtype, top=2**bits - 1)
    tifffile.imwrite(source := tmp_path / "a.tif", values, bitspersample=bits)
    assert read_image(source, 999).planes[0].full_scale == 2**bits - 1
    expected = values / (2**bits - 1) * np.iinfo(dtype).max
    assert_allclose(Image.open(rewrite(source)), expected, atol=0.5)


@pytest.mark.parametrize("format", ["tif", "png"])
@pytest.mark.parametrize("imagej", [False, True])
def test_min_is_white_looks_the_same(tmp_path, rewrite, noise, format, imagej):
    values, source = noise(13, 17), tmp_path / "a.tif"
    described = {"description": "ImageJ=1.53t\n", "metadata": None} if imagej else {}
    tifffile.imwrite(source, values, photometric="miniswhite", **described)
    target = rewrite(source, format)
    assert_array_equal(Image.open(target), 255 - values)
    if imagej and format == "tif":
        assert_array_equal(tifffile.imread(target), values)


def test_min_is_white_floats_keep_their_values(tmp_path, rewrite, noise):
    values, source = noise(13, 17, dtype="float32"), tmp_path / "a.tif"
    tifffile.imwrite(source, values, photometric="miniswhite")
    with tifffile.TiffFile(rewrite(source)) as tiff:
        assert tiff.pages.first.photometric == 0
        assert_array_equal(tiff.asarray(), values)
    assert_allclose(Image.open(rewrite(source, "png", "uint8")), 255 - 255 * values, atol=0.51)


def test_no_photometric_tag_is_not_a_negative(tmp_path, pixels_of, noise):
    tifffile.imwrite(source := tmp_path / "a.tif", noise(13, 17))
    retag(source, 262, 263)
    assert_array_equal(pixels_of(source)[0][..., 0], noise(13, 17))


def test_premultiplied_colour_is_restored_straight(tmp_path, rewrite, pixels_of, noise):
    straight, source = noise(13, 17, 4), tmp_path / "a.tif"
    stored = np.asarray(Image.fromarray(straight).convert("RGBa"))
    tifffile.imwrite(source, stored, photometric="rgb", extrasamples=["assocalpha"])
    solid = straight[..., 3] >= 128
    assert_allclose(pixels_of(source)[0][solid].astype(int), straight[solid][:, :3], atol=1)
    with tifffile.TiffFile(rewrite(source)) as tiff:
        assert tiff.pages.first.extrasamples == (1,)
        assert_array_equal(tiff.asarray(), stored)
    assert_allclose(np.asarray(Image.open(rewrite(source, "png")), int), Image.open(source), atol=1)


@pytest.mark.parametrize(
    ("photometric", "extras", "restored"),
    [
        ("minisblack", [2], [0]),
        ("minisblack", [0, 0], [0, 1, 2]),
        ("rgb", [0], [0, 1, 2, 3]),
        ("rgb", [2, 0, 0], [0, 1, 2, 4, 5]),
    ],
)
def test_only_alpha_is_held_back(tmp_path, rewrite, noise, photometric, extras, restored):
    values, source = noise(13, 17, len(restored) + (2 in extras)), tmp_path / "a.tif"
    tifffile.imwrite(source, values, photometric=photometric, extrasamples=extras, planarconfig=1)
    (plane,) = read_image(source, 999).planes
    assert_array_equal(plane.pixels, values[..., restored])
    assert not plane.rgb
    with tifffile.TiffFile(rewrite(source)) as tiff:
        assert list(tiff.pages.first.extrasamples) == extras
        assert_array_equal(tiff.asarray(), values)


@pytest.mark.parametrize("photometric", ["cielab", "icclab"])
def test_lab_becomes_rgb(tmp_path, rewrite, noise, photometric):
    rgb = noise(13, 17, 3, top=150) + 60
    lab = np.asarray(Image.fromarray(rgb).convert("LAB"))
    stored = lab if photometric == "cielab" else lab ^ np.uint8([0, 128, 128])
    tifffile.imwrite(source := tmp_path / "a.tif", stored, photometric=photometric, planarconfig=1)
    difference = rgb2lab(np.asarray(Image.open(rewrite(source)))) - rgb2lab(rgb)
    assert np.linalg.norm(difference, axis=2).max() < 1.5


def test_ycbcr_becomes_rgb(tmp_path, rewrite, noise):
    picture, source = Image.fromarray(noise(13, 17, 3)).convert("YCbCr"), tmp_path / "a.tif"
    tifffile.imwrite(source, np.asarray(picture), photometric="ycbcr", subsampling=(1, 1))
    assert_allclose(np.asarray(Image.open(rewrite(source)), int), picture.convert("RGB"), atol=1)


def test_subsampled_ycbcr_agrees_with_libtiff(tmp_path, rewrite, noise):
    source = tmp_path / "a.tif"
    blocks = tifffile.TIFF.COMPRESSORS[8](noise(6, 8, 6))
    options = {"photometric": "ycbcr", "compression": "zlib", "metadata": None}
    tifffile.imwrite(source, iter([blocks]), shape=(12, 16, 3), dtype="u1", **options)
    with tifffile.TiffFile(source, mode="r+") as tiff:
        tiff.pages.first.tags["YCbCrSubSampling"].overwrite((2, 2))
    expected = Image.open(source).convert("RGB")
    assert_allclose(np.asarray(Image.open(rewrite(source)), int), expected, atol=1)


@pytest.mark.parametrize("big", [False, True])
def test_other_tags_are_copied_unchanged(tmp_path, rewrite, noise, big):
    extra = [(33550, "d", 3, (30.0, 30.0, 0.0)), (65000, "s", 0, "stage 12"), (65001, "h", 1, -5)]
    options = {"resolution": ((10, 3), (7, 2)), "resolutionunit": "centimeter", "bigtiff": big}
    source = tmp_path / "a.tif"
    tifffile.imwrite(source, noise(5, 7), extratags=extra, description="slide 4", **options)
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(rewrite(source)) as after:
        for code in (270, 282, 283, 296, 305, 33550, 65000, 65001):
            assert after.pages.first.tags[code].value == before.pages.first.tags[code].value


def test_bigtiff_is_written_where_it_is_needed(tmp_path, rewrite, noise, monkeypatch):
    tifffile.imwrite(source := tmp_path / "a.tif", values := noise(5, 37, 41))
    size = rewrite(source).stat().st_size
    for limit, big in ((2 * size, False), (size, True)):
        monkeypatch.setattr("minsurf_cli.files.images.formats.tiff.writing.CLASSIC_LIMIT", limit)
        with tifffile.TiffFile(target := rewrite(source)) as tiff:
            assert tiff.is_bigtiff == big
            assert_array_equal(tiff.asarray(), values)
        assert_array_equal(Image.open(target), values[0])
