"""Point-spread functions from a formula, a table of numbers, a `.npy` array or an image."""

import re
import sys
from itertools import islice
from pathlib import Path

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.errors import InputError, SettingError
from minsurf_cli.files.tables import parse_number, read_lines, split_lines
from minsurf_cli.model.psf import MAX_SIDE, check_size, normalise
from minsurf_cli.settings.blur import BlurFormula

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
# A comment, or a spreadsheet's note of its separator. An error cell such as #NUM! is neither.
_REMARK = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|sep=)")


def load_kernel(blur: BlurFormula | Path) -> Array:
    """The 2-D kernel that `blur` names, summing to 1."""
    if isinstance(blur, BlurFormula):
        return blur.kernel()
    name = f"the PSF {blur}"
    if not blur.is_file():
        raise SettingError(
            f"{name} is not a file: check the path (in a config, it is relative to the config)"
        )
    suffix = blur.suffix.lower()
    read = (
        _read_array
        if suffix == ".npy"
        else _read_grid
        if suffix in _TABLE_SUFFIXES
        else _read_picture
    )
    try:
        return normalise(read(blur, name), name)
    except InputError as error:
        raise SettingError(f"cannot use {name}: {error}") from None


def _read_array(path: Path, name: str) -> Array:
    try:
        # A map takes no memory until it is read, and cannot hold a pickle.
        mapped = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # NumPy's header parser raises many kinds on a damaged file
        raise InputError(f"{error}; save an array of plain numbers with numpy.save") from None
    return mapped.squeeze() if mapped.ndim > 2 else mapped


def _read_picture(path: Path, name: str) -> Array:
    from minsurf_cli.files.images import inspect_image, read_image

    shapes = inspect_image(path, sys.maxsize).shapes
    if len(shapes) != 1:
        raise InputError(f"it holds {len(shapes)} planes: save the one in focus by itself")
    check_size(shapes[0][:2], name)
    pixels = read_image(path, sys.maxsize).planes[0].pixels
    return pixels[:, :].mean(axis=2, dtype=np.float64)


def _read_grid(path: Path, name: str) -> Array:
    separator = _grid_separator(path, name)
    lines = ("" if _REMARK.match(line) else line for line in read_lines(path))
    rows: list[Array] = []
    for line, cells in split_lines(path, lines, separator):
        while not cells[-1].strip():
            cells.pop()
        check_size((len(rows) + 1, len(cells)), name)
        if rows and len(cells) != len(rows[0]):
            raise InputError(
                f"line {line} has {len(cells)} numbers and the first row {len(rows[0])}: "
                "give every row the same length"
            )
        try:
            rows.append(np.array([parse_number(cell) for cell in cells]))
        except ValueError as error:
            raise InputError(
                f"line {line}: {error}: keep only the weights, with no header, index or empty cell"
            ) from None
    grid = np.array(rows)
    if (
        len(grid) > 1
        and (grid[0] == np.arange(grid.shape[1])).all()
        and 0.99 < grid[1:].sum() < 1.01 < grid[0].sum()
    ):
        raise InputError("its first row numbers the columns: save it with no header")
    return grid


def _grid_separator(path: Path, name: str) -> str:
    """One quick pass, which also refuses too many rows before any is parsed."""
    kept = (line for line in read_lines(path) if re.search(r"\d", line) and not _REMARK.match(line))
    counts = dict.fromkeys(";\t, ", 0)
    rows = decimal_commas = 0
    for line in islice(kept, MAX_SIDE + 1):
        rows += 1
        decimal_commas += bool(re.fullmatch(r"0,\d\d+|\d,\d+[eE]-\d+", line.strip()))
        counts = {mark: count + line.strip().count(mark) for mark, count in counts.items()}
    if rows > MAX_SIDE:
        raise SettingError(
            f"{name} has more rows than the limit of {MAX_SIDE}: crop it round its centre"
        )
    separator = next((mark for mark, count in counts.items() if count), ",")
    if separator == "," and decimal_commas and counts[","] <= rows:
        raise InputError("its commas could part two columns or mark decimals: use decimal points")
    return separator
