"""TGA, PCX, QOI and other plain 8-bit formats, which imageio reads through Pillow."""

import imageio.v3 as imageio
from PIL import Image

from minsurf_cli.arrays import Array
from minsurf_cli.files.images.dataset import Dataset, Metadata, Resolution
from minsurf_cli.files.images.formats.pillow import MODES, is_grey
from minsurf_cli.files.images.source import Source, Unusable, picture, read_exactly

_DECODER_BYTES_PER_PIXEL = 16


def scan(source: Source) -> Dataset:
    file = source.file
    if source.format == "sgi" and read_exactly(file, 3, 1) != b"\1":
        raise Unusable("16-bit SGI files cannot be read at their depth: export it as TIFF or PNG")
    # Opened first as the one format, since imageio lets Pillow try every decoder that it has.
    file.seek(0)
    Image.init()
    header = Image.OPEN[source.format.upper()][0](file, "")
    source.limit.add(header.height, header.width)
    samples = (1 if is_grey(header) else 3) + header.has_transparency_data

    def decode() -> Array:
        return imageio.imread(source.whole(), plugin="pillow", index=0, mode=MODES[samples])

    x, y = header.info.get("dpi", (0, 0))
    metadata = Metadata(resolution=Resolution(x, y) if x and y else None)
    plane = picture((header.height, header.width, samples), 8, decode, metadata)
    decoder_bytes = _DECODER_BYTES_PER_PIXEL * header.height * header.width
    return Dataset(source.format, [plane], decoder_bytes=decoder_bytes)
