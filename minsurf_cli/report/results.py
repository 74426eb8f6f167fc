"""A results table, or a baseline made from one, with its cells read as numbers."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from minsurf_cli.errors import InputError
from minsurf_cli.files.tables import Row, parse_number, read_table
from minsurf_cli.files.text import printable

Key = tuple[str, str]

# A spreadsheet writes a truth value in its own language.
_TRUE = ("true", "1", "yes", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "истина")
_FALSE = ("false", "0", "no", "falsch", "faux", "falso", "onwaar", "ложь")
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|average|avg|mean|median|min|max|count|summe|gesamt|ergebnis"
    r"|mittelwert|somme|moyenne|suma|promedio|media|totale|totaal|итого|среднее|合計|总计)\W*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class ResultRow:
    """One image under one run."""

    cells: Row
    source: Path

    @property
    def key(self) -> Key:
        return self.cells["image"], self.cells.get("run", "")

    @property
    def status(self) -> str:
        return self.cells.get("status", "ok").lower()

    def number(self, column: str) -> float | None:
        """None for a cell that is absent, empty or NaN. `converged` reads as 1 or 0."""
        cell = self.cells.get(column, "")
        if cell in ("", "NA"):
            return None
        try:
            value = _PARSERS.get(column, parse_number)(cell)
        except ValueError as error:
            raise InputError(
                f"{self.source}, line {self.cells.line}: {column} {error}: correct that cell"
            ) from None
        return None if math.isnan(value) else value


def read_results(path: Path) -> dict[Key, ResultRow]:
    results: dict[Key, ResultRow] = {}
    for row in read_table(path, required=["image"]):
        if _is_summary(row):
            continue
        result = ResultRow(row, path)
        if not row["image"]:
            raise InputError(f"{path}, line {row.line}: the row names no image: remove it")
        if (first := results.setdefault(result.key, result)) is not result:
            raise InputError(
                f"{path}, lines {first.cells.line} and {row.line}: both are for "
                f"{label(result.key)}: remove one"
            )
    return results


def _is_summary(row: Row) -> bool:
    """Whether this is a line of totals or means, which someone added in a spreadsheet."""
    if row.get("status", "").lower() in ("ok", "failed"):
        return False
    # Without a status column, only the word tells it from an image whose name has no suffix.
    return bool(_SUMMARY.fullmatch(row["image"])) or ("status" in row and "." not in row["image"])


def label(key: Key) -> str:
    image, run = map(printable, key)
    return f"{image} [{run}]" if run else image


def _truth(cell: str) -> float:
    if cell.lower() not in _TRUE + _FALSE:
        raise ValueError(f"{cell!r} is neither true nor false")
    return float(cell.lower() in _TRUE)


def _count(cell: str) -> float:
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
        raise ValueError(f"{cell!r} could hold decimals or a thousands separator")
    return parse_number(cell)


_PARSERS = {"converged": _truth, "iterations": _count}
