"""Metadata that is damaged, or out of the ordinary, is kept true or named as lost."""

import struct
import zlib

import numpy as np
import png
import pytest
from PIL import Image

from minsurf_cli.errors import InputError


def save_png(path, *chunks, mode="L"):
    """A PNG with further chunks. A third field spoils a chunk's checksum."""
    Image.new(mode, (5, 4)).save(path)
    extra = b"".join(
        len(data).to_bytes(4) + name + data + (zlib.crc32(name + data) ^ len(spoil)).to_bytes(4)
        for name, data, *spoil in chunks
    )
    whole = path.read_bytes()
    path.write_bytes(whole[:33] + extra + whole[33:])
    return path


def chunks_of(path):
    return dict(png.Reader(bytes=path.read_bytes()).chunks())


@pytest.mark.parametrize(
    ("chunk", "note"),
    [
        ((b"tEXt", b"Title\0a", "spoilt"), "not kept: a damaged tEXt chunk"),
        ((b"iCCP", b"p\0\0not deflated"), "not kept: a damaged colour profile"),
        ((b"iCCP", b"p\0\0" + zlib.compress(bytes(200))), "not kept: a damaged colour profile"),
    ],
)
def test_a_damaged_ancillary_chunk_is_dropped_aloud(tmp_path, rewrite, chunk, note):
    output = rewrite(save_png(tmp_path / "a.png", chunk), notes=(notes := []))
    assert chunk[0] not in chunks_of(output) and notes == [note]


@pytest.mark.parametrize("from_the_start", [30, -14], ids=["header", "pixels"])
def test_a_wrong_checksum_on_a_critical_chunk_is_refused(tmp_path, pixels_of, from_the_start):
    data = bytearray(save_png(tmp_path / "a.png").read_bytes())
    data[from_the_start] ^= 1
    (tmp_path / "a.png").write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        pixels_of(tmp_path / "a.png")


def test_a_colour_profile_is_not_put_on_grey(tmp_path, rewrite, srgb):
    source = save_png(tmp_path / "a.png", (b"iCCP", b"p\0\0" + zlib.compress(srgb)))
    assert b"iCCP" not in chunks_of(rewrite(source, notes=(notes := [])))
    assert notes == ["not kept in png: colour profile"]


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_comment_keeps_its_accents(tmp_path, rewrite, encoding):
    Image.new("L", (8, 8)).save(tmp_path / "a.jpg", comment="5 µm, Zürich".encode(encoding))
    with Image.open(rewrite(rewrite(tmp_path / "a.jpg"))) as result:
        assert result.info["Comment"] == "5 µm, Zürich"


def test_chunks_about_the_samples_hold_until_the_type_changes(tmp_path, rewrite):
    calibration = b"height\0" + struct.pack(">iiBB", 0, 255, 0, 2) + b"m\x000\x001"
    own = {b"sBIT": b"\5", b"pCAL": calibration, b"oFFs": struct.pack(">iiB", 3, 4, 0)}
    source = save_png(tmp_path / "a.png", *own.items())
    assert own.items() <= chunks_of(rewrite(source)).items()
    deeper = chunks_of(rewrite(source, dtype="uint16", notes=(notes := [])))
    assert own.keys() & deeper.keys() == {b"oFFs"}
    assert notes == ["not kept in png: significant bits, calibration of values"]


def test_extended_xmp_stays_in_a_jpeg_and_is_named_elsewhere(tmp_path, rewrite):
    body = b"http://ns.adobe.com/xmp/extension/\0" + b"A" * 32 + struct.pack(">II", 4, 0) + b"<a/>"
    segment = b"\xff\xe1" + struct.pack(">H", len(body) + 2) + body
    Image.new("L", (8, 8)).save(tmp_path / "a.jpg", extra=segment)
    assert segment in rewrite(tmp_path / "a.jpg", "jpg").read_bytes()
    rewrite(tmp_path / "a.jpg", notes=(notes := []))
    assert notes == ["not kept in png: extended XMP"]


def test_a_pfm_keeps_its_scale(tmp_path, rewrite):
    (tmp_path / "a.pfm").write_bytes(b"Pf\n2 1\n2.5\n" + np.array([1, 2], ">f4").tobytes())
    expected = b"Pf\n2 1\n-2.5\n" + np.array([1, 2], "<f4").tobytes()
    assert rewrite(tmp_path / "a.pfm").read_bytes() == expected
    rewrite(tmp_path / "a.pfm", "tif", notes=(notes := []))
    assert notes == ["not kept in tif: PFM scale"]
