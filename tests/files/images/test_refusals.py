import errno
import os
import struct
import subprocess
import sys
import tracemalloc
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image

from minsurf_cli.errors import InputError
from minsurf_cli.files.images import inspect_image, looks_like_image, output_suffix, read_image


def png_chunk(name, data):
    return len(data).to_bytes(4) + name + data + zlib.crc32(name + data).to_bytes(4)


def png_claiming(side, extra=b""):
    header = png_chunk(b"IHDR", struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0))
    pixels = png_chunk(b"IDAT", zlib.compress(bytes(2)))
    return b"\x89PNG\r\n\x1a\n" + header + extra + pixels + png_chunk(b"IEND", b"")


SAVERS = {
    **dict.fromkeys(
        ["a.png", "a.jpg", "a.webp", "a.bmp", "a.gif", "a.pgm", "a.tif"],
        lambda path, stack: Image.fromarray(stack[0]).save(path),
    ),
    "a.npy": np.save,
    "shaped.tif": tifffile.imwrite,
    "imagej.tif": lambda path, stack: tifffile.imwrite(path, stack, imagej=True),
    "packed.tif": lambda path, stack: tifffile.imwrite(path, stack, imagej=True, truncate=True),
    "a.ome.tif": tifffile.imwrite,
    "pages.tif": lambda path, stack: tifffile.imwrite(path, stack, metadata=None, compression=5),
}


@pytest.mark.parametrize("name", SAVERS)
def test_a_truncated_file_is_refused_wherever_it_was_cut(tmp_path, noise, name):
    SAVERS[name](path := tmp_path / name, noise(5, 40, 48))
    whole = path.read_bytes()
    for length in np.linspace(0, len(whole) - 40, 12, dtype=int):
        path.write_bytes(whole[:length])
        assert looks_like_image(path) and output_suffix(path)
        with pytest.raises(InputError, match=name):
            read_image(path, 10**6)


@pytest.mark.parametrize("ending", [b"\xff\xd9", bytes(5000)], ids=["end marker", "zeros"])
def test_a_jpeg_that_the_decoder_would_pad_is_refused(tmp_path, noise, ending):
    Image.fromarray(noise(64, 64, 3)).save(path := tmp_path / "a.jpg")
    path.write_bytes(path.read_bytes()[:1500] + ending)
    with pytest.raises(InputError, match="cut short"):
        read_image(path, 10**6)


def test_a_jpeg_that_really_is_grey_is_read(tmp_path, pixels_of):
    Image.new("RGB", (40, 40), (128,) * 3).save(tmp_path / "a.jpg")
    assert (pixels_of(tmp_path / "a.jpg")[0] == 128).all()


def test_a_tiff_with_a_strip_never_written_is_refused(tmp_path, noise):
    tifffile.imwrite(path := tmp_path / "a.tif", noise(8, 8), rowsperstrip=4)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages.first.tags["StripByteCounts"].overwrite((32, 0))
    with pytest.raises(InputError, match="cut short"):
        read_image(path, 99)


@pytest.mark.parametrize("name", ["a.gif", "a.webp", "a.png"])
def test_an_animation_is_refused_and_says_why(tmp_path, noise, name):
    first, second = map(Image.fromarray, noise(2, 8, 8))
    first.save(tmp_path / name, save_all=True, append_images=[second])
    with pytest.raises(InputError, match=r"animated .* save its frames"):
        inspect_image(tmp_path / name, 999)


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("IMG_1.HEIC", b"\0\0\0\x18ftypheic" + bytes(20), "HEIC file"),
        ("IMG_1.jpg", b"\0\0\0\x18ftypheic" + bytes(20), "HEIC file"),
        ("scan", bytes(128) + b"DICM", "DICOM file"),
        ("a.psd", b"8BPS\0\1", "Photoshop files cannot be read"),
        ("a.png", b"<html>not found</html>", "not a PNG"),
        ("a.png", b"", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_fails_by_name(tmp_path, name, data, cause):
    (tmp_path / name).write_bytes(data)
    assert looks_like_image(tmp_path / name)
    with pytest.raises(InputError, match=cause):
        read_image(tmp_path / name, 99)


@pytest.mark.parametrize(("name", "tags"), [("a.NEF", []), ("a.tif", [(50706, "B", 4, b"1400")])])
def test_a_raw_file_is_not_mistaken_for_its_preview(tmp_path, noise, name, tags):
    tifffile.imwrite(tmp_path / name, noise(8, 8, 3), extratags=tags)
    with pytest.raises(InputError, match="camera raw"):
        read_image(tmp_path / name, 999)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("._a.png", b"\0\5\x16\7"),
        ("Thumbs.db", b"\xd0\xcf\x11\xe0"),
        (".DS_Store", b"\0\0\0\1Bud1"),
        ("notes.txt", b"BMW samples, P1 to P6, are in the fridge"),
        ("plan", b"P1 first, then P2"),
    ],
)
def test_clutter_is_not_an_image(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    assert not looks_like_image(tmp_path / name)


@pytest.mark.skipif(sys.platform == "win32", reason="makes a named pipe")
def test_a_pipe_is_never_opened(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    os.mkfifo(tmp_path / "pipe.png")
    assert not looks_like_image(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a regular file"):
        read_image(tmp_path / "pipe.png", 99)


def test_npy_never_unpickles(tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    np.save(tmp_path / "a.npy", np.array([[MakesFolder()]]), allow_pickle=True)
    with pytest.raises(InputError, match="object values"):
        read_image(tmp_path / "a.npy", 99)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", SAVERS)
def test_the_pixel_limit_counts_every_plane(tmp_path, noise, name):
    SAVERS[name](path := tmp_path / name, noise(5, 8, 6))
    pixels = 48 * len(inspect_image(path, 240).shapes)
    assert len(read_image(path, pixels).planes) in (1, 5)
    with pytest.raises(InputError, match=f"{pixels} pixels.*--max-pixels"):
        read_image(path, pixels - 1, allocate=None)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (png_claiming(100_000), "past the limit"),
        (b"P5 100000 100000 255\n", "past the limit"),
        (png_claiming(60_000), "cut short"),
        (b"P5 60000 60000 255\n", "cut short"),
    ],
    ids=["png", "pgm", "png within the limit", "pgm within the limit"],
)
def test_a_small_file_that_claims_to_be_huge_takes_no_memory(tmp_path, data, cause):
    (tmp_path / "a").write_bytes(data)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read_image(tmp_path / "a", 4 * 10**9)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_profile_that_inflates_without_end_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("minsurf_cli.files.images.formats.png_chunks.MAX_PROFILE_BYTES", 1 << 20)
    profile = png_chunk(b"iCCP", b"p\0\0" + zlib.compress(bytes(2 << 20)))
    (tmp_path / "a.png").write_bytes(png_claiming(1, profile))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        inspect_image(tmp_path / "a.png", 99)


def test_a_200_megapixel_jpeg_is_real_use(tmp_path):
    Image.new("L", (8, 8)).save(path := tmp_path / "a.jpg")
    size, huge = struct.pack(">BHH", 8, 8, 8), struct.pack(">BHH", 8, 12_500, 16_000)
    path.write_bytes(path.read_bytes().replace(size, huge, 1) + bytes(10**6))
    header = inspect_image(path, 4 * 10**9)
    assert header.shapes == [(12_500, 16_000, 1)] and header.bytes_spooled > 200e6


def test_a_full_spool_is_not_blamed_on_the_file(tmp_path):
    def allocate(shape, dtype):
        raise OSError(errno.ENOSPC, "No space left on device")

    Image.new("L", (8, 8)).save(tmp_path / "a.png")
    with pytest.raises(OSError, match="No space"):
        read_image(tmp_path / "a.png", 99, allocate)


def test_decoders_print_nothing_and_a_png_loads_no_other_library(tmp_path, noise):
    (tmp_path / "1.png").write_bytes(png_claiming(1, png_chunk(b"gAMA", b"odd")))
    Image.new("L", (8, 8)).save(tmp_path / "2.jpg", exif=b"Exif\0\0II*\0\x08\0\0\0\x09\0")
    Image.new("L", (8, 8)).save(tmp_path / "3.tif", description="ImageJ=1\nimages=5\nslices=5\n")
    script = """
import sys, pathlib
from minsurf_cli.files.images import read_image, start_output
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    start_output(read_image(path, 99), None, None, [255]).write(path.with_suffix(".out"))
    print(*(name for name in ("PIL", "tifffile", "scipy") if name in sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("\nPIL\nPIL tifffile\n", "")


def test_a_page_of_bare_tags_is_passed_over(tmp_path, noise):
    Image.fromarray(noise(9, 7)).save(source := tmp_path / "a.tif")
    with tifffile.TiffFile(source) as tiff:
        link = tiff.pages.next_page_offset
    with open(source, "r+b") as file:
        end = file.seek(0, 2)
        file.write(struct.pack("<HHHI4sI", 1, 52545, 7, 4, b"c2pa", 0))
        file.seek(link)
        file.write(struct.pack("<I", end))
    image = read_image(source, 999)
    assert (len(image.planes), image.notes) == (1, ("not kept: masks and empty pages",))


def test_a_page_taken_from_a_stack_is_read_despite_its_description(tmp_path, noise):
    description = "ImageJ=1.53t\nimages=5\nslices=5\n"
    Image.fromarray(noise(9, 7)).save(tmp_path / "a.tif", description=description)
    image = read_image(tmp_path / "a.tif", 999)
    assert image.notes == ("its description lists 5 planes, but it holds 1",)
