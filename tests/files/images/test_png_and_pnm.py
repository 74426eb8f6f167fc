import struct

import numpy as np
import png
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, PngImagePlugin

from minsurf_cli.errors import InputError
from minsurf_cli.files.images import read_image


def save_png(path, samples, **options):
    with open(path, "wb") as file:
        writer = png.Writer(samples.shape[1], len(samples), **options)
        writer.write(file, samples.reshape(len(samples), -1).tolist())
    return path


@pytest.mark.parametrize("samples", [1, 2, 3, 4])
@pytest.mark.parametrize("interlace", [False, True])
def test_16_bit_png_keeps_every_bit(tmp_path, rewrite, pixels_of, noise, pypng, samples, interlace):
    values, alpha = noise(23, 19, samples, dtype="uint16"), samples % 2 == 0
    options = {"greyscale": samples < 3, "alpha": alpha, "interlace": interlace}
    source = save_png(tmp_path / "a.png", values, bitdepth=16, **options)
    assert_array_equal(pixels_of(source)[0], values[..., : samples - alpha])
    assert_array_equal(pypng(rewrite(source))[0], values)


def test_a_png_too_large_to_compress_at_once(tmp_path, rewrite, noise, pypng, monkeypatch):
    monkeypatch.setattr("minsurf_cli.files.images.formats.png.MOST_BYTES_AT_ONCE", 1)
    Image.fromarray(values := noise(40, 31, 3)).save(tmp_path / "a.png")
    assert_array_equal(pypng(rewrite(tmp_path / "a.png"))[0], values)


@pytest.mark.parametrize("depth", [1, 2, 4])
def test_shallow_png_is_scaled_by_its_depth(tmp_path, rewrite, noise, pypng, depth):
    values = noise(9, 11, 1, top=2**depth - 1)
    source = save_png(tmp_path / "a.png", values, greyscale=True, bitdepth=depth)
    assert_array_equal(pypng(rewrite(source))[0], values * (255 // (2**depth - 1)))


@pytest.mark.parametrize(("channels", "depth"), [(1, 4), (1, 8), (1, 16), (3, 8), (3, 16)])
def test_a_transparent_key_becomes_alpha(tmp_path, rewrite, noise, pypng, channels, depth):
    values = noise(9, 11, channels, dtype="uint16", top=2**depth - 1)
    key = tuple(values[2, 3].tolist())
    options = {"greyscale": channels == 1, "bitdepth": depth, "transparent": key}
    result, white = pypng(rewrite(save_png(tmp_path / "a.png", values, **options)))
    assert_array_equal(result[..., :-1], values * (white // (2**depth - 1)))
    assert_array_equal(result[..., -1], white * (values != key).any(axis=2))


@pytest.mark.parametrize("samples", [3, 4])
def test_a_palette_gives_its_colours(tmp_path, rewrite, noise, pypng, samples):
    palette, indices = noise(16, samples), noise(9, 11, top=15)
    source = save_png(tmp_path / "a.png", indices, palette=palette.tolist(), bitdepth=4)
    assert_array_equal(pypng(rewrite(source))[0], palette[indices])


def test_png_colour_chunks_and_text_are_copied(tmp_path, rewrite, noise):
    extra = PngImagePlugin.PngInfo()
    extra.add(b"gAMA", struct.pack(">I", 100_000))
    extra.add(b"cHRM", struct.pack(">8I", 31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000))
    extra.add(b"sRGB", b"\1")
    extra.add_text("Comment", "night run")
    extra.add_text("Author", "nobody", zip=True)
    extra.add_itxt("Title", "λ = 488 nm")
    Image.fromarray(noise(5, 7, dtype="uint16")).save(source := tmp_path / "a.png", pnginfo=extra)
    before, after = Image.open(source).info, Image.open(rewrite(source)).info
    assert len(before) == 6 and after == before


@pytest.mark.parametrize("maximum", [255, 1023, 4095, 65535])
@pytest.mark.parametrize("kind", [2, 3, 5, 6])
def test_pnm_keeps_its_maximum(tmp_path, rewrite, noise, kind, maximum):
    grey = kind in (2, 5)
    values = noise(13, 17, 1 if grey else 3, dtype="uint16", top=maximum)
    binary = values.astype(">u2" if maximum > 255 else "u1").tobytes()
    body = binary if kind > 4 else " ".join(map(str, values.flat)).encode()
    source = tmp_path / ("a.pgm" if grey else "a.ppm")
    source.write_bytes(b"P%d\n# made by hand\n17 13\n%d\n" % (kind, maximum) + body)
    assert read_image(source, 999).planes[0].full_scale == maximum
    target = rewrite(source)
    assert target.suffix == source.suffix
    assert target.read_bytes() == b"P%d\n17 13\n%d\n" % (5 if grey else 6, maximum) + binary


def test_12_bit_pgm_is_not_dark_as_png(tmp_path, rewrite, pypng):
    (tmp_path / "a.pgm").write_bytes(b"P2 3 1 4095 0 819 4095")
    assert pypng(rewrite(tmp_path / "a.pgm", "png"))[0].ravel().tolist() == [0, 13107, 65535]


@pytest.mark.parametrize("data", [b"P1\n3 2\n101\n0 1 0", b"P4\n3 2\n\xa0\x40"])
def test_pbm_has_one_for_black(tmp_path, rewrite, data):
    (tmp_path / "a.pbm").write_bytes(data)
    target = rewrite(tmp_path / "a.pbm")
    assert target.suffix == ".pgm"
    assert_array_equal(Image.open(target), [[0, 255, 0], [255, 0, 255]])


@pytest.mark.parametrize("header", [b"P5\r\n2 1\r\n255\r\n", b"P5 2 1 255\r", b"P5 2 1 255\n"])
def test_pixels_that_look_like_spaces_are_not_taken_for_the_header(tmp_path, pixels_of, header):
    (tmp_path / "a.pgm").write_bytes(header + b"\n ")
    assert pixels_of(tmp_path / "a.pgm")[0].ravel().tolist() == [10, 32]


def test_pfm_is_stored_from_the_bottom(tmp_path, rewrite, pixels_of, noise):
    values = noise(29, 17, dtype="float32") - 0.5
    Image.fromarray(values).save(source := tmp_path / "a.pfm")
    assert_array_equal(pixels_of(source)[0][..., 0], values)
    assert_array_equal(Image.open(rewrite(source)), values)


def test_a_second_image_in_a_pnm_is_not_dropped(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5 1 1 255\na" * 2)
    with pytest.raises(InputError, match="several images"):
        read_image(tmp_path / "a.pgm", 99)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(
    ("shape", "planes"),
    [((9, 7), 1), ((9, 7, 1), 1), ((9, 7, 3), 1), ((3, 9, 7), 3), ((2, 3, 9, 7, 3), 6)],
)
def test_npy_keeps_its_shape(tmp_path, rewrite, pixels_of, noise, shape, planes, order):
    values = np.asarray(noise(*shape, dtype=">f8"), order=order)
    np.save(source := tmp_path / "a.npy", values)
    assert_array_equal(pixels_of(source), values.reshape(planes, 9, 7, -1))
    assert_array_equal(np.load(rewrite(source)), values.astype(float), strict=True)
