"""What ImageJ, OME and tifffile say of a stack, kept true when its type or shape has changed."""

import json
import re

import numpy as np

from minsurf_cli.files.images.contents import Resolution, Sheet
from minsurf_cli.files.images.tags import (
    DESCRIPTION,
    X_RESOLUTION,
    Y_RESOLUTION,
    Dialect,
    Tag,
    find,
    text,
)
from minsurf_cli.files.images.tiff.layout import IMAGEJ_BLOCKS, IMAGEJ_COUNTS, Axes, Layout

_OME_TYPES = {"float32": "float", "float64": "double"}
_NUMBER = r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?"
_PER_INCH = {
    "nm": 25.4e6,
    **dict.fromkeys(("µm", "μm", "um", "micron", "microns", r"\u00B5m", "&#181;m"), 25.4e3),
    "mm": 25.4,
}


def calibrated(description: str, dialect: Dialect, tags: tuple[Tag, ...]) -> Resolution | None:
    """The pixel size that ImageJ or OME gives in its own way, for formats that know neither."""
    if description.startswith("ImageJ="):
        unit = re.search(r"(?m)^unit=(.+)", description)
        ratios = (dialect.numbers(find(tags, code)) for code in (X_RESOLUTION, Y_RESOLUTION))
        sizes = [
            (pair[1] / pair[0], unit[1]) for pair in ratios if unit and len(pair) == 2 and pair[0]
        ]
    else:
        found = dict(reversed(re.findall(r'\sPhysicalSize(\w+)="([^"]+)"', description)))
        lengths = [axis for axis in "XY" if re.fullmatch(_NUMBER, found.get(axis, ""))]
        sizes = [(float(found[axis]), found.get(axis + "Unit", "µm")) for axis in lengths]
    dpi = [_PER_INCH[unit] / size for size, unit in sizes if size > 0 and unit in _PER_INCH]
    return Resolution(dpi[0], dpi[1]) if len(dpi) == 2 else None


def updated_tags(sheet: Sheet, layout: Layout) -> list[Tag]:
    tags = [_updated(tag, sheet, layout) for tag in layout.tags]
    if layout.axes is None:
        return tags
    old = next((tag for tag in tags if _is_shaped(tag)), None)
    return [_shaped(old, layout.axes, sheet, layout), *(tag for tag in tags if tag is not old)]


def _updated(tag: Tag, sheet: Sheet, layout: Layout) -> Tag:
    if tag.code == IMAGEJ_BLOCKS and sheet.gain != 1:
        return tag._replace(data=_imagej_blocks(tag.data, layout, sheet.gain))
    if tag.code == DESCRIPTION and tag.data.startswith(b"ImageJ=") and sheet.gain != 1:
        return text(tag.code, _imagej(tag.data, sheet.gain))
    if tag.code == DESCRIPTION and tag.data.rstrip(b"\0 \r\n").endswith(b"OME>"):
        pixels = rb"<(?:\w+:)?Pixels\s[^>]*>"
        return text(tag.code, re.sub(pixels, lambda old: _ome(old[0], sheet, layout), tag.data))
    return tag


def _is_shaped(tag: Tag) -> bool:
    json_with_shape = tag.data.startswith(b"{") and b'"shape":' in tag.data
    return tag.code == DESCRIPTION and (json_with_shape or tag.data.startswith(b"shape="))


def _shaped(old: Tag | None, axes: Axes, sheet: Sheet, layout: Layout) -> Tag:
    fields = json.loads(old.data.rstrip(b"\0")) if old and old.data.startswith(b"{") else {}
    fields.pop("truncated", None)
    page = "YX" if sheet.samples == 1 else "SYX" if layout.planar else "YXS"
    lengths = {"Y": sheet.height, "X": sheet.width, "S": sheet.samples}
    fields["shape"] = [*axes.lengths, *(lengths[name] for name in page)]
    fields["axes"] = axes.names + page
    return text(DESCRIPTION, json.dumps(fields).encode())


def _imagej(description: bytes, gain: float) -> bytes:
    """Rescale the display range, and drop a calibration of the values that no longer holds."""
    description = re.sub(rb"(?m)^(cf|c\d|vunit)=.*\n", b"", description)
    limit = f"(?m)^(min|max)=({_NUMBER})".encode()
    return re.sub(limit, lambda old: b"%s=%r" % (old[1], float(old[2]) * gain), description)


def _imagej_blocks(data: bytes, layout: Layout, gain: float) -> bytes:
    """Rescale each channel's display range. A header lists the kinds of block that follow it."""
    dialect = Dialect(layout.order)
    header, *sizes = dialect.numbers(find(layout.tags, IMAGEJ_COUNTS)) or (4,)
    kinds = np.frombuffer(data[4:header], layout.order + "u4").reshape(-1, 2)
    block = 0
    for kind, count in kinds.tolist():
        if kind == int.from_bytes(b"rang") and block < len(sizes):
            start = header + sum(sizes[:block])
            ranges = np.frombuffer(data, layout.order + "f8", sizes[block] // 8, start)
            scaled = (ranges * gain).astype(ranges.dtype).tobytes()
            return data[:start] + scaled + data[start + len(scaled) :]
        block += count
    return data


def _ome(pixels: bytes, sheet: Sheet, layout: Layout) -> bytes:
    """The opening tag of one Pixels element."""
    if sheet.dtype != layout.dtype or sheet.gain != 1:
        name = _OME_TYPES.get(sheet.dtype.name, sheet.dtype.name).encode()
        pixels = re.sub(rb"""(\s(?:Pixel)?Type=["'])\w+""", rb"\g<1>" + name, pixels)
        pixels = re.sub(rb"""\sSignificantBits=["']\d+["']""", b"", pixels)
    if layout.transposed:
        other = {b"X": b"Y", b"Y": b"X"}
        pixels = re.sub(rb"(?<=Size)[XY](?=(Unit)?=)", lambda old: other[old[0]], pixels)
    return pixels
