"""Arrays under a header. Each field's own library reads the output."""

import gzip
import sys

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from minsurf_cli.errors import InputError
from minsurf_cli.files.images import format_of_suffix, looks_like_image, read_image

pytestmark = pytest.mark.filterwarnings("ignore:::astropy.io.fits.file", "ignore:Error validating")
WCS = {"CTYPE1": "RA---TAN", "CRVAL1": 250.42, "CDELT1": -2.7e-4, "OBJECT": "M 13"}


def plus_one(plane):
    return plane + 1


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"])
def test_fits_keeps_its_type_and_header(tmp_path, rewrite, noise, pixels_of, name, dtype):
    values = noise(2, 9, 7, top=100).astype(dtype)
    hdu = fits.PrimaryHDU(values, fits.Header(WCS))
    hdu.writeto(tmp_path / name, checksum=True)
    assert_array_equal(np.squeeze(pixels_of(tmp_path / name)), values, strict=True)
    output = rewrite(tmp_path / name, change=plus_one)
    assert output.name == f"out-{name}"
    assert output.read_bytes().startswith(b"\x1f\x8b") == name.endswith("gz")
    with fits.open(output, checksum=True) as hdus:
        hdus.verify("exception")
        header = hdus[0].header
        assert {key: header[key] for key in WCS} == WCS and "CHECKSUM" not in header
        assert "minsurf" in str(header["HISTORY"])
        assert hdus[0].data.dtype.name == values.dtype.name
        assert_array_equal(hdus[0].data, values + 1)


@pytest.mark.parametrize("dtype", [None, "float32"])
def test_fits_is_restored_in_physical_values_and_keeps_its_blanks(tmp_path, rewrite, noise, dtype):
    stored = noise(9, 7, dtype="i2", top=1000)
    stored[2, 3] = -32768
    hdu = fits.PrimaryHDU(stored)
    hdu.header.update(BSCALE=0.25, BZERO=100.0, BLANK=-32768)
    hdu.writeto(tmp_path / "a.fits")
    expected = fits.getdata(tmp_path / "a.fits") + 1
    output = rewrite(tmp_path / "a.fits", dtype=dtype, change=plus_one)
    assert np.isnan(expected[2, 3])
    assert_array_equal(fits.getdata(output), expected)
    assert fits.getheader(output)["BITPIX"] == (-32 if dtype else 16)


def test_fits_restores_science_images_and_copies_the_rest(tmp_path, rewrite, noise):
    values = noise(9, 7, dtype="f4")
    values[0, 0] = np.nan
    table = fits.BinTableHDU.from_columns([fits.Column("x", "E", array=[1, 2])], name="STARS")
    images = [fits.ImageHDU(values, name=name) for name in ("SCI", "ERR", "CCD2")]
    fits.HDUList([fits.PrimaryHDU(), *images, table]).writeto(tmp_path / "a.fits")
    output = rewrite(tmp_path / "a.fits", notes=(notes := []), change=lambda p: np.full_like(p, 5))
    assert notes == ["not restored, since they describe the image: ERR"]
    with fits.open(output) as hdus:
        assert [hdu.name for hdu in hdus] == ["PRIMARY", "SCI", "ERR", "CCD2", "STARS"]
        assert_array_equal([hdus["SCI"].data, hdus["CCD2"].data], [values * 0 + 5] * 2)
        assert_array_equal(hdus["ERR"].data, values)
        assert list(hdus["STARS"].data["x"]) == [1, 2]


@pytest.mark.parametrize("dtype", ["i2", "u2", "f4"])
def test_tiled_fits_is_compressed_again_without_loss(tmp_path, rewrite, noise, dtype):
    values = noise(2, 20, 24, dtype=dtype, top=30_000)
    fits.CompImageHDU(values, fits.Header(WCS), name="SCI").writeto(tmp_path / "a.fits.fz")
    expected = fits.getdata(tmp_path / "a.fits.fz") + 1
    with fits.open(rewrite(tmp_path / "a.fits.fz", change=plus_one)) as hdus:
        assert isinstance(hdus["SCI"], fits.CompImageHDU) and hdus[1].header["OBJECT"] == "M 13"
        assert_array_equal(hdus[1].data, expected)


def test_any_picture_can_be_written_as_fits(tmp_path, rewrite, noise):
    tifffile.imwrite(tmp_path / "a.tif", values := noise(9, 7, 3, dtype="u2"))
    assert_array_equal(fits.getdata(rewrite(tmp_path / "a.tif", "fits")), np.moveaxis(values, 2, 0))


@pytest.mark.parametrize("format", ["nii", "mrc", "dcm", "zarr", "exr"])
def test_formats_that_need_their_own_header_are_not_made_up(tmp_path, rewrite, noise, format):
    tifffile.imwrite(tmp_path / "a.tif", noise(9, 7))
    with pytest.raises(InputError, match="written only from"):
        rewrite(tmp_path / "a.tif", format)


AFFINE = np.array([[0, -0.8, 0, 90], [0.5, 0, 0, -120], [0, 0, 2.5, -70], [0, 0, 0, 1]])


@pytest.mark.parametrize("dtype", [None, "float32"])
@pytest.mark.parametrize(
    ("name", "kind", "order"),
    [("a.nii.gz", nibabel.Nifti1Image, "<"), ("a.nii", nibabel.Nifti2Image, ">")],
)
def test_nifti_keeps_its_affine_and_scaling(tmp_path, rewrite, noise, name, kind, order, dtype):
    header = kind.header_class(endianness=order)
    image = kind(noise(7, 9, 4, 2, dtype="i2", top=999), AFFINE, header, dtype="i2")
    image.header.set_slope_inter(0.5, -10)
    image.header.set_xyzt_units("mm", "sec")
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    image.to_filename(source := tmp_path / name)
    planes = read_image(source, 999).planes
    assert [plane.volume for plane in planes] == [0] * 4 + [1] * 4
    assert planes[0].spacing == (2500, 800, 500)
    before, after = (
        nibabel.load(source),
        nibabel.load(rewrite(source, dtype=dtype, change=plus_one)),
    )
    assert_array_equal(after.get_fdata(), before.get_fdata() + 1)
    assert_array_equal(after.affine, before.affine)
    assert after.get_data_dtype().name == (dtype or "int16")
    assert after.header.extensions[0].get_content() == b"kept"


def test_a_volume_written_as_tiff_keeps_its_axes_and_spacing(tmp_path, rewrite, noise):
    image = nibabel.Nifti1Image(values := noise(7, 9, 4, 2), AFFINE)
    image.header.set_xyzt_units("mm")
    image.to_filename(tmp_path / "a.nii")
    with tifffile.TiffFile(rewrite(tmp_path / "a.nii", "tif")) as tiff:
        assert tiff.series[0].axes == "TZYX" and 'PhysicalSizeZ="2500.0"' in tiff.ome_metadata
        assert_array_equal(tiff.asarray(), values.T)


@pytest.mark.parametrize(
    ("stored", "dtype"),
    [("i1", None), (">i2", None), ("f2", None), ("f4", None), ("u2", "float32")],
)
def test_mrc_keeps_its_voxel_size_and_has_true_statistics(tmp_path, rewrite, noise, stored, dtype):
    values = noise(3, 9, 7, top=100).astype(stored)
    with mrcfile.new(source := tmp_path / "a.map", values) as made:
        made.voxel_size, made.header.origin = (1.1, 1.2, 3.5), (1, 2, 3)
    assert read_image(source, 999).planes[0].spacing == pytest.approx((3.5e-4, 1.2e-4, 1.1e-4))
    output = rewrite(source, dtype=dtype, change=plus_one)
    assert output.suffix == ".map" and (stored == "f2" or mrcfile.validate(output))
    with mrcfile.open(output) as result:
        assert_array_equal(result.data, values + 1)
        assert_allclose(result.voxel_size.item(), (1.1, 1.2, 3.5), rtol=1e-6)
        assert result.header.origin.item() == (1, 2, 3)


SAVERS = {
    "a.fits": lambda path, values: fits.writeto(path, values),
    "tiled.fits": lambda path, values: fits.CompImageHDU(values).writeto(path),
    "two.fits": lambda path, values: fits.HDUList(
        [fits.PrimaryHDU(values[0]), fits.ImageHDU(values[1:])]
    ).writeto(path),
    "a.nii": lambda path, values: nibabel.Nifti1Image(values, AFFINE).to_filename(path),
    "a.nii.gz": lambda path, values: nibabel.Nifti1Image(values, AFFINE).to_filename(path),
    "a.mrc": mrcfile.write,
}


@pytest.mark.parametrize("name", SAVERS)
def test_limits_and_damage(tmp_path, noise, holds_limits, name):
    SAVERS[name](tmp_path / name, noise(4, 40, 48, dtype="i2"))
    holds_limits(tmp_path / name, cuts=(0.05, 0.31, 0.55, 0.8))


def test_a_wrong_gzip_checksum_is_refused(tmp_path, noise, pixels_of):
    SAVERS["a.nii"](tmp_path / "a.nii", noise(27, 29, 4))
    data = bytearray(gzip.compress((tmp_path / "a.nii").read_bytes(), 0))
    data[-20] ^= 1
    (tmp_path / "a.nii.gz").write_bytes(data)
    with pytest.raises(InputError, match="CRC"):
        pixels_of(tmp_path / "a.nii.gz")


def test_suffixes_that_other_files_share(tmp_path):
    for name in ("bundle.js.map", "notes.txt.gz"):
        (tmp_path / name).write_bytes(gzip.compress(b"text"))
        assert not looks_like_image(tmp_path / name)
    assert [format_of_suffix(end) for end in ("a.b.NII.gz", ".gz", "a.png.gz")] == [
        "nii",
        None,
        None,
    ]


def test_without_the_library_the_message_gives_the_command(tmp_path, noise, monkeypatch):
    SAVERS["a.mrc"](tmp_path / "a.mrc", noise(9, 7, dtype="i2"))
    monkeypatch.delitem(sys.modules, "minsurf_cli.files.images.formats.mrc", raising=False)
    monkeypatch.setitem(sys.modules, "mrcfile", None)
    with pytest.raises(InputError, match=r'a\.mrc: .*mrcfile: pip install "minsurf\[formats\]"'):
        read_image(tmp_path / "a.mrc", 99)
