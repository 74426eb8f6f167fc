"""A job on the terminal: progress and messages on stderr, the summary on stdout."""

import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from minsurf_cli.batch.job import Job, build_job
from minsurf_cli.batch.plan.tasks import Plan
from minsurf_cli.batch.runner import run_job
from minsurf_cli.batch.task import Row
from minsurf_cli.commands.summary import Summary
from minsurf_cli.files.text import printable
from minsurf_cli.settings.config import Values

_MOST_NOTES = 20


def run_in_console(
    command: str,
    inputs: Sequence[str],
    out: str,
    flags: Values,
    config: Path | None,
    csv: Path | None,
) -> int:
    """Returns the exit status."""
    job = build_job(command, inputs, out, flags, config, csv, _warn)
    if job.options.report:
        from minsurf_cli.report.html.page import check_page, write_report

        check_page(Path(out), job.options.overwrite)
    console = _Console(job)
    try:
        run_job(job, console)
    except KeyboardInterrupt:
        console.close()
        advice = "" if job.file_name else " What finished is kept: --resume does the rest."
        click.echo(f"Interrupted.{advice}", err=True)
        raise
    finally:
        console.close()
    if not job.options.quiet:
        click.echo(console.summary.format(console.plan.skipped, out))
    if job.options.report:
        page = write_report(Path(out), job.options.overwrite)
        if not job.options.quiet:
            click.echo(f"Report: {printable(str(page))}")
    return 1 if console.summary.failed else 0


def _warn(words: str) -> None:
    click.echo(f"Warning: {printable(words)}", err=True)


class _Console:
    plan: Plan

    def __init__(self, job: Job) -> None:
        self.summary = Summary(job.command)
        self._shows_bar = sys.stderr.isatty() and not job.options.quiet
        self._bar: Any = None
        self._estimate = 0
        self._said: Counter[str] = Counter()

    def warn(self, words: str) -> None:
        self._say(f"Warning: {words}")

    def begin(self, plan: Plan) -> None:
        self.plan = plan
        if self._shows_bar:
            from tqdm import tqdm

            self._estimate = plan.estimate()
            self._bar = tqdm(total=self._estimate, unit="image", leave=False, dynamic_ncols=True)

    def progress(self, position: int, share: float) -> None:
        """The bar counts whole images."""

    def finished(self, position: int, row: Row, resumed: bool) -> None:
        self.summary.add(position, row, resumed)
        name = f"{row['image']} [{row['run']}]" if row["run"] else row["image"]
        if row["status"] == "failed":
            self._say(f"Failed: {name}: {row['message']}")
        elif row.get("message") and not resumed:
            kind = "Warning" if row.get("converged") is False else "Note"
            self._said[kind] += 1
            if self._said[kind] <= _MOST_NOTES:
                self._say(f"{kind}: {name}: {row['message']}")
        if self._bar is not None:
            self._bar.total = self._estimate - self.plan.overestimate
            self._bar.update()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None
        for kind, count in self._said.items():
            if count > _MOST_NOTES:
                self._say(f"{kind}: {count - _MOST_NOTES} more are in the table's message column")
        self._said.clear()

    def _say(self, line: str) -> None:
        if self._bar is None:
            click.echo(printable(line), err=True)
        else:
            self._bar.write(printable(line), file=sys.stderr)
