import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageSequence

from minsurf_cli.files.images import read_image

pytestmark = pytest.mark.usefixtures("no_complaints")
GREEN = np.outer([0, 1, 0], np.arange(256)).astype("uint8")


def series_of(path):
    with tifffile.TiffFile(path) as tiff:
        return [(each.kind, each.axes, each.asarray().tolist()) for each in tiff.series]


def groups_of(path):
    return [plane.group for plane in read_image(path, 10**6).planes]


@pytest.mark.parametrize(
    ("axes", "shape", "options", "groups"),
    [
        ("ZYX", (3, 9, 7), {"imagej": True}, [0, 0, 0]),
        ("TCYX", (2, 3, 9, 7), {"imagej": True, "byteorder": ">"}, [0, 1, 2, 0, 1, 2]),
        ("ZCYX", (2, 2, 9, 7), {"imagej": True, "truncate": True}, [0, 1, 0, 1]),
        ("TYXS", (2, 9, 7, 3), {"imagej": True}, [0, 0]),
        ("CZYX", (2, 3, 9, 7), {"ome": True, "photometric": "minisblack"}, [0, 0, 0, 1, 1, 1]),
        ("TYXS", (2, 9, 7, 3), {"ome": True, "compression": "zlib"}, [0, 0]),
        ("TCYX", (2, 2, 9, 7), {}, [0, 1, 0, 1]),
        ("TCYX", (2, 2, 9, 7), {"truncate": True}, [0, 1, 0, 1]),
        ("ZYX", (3, 9, 7), {"photometric": "rgb", "planarconfig": "separate"}, [0, 0, 0]),
        ("CYX", (3, 9, 7), {"photometric": "rgb", "planarconfig": "separate"}, [0, 1, 2]),
        ("ZYX", (5, 9, 7), {"volumetric": True}, [0] * 5),
        ("ZYX", (5, 9, 7), {"volumetric": True, "tile": (2, 16, 16)}, [0] * 5),
    ],
    ids=str,
)
def test_planes_and_axes_are_kept(
    tmp_path, rewrite, pixels_of, noise, axes, shape, options, groups
):
    values, source = noise(*shape), tmp_path / "a.tif"
    tifffile.imwrite(source, values, metadata={"axes": axes}, **options)
    assert_array_equal(pixels_of(source), values.reshape(len(groups), 9, 7, -1))
    assert groups_of(source) == groups
    assert series_of(rewrite(source)) == series_of(source)


def test_pages_of_different_sizes_and_types_keep_their_order(tmp_path, rewrite, noise):
    pages = [noise(16, 24), noise(8, 12), noise(5, 7, 3), noise(16, 24) // 2]
    first, *rest = map(Image.fromarray, pages)
    first.save(source := tmp_path / "a.tif", save_all=True, append_images=rest)
    assert groups_of(source) == [0, 1, 2, 0]
    for page, expected in zip(
        ImageSequence.Iterator(Image.open(rewrite(source))), pages, strict=True
    ):
        assert_array_equal(page, expected)


@pytest.mark.parametrize("ome", [False, True])
def test_several_series_stay_apart(tmp_path, rewrite, noise, ome):
    with tifffile.TiffWriter(source := tmp_path / "a.tif", ome=ome) as tiff:
        tiff.write(noise(2, 9, 7), metadata={"axes": "ZYX"})
        tiff.write(noise(2, 9, 7, dtype="uint16"), metadata={"axes": "TYX"})
    assert groups_of(source) == [0, 0, 1, 1]
    assert series_of(rewrite(source)) == series_of(source)


def test_pyramid_levels_and_thumbnails_are_left_out_aloud(tmp_path, rewrite, noise):
    values, notes = noise(32, 32), []
    with tifffile.TiffWriter(source := tmp_path / "a.tif") as tiff:
        tiff.write(values[::8, ::8], subfiletype=1, metadata=None)
        tiff.write(values, subifds=1, metadata=None)
        tiff.write(values[::2, ::2], subfiletype=1, metadata=None)
    assert series_of(rewrite(source, notes=notes)) == [("uniform", "YX", values.tolist())]
    assert notes == ["not kept: thumbnails and pyramid levels"]


def hyperstack(path, values):
    metadata = {
        **{"axes": "ZCYX", "unit": "um", "spacing": 0.5, "min": 0.0, "max": 2570.0},
        **{"Info": "lens 63x", "LUTs": [GREEN, GREEN[::-1]], "Ranges": (0, 2570, 257, 514)},
    }
    tifffile.imwrite(path, values, imagej=True, resolution=(9.5, 4.25), metadata=metadata)
    return path


def test_imagej_keeps_its_pixel_size_and_luts(tmp_path, rewrite, noise):
    source = hyperstack(tmp_path / "a.tif", noise(3, 2, 9, 7, dtype="uint16"))
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(rewrite(source)) as after:
        np.testing.assert_equal(after.imagej_metadata, before.imagej_metadata)
        assert after.pages.first.resolution == (9.5, 4.25)
        assert after.series[0].dataoffset is not None  # ImageJ reads the planes end to end


def test_imagejs_display_ranges_follow_a_change_of_type(tmp_path, rewrite, noise):
    source = hyperstack(tmp_path / "a.tif", noise(3, 2, 9, 7, dtype="uint16"))
    with tifffile.TiffFile(rewrite(source, dtype="uint8")) as tiff:
        assert_allclose(tiff.imagej_metadata["Ranges"], (0, 10, 1, 2))
        assert tiff.imagej_metadata["max"] == pytest.approx(10)


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_intensities_shown_through_a_lut_stay_intensities(tmp_path, rewrite, noise, dtype):
    values, source, table = noise(9, 7, dtype=dtype), tmp_path / "a.tif", GREEN * np.uint16(256)
    tifffile.imwrite(source, values, imagej=True, colormap=table)
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(rewrite(source)) as after:
        assert_array_equal(after.asarray(), values)
        assert_array_equal(after.pages.first.colormap, table)
        assert after.pages.first.photometric == before.pages.first.photometric


def test_a_palette_stack_gains_a_colour_axis(tmp_path, rewrite, noise):
    indices, palette, source = noise(2, 9, 7), noise(256, 3), tmp_path / "a.tif"
    colormap = palette.T * np.uint16(257)
    tifffile.imwrite(source, indices, colormap=colormap, metadata={"axes": "TYX"})
    assert series_of(rewrite(source)) == [("shaped", "TYXS", palette[indices].tolist())]


def test_ome_follows_a_change_of_type_and_a_turn(tmp_path, rewrite, noise):
    values, source = noise(2, 9, 7, dtype="uint16"), tmp_path / "a.ome.tif"
    metadata = {"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.2}
    tifffile.imwrite(source, values, metadata=metadata, extratags=[(274, "H", 1, 6, False)])
    with tifffile.TiffFile(rewrite(source, dtype="float32")) as tiff:
        assert_array_equal(tiff.asarray(), np.rot90(values, -1, (1, 2)).astype("f4"), strict=True)
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (pixels["Type"], pixels["PhysicalSizeX"], pixels["PhysicalSizeY"]) == ("float", 0.2, 0.1)


@pytest.mark.parametrize("each_plane_listed", [False, True])
def test_each_file_of_an_ome_set_gives_its_own_planes(tmp_path, rewrite, noise, each_plane_listed):
    values = noise(2, 2, 9, 7)
    runs = [(0, 1), (1, 1)] if each_plane_listed else [(0, 2)]
    data = "".join(
        f'<TiffData FirstT="{t}" FirstC="{c}" IFD="{c}" PlaneCount="{count}">'
        f'<UUID FileName="t{t}.ome.tif">urn:uuid:{t}</UUID></TiffData>'
        for t in range(2)
        for c, count in runs
    )
    (tmp_path / "out").mkdir()
    for t in range(2):
        xml = (
            f'<?xml version="1.0"?><OME xmlns="urn:ome" UUID="urn:uuid:{t}"><Image><Pixels '
            'DimensionOrder="XYCZT" Type="uint8" SizeX="7" SizeY="9" SizeC="2" SizeZ="1" '
            f'SizeT="2">{data}</Pixels></Image></OME>'
        )
        tifffile.imwrite(tmp_path / f"t{t}.ome.tif", values[t], description=xml, metadata=None)
    for source in list(tmp_path.glob("*.tif")):
        assert groups_of(source) == [0, 1]
        rewrite(source, to=tmp_path / "out" / source.name)
    assert series_of(tmp_path / "out" / "t0.ome.tif") == [("ome", "TCYX", values.tolist())]


def test_stacks_pass_between_tiff_and_npy(tmp_path, rewrite, noise):
    np.save(tmp_path / "a.npy", values := noise(2, 3, 9, 7))
    as_tiff = rewrite(tmp_path / "a.npy", "tif")
    assert_array_equal(tifffile.imread(as_tiff), values)
    assert_array_equal(np.load(rewrite(as_tiff, "npy")), values)


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (10, 4), "metadata": {"unit": "um"}},
        {"ome": True, "metadata": {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.25}},
    ],
    ids=["imagej", "ome"],
)
def test_a_microscopes_pixel_size_reaches_a_png(tmp_path, rewrite, noise, options):
    tifffile.imwrite(tmp_path / "a.tif", noise(9, 7), **options)
    assert_allclose(Image.open(rewrite(tmp_path / "a.tif", "png")).info["dpi"], (254_000, 101_600))
