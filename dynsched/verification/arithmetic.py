"""The functions of an expression on floats, on arrays, and on numbers too large for either."""

import decimal
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np

from dynsched.problems.expressions import OPERATORS, PEAK, SIGN, STEP, WHEN, Arithmetic, Node, evaluate
from dynsched.problems.lookups import Lookup
from dynsched.problems.scalars import SCALAR


def _when(test: Any, value: Any) -> Any:
    return np.where(test == 0, 0.0, test * value)


def _peak(values: Any, counts: Any) -> Any:
    """Until the first instant that counts, it is the value at that one."""
    values, counts = np.broadcast_arrays(values, counts)
    if not values.ndim or not values.size:
        return values
    return np.maximum.accumulate(np.where(counts, values, values[np.argmax(counts)]))


@lru_cache(maxsize=256)
def _interpolator(table: Lookup) -> Callable[[Any], Any]:
    points, origins, pieces = np.array(table.points), np.array(table.origins), np.array(table.pieces)

    def values_at(arguments: Any) -> Any:
        piece = np.searchsorted(points, arguments, side="right")
        distances = arguments - origins[piece]
        values = 0.0
        for coefficients in pieces.T[::-1]:
            values = values * distances + coefficients[piece]
        return values

    return values_at


VECTOR = Arithmetic(
    np,
    {
        "min": np.minimum,
        "max": np.maximum,
        "/": np.divide,
        "^": np.power,
        STEP: lambda values: np.heaviside(values, 1.0),
        SIGN: np.sign,
        WHEN: _when,
        PEAK: _peak,
    },
    _interpolator,
)


def _by_floats(function: Callable[[float], float]) -> Callable[[Any], Decimal]:
    return lambda number: Decimal(function(float(number)))


def _by_decimals(function: Callable[..., Decimal]) -> Callable[..., Decimal]:
    return lambda *numbers: function(*map(Decimal, numbers))


_EXACT: dict[str | Lookup, Callable[..., Decimal]] = {
    **OPERATORS,  # type: ignore[dict-item]
    "exp": Decimal.exp,
    "log": Decimal.ln,
    "log10": Decimal.log10,
    "sqrt": Decimal.sqrt,
    WHEN: OPERATORS["*"],
    "abs": abs,
    "min": min,
    "max": max,
    "cosh": lambda x: (x.exp() + (-x).exp()) / 2,
    "sinh": lambda x: (x.exp() - (-x).exp()) / 2 if abs(x) > 1 else Decimal(math.sinh(x)),
}
_WIDE = Arithmetic(
    math,
    {str(name): _by_decimals(_EXACT[name]) if name in _EXACT else _by_floats(each) for name, each in SCALAR.items()},
    lambda table: _by_floats(SCALAR[table]),
)
_CONTEXT = decimal.Context(prec=18, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)


class _WithDefinitions(dict[str, Any]):
    """A definition may itself be too large for a float, so it is worked out anew."""

    def __init__(self, values: Mapping[str, float], definitions: Mapping[str, Node]) -> None:
        self._values = values
        self._definitions = definitions

    def __missing__(self, name: str) -> Any:
        if name not in self._definitions:
            return self._values[name]
        self[name] = evaluate(self._definitions[name], self, _WIDE)
        return self[name]


def despite_overflow(node: Node, values: Mapping[str, float], definitions: Mapping[str, Node]) -> float:
    """The value of an expression whose terms overflow, as `1 / (1 + exp(1000))`. It is NaN where there is none."""
    try:
        with decimal.localcontext(_CONTEXT):
            return float(evaluate(node, _WithDefinitions(values, definitions), _WIDE))
    except (ArithmeticError, ValueError, KeyError):  # the last for a peak, which no one instant has
        return math.nan
