import logging

import numpy as np
import png
import pytest
from PIL import ImageCms

from minsurf_cli.files.images import output_suffix, read_image, start_output
from minsurf_cli.files.spool import in_memory


@pytest.fixture(scope="session")
def rewrite():
    """Pass a file through the reading and writing paths, as a restoration that changes nothing."""

    def run(source, format=None, dtype=None, data_range=None, allocate=in_memory, notes=None):
        image = read_image(source, 10**9, allocate)
        ranges = [data_range or plane.full_scale or 1.0 for plane in image.planes]
        output = start_output(image, format, dtype, ranges, allocate)
        for plane, canvas in zip(image.planes, output.canvases, strict=True):
            canvas[:, :] = plane.pixels[:, :].astype(np.float64)
        target = source.with_name("out-" + source.stem + output_suffix(source, format, dtype))
        output.write(target)
        if notes is not None:
            notes += [*image.notes, *output.notes]
        return target

    return run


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
