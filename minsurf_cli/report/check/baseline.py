"""The baseline that accepting new results leaves."""

from minsurf_cli.files.tables import format_row
from minsurf_cli.report.check.regression import MEASURES, Comparison

_JUDGED = {"status", *(measure.column for measure in MEASURES)}


def updated_baseline(comparison: Comparison) -> str:
    """The new rows as CSV. A column that someone added to the old baseline keeps its cells."""
    rows = []
    for pair in comparison.pairs:
        if pair.after:
            old = pair.before.cells.items() if pair.before else ()
            added = {name: cell for name, cell in old if name not in _JUDGED}
            rows.append(pair.after.cells | added | pair.after.cells)
    columns = list(dict.fromkeys(name for row in rows for name in row))
    return format_row(columns) + "".join(format_row(map(row.get, columns)) for row in rows)
