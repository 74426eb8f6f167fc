"""FITS. Each science image is rewritten under its own header; every other HDU is copied as it is.

Rows are taken in the order in which they are stored, as astropy gives them.
"""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from io import BytesIO
from itertools import groupby
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from minsurf_cli.arrays import Array
from minsurf_cli.files.images.dataset import (
    Dataset,
    Metadata,
    Origin,
    Series,
    StoredPlane,
    ValueScale,
)
from minsurf_cli.files.images.source import (
    TRUNCATED,
    Source,
    Unusable,
    bands_of,
    open_unzipped,
    raw_planes,
    stored_bytes,
)

# Real headers break the standard in many harmless ways. Missing data is checked for here.
warnings.filterwarnings("ignore", module=r"astropy\.io\.fits")

_BLOCK = 2880
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
# The names of images that describe another: its errors, weights, flags and so on.
_ANCILLARY = re.compile(
    r"(.*[_. ])?(ERR(OR)?|DQ|I?VAR(IANCE)?|STAT|STDDEV|SIGMA|RMS|UNCERT(AINTY)?|WHT|WEIGHTS?|MASK|"
    r"BPM|FLAGS?|QUAL(ITY)?|CON|CTX|SAMP|TIME|EXP(OSURE|MAP)?|COVERAGE|AREA|WAVELENGTH|PSF|"
    r"SEGMENTATION|WCSDVARR|D2IMARR)([_. ].*)?"
)
_OF_THE_OLD_PIXELS = ("CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
_HISTORY = "Restored with minsurf"


def scan(source: Source) -> Dataset:
    hdus = source.closing.enter_context(_opened(source.path))
    _check_whole(hdus, source.file)
    images = {number: hdu for number, hdu in enumerate(hdus) if _is_image(hdu)}
    if not images:
        raise Unusable("it holds no image of two or more axes, only tables or spectra")
    science = {n: hdu for n, hdu in images.items() if not _ANCILLARY.fullmatch(hdu.name.upper())}
    science = science or images
    planes = [plane for number, hdu in science.items() for plane in _planes(source, number, hdu)]
    others = ", ".join(dict.fromkeys(hdu.name for n, hdu in images.items() if n not in science))
    tiled = [hdu for hdu in science.values() if isinstance(hdu, fits.CompImageHDU)]
    return Dataset(
        source.format,
        planes,
        stack=planes[0].series.lengths if len(science) == 1 else (),
        decoder_bytes=max((24 * math.prod(hdu.shape) for hdu in tiled), default=0),
        notes=(f"not restored, since they describe the image: {others}",) * bool(others),
    )


def write(file: BinaryIO, dataset: Dataset, origin: Origin) -> None:
    if origin.format != dataset.format:
        _write_new(file, dataset)
        return
    restored = {key: list(run) for key, run in groupby(dataset.planes, lambda p: p.series.key)}
    with _opened(origin.path) as hdus, open_unzipped(origin.path) as old:
        for number, hdu in enumerate(hdus):
            if number not in restored:
                _copy(old, file, hdu.fileinfo())
            elif isinstance(hdu, fits.CompImageHDU):
                _write_tiled(file, hdu, restored[number])
            else:
                _write_image(file, hdu.header.copy(), restored[number])


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    options = {"memmap": False, "lazy_load_hdus": False, "do_not_scale_image_data": True}
    with open_unzipped(path) as file, fits.open(file, **options) as hdus:
        yield hdus


def _check_whole(hdus: Any, file: BinaryIO) -> None:
    """Refuse a file cut within an HDU, which the library would pass over with a warning."""
    place = hdus[-1].fileinfo()
    end = place["datLoc"] + place["datSpan"]
    file.seek(end - _BLOCK)
    missing = _BLOCK - len(file.read(_BLOCK))
    # Some programs leave out the padding after the last data, and then the whole of it.
    if missing and (isinstance(hdus[-1], fits.CompImageHDU) or missing != -hdus[-1].size % _BLOCK):
        raise Unusable(TRUNCATED)
    if (rest := file.read(8)) and b"XTENSION".startswith(rest):
        raise Unusable(TRUNCATED)


def _is_image(hdu: Any) -> bool:
    is_array = hdu.is_image and not isinstance(hdu, fits.GroupsHDU)
    return bool(is_array and len(hdu.shape) >= 2 and min(hdu.shape) > 0)


def _planes(source: Source, number: int, hdu: Any) -> list[StoredPlane]:
    header, (*stack, height, width) = hdu.header, hdu.shape
    stored = np.dtype(_TYPES[header["BITPIX"]])
    axes = "".join(_axis(header, len(hdu.shape) - index) for index in range(len(stack)))
    series, dtype = Series(number, axes, tuple(stack), name=hdu.name), stored.newbyteorder("=")
    if isinstance(hdu, fits.CompImageHDU):
        source.limit.add(height, width, 1, math.prod(stack))
        plane = partial(StoredPlane, height, width, 1, False, dtype, series=series)
        places = enumerate(np.ndindex(*stack))
        planes = [plane(partial(_tiled_bands, hdu, at), position=n) for n, at in places]
    else:
        planes = raw_planes(source, hdu.fileinfo()["datLoc"], (height, width, 1), stored, series)
    slope, intercept = header.get("BSCALE") or 1, header.get("BZERO") or 0
    scale = ValueScale(dtype, slope, intercept) if (slope, intercept) != (1, 0) else None
    blank = math.nan if dtype.kind == "f" else header.get("BLANK")
    if dtype.kind != "f" and not (isinstance(blank, int) and _holds(dtype, blank)):
        blank = None
    metadata = Metadata(native_names=("FITS headers",))
    return [replace(each, value_scale=scale, no_data=blank, metadata=metadata) for each in planes]


def _holds(dtype: np.dtype[Any], value: int) -> bool:
    return bool(np.iinfo(dtype).min <= value <= np.iinfo(dtype).max)


def _axis(header: Any, number: int) -> str:
    """The letter for an axis past the second. Three unnamed planes are a colour camera's."""
    kind = str(header.get(f"CTYPE{number}", "")).upper()
    if kind in ("STOKES", "RGB") or (not kind and header["NAXIS"] == header["NAXIS3"] == 3):
        return "C"
    return "T" if kind.startswith(("TIME", "UTC", "MJD")) else "Q"


def _tiled_bands(hdu: Any, place: tuple[int, ...]) -> Iterator[Array]:
    return bands_of(hdu.section[(*place, slice(None), slice(None))])


def _copy(old: BinaryIO, new: BinaryIO, place: dict[str, int]) -> None:
    old.seek(place["hdrLoc"])
    left = place["datLoc"] + place["datSpan"] - place["hdrLoc"]
    while left:
        size = min(left, 1 << 20)
        left -= new.write(old.read(size).ljust(size, b"\0"))


def _write_new(file: BinaryIO, dataset: Dataset) -> None:
    """One array for a picture from another format, with colour as its third axis."""
    first, count = dataset.planes[0], len(dataset.planes)
    stack = dataset.stack or (count,) * (count > 1)
    lengths = [first.width, first.height, *[first.channels] * (first.channels > 1), *stack[::-1]]
    header = fits.Header([("SIMPLE", True), ("BITPIX", 8), ("NAXIS", len(lengths))])
    header.extend((f"NAXIS{number}", length) for number, length in enumerate(lengths, 1))
    _write_image(file, header, dataset.planes)


def _write_image(file: BinaryIO, header: Any, planes: list[StoredPlane]) -> None:
    zero = _describe(header, planes[0])
    file.write(header.tostring().encode("ascii", "replace"))
    for plane in planes:
        for channel in range(plane.channels):
            for band in plane.bands():
                file.write(stored_bytes(_signed(band[..., channel], zero), ">"))
    file.write(bytes(-sum(plane.nbytes for plane in planes) % _BLOCK))


def _write_tiled(file: BinaryIO, old: Any, planes: list[StoredPlane]) -> None:
    """Compress by tile again, and without loss."""
    header, floats = old.header.copy(), planes[0].dtype.kind == "f"
    zero = _describe(header, planes[0])
    samples = np.concatenate([_signed(band, zero) for plane in planes for band in plane.bands()])
    method = "GZIP_2" if floats or samples.itemsize == 8 else "RICE_1"
    new = fits.CompImageHDU(
        samples.reshape(old.shape), header, compression_type=method, quantize_level=0
    )
    for key in ("BSCALE", "BZERO"):  # the library drops them when it is given an array
        if key in header:
            new.header[key] = header[key]
    packed = BytesIO()
    fits.HDUList([fits.PrimaryHDU(), new]).writeto(packed, output_verify="ignore")
    file.write(packed.getbuffer()[_BLOCK:])


def _describe(header: Any, plane: StoredPlane) -> int:
    """Make a header true of an output's samples. Gives the offset under which they are stored."""
    kind, bits = plane.dtype.kind, 8 * plane.dtype.itemsize
    # Bytes are unsigned and wider integers are signed. The other kinds go under an offset.
    zero = {("i", True): -128, ("u", False): 2 ** (bits - 1)}.get((kind, bits == 8), 0)
    for key in _OF_THE_OLD_PIXELS:
        header.remove(key, ignore_missing=True, remove_all=True)
    header["BITPIX"] = -bits if kind == "f" else bits
    if not plane.value_scale:
        for key, value in (("BSCALE", 1), ("BZERO", zero)):
            if zero or key in header:
                header[key] = value
        if plane.no_data is None or kind == "f":
            header.remove("BLANK", ignore_missing=True)
        else:
            header["BLANK"] = int(plane.no_data) - zero
    header.add_history(_HISTORY)
    return zero


def _signed(band: Array, zero: int) -> Array:
    """Samples less their offset, which comes to turning over the top bit."""
    if not zero:
        return band
    stored = np.dtype("u1" if zero < 0 else f"i{band.itemsize}")
    return np.asarray(band ^ band.dtype.type(zero)).view(stored)
