"""Image files in and out.

Each format's module has `scan`, which gives a file's `Contents`, and `write`, which takes them, and
knows only its bytes. What all formats share happens once, in `reading` and `writing`.
"""

from minsurf_cli.files.images.detect import looks_like_image
from minsurf_cli.files.images.formats import check_output, format_of_suffix
from minsurf_cli.files.images.planning import Header, inspect_image, output_suffix
from minsurf_cli.files.images.reading import Image, Plane, read_image
from minsurf_cli.files.images.writing import Output, start_output

__all__ = [
    "Header",
    "Image",
    "Output",
    "Plane",
    "check_output",
    "format_of_suffix",
    "inspect_image",
    "looks_like_image",
    "output_suffix",
    "read_image",
    "start_output",
]
