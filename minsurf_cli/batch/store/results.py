"""results.csv and history.csv. Rows are appended as they finish, and put in order at the end."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

from minsurf_cli.batch.columns import COLUMNS, HISTORY_COLUMNS, format_line
from minsurf_cli.batch.diskmap import DiskMap
from minsurf_cli.batch.fingerprint import digest
from minsurf_cli.batch.job import Job, Warn
from minsurf_cli.batch.names import HISTORY, RESULTS
from minsurf_cli.batch.store.destination import Destination
from minsurf_cli.errors import InputError
from minsurf_cli.files.tables import format_row, read_table


class Table:
    def __init__(self, job: Job, destination: Destination) -> None:
        self._job = job
        self._destination = destination
        self._path = None if job.file_name else job.folder / RESULTS
        self._copy = str(job.csv) if job.csv and job.csv != self._path else None
        self._lines = DiskMap()
        self._histories = DiskMap()
        self._repeats = False

    def check(self, warn: Warn) -> None:
        """Raise InputError if a table would replace a file that must be kept."""
        if self._copy:
            self._destination.check(self._copy)
        if self._job.options.history:
            self._destination.check(HISTORY)
        if not self._path:
            return
        ours = self._is_ours()
        edited = not ours and self._path.exists() and self._destination.ledger.entries(RESULTS)
        if edited and self._job.options.resume and not self._job.options.overwrite:
            self._destination.check(RESULTS, ours=True)
            aside = self._path.with_stem(f"results-edited-{digest(self._path)[:8]}")
            self._path.replace(aside)
            warn(f"{self._path} was edited: it is kept as {aside.name}")
        self._destination.check(RESULTS, ours)

    def start(self) -> None:
        """A resumed table opens with the earlier rows, so a second kill does not hide them."""
        if self._path:
            earlier = self._recorded_lines() if self._job.options.resume else ()
            self._destination.write(RESULTS, chain([format_row(COLUMNS)], earlier), checked=True)
            self._destination.discard(HISTORY)

    def add(self, position: int, row: Mapping[str, Any], history: list[Any] | None) -> None:
        """Give a row its place in the final table."""
        self._lines[position] = format_line(row)
        if history and self._job.options.history:
            self._histories[position] = "".join(
                format_row([row["image"], row["run"], *point]) for point in history
            )

    def append(self, row: Mapping[str, Any]) -> None:
        """Show a new row at once."""
        if not self._path:
            return
        if self._job.options.resume and row.get("output"):
            self._repeats |= len(self._destination.ledger.entries(row["output"])) > 1
        line = format_line(row).encode()
        with open(self._path, "ab", buffering=0) as stream:
            end = stream.tell()
            try:
                while line:
                    line = line[stream.write(line) :]
            except OSError:
                stream.truncate(end)
                raise

    def abandon(self) -> None:
        """After Ctrl-C: a row that was redone must not stand twice."""
        if self._repeats:
            self.start()

    def finish(self) -> None:
        if self._path:
            self._destination.write(RESULTS, self._final_lines(), checked=True)
        if self._copy:
            self._destination.write(self._copy, self._final_lines())
        if self._job.options.history:
            header = format_row(HISTORY_COLUMNS)
            self._destination.write(HISTORY, chain([header], self._histories.values()))

    def _final_lines(self) -> Iterator[str]:
        return chain([format_row(COLUMNS)], self._lines.values())

    def _recorded_lines(self) -> Iterator[str]:
        entries = self._destination.ledger.newest_entries()
        return (format_line(entry["row"]) for entry in entries if "row" in entry)

    def _is_ours(self) -> bool:
        """A table cut off as it grew has no digest on record, but each of its rows is on record."""
        if self._destination.owns(RESULTS):
            return True
        if not self._destination.ledger.entries(RESULTS):
            return False
        try:
            return all(map(self._is_recorded, read_table(self._job.folder / RESULTS, ["status"])))
        except InputError:
            return False

    def _is_recorded(self, row: Mapping[str, str]) -> bool:
        entries = self._destination.ledger.entries(row.get("output", ""))
        recorded = (format_line(entry.get("row", {})) for entry in entries)
        return row.keys() <= set(COLUMNS) and (
            row["status"] == "failed" or format_line(row) in recorded
        )
