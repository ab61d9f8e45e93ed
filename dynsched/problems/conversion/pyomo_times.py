"""What stands in for the time when a rule of a Pyomo model is called."""

import operator
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.expr.template_expr import IndexTemplate
from pyomo.environ import value


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[["SymbolicTime", Any], Any]:
    def method(time: "SymbolicTime", other: Any) -> Any:
        if not isinstance(other, Real) and not _is_a_known_number(other):
            return getattr(IndexTemplate, f"__{compare.__name__}__")(time, other)
        time.compared.add(number := float(value(other)))
        return compare(time.now, number)

    return method


def _is_a_known_number(node: Any) -> bool:
    is_known = hasattr(node, "is_potentially_variable") and not node.is_potentially_variable()
    return is_known and value(node, exception=False) is not None


class SymbolicTime(IndexTemplate):  # type: ignore[misc]
    """A symbol in expressions and indices. Compared with a number it acts as `now`, and adds that to `compared`."""

    __slots__ = ("compared", "now")
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, axis: Any, now: float, compared: set[float]) -> None:
        super().__init__(axis)
        self.now = now
        self.compared = compared

    __eq__ = _comparison(operator.eq)
    __lt__ = _comparison(operator.lt)
    __le__ = _comparison(operator.le)
    __gt__ = _comparison(operator.gt)
    __ge__ = _comparison(operator.ge)

    def __ne__(self, other: object) -> bool:
        return not self == other


def _arithmetic(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda time, *others: operation(time.now, *map(_as_a_number, others))


def _reflected(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda time, other: operation(other, time.now)


def _as_a_number(given: Any) -> Any:
    return given.now if isinstance(given, NumericTime) else given


class NumericTime(SymbolicTime):
    """A symbol in indices, and otherwise the number `now`, which the functions of `math` and NumPy need."""

    __slots__ = ()

    __float__, __int__, __round__ = _arithmetic(float), _arithmetic(int), _arithmetic(round)
    __neg__, __abs__ = _arithmetic(operator.neg), _arithmetic(abs)
    __add__, __radd__ = _arithmetic(operator.add), _reflected(operator.add)
    __sub__, __rsub__ = _arithmetic(operator.sub), _reflected(operator.sub)
    __mul__, __rmul__ = _arithmetic(operator.mul), _reflected(operator.mul)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv), _reflected(operator.truediv)
    __pow__, __rpow__ = _arithmetic(operator.pow), _reflected(operator.pow)
    __floordiv__, __mod__ = _arithmetic(operator.floordiv), _arithmetic(operator.mod)

    def __array__(self, *_: Any, **__: Any) -> Any:
        return np.array(self.now)

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any, **options: Any) -> Any:
        return getattr(function, method)(*map(_as_a_number, arguments), **options)
