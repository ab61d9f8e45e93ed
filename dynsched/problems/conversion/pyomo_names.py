"""A name for each component of a Pyomo model, and for each of its entries."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo import dae

from dynsched.problems.conversion.writing import UsableNames
from dynsched.problems.indices import INDEX

_NAMED = (pyo.Var, pyo.Param, pyo.Expression, dae.DerivativeVar, dae.Integral)


class PyomoNames:
    """`usable` gives further names, which clash with none of the model's."""

    def __init__(self, model: Any, axis: Any) -> None:
        components = list(model.component_objects(_NAMED))
        plain = [each for each in components if not each.is_indexed() or each.index_set() is axis]
        self.usable = UsableNames([INDEX] if len(plain) < len(components) else [])
        self._stems = self.usable.for_each(each.name for each in components)
        # A label that is a parameter's name would stand for that one's value.
        self._usable_labels = UsableNames([INDEX, "pi", *(each.name for each in plain if _is_a_constant(each))])
        self._labels: dict[str, str] = {}

    def of(self, component: Any, indices: Sequence[Any] = ()) -> str:
        if component.name not in self._stems:
            self._stems[component.name] = self.usable.new(component.name)
        stem = self._stems[component.name]
        return f"{stem}[{','.join(map(self._label, indices))}]" if indices else stem

    def _label(self, index: Any) -> str:
        if isinstance(index, Real) and abs(number := float(index)) < 1e9 and number.is_integer():
            return str(int(number))
        if (text := str(index)) not in self._labels:
            self._labels[text] = self._usable_labels.new(text)
        return self._labels[text]


def _is_a_constant(component: Any) -> bool:
    if component.ctype is pyo.Var:
        return all(each.fixed for each in component.values())
    return component.ctype is pyo.Param
