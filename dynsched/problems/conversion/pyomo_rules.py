"""What the rules of a pyomo.dae model give at any time. Before discretisation it has them only at a few."""

from collections.abc import Callable, Iterator
from itertools import pairwise, product
from numbers import Real
from typing import Any, NamedTuple

from pyomo.core.expr.template_expr import IndexTemplate
from pyomo.environ import value

from dynsched.problems.errors import InputError

MOST_TIMES = 100  # with which one rule may compare the time


class Time(IndexTemplate):  # type: ignore[misc]
    """A symbol in expressions and indices. Compared with a number it acts as `now`, and remembers that number."""

    __slots__ = ("equals", "limits", "now")
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, axis: Any, now: float) -> None:
        super().__init__(axis)
        self.now = now
        self.limits: set[float] = set()
        self.equals: set[float] = set()

    def _compared(self, operator: str, other: Any, seen: set[float]) -> Any:
        if not isinstance(other, Real) and getattr(other, "is_potentially_variable", lambda: True)():
            return getattr(super(), operator)(other)
        seen.add(number := float(value(other)))
        return getattr(self.now, operator)(number)

    def __eq__(self, other: object) -> Any:
        return self._compared("__eq__", other, self.equals)

    def __ne__(self, other: object) -> Any:
        return not self == other

    def __lt__(self, other: Any) -> Any:
        return self._compared("__lt__", other, self.limits)

    def __le__(self, other: Any) -> Any:
        return self._compared("__le__", other, self.limits)

    def __gt__(self, other: Any) -> Any:
        return self._compared("__gt__", other, self.limits)

    def __ge__(self, other: Any) -> Any:
        return self._compared("__ge__", other, self.limits)


class Stretch(NamedTuple):
    """What a rule gives from the end of the stretch before this one."""

    until: float
    content: Any


class Traced(NamedTuple):
    """`special` are the times that the rule treats apart."""

    stretches: list[Stretch]
    special: list[float]


def trace(rule: Callable[[Any], Any], axis: Any, name: str) -> Traced:
    """`rule` takes the time."""
    first, last = float(axis.first()), float(axis.last())
    limits: set[float] = set()
    equals: set[float] = set()
    while len(limits) <= MOST_TIMES:
        edges = [first, *sorted(each for each in limits if first < each < last), last]
        times = [Time(axis, since + 0.4142 * (until - since)) for since, until in pairwise(edges)]
        stretches = [Stretch(until, _call(rule, time, name)) for until, time in zip(edges[1:], times, strict=True)]
        equals.update(*(time.equals for time in times))
        if (found := limits.union(*(time.limits for time in times))) == limits:
            special = equals | (limits & {first, last})
            return Traced(stretches, sorted(each for each in special if first <= each <= last))
        limits = found
    raise InputError(f"its rule compares the time with over {MOST_TIMES} numbers. Use a Param over the time.", name)


def _call(rule: Callable[[Any], Any], time: Time, name: str) -> Any:
    try:
        return rule(time)
    except Exception as error:  # it is the author's code, which may raise anything
        cause = f"{type(error).__name__}: {str(error).strip().splitlines()[0] if str(error).strip() else ''}"
        remedy = (
            "Use the time only as an index, in arithmetic, in Pyomo's own functions such as pyomo.environ.exp, and in "
            "comparisons with numbers. Put data into a Param over the time."
        )
        raise InputError(f"its rule needs the time as a number ({cause:.120}). {remedy}", name) from error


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
        raise InputError("it has the time as two of its indices. A process has one clock.", component.name)
    return found[0] if found else None


def other_indices(component: Any, axis: Any) -> Iterator[tuple[Any, ...]]:
    """Each combination of a component's indices besides the time."""
    sets = [each for each in component.index_set().subsets() if each is not axis]
    for members in product(*sets):
        yield tuple(part for each in members for part in (each if isinstance(each, tuple) else (each,)))


def with_time(others: tuple[Any, ...], position: int, time: Any) -> Any:
    """The whole index."""
    return (*others[:position], time, *others[position:]) if others else time
