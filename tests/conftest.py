import os
from pathlib import Path

import pytest

from minsurf_cli.solvers import native


@pytest.fixture(scope="session")
def shared_data():
    """Third-party images that cannot be shipped, from the folder that MINSURF_TEST_DATA names."""
    folder = os.environ.get("MINSURF_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("MINSURF_TEST_DATA names no folder of third-party test images")
    return Path(folder).resolve()


@pytest.fixture
def compiled():
    if not native.is_available():
        pytest.skip("the C extension is not built, or is hidden by MINSURF_NO_NATIVE")


@pytest.fixture(scope="session")
def photo():
    """Grey and colour photographs as floats: photo(height, width) or photo(height, width, 3)."""
    from skimage import data

    grey, colour = data.camera()[60::2, 160::2], data.astronaut()[20::2, 130::2]
    return lambda *shape: (grey if len(shape) == 2 else colour)[: shape[0], : shape[1]] * 1.0
