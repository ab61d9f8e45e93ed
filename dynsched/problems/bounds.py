"""Bounds that are expressions, worked out as numbers."""

import math
from collections.abc import Iterator, Mapping
from itertools import product

from dynsched.problems.errors import InputError
from dynsched.problems.expressions import Condition, Node, evaluate
from dynsched.problems.flat import FlatProcess, FlatVariable
from dynsched.problems.parser import parse
from dynsched.problems.resolving import Context, Resolver
from dynsched.problems.scalars import SCALAR
from dynsched.problems.variables import Bounds

SAMPLES = 17  # across the range of a decision on which a bound depends
MOST_DECISIONS = 2  # on which a bound may depend and still give a number


class BoundsReader:
    """A bound may also depend on a decision, as on a network's `size`, or on the process before, or on the phase.

    It is then a condition, and its number is the widest that it can be. `equations` has all the definitions so far.
    One that depends on a varying parameter is a condition too.
    """

    def __init__(self, resolve: Resolver, equations: FlatProcess) -> None:
        self._resolve = resolve
        self._equations = equations
        self.decisions: dict[str, FlatVariable] = {}

    def number(self, source: str | float | None, context: Context, phase: int = 0) -> float | None:
        """For a key that has to be one number."""
        if not isinstance(source, str):
            return source
        tree = self._resolve(parse(source), context)
        if unknown := sorted(self._inputs(tree, context) - set(self._equations.phase_names)):
            text = f'this has to be known beforehand, and "{unknown[0]}" is not. Use parameters.'
            raise InputError(text, *context.place)
        return next(self._values(tree, context, range(phase, phase + 1)))

    def ends(
        self, limits: Bounds, name: str, variable: Node, context: Context, phases: range
    ) -> tuple[float, float, list[Condition]]:
        """The low and the high end, and the conditions that they leave unsaid."""
        ends, conditions = [], []
        for key, sign, widest in (("min", ">=", min), ("max", "<=", max)):
            source = getattr(limits, key)
            values = [widest(-math.inf, math.inf) if source is None else source]
            if isinstance(source, str):
                at_key = context._replace(place=(*context.place, key))
                tree = self._resolve(parse(source), at_key)
                values = list(self._values(tree, at_key, phases))
                varies = not self._used_by(tree).isdisjoint(self._equations.varying.values())
                if varies and name in self._equations.integrated:
                    values = []  # its copy in a scenario has another bound
                if varies or len(set(values)) != 1:
                    left, right = (tree, variable) if key == "min" else (variable, tree)
                    conditions.append(Condition(f"{name} {sign} {source}", left, "<=", right))
            ends.append(widest(values, default=widest(-math.inf, math.inf)))
        low, high = ends
        if low > high:
            raise InputError(f"min ({low:g}) is above max ({high:g}). Swap or correct them.", *context.place)
        return low, high, conditions

    def _definitions(self) -> Mapping[str, Node]:
        return {**self._equations.definitions, **self._resolve.definitions}

    def _used_by(self, tree: Node) -> set[str]:
        names = self._equations.depends_on(tree)
        for name, definition in reversed(self._resolve.definitions.items()):
            if name in names:
                names |= self._equations.depends_on(definition)
        return names

    def _inputs(self, tree: Node, context: Context) -> set[str]:
        """The names other than parameters on which a bound depends."""
        inputs = self._used_by(tree) - self._definitions().keys() - self._equations.parameters.keys()
        allowed = {*self._equations.decisions, *self._resolve.previous, *self._equations.phase_names}
        if unknown := sorted(inputs - allowed):
            text = f'a bound is known before the batch starts, and "{unknown[0]}" is not. Write a condition in path.'
            raise InputError(text, *context.place)
        return inputs

    def _values(self, tree: Node, context: Context, phases: range) -> Iterator[float]:
        """In each phase, and across the ranges of the decisions. There are none if those are not known."""
        equations = self._equations
        inputs = sorted(self._inputs(tree, context) - set(equations.phase_names))
        ranges = [self.decisions.get(name, FlatVariable()) for name in inputs]
        if len(ranges) > MOST_DECISIONS or any(math.isinf(each.high - each.low) for each in ranges):
            return
        grids = [[each.low + (each.high - each.low) * n / (SAMPLES - 1) for n in range(SAMPLES)] for each in ranges]
        for phase, *point in product(phases, *grids):
            given = {name: float(number == phase) for number, name in enumerate(equations.phase_names)}
            values = _OnDemand({**equations.parameters, **given, **dict(zip(inputs, point, strict=True))})
            values.definitions = self._definitions()
            try:
                value = evaluate(tree, values, SCALAR)
            except (ArithmeticError, ValueError, KeyError, RecursionError):
                value = math.nan
            if not math.isfinite(value):
                raise InputError("this has no finite value. Correct it, or its parameters.", *context.place)
            yield value


class _OnDemand(dict[str, float]):
    definitions: Mapping[str, Node]

    def __missing__(self, name: str) -> float:
        self[name] = evaluate(self.definitions[name], self, SCALAR)
        return self[name]
