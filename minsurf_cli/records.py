"""`@frozen`: a frozen dataclass that is quicker to define.

`dataclass` writes and compiles six methods for each class. For the seventy classes that a plain
denoise loads, that takes longer than the solve. Here three of the six are shared by all classes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform, overload

Record = TypeVar("Record")


@overload
def frozen(cls: type[Record], /) -> type[Record]: ...
@overload
def frozen(*, eq: bool = True, slots: bool = False) -> Callable[[type[Record]], type[Record]]: ...
@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: Any = None, /, *, eq: bool = True, slots: bool = False) -> Any:
    """The same as `dataclass(frozen=True)`. Records that hold arrays pass `eq=False`."""

    def define(cls: Any) -> Any:
        shared: dict[str, Callable] = {"__repr__": _repr}
        if eq:
            shared |= {"__eq__": _eq, "__hash__": _hash}
        for name, method in shared.items():
            if name not in vars(cls):
                setattr(cls, name, method)
        return dataclass(cls, frozen=True, repr=False, eq=False, slots=slots)

    return define if cls is None else define(cls)


def _compared(record: Any) -> tuple:
    return tuple(getattr(record, each.name) for each in fields(record) if each.compare)


def _eq(record: Any, other: Any) -> Any:
    return _compared(record) == _compared(other) if type(other) is type(record) else NotImplemented


def _hash(record: Any) -> int:
    return hash(_compared(record))


def _repr(record: Any) -> str:
    shown = (f"{each.name}={getattr(record, each.name)!r}" for each in fields(record) if each.repr)
    return f"{type(record).__qualname__}({', '.join(shown)})"
