import pickle
import tracemalloc

import numpy as np
import pytest
import tifffile
from PIL import Image

from minsurf_cli.errors import SettingError
from minsurf_cli.files.psf import read_psf
from minsurf_cli.model.psf import MAX_SIDE


def load_kernel(path):
    return read_psf(path).weights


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


def test_a_stack_is_one_psf_and_channels_are_refused(tmp_path):
    stack, options = np.ones((2, 5, 5), "u1"), {"imagej": True, "resolution": (10, 10)}
    metadata = {"axes": "ZYX", "spacing": 0.3, "unit": "um"}
    tifffile.imwrite(tmp_path / "z.tif", stack, metadata=metadata, **options)
    psf = read_psf(tmp_path / "z.tif")
    assert psf.weights.shape == (2, 5, 5) and psf.spacing == pytest.approx((0.3, 0.1, 0.1))
    tifffile.imwrite(tmp_path / "c.tif", stack, metadata={"axes": "CYX"}, **options)
    with pytest.raises(SettingError, match="not one Z stack"):
        read_psf(tmp_path / "c.tif")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("0,1,2\n1,2,1\n2,4,2\n1,2,1\n", "first row counts 0, 1, 2"),
        ("1,1,2,1\n2,2,4,2\n3,1,2,1\n", "first column counts 1, 2, 3"),
        ("1,2,\n2,4,\n1,2,\n", "empty last column"),
    ],
)
def test_a_table_that_may_be_misread_is_doubted(tmp_path, content, words):
    (tmp_path / "k.csv").write_text(content)
    assert words in read_psf(tmp_path / "k.csv").doubts[0]


def test_a_psf_in_colour_is_doubted(tmp_path):
    Image.fromarray(np.full((3, 3, 3), [9, 5, 1], "u1")).save(tmp_path / "k.png")
    assert "averaged" in read_psf(tmp_path / "k.png").doubts[0]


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
