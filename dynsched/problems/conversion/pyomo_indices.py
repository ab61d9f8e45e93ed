"""The entries of Pyomo's components, with the time taken out of their indices."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

from dynsched.problems.errors import InputError


class TimeSeries(NamedTuple):
    """A component over the time, at one combination of its other indices."""

    component: Any
    others: tuple[Any, ...]
    position: int  # of the time among the indices

    def index(self, time: Any) -> Any:  # type: ignore[override]
        return (*self.others[: self.position], time, *self.others[self.position :]) if self.others else time

    def at(self, time: Any) -> Any:
        return self.component[self.index(time)]

    def by_rule(self, rule: Any, time: Any) -> Any:
        """`rule` is one of Pyomo's initializers."""
        return rule(self.component.parent_block(), self.index(time))


def time_position(component: Any, axis: Any) -> int | None:
    """Where among its indices a component has the time."""
    if not component.is_indexed():
        return None
    position, found = 0, []
    for each in component.index_set().subsets():
        if each is axis:
            found.append(position)
        position += each.dimen if isinstance(each.dimen, int) else 1
    if len(found) > 1:
        raise InputError("it has the time as two of its indices. A process has one clock, so keep one.", component.name)
    return found[0] if found else None


def every_series(component: Any, axis: Any, position: int) -> Iterator[TimeSeries]:
    sets = [each for each in component.index_set().subsets() if each is not axis]
    for members in product(*sets):
        yield TimeSeries(component, tuple(part for each in members for part in as_tuple(each)), position)


def as_tuple(index: Any) -> tuple[Any, ...]:
    return () if index is None else index if isinstance(index, tuple) else (index,)


def is_a_function(rule: Any) -> bool:
    """Of one of Pyomo's initializers, which may also hold a constant or a dictionary."""
    return rule is not None and not rule.constant() and not rule.contains_indices()
