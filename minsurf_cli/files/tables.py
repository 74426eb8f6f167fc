"""CSV tables: written so that a spreadsheet runs nothing, read as a spreadsheet saves them."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, zip_longest
from pathlib import Path

from minsurf_cli.errors import InputError
from minsurf_cli.files.text import open_text

MAX_LINE = 1_000_000
_SEPARATORS = ",;\t"
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?|nan)", re.I | re.A)
# A byte of a file name that is not UTF-8 is written as \udcXX, so the table stays valid UTF-8.
_ESCAPE_BODY = r"u(dc[89a-f][0-9a-f]|005c)"
_ESCAPED = re.compile(rf"\\{_ESCAPE_BODY}")
_TO_ESCAPE = re.compile(rf"[\udc80-\udcff]|\\(?={_ESCAPE_BODY})")


class Row(dict[str, str]):
    """The cells of one line, by lower-case column name."""

    line: int


def format_row(cells: Iterable[object]) -> str:
    """One CSV line, with its line end. None is an empty cell."""
    return ",".join(map(_format_cell, cells)) + "\n"


def read_table(path: Path, required: Collection[str] = ()) -> Iterator[Row]:
    """The rows below the header, one at a time, undoing what `format_row` does.

    The header is the first line that names every `required` column, so a title may precede it.
    """
    lines = read_lines(path)
    header_line, separator, columns = _find_header(path, lines, required)
    for line, cells in split_lines(path, lines, separator, header_line + 1):
        if any(cell.strip() for cell in cells[len(columns) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {len(columns)} columns: "
                f"put quotes round any cell that holds {separator!r}"
            )
        pairs = zip_longest(columns, map(_parse_cell, cells), fillvalue="")
        row = Row((column, cell) for column, cell in pairs if column)
        row.line = line
        yield row


def read_lines(path: Path) -> Iterator[str]:
    """Lines with their ends kept, never more than `MAX_LINE` characters in memory."""
    with open_text(path, newline="") as stream:
        while line := stream.readline(MAX_LINE + 1):
            if len(line) > MAX_LINE:
                raise InputError(
                    f"{path} has a line past the limit of {MAX_LINE:,} characters: "
                    "is it the right file?"
                )
            yield line


def split_lines(
    path: Path, lines: Iterable[str], separator: str, first: int = 1
) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each line that is not blank."""
    # Strict, or one stray quote would silently swallow every row below it.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = first
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield line, cells
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}: check the quotes on that line") from None


def parse_number(cell: str) -> float:
    """A number with a decimal point or comma. Raises ValueError."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("∞", "inf")
    plain = cell.strip().replace(",", ".")
    if not _NUMBER.fullmatch(plain):
        raise ValueError(f"{cell[:40]!r} is not a number")
    return float(plain)


def _find_header(
    path: Path, lines: Iterator[str], required: Collection[str]
) -> tuple[int, str, list[str]]:
    lacking = list(required)
    number = 0
    for number, line in enumerate(lines, 1):
        separator = max(_SEPARATORS, key=line.count)
        columns = [_column_name(cell) for cell in line.split(separator)]
        absent = [name for name in required if name not in columns]
        lacking = min(lacking, absent, key=len)
        if absent or not any(columns) or columns[0].startswith("sep="):
            continue
        _, cells = next(split_lines(path, chain([line], lines), separator, number))
        columns = [_column_name(cell) for cell in cells]
        if twice := [name for name in columns if name and columns.count(name) > 1]:
            raise InputError(f"{path}, line {number}: two columns are named {twice[0]}: remove one")
        return number, separator, columns
    if number and lacking:
        raise InputError(
            f"{path} has no column named {' or '.join(lacking)}: is it the right file?"
        )
    raise InputError(f"{path} is empty: it needs a line of column names, then the rows")


def _column_name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().strip('"\ufeff').strip().lower())


def _needs_guard(text: str) -> bool:
    """Whether a spreadsheet would run `text`, or reading it back would trim it."""
    formula_like = text.startswith(tuple("=+-@'＝＋－＠")) and not _NUMBER.fullmatch(text)
    return formula_like or text != text.strip()


def _format_cell(value: object) -> str:
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value).lower()
    text = _TO_ESCAPE.sub(lambda match: f"\\u{ord(match[0]):04x}", str(value))
    if _needs_guard(text):
        text = "'" + text
    if re.search(f'[{_SEPARATORS}"\r\n]', text):
        text = '"' + text.replace('"', '""') + '"'
    return text


def _parse_cell(cell: str) -> str:
    # Some spreadsheets keep the guard when they save and some drop it: both give the same text.
    text = cell[1:] if cell.startswith("'") and _needs_guard(cell[1:]) else cell.strip()
    return _ESCAPED.sub(lambda match: chr(int(match[1], 16)), text) if "\\" in text else text
