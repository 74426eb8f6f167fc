"""The files that hold a task's estimated kernels."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from minsurf_cli.arrays import Array

# A PNG is rounded to 16 bits. The others are exact, so passing one to `--blur` repeats the result.
KERNEL_SUFFIXES = (".csv", ".txt", ".npy", ".tif", ".tiff", ".png")


def kernel_names(output: str, save_psf: Path | None, count: int) -> list[str]:
    """A name for each of `count` kernels, absolute or relative to the output folder.

    The default is a table beside the image, which no later run can take for an image to restore.
    """
    name = str(save_psf) if save_psf else f"{output}.psf.csv"
    stem, _, suffix = name.rpartition(".")
    return [name] if count == 1 else [f"{stem}-{n}.{suffix}" for n in range(1, count + 1)]


def psf_cell(names: Sequence[str | None]) -> str:
    """The `psf` cell of a row, in the form that `--blur` takes."""
    return " | ".join(name or "none" for name in names) if any(names) else ""


def write_kernel(kernel: Array, suffix: str, path: Path) -> None:
    """Write `kernel` to `path`, in the format of a file that ends in `suffix`."""
    with open(path, "wb") as stream:
        if suffix == ".npy":
            np.save(stream, kernel)
        elif suffix in (".tif", ".tiff"):
            import tifffile

            tifffile.imwrite(stream, kernel, photometric="minisblack")
        elif suffix == ".png":
            from PIL import Image

            levels = np.rint(kernel.clip(0) * (65535 / kernel.max())).astype(np.uint16)
            Image.fromarray(levels).save(stream, "PNG")
        else:
            np.savetxt(stream, kernel, "%.17g", ",")
