"""A pyomo.dae model, before discretisation, as the keys of a control problem."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo import dae

from dynsched.problems.conversion.causality import Equation, assign
from dynsched.problems.conversion.pyomo_rules import Stretch, other_indices, time_position, trace, with_time
from dynsched.problems.conversion.pyomo_terms import PyomoTerms
from dynsched.problems.conversion.writing import Writer
from dynsched.problems.errors import InputError, InputWarning
from dynsched.problems.expressions import Call, Node, call, names_in, substituted
from dynsched.problems.spelling import spelled
from dynsched.problems.variables import MAX_VALUES

_CONVERTED = (
    *(pyo.Block, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Param, pyo.Var, pyo.Expression, pyo.Constraint, pyo.Objective),
    *(
        pyo.Suffix,
        pyo.BuildAction,
        pyo.BuildCheck,
        pyo.ExternalFunction,
        dae.ContinuousSet,
        dae.DerivativeVar,
        dae.Integral,
    ),
)
_ALWAYS = call("<=", 0.0, 1.0)


def problem_keys(model: Any) -> dict[str, Any]:
    return _Conversion(model, _time_of(model)).keys()


def _time_of(model: Any) -> Any:
    """The one ContinuousSet of a model that can be converted."""
    if not isinstance(model, pyo.Block):
        raise InputError(f"found {model!r:.60}. Give a Pyomo ConcreteModel.", "model")
    if not model.is_constructed():
        raise InputError("this is an AbstractModel. Give the result of its create_instance().", "model")
    axes = list(model.component_objects(dae.ContinuousSet))
    if not axes:
        raise InputError("it has no ContinuousSet, so it is no dynamic model. Give one of pyomo.dae.", "model")
    if len(axes) > 1:
        remedy = "Write space as an ordinary Set, with its differences, and keep only the time continuous."
        raise InputError(f'this is a second ContinuousSet, beside "{axes[0].name}". {remedy}', axes[1].name)
    if axes[0].get_discretization_info():
        raise InputError("this has been discretised. Convert the model before that step.", axes[0].name)
    for component in model.component_objects(active=True):
        if component.ctype not in _CONVERTED:
            raise InputError(f"a {component.ctype.__name__} cannot be converted. Do without it.", component.name)
        if component.ctype is pyo.Block and time_position(component, axes[0]) is not None:
            raise InputError("this is a Block over the time. Index its variables by the time instead.", component.name)
    return axes[0]


class _Conversion:
    """A relation is a tree with `==` or `<=` at its root."""

    def __init__(self, model: Any, axis: Any) -> None:
        self._model = model
        self._terms = PyomoTerms(axis)
        self._throughout: list[Call] = []
        self._at_times: list[tuple[str, Call]] = []  # with the name of the component that states each
        self._process: dict[str, Any] = {"states": {}, "controls": {}, "decisions": {}, "algebraics": {}}
        self._events: dict[float, dict[str, str]] = {}

    def keys(self) -> dict[str, Any]:
        terms, process = self._terms, self._process
        sense, goal = self._objective()
        for constraint in self._model.component_objects(pyo.Constraint, active=True):
            self._read(constraint)
        rates = {
            terms.name_of(component.get_state_var(), others): name
            for name, (component, others) in terms.over_time.items()
            if isinstance(component, dae.DerivativeVar)
        }
        self._declare(rates)
        self._find_initial_values()
        values = self._values_at_times()
        final = [substituted(each, values) for _, each in self._at_times]
        goal = substituted(goal, values)
        for name, data in terms.scalars.items():
            process["decisions"][name] = _keys_of(data, name)
        self._inline_rates(rates, [*final, goal])
        return {"name": self._model.name.strip("'") if self._model.name != "unknown" else None} | self._written(
            sense, goal, final
        )

    def _objective(self) -> tuple[str, Node]:
        objectives = list(self._model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            names = "".join(f', "{each.name}"' for each in objectives)
            raise InputError(f"it has {len(objectives)} active objectives{names}. Give it one.", "model")
        self._terms.place = objectives[0].name
        return "minimize" if objectives[0].is_minimizing() else "maximize", self._terms(objectives[0].expr)

    def _read(self, constraint: Any) -> None:
        terms = self._terms
        if (position := time_position(constraint, terms.axis)) is None:
            for data in constraint.values():
                if data.active:
                    self._read_at_a_time(data.name, data.expr)
            return
        for others in other_indices(constraint, terms.axis):
            instances = [
                constraint[at] for time in terms.axis if (at := with_time(others, position, time)) in constraint
            ]
            if instances and not any(each.active for each in instances):
                continue
            name = terms.place = terms.name_of(constraint, others)
            rule = terms.rule_of(constraint, others)
            stretches, special = trace(rule, terms.axis, name)
            self._throughout += self._in_turn(
                [Stretch(until, self._relations(each)) for until, each in stretches], name
            )
            for time in special:
                if time not in terms.axis:
                    raise InputError(f"its rule treats the time {time:g} apart. Add that to {terms.axis.name}.", name)
                if (index := with_time(others, position, time)) in constraint and constraint[index].active:
                    self._read_at_a_time(constraint[index].name, constraint[index].expr)

    def _read_at_a_time(self, name: str, relation: Any) -> None:
        self._terms.place = name
        self._at_times += [(name, each) for each in self._relations(relation)]

    def _relations(self, content: Any) -> list[Call]:
        """What a rule has returned: a relation, a tuple with bounds, or a word to skip it."""
        terms = self._terms
        if content is pyo.Constraint.Skip or content is pyo.Constraint.Feasible:
            return []
        if isinstance(content, tuple) and len(content) == 2:
            return [call("==", *map(terms, content))]
        if isinstance(content, tuple):
            sides = [
                side for side in content if side is not None and not (isinstance(side, float) and math.isinf(side))
            ]
            return [call("<=", terms(one), terms(other)) for one, other in zip(sides, sides[1:], strict=False)]
        tree = terms(content) if hasattr(content, "is_expression_type") else None
        parts = tree.arguments if isinstance(tree, Call) and tree.function == "and" else (tree,)
        relations = [each for each in parts if isinstance(each, Call) and each.function in ("==", "<=")]
        if len(relations) < len(parts):
            raise InputError("its rule gives no equation or inequality. Return one, or Constraint.Skip.", terms.place)
        return relations

    def _in_turn(self, stretches: list[Stretch], name: str) -> Iterator[Call]:
        """An inequality may hold for a part of the time, whereas an equation determines a variable throughout."""
        for number in range(max(len(each.content) for each in stretches)):
            relations = [each.content[number] if number < len(each.content) else _ALWAYS for each in stretches]
            if len({each.function for each in relations}) > 1:
                remedy = "Give an equation for all times, or convert without it and add phases to the process."
                raise InputError(f"its rule gives an equation for only a part of the time. {remedy}", name)
            sides = (
                self._terms.in_turn(
                    [Stretch(a.until, b.arguments[side]) for a, b in zip(stretches, relations, strict=True)]
                )
                for side in (0, 1)
            )
            yield call(relations[0].function, *sides)

    def _declare(self, rates: dict[str, str]) -> None:
        """`rates` has the name of each state's derivative."""
        terms, process = self._terms, self._process
        keys = {name: self._over_time(name, is_state=name in rates) for name in list(terms.over_time)}
        unknowns = [name for name in keys if name not in rates and name not in terms.parameters]
        bounded = [name for name in unknowns if {"min", "max"} <= keys[name].keys() or "values" in keys[name]]
        equations = [Equation(*each.arguments) for each in self._throughout if each.function == "=="]
        explicit, implicit, others = assign(equations, unknowns, set(rates.values()), bounded, terms.definitions)
        self._throughout = [each for each in self._throughout if each.function != "=="]
        self._throughout += [call("==", *each) for each in others]
        for name in (*rates, *explicit, *implicit):
            if "values" in keys[name]:
                raise InputError("this is an integer, but no control. Only a control can have values.", name)
        for name, rate in rates.items():
            process["states"][name] = {"rate": rate} | {
                key: keys[name][key] for key in ("min", "max") if key in keys[name]
            }
        for name in unknowns:
            if name in explicit:
                terms.definitions[name] = explicit[name]
                self._throughout += _bounds_as_relations(name, keys[name])
            elif name in implicit:
                process["algebraics"][name] = {"equation": call("==", *implicit[name]), **keys[name]}
            else:
                process["controls"][name] = keys[name]

    def _over_time(self, name: str, is_state: bool) -> dict[str, Any]:
        """A variable's keys. A value or a bound that it has at one time alone becomes a condition there."""
        terms = self._terms
        component, others = terms.over_time[name]
        position = time_position(component, terms.axis)
        assert position is not None
        points = {float(time): component[with_time(others, position, time)] for time in terms.axis}
        if not is_state and all(each.fixed for each in points.values()):
            if len(values := {each.value for each in points.values()}) > 1:
                raise InputError("this is fixed at values that change. Make it a Param over the time.", name)
            terms.parameters[name] = float(values.pop())
            return {}
        by_time = {time: _keys_of(data, name, may_have_values=True) for time, data in points.items()}
        keys = dict(by_time[terms.last])
        for key, widest in (("min", min), ("max", max)):
            keys.pop(key, None)
            if all(key in each for each in by_time.values()):
                keys[key] = widest(each[key] for each in by_time.values())
        self._check_steady_bounds(component, others, position, name)
        for time, data in points.items():
            if data.fixed:
                self._at_times.append((data.name, call("==", terms.at(name, time), float(data.value))))
            elif tighter := {key: value for key, value in by_time[time].items() if keys.get(key) != value}:
                relations = _bounds_as_relations(f"{name} at {time!r}", tighter)
                self._at_times += [(data.name, each) for each in relations if terms.at(name, time)]
        return keys

    def _check_steady_bounds(self, component: Any, others: tuple[Any, ...], position: int, name: str) -> None:
        terms, rule = self._terms, component._rule_bounds
        if rule is None or rule.constant() or rule.contains_indices():
            return
        times = [terms.first + (terms.last - terms.first) * number / 50 for number in range(1, 50)]
        bounds = (rule(component.parent_block(), with_time(others, position, time)) for time in times)
        if len({tuple(None if end is None else pyo.value(end) for end in each) for each in bounds}) > 1:
            raise InputError("its bounds change with the time. Write them as a Constraint over the time.", name)

    def _find_initial_values(self) -> None:
        """A state with none gets a decision. Any other variable has no value of its own at one instant."""
        terms, states, remaining = self._terms, self._process["states"], []
        for place, relation in self._at_times:
            used = {name: terms.at_times[name] for name in names_in(relation) & terms.at_times.keys()}
            name, time = next(iter(used.values()), ("", None))
            is_at_start = len(used) == 1 and time == terms.first
            is_alone = is_at_start and relation.function == "==" and names_in(relation).isdisjoint(terms.definitions)
            solution = assign([Equation(*relation.arguments)], [*used], (), (), {}).explicit if is_alone else {}
            if solution and name in states and "initial" not in states[name]:
                states[name]["initial"] = next(iter(solution.values()))
            elif used and all(name not in states and time == terms.first for name, time in used.values()):
                if not names_in(relation) & terms.scalars.keys():
                    text = f"{place}: this is left out, since {name} is no state, and may jump just after the start."
                    warnings.warn(text, InputWarning, stacklevel=5)
                    continue
                remaining.append((place, relation))
            else:
                remaining.append((place, relation))
        self._at_times = remaining
        for name, keys in states.items():
            if "initial" not in keys:
                component, others = terms.over_time[name]
                start = component[with_time(others, time_position(component, terms.axis) or 0, terms.axis.first())]
                keys["initial"] = decision = terms.names.new(f"{name}_initial")
                self._process["decisions"][decision] = _keys_of(start, name)

    def _values_at_times(self) -> dict[str, Node]:
        """One from within the batch is kept in a further state, which an event sets."""
        terms, values = self._terms, dict[str, Node]()
        for key, (name, time) in terms.at_times.items():
            if time == terms.last:
                values[key] = name
            elif time == terms.first:
                values[key] = call("initial", name)
            else:
                values[key] = kept = terms.names.new(f"{name}_at_{time:g}")
                self._process["states"][kept] = {"initial": 0.0, "rate": 0.0}
                self._events.setdefault(time - terms.first, {})[kept] = name
        during = [*self._throughout, *terms.definitions.values()]
        during += [keys["equation"] for keys in self._process["algebraics"].values()]
        for key in names_in(*during) & values.keys():
            if terms.at_times[key][1] != terms.first:
                remedy = "Put it into a scalar Var, and tie that to it by a Constraint."
                raise InputError(
                    f"an equation over the time uses {key}, which is not known all along. {remedy}", "model"
                )
        self._throughout = [
            Call(each.function, tuple(substituted(x, values) for x in each.arguments)) for each in self._throughout
        ]
        terms.definitions = {name: substituted(tree, values) for name, tree in terms.definitions.items()}
        for keys in self._process["algebraics"].values():
            keys["equation"] = substituted(keys["equation"], values)
        return values

    def _inline_rates(self, rates: dict[str, str], at_the_end: list[Node]) -> None:
        """A derivative that nothing else uses needs no name."""
        definitions, process = self._terms.definitions, self._process
        equations = [keys["equation"] for keys in process["algebraics"].values()]
        used = names_in(*definitions.values(), *self._throughout, *equations, *at_the_end)
        used.update(name for values in self._events.values() for name in values.values())
        for state, rate in rates.items():
            if rate in definitions and rate not in used:
                process["states"][state]["rate"] = definitions.pop(rate)

    def _written(self, sense: str, goal: Node, final: list[Node]) -> dict[str, Any]:
        terms, process = self._terms, self._process
        with_trees = [(keys, key) for keys in process["states"].values() for key in ("initial", "rate")]
        conditions = [*self._throughout, *final, *(keys["equation"] for keys in process["algebraics"].values())]
        sides = [side for each in conditions if isinstance(each, Call) for side in each.arguments]
        write = Writer(
            [goal, *sides, *terms.definitions.values(), *(keys[key] for keys, key in with_trees)], terms.names
        )

        def condition(relation: Any) -> str:
            left, right = (
                text if isinstance(text := write(side), str) else spelled(text) for side in relation.arguments
            )
            is_reversed = relation.function == "<=" and isinstance(relation.arguments[0], float)
            return f"{right} >= {left}" if is_reversed else f"{left} {relation.function} {right}"

        for keys, key in with_trees:
            keys[key] = write(keys[key])
        for keys in process["algebraics"].values():
            keys["equation"] = condition(keys["equation"])
        process |= {
            "parameters": terms.parameters,
            "definitions": {name: write(tree) for name, tree in terms.definitions.items()} | write.definitions,
            "tables": terms.tables,
            "events": [{"at": time, "set": values} for time, values in sorted(self._events.items())],
            "path": list(map(condition, self._throughout)),
            "final": list(map(condition, final)),
        }
        given = {key: value for key, value in process.items() if value}
        return {sense: write(goal), "process": {"duration": terms.last - terms.first, **given}}


def _keys_of(variable: Any, name: str, may_have_values: bool = False) -> dict[str, Any]:
    low, high = variable.bounds
    keys = {"min": low, "max": high, "guess": variable.value}
    keys = {key: float(value) for key, value in keys.items() if value is not None and math.isfinite(value)}
    if variable.is_continuous():
        return keys
    if not may_have_values or low is None or high is None or high - low >= MAX_VALUES:
        remedy = f"Only a control can be one, with at most {MAX_VALUES} values. Fix it, or make it continuous."
        raise InputError(f"this is an integer variable. {remedy}", name)
    return {"values": list(range(math.ceil(low), math.floor(high) + 1))}


def _bounds_as_relations(name: str, keys: dict[str, Any]) -> list[Call]:
    at_least = [call("<=", keys["min"], name)] if "min" in keys else []
    return at_least + ([call("<=", name, keys["max"])] if "max" in keys else [])
