"""FITS. Each science image is rewritten under its own header; every other HDU is copied as it is.

Rows are taken in the order in which they are stored, as astropy gives them.
"""

from minsurf_cli.files.images.formats.fits.scanning import scan
from minsurf_cli.files.images.formats.fits.writing import write

__all__ = ["scan", "write"]
