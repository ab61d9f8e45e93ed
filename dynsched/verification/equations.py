"""A process's equations in plain floating point, for the replay."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.expressions import WHEN, Call, Node, call, names_in
from dynsched.problems.flat import FlatProcess
from dynsched.problems.scalars import SCALAR
from dynsched.verification.arithmetic import despite_overflow
from dynsched.verification.discontinuities import functions_and_sizes
from dynsched.verification.tape import Tape

AnyTape = TypeVar("AnyTape", bound=Tape)
Formula = Callable[[dict[str, float]], float]


class UndefinedError(ArithmeticError):
    """The batch cannot be followed any further. The message names the cause."""


class NotFiniteError(UndefinedError):
    """An expression has no finite value."""


def _closure(node: Node) -> Formula:
    if isinstance(node, str):
        return operator.itemgetter(node)
    if not isinstance(node, Call):
        return lambda _: node
    function = SCALAR[node.function]
    first = _closure(node.arguments[0])
    if len(node.arguments) == 1:
        return lambda values: function(first(values))
    second = _closure(node.arguments[1])
    if node.function == WHEN:
        return lambda values: test * second(values) if (test := first(values)) else 0.0
    return lambda values: function(first(values), second(values))


_formula = lru_cache(maxsize=4096)(_closure)


class _Named(NamedTuple):
    """An expression with its place and text, for messages."""

    label: str
    tree: Node
    formula: Formula


class Equations:
    """The rates of one batch. `values` holds every name at the instant that was last visited.

    The caller keeps the time, the controls, the phase and the values of the discontinuities in it.
    """

    def __init__(self, process: FlatProcess, constants: Mapping[str, float]) -> None:
        self.process = process
        self.values = {**process.parameters, **constants, "t": 0.0}
        self._rates = [self._named(f"states.{name}.rate", state.rate) for name, state in process.states.items()]
        self._balances = [
            self._named(f"algebraics.{name}.equation", call("-", each.condition.left, each.condition.right))
            for name, each in process.algebraics.items()
        ]
        self._functions = [self._named("a switch", tree) for tree in functions_and_sizes(process)]
        used = process.depends_on(*process.equations(), *process.discontinuities)
        varying = set(process.changing)
        self._definitions = {n: tree for n, tree in process.definitions.items() if n not in process.discontinuities}
        self._changing: dict[str, _Named] = {}
        for name, tree in process.definitions.items():
            if names_in(tree) & varying:
                varying.add(name)
                if name in used and name in self._definitions:
                    self._changing[name] = self._definition(name)
        self._varying = varying
        self._undefined: dict[str, str] = {}  # definitions with their labels. A branch that is not taken may use them
        self._unknowns = np.array([z.first_try for z in process.algebraics.values()])
        self._inverse: Array | None = None
        self._peaks = np.zeros(len(self._balances))

    def _named(self, place: str, tree: Node) -> _Named:
        return _Named(self.process.quoted(place), tree, _formula(tree))

    def _definition(self, name: str) -> _Named:
        place = f"definitions.{name}"
        return self._named(place if place in self.process.texts else name, self.process.definitions[name])

    def start(self) -> list[float]:
        """The initial states."""
        states = self.process.states
        initial = self.process.depends_on(*(state.initial for state in states.values()))
        for name in self.process.definitions:
            if name in initial or name not in self._varying:
                self._define_one(name, self._definition(name))
        return [self._value(self._named(f"states.{name}.initial", x.initial)) for name, x in states.items()]

    def tape(self, kind: type[AnyTape]) -> AnyTape | None:
        """After `start`: the rates from the time, the controls and the states, under the values that are held.

        Algebraics need the slower `rates`.
        """
        process = self.process
        if process.algebraics:
            return None
        definitions = {name: each.tree for name, each in self._changing.items()}
        rates = [state.rate for state in process.states.values()]
        return kind(["t", *process.controls, *process.states], rates, definitions, self.values)

    def rates(self, states: Iterable[float]) -> list[float]:
        self._visit(states)
        return [self._value(rate) for rate in self._rates]

    def switching_functions(self, states: Iterable[float]) -> list[float]:
        """Of each discontinuity, and then the size of each one's terms. What is undefined is NaN."""
        with suppress(UndefinedError):
            self._visit(states)
        return [self._value_or_nan(each) for each in self._functions]

    def literal(self, name: str) -> float:
        """A discontinuity's value at the last instant, as its expression gives it."""
        value = self._value_or_nan(self._definition(name))
        return self.values[name] if math.isnan(value) else value

    def at_last_instant(self, place: str, tree: Node) -> float:
        """Any expression, such as that of a dose."""
        used = self.process.depends_on(tree) & self._varying
        for name in self._definitions:
            if name in used:
                self._define_one(name, self._definition(name))
        return self._value(self._named(place, tree))

    def _visit(self, states: Iterable[float]) -> None:
        self.values.update(zip(self.process.states, states, strict=True))
        if self._balances:
            self.solve_algebraics()
        self._define()

    def solve_algebraics(self) -> Array:
        """Newton steps with the last Jacobian while they serve; MINPACK when they do not."""
        if not self._settle(self._unknowns):
            from scipy.optimize import root

            self._residuals(self._unknowns)
            if not self._settle(self._unknowns, renew=True):
                found = root(self._residuals_or_wall, self._unknowns, tol=1e-13).x
                if not self._settle(found, renew=True):
                    worst = int(np.argmax(np.abs(self._residuals_or_wall(found))))
                    raise UndefinedError(f"{self._balances[worst].label} has no single solution near its last value")
        self.values.update(zip(self.process.algebraics, self._unknowns.tolist(), strict=True))
        return self._unknowns

    def _value_or_nan(self, expression: _Named) -> float:
        """It is infinite if no float can hold it."""
        try:
            if math.isfinite(value := expression.formula(self.values)):
                return value
        except OverflowError:
            pass
        except (ArithmeticError, ValueError, KeyError):  # the last for a peak, which is no use to any rate
            return math.nan
        return despite_overflow(expression.tree, self.values, self._definitions)

    def _value(self, expression: _Named) -> float:
        if math.isfinite(value := self._value_or_nan(expression)):
            return value
        used = self.process.depends_on(expression.tree)
        causes = (self._undefined[name] for name in self._definitions if name in used and name in self._undefined)
        raise NotFiniteError(f"{next(causes, expression.label)} has no finite value (NaN or overflow)")

    def _define(self) -> None:
        for name, definition in self._changing.items():
            self._define_one(name, definition)

    def _define_one(self, name: str, definition: _Named) -> None:
        """A value too large for a float is NaN, so that whatever uses it is worked out anew."""
        value = self._value_or_nan(definition)
        self.values[name] = value if math.isfinite(value) else math.nan
        if math.isnan(value):
            self._undefined[name] = definition.label
        elif self._undefined:
            self._undefined.pop(name, None)

    def _residuals(self, unknowns: Array) -> Array:
        self.values.update(zip(self.process.algebraics, unknowns.tolist(), strict=True))
        self._define()
        return np.array([self._value(balance) for balance in self._balances])

    def _residuals_or_wall(self, unknowns: Array) -> Array:
        try:
            return self._residuals(unknowns)
        except UndefinedError:
            return np.full(len(unknowns), 1e30)

    def _settle(self, unknowns: Array, renew: bool = False) -> bool:
        try:
            for _ in range(60 if renew else 6):
                residuals = self._residuals(unknowns)
                if not residuals.any():
                    break
                if renew or self._inverse is None:
                    sizes = np.maximum(np.abs(unknowns), 1e-3 * self._peaks)
                    perturbations: Any = 1e-7 * np.where(unknowns == 0, sizes + 1, sizes)
                    columns = [self._residuals(unknowns + row) - residuals for row in np.diag(perturbations)]
                    self._inverse = np.linalg.inv(np.transpose(columns) / perturbations)
                step = self._inverse @ residuals
                unknowns = unknowns - step
                if (np.abs(step) <= 1e-11 * np.abs(unknowns) + 1e-14 * self._peaks).all():
                    break
            else:
                return False
        except (UndefinedError, np.linalg.LinAlgError):
            return False
        self._unknowns, self._peaks = unknowns, np.maximum(self._peaks, np.abs(unknowns))
        return True
