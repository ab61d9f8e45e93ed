"""Pyomo's expressions as trees."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial, reduce
from typing import Any

import pyomo.environ as pyo
from pyomo import dae
from pyomo.core import expr as pe
from pyomo.core.base.initializer import Initializer

from dynsched.problems.conversion.equation_models import EquationModel
from dynsched.problems.conversion.pyomo_indices import TimeSeries, as_tuple, is_a_function, time_position
from dynsched.problems.conversion.pyomo_names import PyomoNames
from dynsched.problems.conversion.pyomo_rules import RuleError, TracedRule, in_turn
from dynsched.problems.conversion.pyomo_times import NumericTime, SymbolicTime
from dynsched.problems.conversion.writing import number
from dynsched.problems.errors import InputError, InputWarning
from dynsched.problems.expressions import FUNCTIONS, Node, call, in_pairs
from dynsched.problems.hints import NO_DELAYS

LONGEST_CHAIN = 20  # terms. A longer sum is added in pairs, so that its tree stays shallow
_OPERATORS = (
    (pe.ProductExpression, "*"),
    (pe.DivisionExpression, "/"),
    (pe.PowExpression, "^"),
    (pe.NegationExpression, "neg"),
    (pe.EqualityExpression, "=="),
    (pe.Expr_ifExpression, "if"),
)


class PyomoTerms:
    """It adds to `found` the parameters, tables, definitions and derivatives that the expressions use.

    `scalars` and `series` collect their variables.
    """

    def __init__(self, model: Any, axis: Any) -> None:
        self.axis = axis
        self.names = PyomoNames(model, axis)
        self.first = float(axis.first())
        self.found = EquationModel([float(time) - self.first for time in axis], self.names.usable)
        self.scalars: dict[str, Any] = {}
        self.series: dict[str, TimeSeries] = {}
        self._derivatives = list(model.component_objects(dae.DerivativeVar))
        self._place = "model"
        self._expressions_at: dict[int, str] = {}
        self._pending: list[tuple[str, Callable[[], Node]]] = []

    @contextmanager
    def reading(self, place: str) -> Iterator[None]:
        before, self._place = self._place, place
        try:
            yield
        finally:
            self._place = before

    def read_definitions(self) -> None:
        """Those that have been named so far. They are read in turn, as a chain of them may be too long to recurse."""
        while self._pending:
            name, read = self._pending.pop()
            self.found.definitions[name] = read()

    def _define(self, name: str, read: Callable[[], Node]) -> None:
        self.found.definitions[name] = 0.0
        self._pending.append((name, read))

    def __call__(self, node: Any) -> Node:
        if isinstance(node, SymbolicTime):
            return call("+", "t", self.first) if self.first else "t"
        if not hasattr(node, "is_expression_type"):
            return number(node, self._place)
        if isinstance(node, pe.GetItemExpression):
            return self._item(node.args[0], node.args[1:])
        if hasattr(node, "index") and node.parent_component() is not None:
            return self._item(node.parent_component(), as_tuple(node.index()))
        if not node.is_expression_type():  # a constant, or a unit of measure
            return number(pyo.value(node), self._place)
        return self._operation(node)

    def _operation(self, node: Any) -> Node:
        if isinstance(node, pe.ExternalFunctionExpression):
            remedy = "Write that out in Pyomo's own functions."
            raise InputError(f'it calls the external function "{node.getname()}". {remedy}', self._place)
        parts = [self(each) for each in node.args]
        if node.is_named_expression_type():
            return parts[0]
        if isinstance(node, pe.SumExpression):
            return in_pairs("+", parts) if len(parts) > LONGEST_CHAIN else reduce(partial(call, "+"), parts or [0.0])
        if isinstance(node, pe.RangedExpression):
            senses = ["<" if strict else "<=" for strict in node.strict]
            return call("and", call(senses[0], *parts[:2]), call(senses[1], *parts[1:]))
        if isinstance(node, pe.InequalityExpression):
            return call("<" if node.strict else "<=", *parts)
        for kind, operator in _OPERATORS:
            if isinstance(node, kind):
                return call(operator, *parts)
        if (function := node.getname()) in ("min", "max"):
            is_known = all(isinstance(each, float) for each in parts)  # as a bound that is joined with a domain's
            return float(pyo.value(node)) if is_known else in_pairs(function, parts)
        if function in FUNCTIONS:
            return call(function, *parts)
        raise InputError(f'it uses "{function}", which expressions do not have. Do without it.', self._place)

    def _item(self, component: Any, indices: Sequence[Any]) -> Node:
        indices = [self._index(component, each) for each in indices]
        position = time_position(component, self.axis)
        others = tuple(each for number, each in enumerate(indices) if number != position)
        if any(isinstance(each, SymbolicTime) for each in others):
            text = f"it takes {component.name} at any time, but that has another set as its index. Give it the time."
            raise InputError(text, self._place)
        if position is None:
            return self._constant_in_time(component, others)
        series, time = TimeSeries(component, others, position), indices[position]
        if not isinstance(time, SymbolicTime):
            return self._at_a_time(series, time)
        if component.is_reference():
            data = series.at(self.axis.first())
            return self._through_a_reference(data, time)
        if component.ctype not in (pyo.Param, pyo.Expression):
            return self.variable(series)
        name = self.names.of(component, others)
        if name in self.found.definitions or name in self.found.parameters:
            return name
        if component.ctype is pyo.Expression:
            self._define(name, partial(self.over_the_batch, rule_of(series), name))
        else:
            self.add_data(name, self._parameter(name, series))
        return name

    def _index(self, component: Any, index: Any) -> Any:
        if isinstance(index, slice):
            raise InputError(f"it takes a slice of {component.name}. Loop over the set instead.", self._place)
        if isinstance(index, SymbolicTime) or not hasattr(index, "is_expression_type"):
            return index
        if (value := pyo.value(index, exception=False)) is None:
            raise InputError(f"it takes {component.name} at a time that is worked out. {NO_DELAYS}", self._place)
        return value

    def _through_a_reference(self, data: Any, time: SymbolicTime) -> Node:
        component = data.parent_component()
        position = time_position(component, self.axis)
        return self._item(component, [time if n == position else each for n, each in enumerate(as_tuple(data.index()))])

    def variable(self, series: TimeSeries) -> str:
        """The name of one that changes with the time. A derivative brings its state along."""
        component = series.component
        if (name := self.names.of(component, series.others)) in self.series:
            return name
        self.series[name] = series
        if isinstance(component, dae.DerivativeVar):
            state = self.variable(series._replace(component=component.get_state_var()))
            for order in range(1, len(component.get_continuousset_list())):
                state = self._lower_derivative(series, order, state)
            self.found.derivatives[state] = name
        return name

    def _lower_derivative(self, highest: TimeSeries, order: int, of: str) -> str:
        """A second derivative needs the first as a state, whether or not the author has declared that."""
        for each in self.derivatives_of(highest.component.get_state_var()):
            if len(each.get_continuousset_list()) == order:
                return self.variable(highest._replace(component=each))
        return self.found.derivatives.setdefault(of, self.found.names.new(f"{of}_rate"))

    def derivatives_of(self, variable: Any) -> list[Any]:
        return [each for each in self._derivatives if each.get_state_var() is variable]

    def _constant_in_time(self, component: Any, indices: tuple[Any, ...]) -> Node:
        data = component[indices] if indices else component
        name = self.names.of(component, indices)
        if component.ctype is pyo.Param or getattr(data, "fixed", False):
            self.found.parameters[name] = self.value_of(data, name)
        elif data.is_variable_type():
            self.scalars[name] = data
        elif name not in self.found.definitions:
            is_integral = isinstance(component, dae.Integral)
            read = partial(self._integral, component, indices) if is_integral else partial(self._body, data)
            self._define(name, read)
        return name

    def _body(self, expression: Any) -> Node:
        with self.reading(expression.name):
            return self(expression.expr)

    @staticmethod
    def value_of(data: Any, name: str) -> float:
        return number(pyo.value(data, exception=False), name)

    def _at_a_time(self, series: TimeSeries, time: float) -> Node:
        component = series.component
        if component.ctype is pyo.Param:
            return self.value_of(series.at(time), component.name)
        if component.ctype is not pyo.Expression:
            return self.found.instant(self.variable(series), float(time) - self.first)
        if id(data := series.at(time)) not in self._expressions_at:
            name = self.found.names.new(f"{self.names.of(component, series.others)}_at_{time:g}")
            self._define(name, partial(self._body, data))
            self._expressions_at[id(data)] = name
        return self._expressions_at[id(data)]

    def traced(self, rule: Callable[[Any], Any], read: Callable[[Any], Node], place: str) -> TracedRule:
        with self.reading(place):
            return TracedRule(rule, read, partial(self.found.tabulated, place), self.axis, place)

    def over_the_batch(self, rule: Callable[[Any], Any], place: str) -> Node:
        return in_turn(self.traced(rule, self, place).stretches)

    def add_data(self, name: str, tree: Node) -> None:
        if isinstance(tree, float):
            self.found.parameters[name] = tree
        else:
            self.found.definitions[name] = tree

    def _integral(self, component: Any, others: tuple[Any, ...]) -> Node:
        """An Integral keeps its author's rule only inside that of its trapezoids."""
        integrand = inspect.getclosurevars(component._rule._fcn).globals["rule"]
        series = TimeSeries(component, others, component.loc)

        def rule(time: Any) -> Any:
            return integrand(component.parent_block(), *as_tuple(series.index(time)))

        return call("integral", self.over_the_batch(rule, component.name))

    def _parameter(self, name: str, series: TimeSeries) -> Node:
        """One over the time: what its rule gives, or else the line through its values."""
        component = series.component
        default = None if component.default() is pyo.Param.NoValue else Initializer(component.default())
        rule = component._rule if self._follows_its_rule(series) else default
        if is_a_function(rule):
            with suppress(RuleError):  # it has values only at the model's own times
                return self.over_the_batch(partial(_parameter_at, series, rule), name)
        times = [time for time in self.axis if series.index(time) in component]
        values = [self.value_of(series.at(time), name) for time in times]
        if not values:
            raise InputError("it has no values. Give it some.", name)
        if default is not None and default.constant() and set(values) != {component.default()}:
            text = f"{name}: this follows the line through its values, and not its default, between the model's times."
            warnings.warn(text, InputWarning, stacklevel=2)
        return self.line_through(name, times, values)

    def _follows_its_rule(self, series: TimeSeries) -> bool:
        """The author may have set other values since."""
        if not is_a_function(rule := series.component._rule):
            return False
        values = ((series.by_rule(rule, time), series.at(time)) for time in self.axis)
        return not series.component.mutable or all(pyo.value(one) == pyo.value(other) for one, other in values)

    def line_through(self, name: str, times: Sequence[float], values: list[float]) -> Node:
        if len(set(values)) == 1:
            return values[0]
        return self.found.tabulated(name, {"x": [time - self.first for time in times], "y": values})


def rule_of(series: TimeSeries) -> Callable[[Any], Any]:
    if not is_a_function(rule := series.component._rule):
        raise InputError("it has no rule, so it says nothing between its times. Give it one.", series.component.name)
    return partial(series.by_rule, rule)


def _parameter_at(series: TimeSeries, rule: Any, time: SymbolicTime) -> Any:
    """A parameter's rule gives a number, and so may do anything with the time that a number allows."""
    if isinstance(time, NumericTime):
        with suppress(KeyError):
            return pyo.value(series.by_rule(rule, time.now))
    return series.by_rule(rule, time)
