"""`minsurf psf`: a clean PSF from an image or a Z stack of beads."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from minsurf_cli.errors import InputError, SettingError

if TYPE_CHECKING:
    from minsurf_cli.arrays import Array, Spacing
    from minsurf_cli.estimate.beads import BeadPsf
    from minsurf_cli.files.images import Plane

_EXAMPLES = """\b
Examples:
  minsurf psf beads.tif -o psf.tif
  minsurf restore cells.tif -o sharp.tif --blur psf.tif --noise poisson
"""


@click.command(epilog=_EXAMPLES)
@click.argument("beads", type=click.Path(exists=True, path_type=Path))
@click.option(
    "-o",
    "--output",
    "out",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="PSF.tif",
    help="The TIFF to write.",
)
@click.option("--channel", type=click.IntRange(1), help="The channel to use, counted from 1.")
@click.option(
    "--spacing",
    metavar="Z,Y,X",
    help="The size of a voxel, or Y,X of a pixel, in micrometres. Default: from the file.",
)
@click.option("--overwrite", is_flag=True, help="Replace a file that minsurf did not write.")
def psf(beads: Path, out: Path, channel: int | None, spacing: str | None, overwrite: bool) -> None:
    """Measure a PSF from an image or Z stack of beads.

    BEADS shows one or many beads, or stars, that are too small to resolve. Clumps and saturated
    ones are dropped. The rest are freed of their background, centred and averaged.
    """
    from minsurf_cli.commands.lone_file import check_lone_file, lone_file
    from minsurf_cli.estimate.beads import average_beads
    from minsurf_cli.files.images import read_image, write_tiff
    from minsurf_cli.pipeline.blur import spacing_of
    from minsurf_cli.settings.schema import SETTINGS, JobSettings, RunSettings

    settings = RunSettings(spacing=SETTINGS["spacing"].parse(spacing))
    if out.suffix.lower() not in (".tif", ".tiff"):
        raise SettingError(
            f"a PSF is saved as a TIFF, which keeps its spacing: name {out.stem}.tif"
        )
    check_lone_file(out, "PSF", [beads], overwrite)
    planes = read_image(beads, JobSettings.max_pixels).planes
    try:
        found = average_beads(_images(planes, channel), planes[0].full_scale)
    except InputError as error:
        raise InputError(f"cannot measure a PSF from {beads}: {error}") from None
    steps = spacing_of(settings, planes[0].spacing)
    with lone_file(out, "PSF") as staged:
        write_tiff(staged, found.psf, steps[-found.psf.ndim :])
    click.echo(_summary(found, steps))
    click.echo(f"Wrote {click.format_filename(out)}. Give it to restore as --blur.")


def _images(planes: list["Plane"], channel: int | None) -> list["Array"]:
    """Each plane or Z stack of one channel."""
    import numpy as np

    channels = list(
        dict.fromkeys((plane.group, c) for plane in planes for c in range(plane.pixels.shape[2]))
    )
    if (channel or 1) > len(channels) or (channel is None and len(channels) > 1):
        raise SettingError(f"the image has {len(channels)} channel(s): choose one with --channel")
    group, sample = channels[(channel or 1) - 1]
    stacks = defaultdict(list)
    for plane in planes:
        if plane.group == group:
            stacks[plane.volume].append(plane.pixels[:, :][..., sample])
    images = (np.array(stack if len(stack) > 1 else stack[0]) for stack in stacks.values())
    return [np.nan_to_num(x, nan=np.nanmedian(x)) if x.dtype.kind == "f" else x for x in images]


def _summary(found: "BeadPsf", spacing: "Spacing") -> str:
    ndim = found.psf.ndim
    dropped = ", ".join(f"{count} {cause}" for cause, count in found.dropped.items())
    lines = [
        f"Averaged {found.used} bead{'s' * (found.used > 1)}."
        + f" Dropped {dropped}." * bool(dropped),
        "Full width at half maximum (FWHM):",
    ]
    for axis, width, step in zip("ZYX"[-ndim:], found.widths, spacing[-ndim:], strict=True):
        lines.append(f"  {axis}  {width:.2f} pixels" + (f", {width * step:.3f} µm" if step else ""))
    return "\n".join(lines)
