"""However a mask was drawn and saved, its strokes are what is read."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from minsurf_cli.files.images import read_mask

STROKES = np.zeros((40, 50), bool)
STROKES[5:30, 11:14] = STROKES[20:23, 3:45] = True
WHITE = STROKES * np.uint8(255)
BLACK = np.zeros_like(WHITE)


def picture(*channels, **options):
    return lambda path: Image.fromarray(np.dstack(channels).squeeze()).save(path, **options)


def inverting_palette(path):
    made = Image.fromarray(WHITE)
    made.putpalette(np.repeat(range(255, -1, -1), 3).tolist())
    made.save(path)


SAVERS = {
    "inverting_lut.png": inverting_palette,
    "plain.png": picture(WHITE),
    "ones.png": picture(STROKES.astype("uint8")),
    "boolean.tif": lambda path: tifffile.imwrite(path, STROKES),
    "inverting_lut.tif": lambda path: tifffile.imwrite(path, WHITE, photometric="miniswhite"),
    "black_on_transparent.png": picture(BLACK, BLACK, BLACK, WHITE),
    "on_transparent_white.png": picture(~WHITE, ~WHITE, ~WHITE, WHITE),
    "opaque.png": picture(WHITE, BLACK, BLACK, ~BLACK),
    "erased_from_black.png": picture(BLACK, ~WHITE),
    "lossy.jpg": picture(WHITE, quality=75),
    "dim.jpg": picture(WHITE // 3, quality=90),
    "lossy.webp": picture(WHITE, WHITE, WHITE, quality=80),
}


@pytest.mark.parametrize("name", SAVERS)
def test_the_strokes_are_read(tmp_path, name):
    SAVERS[name](tmp_path / name)
    (mask,) = read_mask(tmp_path / name, 10**9)
    assert mask.dtype == bool
    np.testing.assert_array_equal(mask[:, :], STROKES[..., None])
