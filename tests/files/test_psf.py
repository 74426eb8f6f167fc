import pickle
import tracemalloc

import numpy as np
import pytest
import tifffile
from PIL import Image

from minsurf_cli.errors import SettingError
from minsurf_cli.files.psf import load_kernel
from minsurf_cli.model.psf import MAX_SIDE
from minsurf_cli.settings.blur import parse_blur

WEIGHTS = np.array([[0, 10, 25], [5, 40, 20]])


@pytest.mark.parametrize(
    "content",
    [
        b"0,1,2.5\n0.5,4,2\n",
        b"\xef\xbb\xbf0;1;2,5;\r\n;;;\r\n0,5;4;2;\r\n",
        b'sep=,\n0,1,"2,5"\n"0,5",4,2',
        b"# saved, with a header\n  0.0e0   1  2.5\n  5e-1   4  2  \n",
        "0\t1\t2,5\n0,5\t4\t2\n".encode("utf-16"),
    ],
)
def test_a_table_in_any_form_gives_the_same_kernel(tmp_path, content):
    path = tmp_path / "k.CSV"
    path.write_bytes(content)
    np.testing.assert_allclose(load_kernel(path), WEIGHTS / 100)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("k.npy", lambda path: np.save(path, np.asfortranarray(WEIGHTS[..., None], ">f4"))),
        ("k.png", lambda path: Image.fromarray(WEIGHTS.astype("u2") * 300).save(path)),
        ("k.bmp", lambda path: Image.fromarray(WEIGHTS.astype("u1")).convert("RGB").save(path)),
        ("k.tif", lambda path: tifffile.imwrite(path, WEIGHTS.astype("f4") / 8)),
    ],
)
def test_arrays_and_images_are_normalised_and_not_flipped(tmp_path, name, save):
    save(tmp_path / name)
    np.testing.assert_allclose(load_kernel(tmp_path / name), WEIGHTS / 100)


def test_a_formula_needs_no_file():
    np.testing.assert_allclose(load_kernel(parse_blur("motion(3,0)")), [[1 / 3] * 3])


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("k.csv", b"", "is empty"),
        ("k.csv", b"0,0\n0,0\n", "is empty"),
        ("k.csv", b"1,nan\n", "NaN"),
        ("k.csv", b"1,2\n3\n", "line 2 has 1 numbers"),
        ("k.csv", b"#NUM!,2\n1,2\n", "line 1: '#NUM!' is not a number"),
        ("k.csv", b"x,y\n1,2\n", "line 1: 'x' is not a number"),
        ("k.csv", b"0,1,2\n0.25,0.5,0.25\n", "no header"),
        ("k.csv", b"0,25\n0,5\n0,25\n", "use decimal points"),
        ("k.npy", b"", "numpy.save"),
        ("k.png", b"", "cannot use"),
        ("k.csv", None, "not a file"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, name, content, words):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(SettingError, match=words) as caught:
        load_kernel(tmp_path / name)
    assert name in str(caught.value)


def test_a_stack_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "k.tif", np.ones((2, 5, 5), "u1"), photometric="minisblack")
    with pytest.raises(SettingError, match="2 planes"):
        load_kernel(tmp_path / "k.tif")


def test_a_pickle_is_never_run(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return (tmp_path / "ran").mkdir, ()

    np.save(tmp_path / "objects.npy", np.array([MakesAFolder()]), allow_pickle=True)
    (tmp_path / "bare.npy").write_bytes(pickle.dumps(MakesAFolder()))
    for name in ("objects.npy", "bare.npy"):
        with pytest.raises(SettingError, match="plain numbers"):
            load_kernel(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("k.npy", lambda path, side: np.lib.format.open_memmap(path, "w+", "f4", (side, side))),
        ("k.png", lambda path, side: Image.new("L", (side, side), 1).save(path)),
        ("tall.csv", lambda path, side: path.write_text(("1," * 999 + "1\n") * side)),
        ("wide.csv", lambda path, side: path.write_text(("1," * side + "1\n") * 999)),
    ],
)
def test_a_kernel_past_the_limit_is_refused_before_it_is_loaded(tmp_path, name, save):
    import minsurf_cli.files.images  # noqa: F401  so that importing it is not counted

    save(tmp_path / name, MAX_SIDE + 1)
    tracemalloc.start()
    try:
        with pytest.raises(SettingError, match=f"limit of {MAX_SIDE}"):
            load_kernel(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < MAX_SIDE**2
    finally:
        tracemalloc.stop()
