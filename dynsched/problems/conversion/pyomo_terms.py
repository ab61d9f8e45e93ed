"""Pyomo's expressions as trees, with a name for each component that they use."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo import dae
from pyomo.core import expr as pe

from dynsched.problems.conversion.pyomo_rules import Stretch, Time, time_position, trace, with_time
from dynsched.problems.conversion.writing import UsableNames, number
from dynsched.problems.errors import InputError
from dynsched.problems.expressions import FUNCTIONS, Node, call, in_pairs
from dynsched.problems.hints import NO_DELAYS
from dynsched.problems.parser import is_test
from dynsched.problems.spelling import spelled

_OPERATORS = ((pe.ProductExpression, "*"), (pe.DivisionExpression, "/"), (pe.PowExpression, "^"))
SAMPLES = 1001  # of a Param that a rule gives at any time


class PyomoTerms:
    """It collects what the expressions need: `parameters`, `tables`, `definitions` and the `scalars` that are variables.

    `at_times` has the values at given times, by their names. What they stand for is known only when it is known which
    variables are states.
    """

    def __init__(self, axis: Any) -> None:
        self.axis = axis
        self.first, self.last = float(axis.first()), float(axis.last())
        self.names = UsableNames(["i"])
        self.parameters: dict[str, float] = {}
        self.tables: dict[str, dict[str, Any]] = {}
        self.definitions: dict[str, Node] = {}
        self.scalars: dict[str, Any] = {}
        self.over_time: dict[str, tuple[Any, tuple[Any, ...]]] = {}  # each variable's component and other indices
        self.at_times: dict[str, tuple[str, float]] = {}
        self.place = ""  # the component that is being read
        self._stems: dict[int, str] = {}
        self._labels: dict[str, str] = {}
        self._table_names: dict[str, str] = {}
        self._time: Node = call("+", "t", self.first) if self.first else "t"

    def name_of(self, component: Any, indices: Sequence[Any] = ()) -> str:
        if id(component) not in self._stems:
            self._stems[id(component)] = self.names.new(component.name)
        stem = self._stems[id(component)]
        return f"{stem}[{','.join(map(self._label, indices))}]" if indices else stem

    def _label(self, index: Any) -> str:
        """A label must be no parameter's name, or it would stand for that one's value."""
        if isinstance(index, int | np.integer):
            return str(index)
        if str(index) not in self._labels:
            parameters = self.axis.model().component_objects((pyo.Param, pyo.Var))
            taken = UsableNames(
                ["i", *self._labels.values(), *(each.name for each in parameters if not each.is_indexed())]
            )
            self._labels[str(index)] = taken.new(str(index))
        return self._labels[str(index)]

    def variable(self, component: Any, others: tuple[Any, ...]) -> str:
        """The name of one that changes with the time. A derivative brings its state along."""
        name = self.name_of(component, others)
        self.over_time[name] = component, others
        if isinstance(component, dae.DerivativeVar):
            if len(component.get_continuousset_list()) > 1:
                raise InputError(
                    "this is a second derivative. Make the first one a variable of its own.", component.name
                )
            self.variable(component.get_state_var(), others)
        return name

    def __call__(self, node: Any) -> Node:
        if isinstance(node, Time):
            return self._time
        if not hasattr(node, "is_expression_type"):
            return number(node, self.place)
        if isinstance(node, pe.GetItemExpression):
            return self._item(node.args[0], node.args[1:])
        if hasattr(node, "parent_component") and node.parent_component() is not None and not _is_a_unit(node):
            component, index = node.parent_component(), node.index()
            return self._item(component, () if index is None else index if isinstance(index, tuple) else (index,))
        if not node.is_expression_type():
            return number(pyo.value(node), self.place)
        return self._operation(node)

    def _operation(self, node: Any) -> Node:
        if isinstance(node, pe.ExternalFunctionExpression):
            text = f'it calls the external function "{node.getname()}". Write that out, or give its values as a table.'
            raise InputError(text, self.place)
        if isinstance(node, pe.GetAttrExpression):
            raise InputError("it uses a Block over the time. Index the variables by the time instead.", self.place)
        parts = [self(each) for each in node.args]
        if isinstance(node, pe.SumExpression):
            return _sum(parts)
        if isinstance(node, pe.NegationExpression):
            return call("neg", *parts)
        if isinstance(node, pe.Expr_ifExpression):
            return call("if", *parts)
        if isinstance(node, pe.RangedExpression):
            senses = ["<" if strict else "<=" for strict in node.strict]
            return call("and", call(senses[0], *parts[:2]), call(senses[1], *parts[1:]))
        if isinstance(node, pe.InequalityExpression | pe.EqualityExpression):
            return call("==" if isinstance(node, pe.EqualityExpression) else "<" if node.strict else "<=", *parts)
        for kind, operator in _OPERATORS:
            if isinstance(node, kind):
                return call("neg", parts[1]) if operator == "*" and parts[0] == -1 else call(operator, *parts)
        if (function := node.getname()) in ("min", "max"):
            return in_pairs(function, parts)
        if function in FUNCTIONS:
            return call(function, *parts)
        raise InputError(f'it uses "{function}", which expressions do not have. Do without it.', self.place)

    def _item(self, component: Any, indices: Sequence[Any]) -> Node:
        if not hasattr(component, "ctype") or component.ctype is pyo.Block:
            raise InputError("it uses a Block over the time. Index the variables by the time instead.", self.place)
        position = time_position(component, self.axis)
        time = None if position is None else indices[position]
        others = tuple(each for number, each in enumerate(indices) if number != position)
        if any(hasattr(each, "is_expression_type") and not isinstance(each, Time) for each in indices):
            raise InputError(f"it takes {component.name} at a time that is worked out. {NO_DELAYS}", self.place)
        if any(isinstance(each, Time) for each in others):
            text = f"it takes {component.name} at any time, but that is indexed by another set. Index it by the time."
            raise InputError(text, self.place)
        name = self.name_of(component, others)
        if position is None:
            return self._constant_in_time(component, name, component[others] if others else component)
        if not isinstance(time, Time):
            return self._at_a_time(component, others, position, float(time))  # type: ignore[arg-type]
        if component.ctype is pyo.Param:
            return self._table(component, name, others, position)
        if component.ctype is not pyo.Expression:
            return self.variable(component, others)
        if name not in self.definitions:
            self.definitions[name] = self.over_the_batch(self.rule_of(component, others), name)
        return name

    def _constant_in_time(self, component: Any, name: str, data: Any) -> Node:
        if isinstance(component, dae.Integral):
            return self._integral(component, data, name)
        if component.ctype in (pyo.Expression, pyo.Objective):
            return self(data.expr)
        if component.ctype is pyo.Param or data.fixed:
            self.parameters[name] = number(self._value(data, name), name)
        else:
            self.scalars[name] = data
        return name

    def _value(self, data: Any, name: str) -> float:
        try:
            return float(pyo.value(data))
        except (ValueError, TypeError):
            raise InputError("it has no number as its value. Give it one.", name) from None

    def _at_a_time(self, component: Any, others: tuple[Any, ...], position: int, time: float) -> Node:
        data = component[with_time(others, position, time)]
        if component.ctype is pyo.Param:
            return self._value(data, component.name)
        if component.ctype is pyo.Expression:
            return self(data.expr)
        return self.at(self.variable(component, others), time)

    def at(self, name: str, time: float) -> str:
        self.at_times[f"{name} at {time!r}"] = name, time
        return f"{name} at {time!r}"

    def rule_of(self, component: Any, others: tuple[Any, ...]) -> Callable[[Any], Any]:
        rule, position = component._rule, time_position(component, self.axis)
        if rule is None or rule.contains_indices():
            raise InputError("it has no rule, so it says nothing between its times. Give it one.", component.name)
        assert position is not None
        return lambda time: rule(component.parent_block(), with_time(others, position, time))

    def over_the_batch(self, rule: Callable[[Any], Any], name: str) -> Node:
        before, self.place = self.place, name
        stretches = trace(rule, self.axis, name).stretches
        tree = self.in_turn([Stretch(until, self(content)) for until, content in stretches])
        self.place = before
        return call("if", tree, 1.0, 0.0) if is_test(tree) else tree

    def in_turn(self, stretches: Sequence[Stretch]) -> Node:
        """One tree from a tree for each stretch of the time."""
        changes = [one for one, other in zip(stretches, stretches[1:], strict=False) if one.content != other.content]
        tree: Node = stretches[-1].content
        for until, content in reversed(changes):
            tree = call("if", call("<", "t", until - self.first), content, tree)
        return tree

    def _integral(self, component: Any, data: Any, name: str) -> str:
        """An Integral keeps its author's rule only inside that of its trapezoids."""
        if name not in self.definitions:
            integrand = _rule_within(component._rule._fcn)
            others = () if (index := data.index()) is None else index if isinstance(index, tuple) else (index,)
            position, block = component.loc, component.parent_block()

            def rule(time: Any) -> Any:
                return integrand(block, *others[:position], time, *others[position:])

            self.definitions[name] = call("integral", self.over_the_batch(rule, name))
        return name

    def _table(self, component: Any, name: str, others: tuple[Any, ...], position: int) -> Node:
        """A Param over the time: the line through its values, or through its rule's if that gives one at any time."""
        if name not in self._table_names:
            times = [float(time) for time in self.axis]
            rule = component._rule if component._rule is not None and not component._rule.contains_indices() else None
            default = component.default() if callable(component.default()) else None
            block = component.parent_block()

            def value_at(time: float) -> Any:
                index = with_time(others, position, time)
                if time in self.axis:
                    return component[index]
                return rule(block, index) if rule else default(block, *np.atleast_1d(np.array(index, dtype=object)))  # type: ignore[misc]

            if (rule and not rule.constant()) or default:
                times = np.union1d(times, np.linspace(self.first, self.last, SAMPLES).round(12)).tolist()
            try:
                values = [self._value(value_at(time), name) for time in times]
            except (LookupError, ValueError):  # it has values only at the model's own times
                times = [float(time) for time in self.axis]
                values = [self._value(component[with_time(others, position, time)], name) for time in times]
            if len(set(values)) == 1:
                self.parameters[name] = values[0]
                return name
            table = self._table_names[name] = self.names.new(name) if others else name
            self.tables[table] = {"x": [time - self.first for time in times], "y": values}
        return call(self._table_names[name], "t")


def _rule_within(wrapper: Any) -> Any:
    """The author's function, of which Pyomo's wrapper holds a reference beside its own."""
    return inspect.getclosurevars(wrapper).globals["rule"]


def _is_a_unit(node: Any) -> bool:
    return not hasattr(node, "index")


def _sum(terms: list[Node]) -> Node:
    """As the author would write it, while that stays shallow."""
    if len(terms) > 20:
        return in_pairs("+", terms)
    tree: Node = terms[0] if terms else 0.0
    for term in terms[1:]:
        is_negated = getattr(term, "function", None) == "neg"
        if isinstance(term, float) and spelled(term).startswith("-"):
            tree = call("-", tree, -term)
        else:
            tree = call("-", tree, term.arguments[0]) if is_negated else call("+", tree, term)  # type: ignore[union-attr]
    return tree
