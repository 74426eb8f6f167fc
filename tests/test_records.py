"""`@frozen` against the standard library's frozen dataclass."""

from dataclasses import FrozenInstanceError, dataclass, field, replace

import pytest

from minsurf_cli.records import frozen


def behaviour(decorate):
    @decorate
    class Point:
        x: int
        label: str = field(default="", compare=False, repr=False)

    one = Point(1, "a")
    with pytest.raises(FrozenInstanceError):
        one.x = 2
    others = Point(1, "b"), replace(one, x=2), (1,)
    return repr(one), [one == other for other in others], len({one, *others})


@pytest.mark.parametrize("options", [{}, {"eq": False}, {"slots": True}])
def test_a_record_behaves_as_a_frozen_dataclass(options):
    assert behaviour(frozen(**options)) == behaviour(dataclass(frozen=True, **options))
