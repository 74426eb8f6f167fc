"""One frame of a DICOM file: where it lies, what its samples mean, and how they are decoded."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import pydicom
from pydicom import encaps, pixels, uid

from minsurf_cli.arrays import Array
from minsurf_cli.files.images.dataset import ValueScale
from minsurf_cli.files.images.source import Unusable, bands_of
from minsurf_cli.records import frozen

_ELEMENT_HEADER_BYTES = 12
# pydicom's own plugins for these are under the GPL, or are further packages.
_DECODERS = {
    uid.JPEGExtended12Bit: "jpeg8_decode",
    uid.JPEGLossless: "jpeg_decode",
    uid.JPEGLosslessSV1: "jpeg_decode",
    uid.JPEGLSLossless: "jpegls_decode",
    uid.JPEGLSNearLossless: "jpegls_decode",
    **dict.fromkeys(uid.JPEG2000TransferSyntaxes, "jpeg2k_decode"),
}


@frozen(slots=True)
class Frame:
    path: Path
    number: int  # in its file
    shape: tuple[int, int, int]
    scale: ValueScale
    mirrored: bool  # MONOCHROME1, which shows its least value as white
    padding: int | None
    instance: int
    orientation: tuple[float, ...]  # the directions of its rows and columns; empty if unknown
    depth: float | None  # in millimetres, along the normal of its plane
    pixel_size: tuple[float, ...]  # between rows and between columns, in millimetres
    stack_axis: str  # what its file says that its frames are steps of, if it gives no positions
    stack_step: float | None

    def turned(self, samples: Any) -> Any:
        """Between stored MONOCHROME1 samples and ones that look right with zero as black."""
        least, greatest = sample_range(self.scale)
        return least + greatest - samples if self.mirrored else samples


def sample_range(scale: ValueScale) -> tuple[int, int]:
    least = -(2 ** (scale.bits - 1)) if scale.dtype.kind == "i" else 0
    return least, least + 2**scale.bits - 1


def read_header(file: Path | BinaryIO, with_pixels: bool = False) -> Any:
    """Every element before the pixels. An old file may not say how it is encoded."""
    header = pydicom.dcmread(file, stop_before_pixels=not with_pixels, force=True)
    if "TransferSyntaxUID" not in header.file_meta:
        implicit, little_endian = header.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little_endian else uid.ExplicitVRBigEndian
        header.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    return header


def frames_of(path: Path, header: Any, count: int) -> Iterator[Frame]:
    palette = header.PhotometricInterpretation == "PALETTE COLOR"
    shape = header.Rows, header.Columns, 3 if palette else header.get("SamplesPerPixel", 1)
    if header.BitsAllocated not in (8, 16, 32) or "BitsStored" not in header:
        raise Unusable("it is a segmentation or a map of floats, and not a picture to restore")
    bits = 8 if palette else header.BitsStored
    kind = "i" if header.get("PixelRepresentation") and not palette else "u"
    dtype = np.dtype(f"{kind}{1 if palette else header.BitsAllocated // 8}")
    step = _numbers(header.get("SpacingBetweenSlices"))
    for number in range(count):
        field = _fields(header, number)
        slope = (*field("PixelValueTransformationSequence", "RescaleSlope"), 1.0)[0] or 1.0
        intercept = (*field("PixelValueTransformationSequence", "RescaleIntercept"), 0.0)[0]
        directions = field("PlaneOrientationSequence", "ImageOrientationPatient")
        corner = field("PlanePositionSequence", "ImagePositionPatient")
        own_place = count == 1 or "PerFrameFunctionalGroupsSequence" in header
        placed = own_place and len(directions) == 6 and len(corner) == 3
        size = field("PixelMeasuresSequence", "PixelSpacing") or field("", "ImagerPixelSpacing")
        padding = header.get("PixelPaddingValue") if shape[2] == 1 else None
        yield Frame(
            path,
            number,
            shape,
            ValueScale(dtype, slope, intercept, bits),
            header.PhotometricInterpretation == "MONOCHROME1",
            _as_sample(padding, dtype) if isinstance(padding, int) else None,
            int(header.get("InstanceNumber") or 0),
            tuple(round(each, 3) for each in directions),
            float(np.cross(directions[:3], directions[3:]) @ corner) if placed else None,
            size,
            "T" if "FrameTime" in header or "FrameTimeVector" in header else "Z" if step else "Q",
            abs(step[0]) if step else None,
        )


def frame_bands(frame: Frame) -> Iterator[Array]:
    with open(frame.path, "rb") as file:
        header = read_header(file)
        syntax = header.file_meta.TransferSyntaxUID
        colours = header.PhotometricInterpretation
        if syntax in _DECODERS and colours in (
            "MONOCHROME1",
            "MONOCHROME2",
            "RGB",
            "YBR_RCT",
            "YBR_ICT",
        ):
            file.seek(_ELEMENT_HEADER_BYTES, 1)
            data = encaps.get_frame(file, frame.number, number_of_frames=frame_count(header))
            samples = _in_range(getattr(imagecodecs, _DECODERS[syntax])(data), frame.scale)
        else:
            file.seek(0)
            whole = syntax.is_deflated or not header.preamble
            samples = pixels.pixel_array(
                read_header(file, with_pixels=True) if whole else file, index=frame.number
            )
    if colours == "PALETTE COLOR":
        shown = pixels.apply_color_lut(samples, header)[..., :3]
        samples = (shown >> 8 if shown.itemsize == 2 else shown).astype(np.uint8)
    return map(frame.turned, bands_of(samples.astype(frame.scale.dtype, copy=False)))


def frame_count(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


def _in_range(samples: Array, scale: ValueScale) -> Array:
    """Keep only the stored bits, extending their sign: JPEG knows nothing of signs."""
    spare = 8 * scale.dtype.itemsize - scale.bits
    return samples.astype(scale.dtype) << spare >> spare


def _as_sample(value: int, dtype: np.dtype[Any]) -> int:
    """Programs disagree on whether a value in a header is signed."""
    return int(np.array(value).astype(dtype))


def _fields(header: Any, number: int) -> Any:
    """A look-up of a frame's numbers: in its own groups, then the shared ones, then the header."""
    own = header.get("PerFrameFunctionalGroupsSequence", [])[number : number + 1]
    groups = [*own, *header.get("SharedFunctionalGroupsSequence", [])]

    def field(group: str, name: str) -> tuple[float, ...]:
        places = [*(item for each in groups for item in getattr(each, group, ())), header]
        return next((found for place in places if (found := _numbers(place.get(name)))), ())

    return field


def _numbers(value: Any) -> tuple[float, ...]:
    return () if value in (None, "") else tuple(map(float, np.ravel(value)))
