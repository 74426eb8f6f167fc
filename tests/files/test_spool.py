import subprocess
import sys

import numpy as np
import psutil
import pytest

from minsurf_cli.files.spool import DiskRaster, Spool


def test_windows_behave_as_an_arrays_do(tmp_path):
    rng = np.random.default_rng(0)
    raster, array = DiskRaster((17, 13, 3), "i2", tmp_path), np.zeros((17, 13, 3), "i2")

    def window(step):
        ends = [None, *range(-4, 20)]
        return tuple(slice(*rng.choice(ends, 2), step) for _ in range(2))

    for _ in range(300):
        written, read = window(None), window(rng.choice([None, 2, 3]))
        raster[written] = array[written] = rng.integers(-999, 999, array[written].shape)
        np.testing.assert_array_equal(raster[read], array[read])
    np.testing.assert_array_equal(raster[:, :], array)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(sys.platform == "win32", reason="counts file descriptors")
def test_many_rasters_share_one_descriptor_and_give_it_back(tmp_path):
    before = psutil.Process().num_fds()
    spool = Spool(tmp_path)
    rasters = [spool((2, 3, 1), "u2") for _ in range(2000)]
    for number, raster in enumerate(rasters):
        raster[:, :] = number
    assert psutil.Process().num_fds() <= before + 1
    assert [raster[1:, 2:].item() for raster in rasters] == list(range(2000))
    del spool, rasters, raster
    assert psutil.Process().num_fds() <= before


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files")
def test_no_room_on_disk_is_an_error_and_not_a_crash(tmp_path):
    script = """
import resource, sys
from minsurf_cli.files.spool import DiskRaster
raster = DiskRaster((100, 100, 1), "u1", sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
try:
    raster[:, :] = 1
except OSError:
    sys.exit(7)
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path]).returncode == 7
