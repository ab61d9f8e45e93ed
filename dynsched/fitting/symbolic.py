"""A process's expressions in CasADi, in a form whose derivatives exist along a whole batch."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import casadi as ca

from dynsched.collocation.backends.instant import ARITHMETIC
from dynsched.problems.expressions import SIGN, WHEN, Call, Node, evaluate
from dynsched.problems.flat import Discontinuity, FlatProcess


def _power(base: Any, exponent: Any) -> Any:
    """A fractional power of what has run out is 0, and so are its derivatives, where the usual ones have no value."""
    exponent = ca.SX(exponent)
    if exponent.is_constant() and (float(exponent).is_integer() or float(exponent) < 0):
        return ca.SX(base) ** exponent
    is_positive = ca.SX(base) > 0
    is_whole = ca.logic_and(exponent == ca.floor(exponent), ca.SX(base) < 0)
    size = ca.if_else(ca.logic_or(is_positive, is_whole), ca.fabs(base), 1) ** exponent
    sign = is_positive + is_whole * (1 - 2 * ca.fabs(ca.fmod(ca.floor(exponent), 2)))
    return sign * size + ca.logic_and(exponent == 0, ca.SX(base) == 0)


def _when(test: Any, value: Any) -> Any:
    """Within a ramp, a branch may be asked just beyond where it has a value."""
    test, value = ca.SX(test), ca.SX(value)
    counts = ca.logic_or(test == 1, ca.logic_and(test != 0, ca.fabs(value) < 1e300))
    return test * ca.if_else(counts, value, 0)


class _Guarded(dict[Any, Any]):
    def __missing__(self, function: Any) -> Any:
        return ARITHMETIC[function]


_GUARDED = _Guarded({"^": _power, "sqrt": lambda value: _power(value, 0.5), WHEN: _when})


class Expressions:
    """Trees as they are written, from the `symbols` of the names that are no definitions. Use it under the lock."""

    def __init__(self, process: FlatProcess, symbols: Mapping[str, Any]) -> None:
        self._process = process
        self._values = {name: ca.SX(value) for name, value in process.parameters.items()} | dict(symbols)

    def __call__(self, *trees: Node) -> Any:
        """A column."""
        missing = self._process.depends_on(*trees) - self._values.keys()
        for name, tree in self._process.definitions.items():
            if name in missing:
                self._values[name] = self._definition(tree)
        return ca.densify(ca.vertcat(ca.SX(0, 1), *map(self._value, trees)))

    def _definition(self, tree: Node) -> Any:
        return self._value(tree)

    def _value(self, tree: Node) -> Any:
        return ca.SX(evaluate(tree, self._values, _GUARDED))


class SmoothExpressions(Expressions):
    """For the integrator, between two restarts.

    A switch in time keeps the value that it has in `midway`. One on a state is a narrow ramp, through which the
    sensitivities get their jump, and along which a batch can slide. `moves` has the change in each of `moving` that
    counts as narrow.
    """

    def __init__(
        self, process: FlatProcess, symbols: Mapping[str, Any], midway: Expressions, moving: Any, moves: Any
    ) -> None:
        super().__init__(process, symbols)
        self._literal = Expressions(process, symbols)
        self._midway = midway
        self._moving, self._moves = moving, moves

    def _definition(self, tree: Node) -> Any:
        if (switch := Discontinuity.of(tree)) is None:
            return self._value(tree)
        if not self._process.depends_on(tree) & self._process.integrated:
            return self._midway(tree)
        slopes = ca.jacobian(self._literal(switch.function), self._moving)
        width = ca.fmax(ca.mtimes(ca.fabs(slopes), self._moves), 1e-100)
        function = self._value(switch.function)
        # On the level itself, the ramp has the value that the switch has there.
        lead = 0.5 if isinstance(tree, Call) and tree.function == SIGN else 1.0
        value = ca.SX(switch.values[0])
        for level, (below, above) in zip(switch.levels, pairwise(switch.values), strict=True):
            share = ca.fmin(ca.fmax((function - level) / width + lead, 0), 1)
            value += (above - below) * share**2 * (3 - 2 * share)
        return value
