import logging

import numpy as np
import png
import pytest
import tifffile
from PIL import ImageCms

from minsurf_cli.errors import InputError
from minsurf_cli.files.images import inspect_image, output_suffix, read_image, start_output
from minsurf_cli.files.spool import in_memory


@pytest.fixture(scope="session")
def rewrite():
    """Pass a file through the reading and writing paths, as a restoration that changes nothing."""

    def run(
        source, format=None, dtype=None, data_range=None, allocate=in_memory, notes=None, **options
    ):
        """`to` is the output's path, and `change` is applied to each plane's values."""
        bilevel, change = options.get("bilevel", False), options.pop("change", lambda same: same)
        suffix = output_suffix(source, format, dtype, bilevel)
        target = options.pop("to", source.with_name("out-" + source.stem + suffix))
        image = read_image(source, 10**9, allocate)
        ranges = [data_range or plane.full_scale or 1.0 for plane in image.planes]
        output = start_output(image, format, dtype, ranges, allocate, target.name, **options)
        for plane, canvas in zip(image.planes, output.canvases, strict=True):
            canvas[:, :] = change(plane.pixels[:, :].astype(np.float64))
        target.parent.mkdir(exist_ok=True)
        output.write(target)
        if notes is not None:
            notes += [*image.notes, *output.notes]
        return target

    return run


@pytest.fixture(scope="session")
def holds_limits():
    """Check that a file is refused when it is cut short, and when it is past the pixel limit."""

    def check(path, cuts=(0.1, 0.5, 0.8)):
        pixels = sum(height * width for height, width, _ in inspect_image(path, 10**9).shapes)
        with pytest.raises(InputError, match="--max-pixels"):
            read_image(path, pixels - 1, allocate=None)
        whole = path.read_bytes()
        for share in cuts:
            path.write_bytes(whole[: int(share * len(whole))])
            assert output_suffix(path)
            with pytest.raises(InputError, match=path.name):
                read_image(path, 10**9)
        path.write_bytes(whole)

    return check


@pytest.fixture(scope="session")
def pixels_of():
    """The colour channels that restoration would be given, plane by plane."""
    return lambda path: [plane.pixels[:, :] for plane in read_image(path, 10**9).planes]


@pytest.fixture(scope="session")
def noise():
    def make(*shape, dtype="uint8", top=None):
        top = top or (1 if np.dtype(dtype).kind == "f" else np.iinfo(dtype).max)
        values = np.random.default_rng(shape).uniform(0, top, shape)
        return (values if np.dtype(dtype).kind == "f" else values.round()).astype(dtype)

    return make


@pytest.fixture(scope="session")
def pypng():
    """A PNG as a pure-Python decoder sees it: its samples, and the value of white."""

    def read(path):
        width, height, rows, info = png.Reader(bytes=path.read_bytes()).asDirect()
        samples = np.array([list(row) for row in rows]).reshape(height, width, -1)
        return samples, 2 ** info["bitdepth"] - 1

    return read


@pytest.fixture(scope="session")
def srgb():
    return ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.fixture(autouse=True)
def small_bands(monkeypatch):
    """Make small images take the many-band paths that large ones do."""
    monkeypatch.setattr("minsurf_cli.spans._STRIP_SAMPLES", 150)


@pytest.fixture
def no_complaints(caplog):
    """Fail if another reader has anything to say of the files that it is given."""
    yield
    assert [r.message for r in caplog.get_records("call") if r.levelno >= logging.WARNING] == []


@pytest.fixture(scope="session")
def ome_files():
    """Save a (C, Z, Y, X) array of bytes as Bio-Formats does, with one file for each channel."""

    def save(folder, values, companion=False, order=None):
        channels, depth, height, width = values.shape
        order = order or range(depth)
        uuids = [f"urn:uuid:00000000-0000-4000-8000-00000000000{n}" for n in range(channels + 1)]
        pages = "".join(
            f'<TiffData FirstC="{c}" FirstZ="{z}" FirstT="0" IFD="{page}" PlaneCount="1">'
            f'<UUID FileName="s_c{c}.ome.tif">{uuids[c]}</UUID></TiffData>'
            for c in range(channels)
            for page, z in enumerate(order)
        )
        image = (
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" '
            f'SizeX="{width}" SizeY="{height}" SizeZ="{depth}" SizeC="{channels}" SizeT="1" '
            'PhysicalSizeX="0.2" PhysicalSizeY="0.2" PhysicalSizeZ="0.5">'
            + "".join(f'<Channel ID="Channel:0:{c}" SamplesPerPixel="1"/>' for c in range(channels))
            + f"{pages}</Pixels></Image>"
        )

        def document(uuid, body):
            schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
            return f'<?xml version="1.0"?><OME xmlns="{schema}" UUID="{uuid}">{body}</OME>'

        if companion:
            (folder / "s.companion.ome").write_text(document(uuids[-1], image))
            image = f'<BinaryOnly MetadataFile="s.companion.ome" UUID="{uuids[-1]}"/>'
        paths = [folder / f"s_c{c}.ome.tif" for c in range(channels)]
        for path, uuid, stack in zip(paths, uuids, values, strict=False):
            options = {"description": document(uuid, image), "metadata": None, "ome": False}
            tifffile.imwrite(path, stack[list(order)], photometric="minisblack", **options)
        return paths

    return save
