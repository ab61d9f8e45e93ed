"""A process's expressions at one instant, differentiated once for all its meshes and parameter variants."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from dynsched.collocation.transcription import Transcription
from dynsched.problems.arrays import Array
from dynsched.problems.expressions import SIGN, STEP, WHEN, Arithmetic, Call, Node, evaluate, names_in
from dynsched.problems.lookups import Lookup
from dynsched.solvers.nlp.symbolic import builds_expressions


def _interpolator(table: Lookup) -> Callable[[Any], Any]:
    """The piece's coefficients come from comparisons, which add nothing to the derivatives."""
    rows = np.column_stack([table.origins, table.pieces])

    def value_at(argument: Any) -> Any:
        is_past = ca.SX(argument) >= ca.DM(table.points)
        is_within = ca.vertcat(1, is_past) - ca.vertcat(is_past, 0)
        origin, *coefficients = ca.vertsplit(ca.mtimes(ca.sparsify(ca.DM(rows.T)), is_within))
        value = coefficients.pop()
        for coefficient in reversed(coefficients):
            value = value * (argument - origin) + coefficient
        return ca.densify(value)

    return value_at


ARITHMETIC = Arithmetic(
    ca,
    {
        "abs": ca.fabs,
        "min": ca.fmin,
        "max": ca.fmax,
        STEP: lambda value: ca.SX(value) >= 0,
        SIGN: ca.sign,
        # CasADi keeps the NaN of a branch that is not taken out of the derivatives too.
        WHEN: lambda test, value: test * ca.if_else(ca.SX(test), value, 0),
    },
    _interpolator,
)


class InstantFunctions(NamedTuple):
    """Of an instant's column and the parameters. `hessian` also takes a multiplier for each value."""

    values: Any
    jacobian: Any
    hessian: Any


class _Symbols(NamedTuple):
    """All that the functions depend on, apart from their own trees."""

    names: tuple[str, ...]
    parameters: tuple[str, ...]
    numbers: tuple[tuple[str, float], ...]
    definitions: tuple[tuple[str, Node], ...]


class Instant:
    """An instant is a column with a row for each of `names`, the states last."""

    def __init__(self, transcription: Transcription) -> None:
        process = transcription.process
        self.names = [*transcription.index.time_columns(), "duration", *process.decisions, *process.peaks]
        self.names += [*process.controls, *transcription.index.algebraics, *process.states]
        constants = process.parameters
        in_exponents = process.depends_on(*_exponents(transcription))
        # As numbers, a zero removes its term and x^2 is a product, which have derivatives where the general forms fail.
        numbers = {name: value for name, value in constants.items() if value == 0 or name in in_exponents}
        symbolic = sorted(constants.keys() - numbers.keys())
        self._parameters = [constants[name] for name in symbolic]
        self._given = list(transcription.given)
        self._initial = tuple(transcription.initial.values())
        definitions = tuple(transcription.definitions.items())
        self._symbols = _Symbols(tuple(self.names), (*symbolic, *self._given), tuple(numbers.items()), definitions)

    def parameters(self, given: Mapping[str, Array], count: int) -> Array:
        """A column of them for each of so many instants, or one for all."""
        own = np.reshape(self._parameters, (-1, 1))
        if not self._given:
            return own
        return np.vstack([np.tile(own, count), *(given.get(name, np.zeros(count)) for name in self._given)])

    @builds_expressions
    def functions(self, trees: Sequence[Node], at_start: bool = False) -> InstantFunctions:
        """`at_start` takes the states from their initial values, and not from the column."""
        return _differentiated(self._symbols, tuple(trees), self._initial if at_start else ())


def _exponents(transcription: Transcription) -> list[Node]:
    groups = (
        transcription.initial,
        transcription.rates,
        transcription.balances,
        transcription.outcomes,
        transcription.definitions,
    )
    pending = [tree for group in groups for tree in group.values()] + [limit.excess for limit in transcription.limits]
    pending += [tree for values in transcription.jumps.values() for tree in values.values()]
    exponents = []
    while pending:
        if isinstance(node := pending.pop(), Call):
            pending += node.arguments
            if node.function == "^":
                exponents.append(node.arguments[1])
    return exponents


@lru_cache(maxsize=256)
def _differentiated(symbols: _Symbols, trees: tuple[Node, ...], initial: tuple[Node, ...]) -> InstantFunctions:
    column = ca.SX.sym("instant", len(symbols.names))
    parameters = ca.SX.sym("parameters", len(symbols.parameters))
    values = {name: ca.SX(number) for name, number in symbols.numbers}
    values |= {name: column[row] for row, name in enumerate(symbols.names)}
    values |= {name: parameters[row] for row, name in enumerate(symbols.parameters)}
    if initial:
        values |= zip(symbols.names[-len(initial) :], _evaluated(initial, symbols, values), strict=True)
    outputs = ca.cse(ca.densify(ca.vertcat(ca.SX(0, 1), *_evaluated(trees, symbols, values))))
    multipliers = ca.SX.sym("multipliers", len(trees))
    hessian = ca.hessian(ca.dot(multipliers, outputs), column)[0]
    options = {"cse": True}
    return InstantFunctions(
        ca.Function("values", [column, parameters], [outputs]),
        ca.Function("jacobian", [column, parameters], [ca.jacobian(outputs, column)], options),
        ca.Function("hessian", [column, parameters, multipliers], [hessian], options),
    )


def _evaluated(trees: Sequence[Node], symbols: _Symbols, given: dict[str, Any]) -> list[Any]:
    values, used = dict(given), names_in(*trees)
    for name, tree in reversed(symbols.definitions):
        if name in used:
            used |= names_in(tree)
    for name, tree in symbols.definitions:
        if name in used:
            values[name] = ca.SX(evaluate(tree, values, ARITHMETIC))
    return [ca.SX(evaluate(tree, values, ARITHMETIC)) for tree in trees]
