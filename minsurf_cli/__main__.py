"""The `minsurf` command."""

import gc
import io
import os
import sys
from contextlib import suppress
from typing import NoReturn

from minsurf_cli.system import signals

_INTERRUPTED = 130
_OBJECTS_PER_COLLECTION = 100_000


def main() -> None:
    # minsurf does no matrix products worth a thread pool, and starting one slows NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Loading modules makes many objects and no garbage, so collecting as usual only wastes time.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    signals.interrupt_on_termination()
    try:
        from minsurf_cli.commands.group import cli

        # On Windows, Click would expand `img[1].tif` as a pattern, and so name another file.
        cli(prog_name="minsurf", windows_expand_args=False)
    except KeyboardInterrupt:
        _leave_at_once(_INTERRUPTED)
    except OSError as error:
        # Each command reports the faults of its own files, which leaves those of stdout.
        what = f"use {error.filename}" if error.filename else "print the output"
        with suppress(OSError):
            print(f"Error: cannot {what}: {error.strerror or error}", file=sys.stderr)
        _leave_at_once(1)
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            _leave_at_once(_INTERRUPTED)
        gc.freeze()  # spares the exit a last sweep of every module
        raise


def _leave_at_once(status: int) -> NoReturn:
    """A normal exit would wait for threads that may be deep in a codec."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    signals.end_if_terminated()
    os._exit(status)


if __name__ == "__main__":
    main()
