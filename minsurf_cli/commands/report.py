"""`minsurf report`: one HTML page for a finished run."""

from pathlib import Path

import click

from minsurf_cli.errors import InputError, SettingError

_EXAMPLES = """\b
Examples:
  minsurf report out/
  minsurf report out/ --pictures 'night2/*' --pictures cell_0731.tif
  minsurf evaluate images/ -o out/ --sigma 20 --method pdm --method fpm --history --report
"""


@click.command(epilog=_EXAMPLES)
@click.argument("out", type=click.Path(exists=True, path_type=Path))
@click.option(
    "--pictures",
    multiple=True,
    metavar="GLOB",
    help="Show pictures of these images only. Default: of as many as keep the page small.",
)
@click.option("--overwrite", is_flag=True, help="Replace a report.html that minsurf did not write.")
def report(out: Path, pictures: tuple[str, ...], overwrite: bool) -> None:
    """Write OUT/report.html for a finished run.

    The page works offline. It has each image before and after, to pan and zoom, a sortable table,
    plots across a sweep and, if the run had --history, convergence against time.
    """
    from minsurf_cli.report.html.page import write_report

    try:
        page = write_report(out, overwrite, pictures)
    except InputError as error:
        raise SettingError(str(error)) from None
    click.echo(f"Report: {click.format_filename(page)}")
