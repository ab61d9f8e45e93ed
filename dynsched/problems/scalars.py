"""The functions of an expression on plain floats."""

import math
import operator
from bisect import bisect_right
from collections.abc import Callable

from dynsched.problems.expressions import SIGN, STEP, WHEN, Arithmetic
from dynsched.problems.lookups import Lookup


def _least(first: float, second: float) -> float:
    """Python's `min` drops a NaN that comes second."""
    return first if first <= second or math.isnan(first) else second


def _greatest(first: float, second: float) -> float:
    return first if first >= second or math.isnan(first) else second


def _step(number: float) -> float:
    return number if math.isnan(number) else float(number >= 0)


def _sign(number: float) -> float:
    return _step(number) - _step(-number)


def _interpolator(table: Lookup) -> Callable[[float], float]:
    points, origins, pieces = table.points, table.origins, table.pieces

    def value_at(argument: float) -> float:
        piece = bisect_right(points, argument)
        distance = argument - origins[piece]
        value = 0.0
        for coefficient in reversed(pieces[piece]):
            value = value * distance + coefficient
        return value

    return value_at


# math.pow raises where ** would turn complex.
_OWN = {"abs": abs, "min": _least, "max": _greatest, "^": math.pow, STEP: _step, SIGN: _sign, WHEN: operator.mul}
SCALAR = Arithmetic(math, _OWN, _interpolator)  # type: ignore[arg-type]
