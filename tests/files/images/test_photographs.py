import struct
from io import BytesIO

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import ExifTags, Image, ImageCms, ImageOps, TiffImagePlugin

from minsurf_cli.files.images import inspect_image
from minsurf_cli.files.spool import Spool

Tags, IFD = ExifTags.Base, ExifTags.IFD
XMP = b'<x:xmpmeta><rdf:Description tiff:Orientation="6"/></x:xmpmeta>'


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif.update({Tags.Make: "Acme", Tags.Orientation: orientation})
    exif[IFD.Exif] = {
        Tags.ExposureTime: TiffImagePlugin.IFDRational(1, 250),
        Tags.ExifImageWidth: 19,
        Tags.ExifImageHeight: 23,
    }
    exif[IFD.GPSInfo] = {ExifTags.GPS.GPSLatitudeRef: "N"}
    return exif.tobytes()


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp", ".tif"])
@pytest.mark.parametrize("orientation", range(9))
def test_pixels_come_upright_and_the_tag_is_reset(tmp_path, rewrite, noise, suffix, orientation):
    source = tmp_path / f"a{suffix}"
    Image.fromarray(noise(23, 19, 3)).save(source, exif=camera_exif(orientation), lossless=True)
    expected = np.asarray(ImageOps.exif_transpose(Image.open(source)))
    assert inspect_image(source, 999).shapes == [expected.shape]
    result = Image.open(rewrite(source, allocate=Spool(tmp_path)))
    assert result.getexif().get(Tags.Orientation, 1) in (0, 1)
    assert_array_equal(result, expected)


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
def test_a_quarter_turn_swaps_what_was_said_of_each_side(tmp_path, rewrite, noise, suffix):
    source = tmp_path / f"a{suffix}"
    Image.fromarray(noise(23, 19)).save(source, exif=camera_exif(6), dpi=(300, 100))
    result = Image.open(rewrite(source))
    assert_allclose(np.array(result.info["dpi"], float), (100, 300), rtol=1e-3)
    camera = result.getexif().get_ifd(IFD.Exif)
    assert (camera[Tags.ExifImageWidth], camera[Tags.ExifImageHeight]) == result.size == (23, 19)


def test_xmp_does_not_turn_the_picture_again(tmp_path, rewrite, noise):
    Image.fromarray(noise(23, 19)).save(tmp_path / "a.jpg", exif=camera_exif(6), xmp=XMP)
    assert Image.open(rewrite(tmp_path / "a.jpg")).info["xmp"] == XMP.replace(b"6", b"1")


@pytest.mark.parametrize("format", ["png", "tif", "jpg", "webp"])
@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
def test_profile_exif_and_dpi_reach_every_format(tmp_path, rewrite, noise, srgb, suffix, format):
    source, notes = tmp_path / f"a{suffix}", []
    picture = Image.fromarray(noise(23, 19, 3))
    picture.save(source, exif=camera_exif(), icc_profile=srgb, dpi=(254, 508))
    result = Image.open(rewrite(source, format, notes=notes))
    exif = result.getexif()
    assert result.info["icc_profile"] == srgb
    assert exif[Tags.Make] == "Acme"
    assert exif.get_ifd(IFD.Exif)[Tags.ExposureTime] == 1 / 250
    assert exif.get_ifd(IFD.GPSInfo) == {ExifTags.GPS.GPSLatitudeRef: "N"}
    dpi = result.info.get("dpi") or (exif[Tags.XResolution], exif[Tags.YResolution])
    assert_allclose(np.array(dpi, float), (254, 508))
    assert notes == []


def test_no_resolution_is_made_up(tmp_path, rewrite, noise):
    Image.fromarray(noise(23, 19)).save(tmp_path / "a.jpg", exif=camera_exif())
    assert "dpi" not in Image.open(rewrite(tmp_path / "a.jpg")).info


def test_a_jpegs_comment_and_caption_are_kept(tmp_path, rewrite, noise):
    record = b"\x1c\x02\x78\x00\x03cat"
    body = b"Photoshop 3.0\x008BIM\x04\x04\0\0\0\0\0\x08" + record
    segment = b"\xff\xed\0" + bytes([len(body) + 2]) + body
    Image.fromarray(noise(8, 8)).save(tmp_path / "a.jpg", comment="hello", extra=segment)
    info = Image.open(rewrite(tmp_path / "a.jpg", "jpg")).info
    assert (info["comment"], info["photoshop"]) == (b"hello", {0x404: record})


@pytest.mark.parametrize("length", [3, 12, 30, 70])
def test_damaged_exif_does_not_cost_the_picture(tmp_path, rewrite, noise, length):
    Image.fromarray(noise(8, 8)).save(tmp_path / "a.png", exif=camera_exif()[: 6 + length])
    assert_array_equal(tifffile.imread(rewrite(tmp_path / "a.png", "tif")), noise(8, 8))


@pytest.mark.parametrize("suffix", [".jpg", ".tif"])
def test_cmyk_becomes_rgb_without_its_profile(tmp_path, rewrite, noise, suffix):
    source, notes = tmp_path / f"a{suffix}", []
    unusable_profile = bytes(16) + b"CMYK" + bytes(200)
    Image.frombytes("CMYK", (19, 23), noise(23, 19, 4)).save(source, icc_profile=unusable_profile)
    result = Image.open(rewrite(source, notes=notes))
    assert result.mode == "RGB" and not result.info.get("icc_profile")
    assert_allclose(np.asarray(result, int), Image.open(source).convert("RGB"), atol=1)
    assert notes == ["converted from CMYK to RGB"]


@pytest.mark.parametrize("suffix", [".bmp", ".gif", ".tif"])
def test_a_palette_gives_its_colours(tmp_path, rewrite, noise, suffix):
    palette, indices = noise(256, 3), noise(23, 19)
    picture = Image.fromarray(indices)
    picture.putpalette(palette.tobytes())
    picture.save(source := tmp_path / f"a{suffix}")
    assert_array_equal(Image.open(rewrite(source)), palette[indices])


def test_a_gifs_transparent_colour_becomes_alpha(tmp_path, rewrite, noise):
    picture = Image.fromarray(noise(9, 9, top=3))
    picture.putpalette(noise(4, 3).tobytes())
    picture.save(source := tmp_path / "a.gif", transparency=2)
    assert_array_equal(Image.open(rewrite(source)), Image.open(source).convert("RGBA"))


@pytest.mark.parametrize(("lossless", "suffix"), [(True, ".webp"), (False, ".png")])
def test_only_a_lossless_webp_stays_webp(tmp_path, rewrite, noise, lossless, suffix):
    Image.fromarray(noise(23, 19, 4)).save(source := tmp_path / "a.webp", lossless=lossless)
    assert inspect_image(source, 999).lossy != lossless
    target = rewrite(source)
    assert target.suffix == suffix
    assert_array_equal(Image.open(target), Image.open(source))


def test_a_bmp_with_alpha_or_a_profile_becomes_png(tmp_path, rewrite, noise, srgb):
    values = noise(3, 5, 4)
    header = np.zeros(31, "<u4")
    header[:5] = 124, 5, 3, 1 + (32 << 16), 3
    header[10:15] = 0xFF0000, 0xFF00, 0xFF, 0xFF000000, int.from_bytes(b"MBED")
    header[28:30] = 124 + values.size, len(srgb)
    body = header.tobytes() + values[::-1, :, [2, 1, 0, 3]].tobytes() + srgb
    (tmp_path / "a.bmp").write_bytes(b"BM" + np.array([0, 0, 138], "<u4").tobytes() + body)
    result = Image.open(rewrite(tmp_path / "a.bmp"))
    assert (result.format, result.info["icc_profile"]) == ("PNG", srgb)
    assert_array_equal(result, values)


def test_a_phones_multi_picture_jpeg_gives_its_main_picture(tmp_path, rewrite, noise):
    main, depth_map = Image.fromarray(noise(23, 19, 3)), Image.fromarray(noise(8, 8, 3))
    main.save(source := tmp_path / "a.jpg", "MPO", save_all=True, append_images=[depth_map])
    notes = []
    assert_array_equal(Image.open(rewrite(source, notes=notes)), Image.open(source))
    assert "main picture" in notes[0]


def press_profile():
    """A CMYK profile whose paper is grey and whose inks are weak, unlike ideal ones."""
    inks = np.indices((2, 2, 2, 2)).reshape(4, -1).T
    lab = [200, 128, 128] + inks @ [[-35, -20, -25], [-35, 20, 0], [-10, 0, 25], [-120, 0, 0]]
    ramp, identity = bytes(range(256)), (np.eye(3) * 65536).astype(">i4").tobytes()
    table = b"mft1\0\0\0\0\4\3\2\0" + identity + ramp * 4 + lab.astype("u1").tobytes() + ramp * 3
    header = struct.pack(">I4xI12s12x4s", 144 + len(table), 0x2100000, b"prtrCMYKLab ", b"acsp")
    return header.ljust(128, b"\0") + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table


@pytest.mark.parametrize("suffix", [".jpg", ".tif"])
def test_cmyk_is_converted_through_its_profile(tmp_path, rewrite, noise, srgb, suffix):
    source = tmp_path / f"a{suffix}"
    Image.frombytes("CMYK", (7, 5), noise(5, 7, 4)).save(source, icc_profile=press_profile())
    profiles = BytesIO(press_profile()), BytesIO(srgb)
    expected = ImageCms.profileToProfile(Image.open(source), *profiles, outputMode="RGB")
    assert_allclose(np.asarray(Image.open(rewrite(source)), int), expected, atol=2)
