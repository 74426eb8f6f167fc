"""The ways to name a blur."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from minsurf_cli.arrays import Array
from minsurf_cli.model import psf
from minsurf_cli.settings import parsers

_FORMS = "G(HSIZE,SIGMA), disk(RADIUS), motion(LENGTH,DEGREES), none, or a PSF file"
_NAMES = {
    "g": "G",
    "gauss": "G",
    "gaussian": "G",
    "disk": "disk",
    "disc": "disk",
    "motion": "motion",
}
_ARGUMENTS = {"G": ("hsize", "sigma"), "disk": ("radius",), "motion": ("length", "degrees")}
_EXAMPLES = {"G": "G(15,2.5)", "disk": "disk(2.5)", "motion": "motion(9.5,30)"}


@dataclass(frozen=True)
class BlurFormula:
    """A blur given by name and numbers. `str()` gives a spelling that parses back."""

    name: str
    arguments: tuple[float, ...]

    def __str__(self) -> str:
        return f"{self.name}({','.join(repr(x).removesuffix('.0') for x in self.arguments)})"

    def kernel(self) -> Array:
        if self.name == "G":
            return psf.gaussian(int(self.arguments[0]), self.arguments[1])
        return (psf.disk if self.name == "disk" else psf.motion)(*self.arguments)


def parse_blur(value: Any) -> BlurFormula | Path:
    """A formula, or the path of a PSF file."""
    if isinstance(value, BlurFormula):
        return value
    if isinstance(value, Mapping):
        given = {parsers.word(key).replace("σ", "sigma"): item for key, item in value.items()}
        for name, keys in _ARGUMENTS.items():
            if set(given) == set(keys):
                return _formula(name, [given[key] for key in keys])
        raise ValueError(f"has the keys {', '.join(given)}: write {{hsize: 21, sigma: 0.6}}")
    if isinstance(value, str | PathLike):
        spelled = parsers.text(value)
        call = re.fullmatch(r"(\w+)\s*\((.*)\)", spelled)
        if call and call[1].lower() in _NAMES:
            return _formula(_NAMES[call[1].lower()], re.split("[,;]", call[2]))
        if re.search(r"\.[A-Za-z]\w*$", spelled):
            return Path(spelled)
    raise ValueError(f"must be {_FORMS}, not {value!r}")


def _formula(name: str, given: list[Any]) -> BlurFormula:
    keys = _ARGUMENTS[name]
    usage = f"{name}({','.join(keys).upper()})"
    if len(given) != len(keys):
        raise ValueError(f"must be {usage}, such as {_EXAMPLES[name]}")
    by_key = {"hsize": parsers.integer(least=1), "degrees": parsers.finite}
    arguments = []
    for key, item in zip(keys, given, strict=True):
        try:
            arguments.append(by_key.get(key, parsers.number())(item))
        except ValueError as error:
            raise ValueError(f"{usage}: {key.upper()} {error}") from None
    if arguments[0] * (2 if name == "disk" else 1) > psf.MAX_SIDE - (name != "G") * 3:
        raise ValueError(f"{usage} is past the limit of {psf.MAX_SIDE} pixels a side: shrink it")
    return BlurFormula(name, tuple(map(float, arguments)))
