"""What a page's samples mean, and how they become grey, RGB or plain channels with alpha last."""

from collections.abc import Callable
from typing import Any

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.files.images import colour
from minsurf_cli.files.images.formats.tiff import layout as tiff
from minsurf_cli.files.images.formats.tiff.segments import JPEG_COMPRESSIONS, Page, sample_type
from minsurf_cli.files.images.source import (
    Unusable,
)
from minsurf_cli.records import frozen

SENSOR_DATA = "it holds camera raw data: give it the suffix of its format, such as .dng"
_PHOTOMETRIC, _INK_SET, _LUMA_WEIGHTS, _REFERENCE_LEVELS = 262, 332, 529, 532
_SENSOR_PHOTOMETRICS = (32803, 34892)
_CONVERTED = {tiff.CMYK: "CMYK", tiff.CIE_LAB: "Lab", tiff.ICC_LAB: "Lab"}
_BASE_SAMPLES = {
    **dict.fromkeys((tiff.MIN_IS_WHITE, tiff.MIN_IS_BLACK, tiff.PALETTE), 1),
    **dict.fromkeys((tiff.RGB, tiff.YCBCR, tiff.CIE_LAB, tiff.ICC_LAB), 3),
    tiff.CMYK: 4,
}
_LUT_STEP = 24 * 257  # neighbours in a display ramp differ by less; those in a palette by more


@frozen(slots=True)
class SampleInterpretation:
    """What the samples of a page stand for, and the channels that they are read as."""

    photometric: int
    base: int  # the samples that `photometric` speaks of; the rest are extra
    channels: int
    dtype: np.dtype[Any]
    maximum: float | None
    alpha_index: int | None  # among the stored samples
    premultiplied: bool
    grey_palette: bool = False

    @property
    def rgb(self) -> bool:
        return self.base >= 3 or (self.photometric == tiff.PALETTE and not self.grey_palette)

    @property
    def converted_from(self) -> str | None:
        """The colour space that is left behind, along with its profile."""
        return _CONVERTED.get(self.photometric)


def interpret(page: Page, scientific: bool) -> SampleInterpretation:
    """`scientific` files, ImageJ's and OME's, use a palette to display measured intensities."""
    photometric, samples = _photometric(page, scientific), page.samplesperpixel
    base, dtype = _BASE_SAMPLES[photometric], sample_type(page)
    extras = tuple(page.extrasamples) or (tiff.STRAIGHT,) * (base == 3 and samples == 4)
    kinds = dict(enumerate(extras, samples - len(extras)))
    alphas = (
        i for i in range(base, samples) if kinds.get(i) in (tiff.PREMULTIPLIED, tiff.STRAIGHT)
    )
    alpha_index = next(alphas, None)
    bits = page.bitspersample  # a tuple for 5-6-5 RGB, which the library scales to 8 bits
    partial = dtype.kind == "u" and isinstance(bits, int) and bits < 8 * dtype.itemsize
    maximum = float(2**bits - 1) if partial else None
    if photometric == tiff.PALETTE:
        dtype, maximum = np.dtype(np.uint8 if bits <= 8 else np.uint16), None
    grey = photometric == tiff.PALETTE and not (np.ptp(_palette(page), 1).any() or page.iccprofile)
    colours = 3 if photometric in (tiff.PALETTE, tiff.CMYK) and not grey else base
    channels = colours + samples - base - (alpha_index is not None)
    premultiplied = alpha_index is not None and kinds[alpha_index] == tiff.PREMULTIPLIED
    return SampleInterpretation(
        photometric, base, channels, dtype, maximum, alpha_index, premultiplied, grey
    )


def converter(page: Page, kind: SampleInterpretation) -> Callable[[Array], Array]:
    """A function from a band of stored samples to a band of the plane."""
    floats = kind.dtype.kind == "f"
    white = kind.maximum or (1.0 if floats else float(np.iinfo(kind.dtype).max))
    to_colour, base, alpha = (
        _colour_converter(page, kind, white),
        kind.base,
        kind.alpha_index,
    )

    def convert(band: Array) -> Array:
        if alpha is not None and alpha < band.shape[2] - 1:
            band = np.concatenate([np.delete(band, alpha, 2), band[..., alpha, None]], axis=2)
        if kind.premultiplied:
            band = colour.unpremultiplied(band, white)
        if to_colour:
            band = np.concatenate([to_colour(band[..., :base]), band[..., base:]], axis=2)
        return band

    return convert


def _photometric(page: Page, scientific: bool) -> int:
    photometric = int(page.photometric)
    if photometric in _SENSOR_PHOTOMETRICS:
        raise Unusable(SENSOR_DATA)
    if _PHOTOMETRIC not in page.tags:  # the library's default would make a negative
        fax = page.compression in (2, 3, 4)
        photometric = tiff.RGB if page.samplesperpixel in (3, 4) else int(not fax)
    if photometric not in _BASE_SAMPLES:
        name = getattr(page.photometric, "name", photometric)
        raise Unusable(f"its colour space, {name}, cannot be read: export it as RGB or grey")
    if page.samplesperpixel < _BASE_SAMPLES[photometric]:
        return tiff.MIN_IS_WHITE if photometric == tiff.CMYK else tiff.MIN_IS_BLACK
    if photometric == tiff.CMYK and page.tags.valueof(_INK_SET, 1) != 1:
        raise Unusable("its inks are not CMYK: export it as RGB or grey")
    if photometric == tiff.PALETTE and (page.colormap is None or (scientific and _is_ramp(page))):
        return tiff.MIN_IS_BLACK
    if photometric == tiff.YCBCR and page.compression in JPEG_COMPRESSIONS:
        return tiff.RGB if page.planarconfig == 1 else photometric  # libjpeg has converted it
    return photometric


def _is_ramp(page: Page) -> bool:
    """Whether a colour map is a look-up table. Its two ends may flag clipping in any colour."""
    steps = np.abs(np.diff(_palette(page)[1:-1].astype(int), axis=0))
    return page.bitspersample >= 8 and (page.parent.is_ome or steps.max() <= _LUT_STEP)


def _palette(page: Page) -> Array:
    colours = page.colormap.reshape(3, -1).T
    # Some programs store 8-bit colours where 16-bit ones belong.
    return colours * np.uint16(257) if colours.max() < 256 else colours


def _colour_converter(
    page: Page, kind: SampleInterpretation, white: float
) -> Callable[[Array], Array] | None:
    match kind.photometric:
        case tiff.MIN_IS_WHITE:
            return lambda grey: colour.inverted(grey, white)
        case tiff.PALETTE:
            table = (_palette(page) >> 16 - 8 * kind.dtype.itemsize).astype(kind.dtype)
            table = table[:, :1] if kind.grey_palette else table
            return lambda indices: table[indices[..., 0]]
        case tiff.CMYK:
            profile = page.iccprofile or b""
            return lambda inks: colour.cmyk_to_rgb(inks, white, profile)
        case tiff.CIE_LAB | tiff.ICC_LAB:
            return lambda lab: colour.lab_to_rgb(lab, white, kind.photometric == tiff.CIE_LAB)
        case tiff.YCBCR:
            middle = (white + 1) / 2
            weights = _fractions(page, _LUMA_WEIGHTS, (0.299, 0.587, 0.114))
            levels = _fractions(page, _REFERENCE_LEVELS, (0, white, middle, white, middle, white))
            return lambda samples: colour.ycbcr_to_rgb(samples, white, weights, levels)
    return None


def _fractions(page: Page, code: int, default: tuple[float, ...]) -> Array:
    pairs = np.array(page.tags.valueof(code, ()), float)
    usable = pairs.size == 2 * len(default) and pairs[1::2].all()
    return pairs[::2] / pairs[1::2] if usable else np.array(default)
