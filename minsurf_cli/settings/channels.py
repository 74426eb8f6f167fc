"""Settings with one value for each channel, written `a | b`."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from minsurf_cli.records import frozen
from minsurf_cli.settings.parsers import Parser

Value = TypeVar("Value")


@frozen
class PerChannel(Generic[Value]):
    values: tuple[Value, ...]


def per_channel(parse: Parser) -> Parser:
    """`parse`, and also for text in the form `a | b`, as results.csv prints it."""

    def parse_each(value: Any) -> Any:
        if isinstance(value, PerChannel):
            return value
        if not isinstance(value, str) or "|" not in value:
            return parse(value)
        try:
            return PerChannel(tuple(parse(part.strip() or None) for part in value.split("|")))
        except ValueError:
            if " | " in value:
                raise
            return parse(value)  # The bar may be part of a file's name.

    return parse_each


def each(value: Value | PerChannel[Value]) -> tuple[Value, ...]:
    """Every channel's value, or the one that they share."""
    return value.values if isinstance(value, PerChannel) else (value,)


def pick(value: Value | PerChannel[Value], channel: int) -> Value:
    """One channel's value. The values repeat for each further scene of a file."""
    values = each(value)
    return values[channel % len(values)]


def map_each(change: Callable[[Any], Any], value: Any) -> Any:
    """`value`, with `change` applied to each channel's part of it."""
    if isinstance(value, PerChannel):
        return PerChannel(tuple(map(change, value.values)))
    return change(value)
