"""Real ImageJ and Bio-Formats open our TIFFs. `make viewers` runs this; it needs a JDK."""

import json
import os
import subprocess
from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import tifffile

pytestmark = pytest.mark.skipif(not os.environ.get("MINSURF_VIEWERS"), reason="run `make viewers`")


def dump(viewer, paths):
    """For each path, each image that the viewer finds: (sizes XYCZT, voxel X, voxel Z, sum)."""
    jars = [os.environ.get("IMAGEJ_JAR", "/usr/share/java/ij.jar"), os.environ["BIOFORMATS_JAR"]]
    java = [
        "java",
        "-Djava.awt.headless=true",
        "-XX:TieredStopAtLevel=1",
        "-cp",
        os.pathsep.join(jars),
    ]
    command = [*java, Path(__file__).with_name("Dump.java"), viewer, *paths]
    found = defaultdict(list)
    for line in subprocess.check_output(command, text=True).splitlines():
        path, tab, image = line.partition("\t")
        if tab:
            found[Path(path)].append(json.loads(image))
    return found


def plus_one(plane):
    return plane + 1


@pytest.mark.parametrize("viewer", ["imagej", "bioformats"])
def test_what_a_viewer_reads_it_reads_again_restored(tmp_path, rewrite, noise, viewer):
    kinds = {
        "grey": ((20, 24), {}),
        "rgb": ((20, 24, 3), {"photometric": "rgb"}),
        "planar": ((3, 20, 24), {"photometric": "rgb", "planarconfig": "separate"}),
        "pages": ((2, 20, 24, 3), {"photometric": "rgb", "metadata": None}),
        "ome": ((2, 2, 20, 24), {"ome": True, "metadata": {"axes": "ZCYX", "PhysicalSizeZ": 2}}),
        "hyperstack": (
            (2, 3, 2, 20, 24),
            {"imagej": True, "resolution": (5, 5), "metadata": {"unit": "um", "spacing": 0.5}},
        ),
    }
    cases = []
    for kind, dtype, compression in product(kinds, ("u1", "u2", "f4"), (None, "lzw")):
        shape, options = kinds[kind]
        values = noise(*shape, top=200).astype(dtype)
        source = tmp_path / f"{kind}-{dtype}-{compression}.tif"
        tifffile.imwrite(source, values, compression=compression, **options)
        cases.append((source, rewrite(source, change=plus_one), values))
    found = dump(viewer, [path for case in cases for path in case[:2]])
    readable = [case for case in cases if [i[3] for i in found[case[0]]] == [case[2].sum()]]
    assert len(readable) >= 20
    for source, output, values in readable:
        assert found[output] == [[*found[source][0][:3], values.sum() + values.size]], output.name


def test_imagej_opens_its_rgb_stack_at_another_depth(tmp_path, rewrite, noise):
    values = noise(2, 20, 24, 3)
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, metadata={"axes": "ZYXS"})
    gains = {"uint16": 257, "float32": 1}
    outputs = [rewrite(tmp_path / "a.tif", dtype=d, to=tmp_path / f"{d}.tif") for d in gains]
    found = dump("imagej", outputs)
    for output, gain in zip(outputs, gains.values(), strict=True):
        assert found[output] == [[[24, 20, 3, 2, 1], 1, 1, gain * int(values.sum())]]


def test_bioformats_shows_an_outputs_own_pixels(tmp_path, rewrite, noise, ome_files):
    values, expected = noise(2, 3, 20, 24, top=200), {}
    for name, part, companion in [("one", 1, False), ("set", 2, False), ("companion", 2, True)]:
        (folder := tmp_path / name).mkdir()
        sources = ome_files(folder, values[:part], companion)
        expected[rewrite(sources[0], change=plus_one)] = values[:1] + 1
        for source in sources:
            output = rewrite(source, change=plus_one, to=folder / "out" / source.name)
            expected[output] = values[:part] + 1
    found = dump("bioformats", expected)
    for output, pixels in expected.items():
        assert found[output] == [[[24, 20, len(pixels), 3, 1], 0.2, 0.5, pixels.sum()]], output


def test_bioformats_finds_a_vendors_file_in_its_ome_tiff(tmp_path, rewrite, shared_data):
    folder = shared_data / "more-formats"
    sources = [path for kind in ("czi", "nd2", "lsm") for path in (folder / kind).iterdir()]
    outputs = [rewrite(source, to=tmp_path / f"{source.stem}.ome.tif") for source in sources]
    found = dump("bioformats", [*sources, *outputs])
    in_imagej = dump("imagej", outputs)
    for source, output in zip(sources, outputs, strict=True):
        ((sizes, x, z, total),), (after,) = found[source], found[output]
        assert (after[0], after[3]) == (sizes, total), source.name
        assert np.isclose(after[1], x) and (sizes[3] == 1 or np.isclose(after[2], z))
        assert in_imagej[output][0][3] == total
