"""The compiled back end. Each class here is tested against the NumPy one that it stands in for."""

import os
from importlib import import_module

MAX_CHANNELS = 64  # on one surface


def is_available() -> bool:
    """MINSURF_NO_NATIVE hides the extension, so that an install without it can be tested."""
    if os.environ.get("MINSURF_NO_NATIVE"):
        return False
    try:
        import_module("minsurf_cli.solvers.native._kernels")
    except ImportError:
        return False
    return True
