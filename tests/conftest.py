import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def shared_data():
    """Third-party images that cannot be shipped, from the folder that MINSURF_TEST_DATA names."""
    folder = os.environ.get("MINSURF_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("MINSURF_TEST_DATA names no folder of third-party test images")
    return Path(folder).resolve()
