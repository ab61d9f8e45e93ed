"""What a rule of a pyomo.dae model gives at any time. Before discretisation the model has it only at a few."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

from dynsched.problems.conversion.pyomo_times import NumericTime, SymbolicTime
from dynsched.problems.conversion.sampling import NARROWEST, grid, rounded, table_of
from dynsched.problems.errors import InputError
from dynsched.problems.expressions import Call, Node, call

MOST_STRETCHES = 100  # each becomes a branch of one expression
_NUMBER = "#"  # in the form of a tree


class Stretch(NamedTuple):
    """What a rule gives from the end of the stretch before this one. `until` counts from the start of the batch."""

    until: float
    tree: Node


class RuleError(InputError):
    """A rule that has failed between the model's own times."""


class TracedRule:
    """`rule` takes the time, `read` makes a tree of what it returns, and `tabulated` makes one of a table's keys.

    The time is a symbol, so that the trees are exact. Only a rule that fails on that is sampled.
    """

    def __init__(
        self,
        rule: Callable[[Any], Any],
        read: Callable[[Any], Node],
        tabulated: Callable[[dict[str, Any]], Node],
        axis: Any,
        place: str,
    ) -> None:
        self._rule, self._read, self._tabulated, self._axis, self._place = rule, read, tabulated, axis, place
        self._first = float(axis.first())
        self._span = float(axis.last()) - self._first
        self._compared: set[float] = set()
        self._kind: type[SymbolicTime] = SymbolicTime
        try:
            self.stretches = self._between_comparisons()
        except RuleError:
            self._kind = NumericTime
            self.stretches = self._sampled()

    def special_times(self) -> Iterator[float]:
        """Those at which the rule gives what it gives neither just before nor just after."""
        for time in sorted(self._compared):
            if 0 <= (elapsed := time - self._first) <= self._span:
                beside = [elapsed + side * NARROWEST * self._span for side in (-1, 1)]
                here = _split(self._tree_at(time))
                if not any(_are_alike(here, self._sample(each)) for each in beside if 0 < each < self._span):
                    yield time

    def _tree_at(self, time: float) -> Node:
        try:
            content = self._rule(self._kind(self._axis, time, self._compared))
        except Exception as error:  # it is the author's code, which may raise anything
            cause = f"{type(error).__name__}: {str(error).strip()}".splitlines()[0]
            remedy = (
                "Use the time as a plain index of Pyomo's components, in arithmetic and in comparisons with numbers, "
                "but not with a slice, in a dictionary or in a set. Put data into a Param over the time."
            )
            text = f"its rule fails between the model's own times ({cause:.120}). {remedy}"
            raise RuleError(text, self._place) from error
        return self._read(content)

    def _sample(self, elapsed: float) -> tuple[Node, list[float]]:
        return _split(self._tree_at(self._first + elapsed))

    def _edges(self) -> list[float]:
        inner = (time - self._first for time in self._compared)
        return [0.0, *sorted(each for each in inner if 0 < each < self._span), self._span]

    def _between_comparisons(self) -> list[Stretch]:
        edges: list[float] = []
        while edges != (edges := self._edges()):
            self._check_count(len(edges) - 1)
            times = [self._first + since + 0.4142 * (until - since) for since, until in pairwise(edges)]
            trees = list(map(self._tree_at, times))
        return list(map(Stretch, edges[1:], trees))

    def _check_count(self, stretches: int) -> None:
        if stretches > MOST_STRETCHES:
            remedy = "Put what changes into a Param or a Var over the time."
            raise InputError(f"its rule tells over {MOST_STRETCHES} stretches of time apart. {remedy}", self._place)

    def _sampled(self) -> list[Stretch]:
        """A stretch is where the tree keeps its form. Each number that changes within one becomes a table."""
        sample = cache(self._sample)
        landmarks = [*(time - self._first for time in self._axis), *self._edges()]
        times = grid(0.0, self._span, landmarks)
        starts, ends = times[:1], []
        for since, until in pairwise(times):
            while sample(since)[0] != sample(until)[0]:
                end, since = _change(lambda time: sample(time)[0], since, until, NARROWEST * self._span)
                ends.append(end)
                starts.append(since)
                self._check_count(len(starts))
        return [
            Stretch(rounded(end, self._span), self._with_tables(sample, grid(start, end, landmarks)))
            for start, end in zip(starts, [*ends, times[-1]], strict=True)
            if rounded(start, self._span) < rounded(end, self._span)
        ]

    def _with_tables(self, sample: Callable[[float], tuple[Node, list[float]]], times: list[float]) -> Node:
        form, _ = sample(times[0])

        def term(position: int) -> Node:
            def number_at(time: float) -> float:
                found, numbers = sample(time)
                # Pyomo leaves out a term that happens to be exactly zero.
                return numbers[position] if found == form else number_at(time + (times[0] - time) * 1e-7)

            if len(set(map(number_at, times))) == 1:
                return number_at(times[0])
            if (table := table_of(number_at, times)) is None:
                remedy = "Write it with Pyomo's own functions, such as pyomo.environ.sin."
                raise InputError(f"its rule changes too often with the time for a table. {remedy}", self._place)
            return self._tabulated(table)

        return _filled(form, map(term, range(len(sample(times[0])[1]))))


def in_turn(stretches: Sequence[Stretch]) -> Node:
    """One tree for the whole batch."""
    changes = [one for one, other in pairwise(stretches) if one.tree != other.tree]
    tree = stretches[-1].tree
    for until, earlier in reversed(changes):
        tree = call("if", call("<", "t", until), earlier, tree)
    return tree


def _change(form_at: Callable[[float], Node], since: float, until: float, width: float) -> tuple[float, float]:
    """Two close times, between which the form that holds at `since` ends."""
    form = form_at(since)
    while until - since > width:
        middle = (since + until) / 2
        since, until = (middle, until) if form_at(middle) == form else (since, middle)
    return since, until


def _split(tree: Node) -> tuple[Node, list[float]]:
    """Its form, and its numbers."""
    numbers = []

    def form_of(node: Node) -> Node:
        if isinstance(node, float):
            numbers.append(node)
            return _NUMBER
        return Call(node.function, tuple(map(form_of, node.arguments))) if isinstance(node, Call) else node

    return form_of(tree), numbers


def _filled(form: Node, terms: Iterator[Node]) -> Node:
    if isinstance(form, Call):
        return Call(form.function, tuple(_filled(each, terms) for each in form.arguments))
    return next(terms) if form == _NUMBER else form


def _are_alike(one: tuple[Node, list[float]], other: tuple[Node, list[float]]) -> bool:
    pairs = zip(one[1], other[1], strict=False)
    return one[0] == other[0] and all(math.isclose(*each, rel_tol=1e-7, abs_tol=1e-9) for each in pairs)
