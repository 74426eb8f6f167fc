import csv
import io
import math
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from minsurf_cli.errors import InputError
from minsurf_cli.files.tables import MAX_LINE, format_row, parse_number, read_table

FORMULAS = ["=1+1.png", "+a.png", "-a.png", "@SUM(1).png", "\t=1.png", " =1.png", "-1+1", "＝1.png"]
PIECES = [*"=+-@' \t\r\n\",;\\a1é", "\udce9", "udce9", "u005c"]


def rows_of(tmp_path, content, required=()):
    path = tmp_path / "t.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_table(path, required))


@pytest.mark.parametrize("name", FORMULAS)
def test_formula_like_text_is_guarded(name):
    assert next(csv.reader([format_row([name])])) == ["'" + name]


def test_numbers_and_plain_text_are_left_alone():
    line = format_row([-1.5, "-2e-05", 3, None, True, "a=b.png", "G(21,0.6)"])
    assert line == '-1.5,-2e-05,3,,true,a=b.png,"G(21,0.6)"\n'


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=6).map("".join) | st.text(max_size=8))
def test_any_text_comes_back_exactly(tmp_path_factory, text):
    content = format_row(["name", "n"]) + format_row([text, 1])
    assert rows_of(tmp_path_factory.getbasetemp(), content) == [{"name": text, "n": "1"}]


def test_an_undecodable_file_name_survives_in_valid_utf8(tmp_path):
    name = os.fsdecode(b"caf\xe9.png")
    assert rows_of(tmp_path, "image\n" + format_row([name])) == [{"image": name}]


@pytest.mark.parametrize("drops_guard", [False, True])
@pytest.mark.parametrize("name", ["=1+1.png", "-a.png", "'quoted.png"])
def test_a_name_matches_after_a_spreadsheet_saved_it(tmp_path, name, drops_guard):
    [cell] = next(csv.reader([format_row([name])]))
    saved = io.StringIO()
    csv.writer(saved, delimiter=";").writerows([["image", "n"], [cell[drops_guard:], 1]])
    assert rows_of(tmp_path, saved.getvalue())[0]["image"] == name


@pytest.mark.parametrize(
    "content",
    [
        'image,time_s\n"é,1.png",0.5\n',
        '\ufeff"Image";"Time S"\r\n;\r\né,1.png;0.5\r\n;\r\n',
        "image\ttime_s\ré,1.png\t0.5".encode("utf-16"),
        "sep=;\nimage;time_s;\né,1.png;0.5;\n".encode("cp1252"),
        'Results, May\n\n image , time_s \n  \n "é,1.png", 0.5 \n\n',
    ],
)
def test_spreadsheet_forms_read_as_the_clean_file(tmp_path, content):
    assert rows_of(tmp_path, content, ["image"]) == [{"image": "é,1.png", "time_s": "0.5"}]


def test_rows_know_their_line_and_short_ones_are_padded(tmp_path):
    first, second = rows_of(tmp_path, 'image,note\n\na,"two\nlines"\nb\n')
    assert (first.line, second.line, second["note"]) == (3, 5, "")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("name,snr\na,1\n", "no column named image"),
        ("image,snr,SNR\na,1,2\n", "two columns are named snr"),
        ("image,snr\na,1,5\n", "line 2: 3 cells under 2 columns"),
        ('image,snr\n"a,1\nb,2\n', "line 2: .*check the quotes"),
        pytest.param("image\n" + "x" * (MAX_LINE + 1), "past the limit", id="long line"),
    ],
)
def test_a_broken_table_is_refused(tmp_path, content, words):
    with pytest.raises(InputError, match=f"t.csv.*{words}"):
        rows_of(tmp_path, content, ["image"])


def test_numbers_as_spreadsheets_write_them():
    cells = ["1,5", " 1.5E+01 ", "−2", "１２", "Inf", ",5"]
    assert list(map(parse_number, cells)) == [1.5, 15, -2, 12, math.inf, 0.5]
    for cell in ["", "1_0", "1,234.5", "5%", "#NUM!"]:
        with pytest.raises(ValueError, match="not a number"):
            parse_number(cell)
