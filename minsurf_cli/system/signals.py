"""Requests to end the process, such as a job scheduler's at its time limit."""

import os
import signal

_TERMINATING = ("SIGTERM", "SIGHUP", "SIGBREAK")
_received: list[int] = []


def interrupt_on_termination() -> None:
    """Treat each such signal as Ctrl-C, so that a job tidies up and says how to go on."""
    for name in _TERMINATING:
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) == signal.SIG_DFL:  # `nohup` ignores SIGHUP
            signal.signal(number, _interrupt)


def end_if_terminated() -> None:
    """Die of the signal that was received, if any, so that the parent sees the true cause."""
    if _received and os.name == "posix":
        signal.raise_signal(_received[0])


def _interrupt(number: int, frame: object) -> None:
    _received.append(number)
    signal.signal(number, signal.SIG_DFL)
    raise KeyboardInterrupt
