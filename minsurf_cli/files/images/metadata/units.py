"""Lengths, in the many spellings that files use."""

import math
from typing import Any

_MICROMETRES = {
    **dict.fromkeys(("å", "angstrom", r"\u00c5"), 1e-4),
    **dict.fromkeys(("nm", "nanometer"), 1e-3),
    **dict.fromkeys(("µm", "μm", "um", "micron", "microns", "micrometer"), 1.0),
    **dict.fromkeys((r"\u00b5m", "&#181;m", "&#xb5;m"), 1.0),
    **dict.fromkeys(("mm", "millimeter"), 1e3),
    **dict.fromkeys(("cm", "centimeter"), 1e4),
    **dict.fromkeys(("m", "meter"), 1e6),
}


def micrometres(length: Any, unit: Any) -> float | None:
    """A length in micrometres; None unless it is a positive number in a known unit."""
    try:
        value = float(length) * _MICROMETRES[str(unit).strip().lower()]
    except (KeyError, TypeError, ValueError):
        return None
    return float(f"{value:.9g}") if 0 < value < math.inf else None
