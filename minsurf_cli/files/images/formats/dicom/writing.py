"""Write each DICOM file again: uncompressed, marked as derived, and under new identifiers."""

import hashlib
import struct
import uuid
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pydicom
from pydicom import uid
from pydicom.dataset import FileMetaDataset

from minsurf_cli.files.images.dataset import Dataset, Origin, StoredPlane
from minsurf_cli.files.images.formats.dicom.frames import read_header, sample_range
from minsurf_cli.files.images.source import stored_bytes

_DERIVATION = "Restored with minsurf"
_PIXEL_DATA = (0x7FE0, 0x0010)
_PALETTE = range(0x0028_1101, 0x0028_1225)
_OF_THE_OLD_PIXELS = (
    *("SmallestImagePixelValue", "LargestImagePixelValue", "IconImageSequence"),
    *("SmallestPixelValueInSeries", "LargestPixelValueInSeries"),
    *("ExtendedOffsetTable", "ExtendedOffsetTableLengths", "EncapsulatedPixelDataValueTotalLength"),
)


def write(file: BinaryIO, dataset: Dataset, origin: Origin) -> None:
    _write_file(file, dataset.planes, origin.recipe)


def write_folder(folder: Path, dataset: Dataset, origin: Origin) -> None:
    files: dict[str, list[StoredPlane]] = {}
    for plane in dataset.planes:
        files.setdefault(plane.metadata.native.path.name, []).append(plane)
    for name, planes in files.items():
        with open(folder / name, "wb") as file:
            _write_file(file, planes, origin.recipe)


def _write_file(file: BinaryIO, planes: list[StoredPlane], recipe: str) -> None:
    planes = sorted(planes, key=lambda plane: plane.metadata.native.number)
    first, frame = planes[0], planes[0].metadata.native
    header = _little_endian(read_header(frame.path))
    _describe_pixels(header, first)
    _mark_derived(header, planes, recipe)
    header.file_meta = FileMetaDataset()
    header.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    pydicom.dcmwrite(file, header, enforce_file_format=True)
    # The pixels are the last element, so they can follow a band at a time.
    size, kind = (
        sum(plane.nbytes for plane in planes),
        b"OB" if first.dtype.itemsize == 1 else b"OW",
    )
    file.write(struct.pack("<HH2sxxI", *_PIXEL_DATA, kind, size + size % 2))
    for band in (band for plane in planes for band in plane.bands()):
        file.write(stored_bytes(frame.turned(np.clip(band, *sample_range(frame.scale))), "<"))
    file.write(bytes(size % 2))


def _little_endian(old: Any) -> Any:
    """The same elements, free of the encoding that they were read in, and of the preamble."""
    big = not old.file_meta.TransferSyntaxUID.is_little_endian
    new = pydicom.Dataset()
    for element in old:
        new.add(element)
    for element in new.iterall():  # which also parses each nested element
        if big and element.VR == "OW" and element.value:
            element.value = np.frombuffer(element.value, np.uint16).byteswap().tobytes()
    return new


def _describe_pixels(header: Any, plane: StoredPlane) -> None:
    for name in _OF_THE_OLD_PIXELS:
        header.pop(name, None)
    if header.PhotometricInterpretation == "PALETTE COLOR":
        del header[_PALETTE.start : _PALETTE.stop]
        header.BitsAllocated = header.BitsStored = 8
        header.PixelRepresentation = 0
    header.HighBit = header.BitsStored - 1
    if plane.channels == 3:
        header.PhotometricInterpretation = "RGB"
        header.SamplesPerPixel, header.PlanarConfiguration = 3, 0


def _mark_derived(header: Any, planes: list[StoredPlane], recipe: str) -> None:
    source = pydicom.Dataset()
    source.ReferencedSOPClassUID = header.SOPClassUID
    source.ReferencedSOPInstanceUID = header.SOPInstanceUID
    header.SourceImageSequence = [source]
    header.DerivationDescription = _DERIVATION
    kinds = np.ravel(header.get("ImageType") or []).tolist()
    # An enhanced image must stay PRIMARY, and each of its frames has a type of its own.
    enhanced = "SharedFunctionalGroupsSequence" in header
    header.ImageType = ["DERIVED", "PRIMARY" if enhanced else "SECONDARY", *kinds[2:]]
    for element in header.iterall():
        if element.keyword == "FrameType" and element.VM > 1:
            element.value = ["DERIVED", *element.value[1:]]
    pixels = hashlib.sha256()
    for band in (band for plane in planes for band in plane.bands()):
        pixels.update(stored_bytes(band, "<"))
    # Files of one series that are restored one by one, with the same settings, stay a series.
    series = header.get("SeriesInstanceUID") or header.SOPInstanceUID
    header.SeriesInstanceUID = _derived_uid(series, recipe)
    header.SOPInstanceUID = _derived_uid(header.SOPInstanceUID, recipe, pixels.hexdigest())


def _derived_uid(*parts: str) -> str:
    """A UID under the root for UUIDs. It is a hash, so that a run can be repeated byte for byte."""
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, ' '.join([_DERIVATION, *parts])).int}"
