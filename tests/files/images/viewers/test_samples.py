"""Third-party files of every format go through the command, with a λ that leaves them as they are.

Each format's own library then reads the input and the output. `make viewers` runs this.
"""

import csv
import os
import re
import warnings
from types import SimpleNamespace

import czifile
import imagecodecs
import liffile
import mrcfile
import nd2
import nibabel
import numpy as np
import OpenEXR
import pi_heif
import pydicom
import pytest
import rawpy
import tifffile
import zarr
from astropy.io import fits
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from minsurf_cli.commands.group import cli

pytestmark = pytest.mark.skipif(not os.environ.get("MINSURF_VIEWERS"), reason="run `make viewers`")


@pytest.fixture(autouse=True)
def small_bands():
    """These files are large enough to take the many-band paths as they are."""


def close(after, before):
    """The solver works in 32-bit floats, on a scale of which these values may fill little."""
    known = np.isfinite(before)
    assert_allclose(after[known], before[known], atol=1e-4 * np.abs(before[known]).max(), rtol=1e-3)


def same(after, before):
    assert (after.shape, after.dtype.name) == (before.shape, before.dtype.name)
    (close if before.dtype.kind == "f" else assert_array_equal)(after, before)


def check_fits(source, output):
    with fits.open(source) as before, fits.open(output) as after:
        for old, new in zip(before, after, strict=True):
            assert type(new) is type(old)
            changed = ("HISTORY", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX", "")
            for key in set(old.header) - set(changed):
                assert str(new.header[key]) == str(old.header[key]), key
            if old.data is not None:
                same(new.data, old.data)
                assert_array_equal(np.isnan(new.data), np.isnan(old.data))
                assert "minsurf" in str(new.header["HISTORY"])


def check_dicom(source, output):
    if source.is_dir():
        for path in source.iterdir():
            check_dicom(path, output / path.name)
        return
    before, after = pydicom.dcmread(source), pydicom.dcmread(output)
    same(after.pixel_array, before.pixel_array)
    changed = {each.keyword for each in before if after.get(each.tag) != each}
    identifiers = {"SOPInstanceUID", "SeriesInstanceUID"}
    derived = {"ImageType", "DerivationDescription", "SourceImageSequence", "PixelData"}
    assert identifiers <= changed <= identifiers | derived | {"DataSetTrailingPadding"}
    assert after.ImageType[0] == "DERIVED"


def check_nifti(source, output):
    before, after = nibabel.load(source), nibabel.load(output)
    same(np.asarray(after.dataobj), np.asarray(before.dataobj))
    assert after.header == before.header and after.header.extensions == before.header.extensions


def check_mrc(source, output):
    with mrcfile.open(source) as before, mrcfile.open(output) as after:
        same(after.data, before.data)
        for name in set(before.header.dtype.names) - {"dmin", "dmax", "dmean", "rms"}:
            assert_array_equal(after.header[name], before.header[name])


def check_zarr(source, output):
    warnings.filterwarnings("ignore", "Object at METADATA")
    before, after = zarr.open_group(source, mode="r"), zarr.open_group(output, mode="r")
    assert after.metadata == before.metadata
    for name, old in before.members(max_depth=None):
        assert after[name].metadata == old.metadata
        if isinstance(old, zarr.Array) and name.endswith("0"):
            same(after[name][:], old[:])
        elif isinstance(old, zarr.Array) and old.dtype == bool:  # random, so no mean is stable
            assert name != "1" or (after[name][:] == before["0"][:, ::2, ::2]).all()
        elif isinstance(old, zarr.Array):  # the same picture, by another way of reducing it
            assert_allclose(after[name][:].mean(), old[:].mean(), rtol=0.1, atol=0.05)


def check_ome(output, arrays, pixel_size, channels):
    with tifffile.TiffFile(output) as tiff:
        for series, array in zip(tiff.series, arrays, strict=True):
            same(series.asarray(), array.squeeze())
        xml = tiff.ome_metadata
    assert float(re.search('PhysicalSizeX="(.*?)"', xml)[1]) == pytest.approx(pixel_size)
    assert re.findall('<Channel [^>]*Name="(.*?)"', xml)[: len(channels)] == channels


def check_czi(source, output):
    with czifile.CziFile(source) as czi:
        xml = czi.metadata()
        size = float(re.search(r'Distance Id="X">\s*<Value>(.*?)<', xml)[1]) * 1e6
        names = dict(re.findall('<Channel Id="(Channel:.*?)" Name="(.*?)"', xml))
        check_ome(output, [czi.asarray()], size, list(names.values()))


def check_nd2(source, output):
    with nd2.ND2File(source) as file:
        names = [each.channel.name for each in file.metadata.channels]
        check_ome(output, [file.asarray()], file.voxel_size().x, names)


def check_lif(source, output):
    with liffile.LifFile(source) as lif:
        axes = lif.images[0].coords
        names = [f"{wavelength * 1e9:g} nm" for wavelength in axes["λ"]]
        check_ome(output, [i.asarray() for i in lif.images], np.diff(axes["X"])[0] * 1e6, names)


def check_lsm(source, output):
    with tifffile.TiffFile(source) as lsm:
        info = lsm.lsm_metadata
        names = info["ChannelColors"]["ColorNames"]
        check_ome(output, [lsm.asarray()], info["VoxelSizeX"] * 1e6, names)


def check_picture(output, pixels, bits=8, profile=None):
    written = imagecodecs.png_decode(output.read_bytes())
    gain = (2**bits - 1) / np.iinfo(written.dtype).max
    assert_array_equal(np.rint(written * gain) if gain != 1 else written, pixels)
    with Image.open(output) as result:
        assert result.getexif().get(274, 1) == 1
        assert profile is None or result.info["icc_profile"] == profile
        return result.getexif()


def check_heic(source, output):
    heif = pi_heif.open_heif(source, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    info = SimpleNamespace(**heif.info)
    exif = check_picture(output, np.asarray(heif), info.bit_depth, heif.info.get("icc_profile"))
    assert not info.exif or exif[272].encode() in info.exif


def check_avif(source, output):
    pixels = imagecodecs.avif_decode(source.read_bytes())
    if pixels.dtype == np.uint8:
        pixels = np.asarray(ImageOps.exif_transpose(Image.open(source)))
        assert_allclose(np.asarray(Image.open(output)), pixels, atol=3)  # another decoder
    else:
        check_picture(output, pixels, 10)


def check_exr(source, output):
    before, after = OpenEXR.File(str(source)), OpenEXR.File(str(output))
    same(after.channels()["RGB"].pixels, before.channels()["RGB"].pixels)
    for key in before.header().keys() - {"compression", "channels"}:
        assert_array_equal(after.header()[key], before.header()[key])


def check_raw(source, output):
    options = {"use_camera_wb": True, "no_auto_bright": True, "adjust_maximum_thr": 0}
    with rawpy.imread(str(source)) as raw, tifffile.TiffFile(output) as tiff:
        same(tiff.asarray(), raw.postprocess(output_bps=16, gamma=(2.4, 12.92), **options))
        assert tiff.pages.first.tags.valueof(271).encode() in source.read_bytes()


def check_tiff(source, output):
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(output) as after:
        same(after.asarray(), before.asarray())
        assert after.pages.first.description == before.pages.first.description


CHECKS = {
    "more-formats/fits/*": check_fits,
    "more-formats/dicom/*": check_dicom,
    "*/nifti/*": check_nifti,
    "volumes/*.nii.gz": check_nifti,
    "volumes/**/*.tif": check_tiff,
    "more-formats/mrc/*": check_mrc,
    "more-formats/ome-zarr/*": check_zarr,
    "more-formats/czi/*": check_czi,
    "more-formats/nd2/*": check_nd2,
    "more-formats/lif/*": check_lif,
    "more-formats/lsm/*": check_lsm,
    "more-formats/heic/*": check_heic,
    "more-formats/avif/*": check_avif,
    "more-formats/jxl/*": lambda source, output: check_picture(output, imagecodecs.imread(source)),
    "more-formats/jpeg2000/*": lambda source, output: check_picture(output, Image.open(source)),
    "more-formats/exr/*": check_exr,
    "more-formats/raw/*": check_raw,
}


@pytest.mark.parametrize("pattern", CHECKS)
def test_an_independent_reader_finds_the_input_in_the_output(tmp_path, shared_data, pattern):
    sources = sorted(shared_data.glob(pattern))
    assert sources
    for number, source in enumerate(sources):
        out = tmp_path / str(number)
        arguments = ["restore", str(source), "-o", str(out), "--lambda", "1e6", "--jobs", "1"]
        run = CliRunner().invoke(cli, arguments)
        assert run.exit_code == 0, run.output
        with open(out / "results.csv", encoding="utf-8-sig") as file:
            (row,) = csv.DictReader(file)
        print(source.name, row["message"])
        CHECKS[pattern](source, out / row["output"])
