"""OME-Zarr 0.4 and 0.5: one image, a collection or a plate, read and written by chunk."""

from minsurf_cli.files.images.formats.zarr.scanning import scan
from minsurf_cli.files.images.formats.zarr.writing import write_folder

__all__ = ["scan", "write_folder"]
