import pytest

from minsurf_cli.errors import InputError
from minsurf_cli.files.text import read_text

TEXT = "# café\nλ: 0.06\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_unicode_form_gives_the_same_text(tmp_path, encoding, mark, line_end):
    path = tmp_path / "a.yaml"
    path.write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert read_text(path, 100) == TEXT


def test_a_legacy_comment_leaves_the_rest_readable(tmp_path):
    path = tmp_path / "a.yaml"
    path.write_bytes("# café\n".encode("cp1252") + "λ: 0.06\n".encode())
    assert read_text(path, 100) == TEXT
    path.write_bytes("# 画像、雑音\nlambda: 1\n".encode("shift_jis"))
    comment, setting = read_text(path, 100).splitlines()
    assert comment.startswith("# ") and setting == "lambda: 1"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"x" * 101, "limit of 100 bytes"),
        (b"PK\x03\x04rest", "workbook"),
        ("abc".encode("utf-16")[:-1], "save it as UTF-8"),
        (None, "No such file"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, content, words):
    path = tmp_path / "a.yaml"
    if content:
        path.write_bytes(content)
    with pytest.raises(InputError, match=f"a.yaml.*{words}"):
        read_text(path, 100)
