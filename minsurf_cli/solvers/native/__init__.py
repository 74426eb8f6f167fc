"""The compiled back end. Each class here is tested against the NumPy one that it stands in for."""

from importlib import import_module

MAX_CHANNELS = 64  # on one surface; calls.h has the same figure


def is_available() -> bool:
    try:
        import_module("minsurf_cli.solvers.native._kernels")
    except ImportError:
        return False
    return True
