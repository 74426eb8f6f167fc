"""OME-Zarr stores, made and read back with zarr."""

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from minsurf_cli.errors import InputError
from minsurf_cli.files.images import inspect_image, is_dataset, read_image
from minsurf_cli.files.spool import Spool

AXES = [
    {"name": "c", "type": "channel"},
    *({"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"),
]


def add_image(group, values, version, **options):
    """Two levels. The second is left empty, so only a rebuilt pyramid can match the first."""
    scales = [[1, 500, 200, 100], [1, 1000, 400, 200]]
    levels = [
        {"path": f"s{n}", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        for n, scale in enumerate(scales)
    ]
    channels = [{"label": name, "window": {"start": 10, "end": 200}} for name in ("DAPI", "GFP")]
    ome = {"multiscales": [{"axes": AXES, "datasets": levels}], "omero": {"channels": channels}}
    group.attrs.update({"ome": ome | {"version": "0.5"}} if version == 3 else ome)
    group.create_array("s0", data=values, chunks=(1, 2, 8, 8), **options)
    half = (len(values), *(length // 2 for length in values.shape[1:]))
    group.create_array("s1", shape=half, dtype=values.dtype, chunks=(1, 2, 4, 4))


def save(path, values, version, **options):
    add_image(group := zarr.create_group(path, zarr_format=version), values, version, **options)
    return group


@pytest.mark.parametrize(("version", "options"), [(2, {}), (3, {}), (3, {"shards": (1, 4, 8, 16)})])
def test_a_store_keeps_its_layout_and_gets_a_new_pyramid(
    tmp_path, rewrite, noise, version, options
):
    values = noise(2, 4, 13, 10, dtype="u2", top=999)
    before = save(source := tmp_path / "a.zarr", values, version, **options)
    labels = before.create_group("labels").create_group("cells")
    add_image(labels, values, version)
    assert is_dataset(source)
    header = inspect_image(source, 10**4)
    assert (header.depths, header.spacing) == ([4] * 8, (0.5, 0.2, 0.1))
    output = rewrite(source, allocate=Spool(tmp_path), change=lambda plane: plane + 1)
    after = zarr.open_group(output, mode="r")
    assert output.name == "out-a.zarr" and dict(after.attrs) == dict(before.attrs)
    assert after["s0"].metadata == before["s0"].metadata
    assert_array_equal(after["s0"][:], values + 1)
    means = (values + 1)[:, :, :12].reshape(2, 2, 2, 6, 2, 5, 2).mean(axis=(2, 4, 6))
    assert_allclose(after["s1"][:], means, atol=0.5)
    assert_array_equal(after["labels/cells/s0"][:], values)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_a_change_of_type_reaches_every_document(tmp_path, rewrite, noise, version):
    save(tmp_path / "a.zarr", values := noise(2, 2, 8, 8), version)
    zarr.consolidate_metadata(tmp_path / "a.zarr")
    after = zarr.open_group(rewrite(tmp_path / "a.zarr", dtype="uint16"), mode="r")
    assert_array_equal(after["s0"][:], values.astype("u2") * 257, strict=True)
    window = after.attrs.get("ome", after.attrs)["omero"]["channels"][1]["window"]
    assert (after["s1"].dtype, window) == ("u2", {"start": 2570, "end": 51400})


def test_every_well_of_a_plate_is_restored(tmp_path, rewrite, noise):
    plate, values = zarr.create_group(tmp_path / "a.zarr", zarr_format=2), noise(2, 2, 2, 8, 8)
    for row, well in zip("AB", values, strict=True):
        add_image(plate.create_group(row).create_group("1").create_group("0"), well, 2)
    after = zarr.open_group(rewrite(tmp_path / "a.zarr", change=np.negative, dtype="float32"))
    assert_array_equal([after[f"{row}/1/0/s0"][:] for row in "AB"], -values.astype("f4"))


def test_limits_and_damage(tmp_path, noise):
    save(source := tmp_path / "a.zarr", noise(2, 2, 8, 8), 3)
    with pytest.raises(InputError, match="--max-pixels"):
        read_image(source, 255, allocate=None)
    chunk = source / "s0/c/1/0/0/0"
    chunk.write_bytes(chunk.read_bytes()[:50])
    with pytest.raises(InputError, match="damaged"):
        read_image(source, 256)


def test_a_store_with_no_image_says_so(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(4, 4), dtype="u1")
    with pytest.raises(InputError, match="no OME image"):
        read_image(tmp_path / "a.zarr", 99)
