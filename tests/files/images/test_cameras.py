"""Newer codecs, OpenEXR, camera raw and the long tail: at full depth, upright, with metadata."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import OpenEXR
import png
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from minsurf_cli.errors import InputError

MAKE, ORIENTATION = 271, 274
RAMP = np.linspace(0, 1, 32 * 48).reshape(32, 48, 1) * [1, 0.6, 0.3]


def camera_exif(orientation=6):
    exif = Image.Exif()
    exif.update({MAKE: "Test camera", ORIENTATION: orientation})
    return exif


def check_metadata(path, profile):
    with Image.open(path) as result:
        assert result.info["icc_profile"] == profile
        assert result.getexif()[MAKE] == "Test camera"
        assert result.getexif().get(ORIENTATION, 1) == 1


@pytest.mark.parametrize("samples", [1, 3, 4])
@pytest.mark.parametrize(
    ("name", "encode"),
    [
        ("a.avif", lambda a: imagecodecs.avif_encode(a, 100, bitspersample=10, speed=10)),
        (
            "a.jxl",
            lambda a: imagecodecs.jpegxl_encode(a, lossless=True, bitspersample=10, effort=1),
        ),
        ("a.jp2", lambda a: imagecodecs.jpeg2k_encode(a, bitspersample=10)),
        ("a.j2k", lambda a: imagecodecs.jpeg2k_encode(a, bitspersample=10, codecformat="j2k")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_ten_bits_are_all_kept(
    tmp_path, rewrite, noise, pypng, holds_limits, name, encode, samples
):
    values = noise(16, 24, samples, dtype="u2", top=1023)
    (source := tmp_path / name).write_bytes(encode(values.squeeze()))
    written, white = pypng(rewrite(source))
    assert_array_equal(np.rint(written / white * 1023), values)
    holds_limits(source)


@pytest.mark.parametrize(("name", "dtype"), [("a.jxl", "f4"), ("a.jxl", "f2"), ("a.jp2", "i2")])
def test_samples_that_png_lacks_go_to_tiff(tmp_path, rewrite, noise, name, dtype):
    values = noise(16, 24, dtype=dtype, top=900) - 300
    encode = imagecodecs.jpeg2k_encode if dtype == "i2" else imagecodecs.jpegxl_encode
    (tmp_path / name).write_bytes(encode(values, **({} if dtype == "i2" else {"lossless": True})))
    assert_array_equal(tifffile.imread(rewrite(tmp_path / name)), values)


def test_avif_is_upright_with_its_profile_and_exif(tmp_path, rewrite, srgb):
    picture = Image.fromarray((RAMP * 255).astype("u1"))
    picture.save(tmp_path / "a.avif", exif=camera_exif(), icc_profile=srgb, quality=100, speed=10)
    check_metadata(output := rewrite(tmp_path / "a.avif"), srgb)
    assert_allclose(np.asarray(Image.open(output)), np.rot90(RAMP * 255, -1), atol=5)


def test_hdr_colour_codes_reach_the_png(tmp_path, rewrite):
    pixels = (RAMP * 1023).astype("u2")
    data = imagecodecs.avif_encode(pixels, bitspersample=10, primaries=9, transfer=16, speed=10)
    (tmp_path / "a.avif").write_bytes(data)
    chunks = dict(png.Reader(bytes=rewrite(tmp_path / "a.avif").read_bytes()).chunks())
    assert chunks[b"cICP"] == bytes([9, 16, 0, 1])


def test_jpeg_xl_is_upright_with_its_profile_and_exif(tmp_path, rewrite, srgb):
    profile = srgb.replace("sRGB".encode("utf-16-be"), "Ours".encode("utf-16-be"))
    picture = Image.fromarray((RAMP * 255).astype("u1"))
    picture.save(tmp_path / "a.jpg", exif=camera_exif(), icc_profile=profile, quality=100)
    data = imagecodecs.jpegxl_encode_jpeg((tmp_path / "a.jpg").read_bytes())
    (tmp_path / "a.jxl").write_bytes(data)
    check_metadata(output := rewrite(tmp_path / "a.jxl"), profile)
    assert_allclose(np.asarray(Image.open(output)), np.rot90(RAMP * 255, -1), atol=5)


def test_jpeg_2000_is_upright_with_its_profile_and_exif(tmp_path, rewrite, noise, srgb):
    def box(kind, body):
        return struct.pack(">I4s", 8 + len(body), kind) + body

    values = noise(16, 24, 3)
    header = box(b"ihdr", struct.pack(">IIH4B", 16, 24, 3, 7, 7, 0, 0)) + box(
        b"colr", b"\2\0\0" + srgb
    )
    (tmp_path / "a.jp2").write_bytes(
        box(b"jP  ", b"\r\n\x87\n")
        + box(b"ftyp", b"jp2 \0\0\0\0jp2 ")
        + box(b"jp2h", header)
        + box(b"uuid", b"JpgTiffExif->JP2" + camera_exif().tobytes()[6:])
        + box(b"jp2c", imagecodecs.jpeg2k_encode(values, codecformat="j2k"))
    )
    check_metadata(output := rewrite(tmp_path / "a.jp2"), srgb)
    assert_array_equal(np.asarray(Image.open(output)), np.rot90(values, -1))


def test_heic_is_upright_at_its_depth_with_its_exif(tmp_path, rewrite, pypng, holds_limits):
    # RAMP at 10 bits, with orientation 6. It is stored, since the encoder is under the GPL.
    (source := tmp_path / "a.heic").write_bytes(Path(__file__).with_name("ramp.heic").read_bytes())
    written, white = pypng(output := rewrite(source))
    assert white == 65535 and len(np.unique(written[..., 0])) > 256
    assert_allclose(written / white, np.rot90(RAMP, -1), atol=0.01)
    with Image.open(output) as result:
        assert (result.getexif()[MAKE], result.getexif()[ORIENTATION]) == ("Test camera", 1)
        assert result.info["icc_profile"][36:40] == b"acsp"
    holds_limits(source)


def test_a_picture_whose_end_is_zeros_is_refused(tmp_path, noise, pixels_of):
    avif = bytes(imagecodecs.avif_encode(noise(32, 32, 3), speed=10))
    heic = Path(__file__).with_name("ramp.heic").read_bytes()
    for name, data in {"a.avif": avif, "a.heic": heic}.items():
        (tmp_path / name).write_bytes(data[:-400] + bytes(400))
        with pytest.raises(InputError, match="cut short"):
            pixels_of(tmp_path / name)


def test_an_animation_is_refused(tmp_path, noise, pixels_of):
    frames = noise(2, 8, 8, 3)
    (tmp_path / "a.jxl").write_bytes(imagecodecs.jpegxl_encode(frames, effort=1))
    (tmp_path / "a.avif").write_bytes(imagecodecs.avif_encode(frames, speed=10))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="animated"):
            pixels_of(path)


@pytest.mark.parametrize("dtype", [None, "float32"])
def test_exr_restores_colour_and_copies_the_rest(tmp_path, rewrite, noise, holds_limits, dtype):
    names = ["R", "G", "B", "A", "Z", "glow.R", "glow.G", "glow.B"]
    names += (matte := [f"CryptoObject00.{letter}" for letter in "RGB"])
    channels = dict(zip(names, noise(11, 40, 48, dtype="f2", top=50), strict=True))
    window = np.array([3, 5], "i4"), np.array([50, 44], "i4")
    header = {"compression": OpenEXR.PIZ_COMPRESSION, "owner": "us", "dataWindow": window}
    OpenEXR.File(header, dict(channels)).write(str(source := tmp_path / "a.exr"))
    output = rewrite(source, dtype=dtype, change=lambda plane: plane * 2)
    result = OpenEXR.File(str(output), separate_channels=True)
    for name, before in channels.items():
        expected = before if name in ("A", "Z", *matte) else (before * 2).astype(dtype or "f2")
        assert_array_equal(result.channels()[name].pixels, expected, strict=True)
    assert result.header()["owner"] == "us"
    assert_array_equal(result.header()["dataWindow"], window)
    holds_limits(source)


def test_raw_is_developed_upright_to_sixteen_bits(tmp_path, rewrite, holds_limits):
    light = np.tile(np.linspace(0.1, 0.8, 64), (48, 1))  # a grey wedge
    to_srgb = [3.2406, -1.5372, -0.4986, -0.9689, 1.8758, 0.0415, 0.0557, -0.2040, 1.0570]
    tags = [
        (MAKE, "s", 0, "Test camera"),
        (ORIENTATION, "H", 1, 6),
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50717, "H", 1, 4095),
        (50721, "2i", 9, [part for each in to_srgb for part in (round(each * 1e4), 10_000)]),
        (50728, "2I", 3, (1, 1) * 3),
    ]
    samples = np.rint(light * 4095).astype("u2")
    tifffile.imwrite(source := tmp_path / "a.dng", samples, photometric="cfa", extratags=tags)
    with tifffile.TiffFile(rewrite(source)) as tiff:
        page, shown = tiff.pages.first, 1.055 * np.rot90(light, -1) ** (1 / 2.4) - 0.055
        assert (page.dtype, page.tags.valueof(MAKE)) == ("u2", "Test camera")
        assert page.iccprofile[16:20] == b"RGB " and ORIENTATION not in page.tags
        assert_allclose(page.asarray()[4:-4, 4:-4, 1] / 65535, shown[4:-4, 4:-4], atol=0.01)
    holds_limits(source)


@pytest.mark.parametrize(
    ("name", "samples"), [("a.tga", 4), ("a.pcx", 3), ("a.qoi", 4), ("a.sgi", 1), ("a.dds", 4)]
)
def test_the_long_tail_becomes_png(tmp_path, rewrite, noise, pypng, holds_limits, name, samples):
    values = noise(20, 24, samples)
    Image.fromarray(values.squeeze()).save(tmp_path / name)
    assert_array_equal(pypng(rewrite(tmp_path / name))[0], values)
    holds_limits(tmp_path / name)
