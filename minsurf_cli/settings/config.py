"""Settings as a config or the flags give them: with lists and cases, not yet single runs."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

# By setting name. Several values make a sweep.
Values = dict[str, list[Any]]


@dataclass(frozen=True)
class Case:
    values: Values
    match: tuple[str, ...] = ()


@dataclass(frozen=True)
class Config:
    values: Values = field(default_factory=dict)
    cases: tuple[Case, ...] = ()
    inputs: tuple[Path, ...] = ()
    command: str | None = None


def spell(name: str, value: Any) -> str | bool | int | float:
    """A setting's value, in a form that parses back to it."""
    if value is None:
        return "none" if name in ("blur", "mask", "reference", "scheduler") else "auto"
    if isinstance(value, Path):
        return str(value.absolute())
    if isinstance(value, float) and value.is_integer() and value < 1e15:
        return int(value)
    return value if isinstance(value, bool | int | float) else str(value)
