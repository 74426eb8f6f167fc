"""A table for a terminal."""

import unicodedata
from collections.abc import Collection, Sequence

_WIDEST = 40


def aligned(rows: Sequence[Sequence[str]], to_the_right: Collection[int] = ()) -> list[str]:
    """The rows as lines. A very long cell ends its line, so that it pads no other row."""
    widths = [
        max((width for width in map(_width, column) if width <= _WIDEST), default=0)
        for column in zip(*rows, strict=True)
    ]
    lines = []
    for row in rows:
        line = ""
        for index, (cell, width) in enumerate(zip(row, widths, strict=True)):
            padding = " " * (width - _width(cell))
            line += padding + cell if index in to_the_right else cell + padding
            if _width(cell) > width:
                lines.append(line)
                line = " " * (sum(widths[: index + 1]) + 2 * index)
            line += "  "
        lines.append(line.rstrip())
    return [line for line in lines if line]


def _width(text: str) -> int:
    """In a terminal, a Chinese character takes two columns and a combining accent none."""
    if text.isascii():
        return len(text)
    letters = (letter for letter in text if not unicodedata.combining(letter))
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in letters)
