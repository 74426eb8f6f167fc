"""Volumes, spacing and no-data values, as the pipeline is told of them."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from minsurf_cli.files.images import inspect_image, read_image, start_output, write_tiff


def planes_of(path):
    return read_image(path, 10**9).planes


@pytest.mark.parametrize(
    ("shape", "options", "volumes", "has_z"),
    [
        (
            (2, 2, 2),
            {"imagej": True, "metadata": {"axes": "TZCYX"}},
            [0, 1, 0, 1, 2, 3, 2, 3],
            True,
        ),
        ((2, 3), {"ome": True, "metadata": {"axes": "CZYX"}}, [0, 0, 0, 1, 1, 1], True),
        ((3,), {"imagej": True, "metadata": {"axes": "TYX"}}, [0, 1, 2], False),
        ((3,), {"metadata": None}, [0, 0, 0], False),
        ((2, 2), {}, [0, 0, 1, 1], False),
        ((), {}, [0], False),
    ],
)
def test_the_planes_of_one_z_stack_share_a_volume(tmp_path, noise, shape, options, volumes, has_z):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, noise(*shape, 8, 9), photometric="minisblack", **options)
    assert [plane.volume for plane in planes_of(path)] == volumes
    assert {plane.has_z for plane in planes_of(path)} == {has_z}
    assert inspect_image(path, 10**9).depths == [volumes.count(each) for each in volumes]


def test_the_innermost_axis_of_an_array_stands_for_z(tmp_path, noise):
    np.save(tmp_path / "a.npy", noise(2, 3, 8, 9))
    assert [plane.volume for plane in planes_of(tmp_path / "a.npy")] == [0, 0, 0, 1, 1, 1]


def test_each_ome_series_has_its_own_spacing(tmp_path, noise):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        for size in (100, 250):
            fields = {"PhysicalSizeX": size, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.5}
            tiff.write(noise(2, 8, 9), metadata={"axes": "ZYX", "PhysicalSizeZ": 2, **fields})
    spacings = [plane.spacing for plane in planes_of(tmp_path / "a.ome.tif")]
    assert spacings == [(2, 0.5, 0.1)] * 2 + [(2, 0.5, 0.25)] * 2


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize(
    ("dpi", "size"), [(72, None), (96, None), (300, None), (2400, None), (50_800, 0.5)]
)
def test_a_screen_or_print_resolution_is_not_a_spacing(tmp_path, noise, suffix, dpi, size):
    Image.fromarray(noise(8, 9)).save(path := tmp_path / f"a{suffix}", dpi=(dpi, dpi))
    assert inspect_image(path, 10**9).spacing == pytest.approx((None, size, size))


@pytest.mark.parametrize(
    ("shape", "spacing"),
    [
        ((3, 5, 3), (0.3, 0.13, 0.11)),
        ((4, 5, 5), (0.3, None, None)),
        ((5, 5), (None, 0.065, 0.065)),
        ((5, 5), (None, None, None)),
    ],
)
def test_a_written_psf_reads_back_with_its_spacing(tmp_path, noise, shape, spacing):
    psf = noise(*shape, dtype="float32")
    write_tiff(tmp_path / "psf.part", psf, spacing)
    planes = planes_of(tmp_path / "psf.part")
    np.testing.assert_array_equal(np.squeeze([plane.pixels[:, :] for plane in planes]), psf)
    assert planes[0].spacing == pytest.approx(spacing)
    assert planes[0].has_z == (len(shape) == 3)


@pytest.mark.parametrize(
    ("dtype", "text", "value"),
    [
        ("int16", "-9999", -9999),
        ("uint8", "-9999", None),
        ("float32", "-3.40282346638529e+38", float(np.finfo("float32").min)),
        ("float32", "none", None),
    ],
)
def test_gdals_no_data_value_is_read(tmp_path, noise, dtype, text, value):
    tifffile.imwrite(tmp_path / "a.tif", noise(8, 9, dtype=dtype), extratags=[(42113, 2, 0, text)])
    assert planes_of(tmp_path / "a.tif")[0].no_data == value


def test_the_display_range_follows_a_shift_of_black(tmp_path):
    values = np.linspace(-1000, 20, 72, dtype="float32").reshape(8, 9)
    fields = {"min": -1000.0, "max": 20.0, "Ranges": (-490.0, 20.0)}
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, metadata=fields)
    output = start_output(read_image(tmp_path / "a.tif", 99), None, "uint16", [1020])
    output.canvases[0][:, :] = values[..., None]
    output.write(tmp_path / "b.tif")
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        shown = tiff.imagej_metadata
        np.testing.assert_allclose(tiff.asarray() / output.gain + output.black, values, atol=0.01)
    assert (shown["min"], shown["max"]) == pytest.approx((0, 65535))
    assert shown["Ranges"] == pytest.approx((65535 / 2, 65535))
