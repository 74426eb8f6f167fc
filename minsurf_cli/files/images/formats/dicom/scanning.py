"""From DICOM files to planes: frames are gathered into volumes and put in order of position."""

import logging
import warnings
from collections import Counter
from collections.abc import Hashable, Iterator
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pydicom

from minsurf_cli.files.images.dataset import Dataset, Metadata, Series, StoredPlane
from minsurf_cli.files.images.detect import dicom_files
from minsurf_cli.files.images.formats.dicom.frames import (
    Frame,
    frame_bands,
    frame_count,
    frames_of,
    read_header,
    sample_range,
)
from minsurf_cli.files.images.metadata.units import micrometres
from minsurf_cli.files.images.source import TRUNCATED, Source, Unusable

# Real files break the standard in many harmless ways. Missing pixels raise an error.
warnings.filterwarnings("ignore", module=r"pydicom\.")
logging.getLogger("pydicom").addHandler(logging.NullHandler())

_FRAME_COPIES = 6  # as stored, as decoded by a codec in 32 bits, and as converted


def is_one_series(files: list[Path]) -> bool:
    """Whether the files are two or more pictures of one series."""
    stamps = tuple((path, path.stat().st_mtime_ns) for path in files)
    return len(files) > 1 and _is_one_series(stamps)


@lru_cache(maxsize=4)
def _is_one_series(stamps: tuple[tuple[Path, int], ...]) -> bool:
    series = set()
    for path, _ in stamps:
        try:
            header = pydicom.dcmread(
                path, stop_before_pixels=True, specific_tags=["SeriesInstanceUID", "Rows"]
            )
            series.add(header.SeriesInstanceUID if "Rows" in header else None)
        except Exception:  # a damaged file fails by itself, and says so
            return False
        if len(series) > 1 or None in series:
            return False
    return True


def scan(source: Source) -> Dataset:
    stacks: dict[Hashable, list[Frame]] = {}
    lossy, notes = False, set()
    for path in dicom_files(source.path) if source.path.is_dir() else [source.path]:
        header = read_header(path)
        if "TransferSyntaxUID" not in header.file_meta or "SOPInstanceUID" not in header:
            raise Unusable("it lacks the header of a DICOM file, or is cut short: export it again")
        if "BitsAllocated" not in header:
            raise Unusable("it holds no picture: it is a report or a plan, or is cut short")
        count = frame_count(header)
        source.limit.add(header.Rows, header.Columns, 1, count)
        syntax, pixels = header.file_meta.TransferSyntaxUID, header.Rows * header.Columns * count
        if not (syntax.is_compressed or syntax.is_deflated) and pixels > path.stat().st_size:
            raise Unusable(TRUNCATED)
        lossy |= header.get("LossyImageCompression") == "01"
        if header.PhotometricInterpretation == "PALETTE COLOR":
            notes.add("converted from a palette to RGB")
        for frame in frames_of(path, header, count):
            # Frames with no position are a stack only with the others of their file.
            apart = path if frame.depth is None and count > 1 else None
            key = frame.shape, frame.scale.dtype, frame.orientation, frame.depth is None, apart
            stacks.setdefault(key, []).append(frame)
    planes = [plane for key, stack in enumerate(stacks.values()) for plane in _planes(key, stack)]
    return Dataset(
        source.format,
        planes,
        lossy,
        planes[0].series.lengths if len(stacks) == 1 else (),
        _FRAME_COPIES * max(plane.nbytes for plane in planes),
        tuple(notes),
    )


def _planes(key: int, frames: list[Frame]) -> Iterator[StoredPlane]:
    frames, series = _ordered(
        sorted(frames, key=lambda each: (each.instance, each.path, each.number))
    )
    y, x = (micrometres(size, "mm") for size in (*frames[0].pixel_size, 0, 0)[:2])
    series = series._replace(key=key, spacing=(series.spacing[0], y, x))
    scaled = any((frame.scale.slope, frame.scale.intercept) != (1, 0) for frame in frames)
    for position, frame in enumerate(frames):
        least, greatest = sample_range(frame.scale)
        padded = frame.padding is not None and least <= frame.padding <= greatest
        yield StoredPlane(
            *frame.shape,
            False,
            frame.scale.dtype,
            partial(frame_bands, frame),
            Metadata(native=frame, native_names=("DICOM header",)),
            no_data=frame.turned(frame.padding) if padded else None,
            series=series,
            position=position,
            value_scale=frame.scale if scaled else None,
        )


def _ordered(frames: list[Frame]) -> tuple[list[Frame], Series]:
    """Frames that come in order of acquisition, put in the order of the axes that they form."""
    first, count = frames[0], len(frames)
    if count == 1:
        return frames, Series()
    if first.depth is None:
        axis = first.stack_axis if first.path == frames[-1].path else "Q"
        step = micrometres(first.stack_step, "mm") if axis == "Z" else None
        return frames, Series(0, axis, (count,), (step, None, None))
    # A position that comes again starts the next time point, echo or weighting.
    seen: Counter[float] = Counter()
    places = []
    for frame in frames:
        depth = round(frame.depth or 0, 3)
        places.append((seen[depth], depth))
        seen[depth] += 1
    if len(set(seen.values())) > 1:
        return frames, Series(0, "T", (count,))
    step = micrometres(np.median(np.diff(sorted(seen))), "mm") if len(seen) > 1 else None
    in_order = [frames[index] for index in sorted(range(count), key=places.__getitem__)]
    return in_order, Series(0, "TZ", (count // len(seen), len(seen)), (step, None, None))
