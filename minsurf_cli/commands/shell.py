"""A command as text that the user's shell reads back as the same words."""

import os
import re
import shlex
from collections.abc import Sequence


def command_line(words: Sequence[str], windows: bool = os.name == "nt") -> str:
    return " ".join(map(_for_windows if windows else _for_posix, words))


def _for_posix(word: str) -> str:
    """A control character or a stray byte cannot be printed, so it is written as `$'\\xNN'`."""
    if word.isprintable():
        return shlex.quote(word)
    spelled = (
        chr(byte) if 32 <= byte < 127 and chr(byte) not in "\\'" else f"\\x{byte:02x}"
        for byte in os.fsencode(word)
    )
    return f"$'{''.join(spelled)}'"


def _for_windows(word: str) -> str:
    """Double quotes serve both cmd and PowerShell. A file's name cannot contain one."""
    return word if re.fullmatch(r"[\w./\\:-]+", word) else f'"{word}"'
