"""The `minsurf` command."""

import gc
import io
import os
import sys
from contextlib import suppress

_INTERRUPTED = 130


def main() -> None:
    # minsurf does no matrix products worth a thread pool, and starting one slows NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        from minsurf_cli.commands.group import cli

        # On Windows, Click would expand `img[1].tif` as a pattern, and so name another file.
        cli(prog_name="minsurf", windows_expand_args=False)
    except KeyboardInterrupt:
        _leave_at_once()
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            _leave_at_once()
        gc.freeze()  # spares the exit a last sweep of every module
        raise


def _leave_at_once() -> None:
    """A normal exit would wait for threads that may be deep in a codec."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(_INTERRUPTED)


if __name__ == "__main__":
    main()
