"""A pyomo.dae model, before discretisation, read as equations."""

import math
import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo
from pyomo import dae
from pyomo.network import Port

from dynsched.problems.conversion.equation_models import EquationModel, ModelRelation, Unknown, sides_of
from dynsched.problems.conversion.pyomo_indices import TimeSeries, every_series, is_a_function, time_position
from dynsched.problems.conversion.pyomo_rules import Stretch, in_turn
from dynsched.problems.conversion.pyomo_terms import PyomoTerms, rule_of
from dynsched.problems.conversion.reduction import reduced
from dynsched.problems.errors import InputError, InputWarning
from dynsched.problems.expressions import Call, Node, call, names_in
from dynsched.problems.variables import MAX_VALUES

_CONVERTED = (pyo.Block, pyo.Param, pyo.Var, pyo.Expression, pyo.Constraint, pyo.Objective)
_OF_DAE = (dae.ContinuousSet, dae.DerivativeVar, dae.Integral)
_WITHOUT_EFFECT = (pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck, Port)
_ALL = "all"  # the function of a tree that lists relations
_ALWAYS = call("<=", 0.0, 1.0)


def problem_keys(model: Any) -> dict[str, Any]:
    axis = _time_of(model)
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if not objectives:
        raise InputError("it has no objective. Give it one, or Objective(expr=0) to take only its process.", "model")
    if len(objectives) > 1:
        text = f'this is a second active objective, beside "{objectives[0].name}". Deactivate one.'
        raise InputError(text, objectives[1].name)
    try:
        goal, process = reduced(_PyomoReader(model, axis).equations(objectives[0]))
    except RecursionError:
        raise InputError("an expression is nested too deeply. Split it into Expressions.", "model") from None
    name = {} if model.name == "unknown" else {"name": model.name.strip("'")}
    return {**name, "minimize" if objectives[0].is_minimizing() else "maximize": goal, "process": process}


def _time_of(model: Any) -> Any:
    """The one ContinuousSet of a model that can be converted."""
    if not isinstance(model, pyo.Block) or model.is_indexed():
        raise InputError(f"found {model!r:.60}. Give a Pyomo ConcreteModel.", "model")
    if not model.is_constructed():
        raise InputError("this is an AbstractModel. Give the result of its create_instance().", "model")
    axes = list(model.component_objects(dae.ContinuousSet, active=True))
    if not axes:
        raise InputError("it has no ContinuousSet, so it is no dynamic model. Give one of pyomo.dae.", "model")
    if len(axes) > 1:
        remedy = "Keep only the time continuous. Write space as an ordinary Set, with its differences."
        raise InputError(f'this is a second ContinuousSet, beside "{axes[0].name}". {remedy}', axes[1].name)
    if axes[0].get_discretization_info():
        raise InputError("this has been discretised. Convert the model before that step.", axes[0].name)
    for component in model.component_objects(active=True):
        # An external function is refused where it is called.
        if component.ctype not in (*_CONVERTED, *_OF_DAE, *_WITHOUT_EFFECT, pyo.ExternalFunction):
            remedy = "State it as constraints on continuous variables, or deactivate it."
            raise InputError(f"this {component.ctype.__name__} cannot be converted. {remedy}", component.name)
        if component.ctype is pyo.Block and time_position(component, axes[0]) is not None:
            raise InputError("this is a Block over the time. Index its variables by the time instead.", component.name)
    return axes[0]


class _PyomoReader:
    def __init__(self, model: Any, axis: Any) -> None:
        self._model = model
        self._axis = axis
        self._terms = PyomoTerms(model, axis)
        self._found = self._terms.found

    def equations(self, objective: Any) -> EquationModel:
        terms, found = self._terms, self._found
        with terms.reading(objective.name):
            found.objective = terms(objective.expr)
        for constraint in self._model.component_objects(pyo.Constraint, active=True):
            if (position := time_position(constraint, self._axis)) is None:
                for data in constraint.values():
                    self._read_once(data)
            else:
                for series in every_series(constraint, self._axis, position):
                    self._read_throughout(series)
        terms.read_definitions()
        while pending := [name for name in terms.series if name not in found.over_time]:
            for name in pending:
                self._read_variable(name, terms.series[name])
        for name in found.derivatives.values():
            found.over_time.setdefault(name, Unknown())
        for name, data in terms.scalars.items():
            if not data.is_continuous():
                remedy = "Only a control can be one. Fix it, or make it continuous."
                raise InputError(f"this is an integer variable. {remedy}", data.name)
            found.scalars[name] = Unknown(*self._bounds_of(data), guess=data.value)
        terms.read_definitions()
        self._take_fixed_inputs()
        self._check_derivatives()
        return found

    def _read_once(self, data: Any) -> None:
        if data.active:
            with self._terms.reading(data.name):
                relations = self._relations(data.expr, data.name).arguments
            self._found.once += [_relation(each, data.name) for each in relations]

    def _read_throughout(self, series: TimeSeries) -> None:
        """The start is read by itself too, since the equations there determine the initial values."""
        constraint = series.component
        instances = {time: series.at(time) for time in self._axis if series.index(time) in constraint}
        if instances and not any(each.active for each in instances.values()):
            return
        place = constraint.name + (f"[{','.join(map(str, series.others))}]" if series.others else "")
        rule = self._terms.traced(rule_of(series), lambda content: self._relations(content, place), place)
        self._found.throughout += _relations_in_turn(rule.stretches, place)
        with self._terms.reading(place):
            special = list(rule.special_times())
        for time in special:
            if time not in self._axis:
                raise InputError(f"its rule treats the time {time:g} apart. Add that to {self._axis.name}.", place)
        for time, data in instances.items():
            if time in special or (time == self._axis.first() and data.equality):
                self._read_once(data)

    def _relations(self, content: Any, place: str) -> Call:
        """Of what a rule has returned: a relation, a tuple with bounds, or a word to skip it."""
        if content is pyo.Constraint.Skip or content is pyo.Constraint.Feasible:
            return call(_ALL)
        if isinstance(content, tuple) and (len(content) == 2 or content[0] is content[2] is not None):
            return call(_ALL, call("==", *map(self._terms, content[:2])))
        if isinstance(content, tuple):
            return self._inequalities(content)
        if isinstance(content, pyo.expr.RangedExpression | pyo.expr.InequalityExpression):
            return self._inequalities(content.args)
        if isinstance(content, pyo.expr.EqualityExpression):
            return call(_ALL, self._terms(content))
        raise InputError("its rule gives no equation or inequality. Return one, or Constraint.Skip.", place)

    def _inequalities(self, sides: tuple[Any, ...]) -> Call:
        trees = [self._terms(side) for side in sides if _is_a_limit(side)]
        if len(trees) == 3 and trees[0] == trees[2]:
            return call(_ALL, call("==", trees[1], trees[0]))
        return call(_ALL, *(call("<=", *pair) for pair in pairwise(trees)))

    def _read_variable(self, name: str, series: TimeSeries) -> None:
        """A value or a bound that it has at one time alone becomes a condition there."""
        terms, found = self._terms, self._found
        points = {float(time) - terms.first: series.at(time) for time in self._axis}
        at_start, at_the_end = points[0.0], points[found.times[-1]]
        bounds = {time: self._bounds_of(data) for time, data in points.items()}
        low, high = (
            self._steady_bound(name, series, side, [each[side] for each in bounds.values()]) for side in (0, 1)
        )
        unknown = found.over_time[name] = Unknown(low, high, at_the_end.value, guess_at_start=at_start.value)
        if not at_the_end.is_continuous():
            unknown.values = _values_of(at_the_end, name)
        for time, data in points.items():
            own_low, own_high = bounds[time]
            own = Unknown(None if own_low == low else own_low, None if own_high == high else own_high)
            if data.fixed:
                found.once.append(
                    ModelRelation(found.instant(name, time), "==", terms.value_of(data, data.name), data.name)
                )
            elif own != Unknown():
                found.once += own.bounds_on(found.instant(name, time), data.name)
        for derivative in terms.derivatives_of(series.component):
            limited = series._replace(component=derivative)
            if limited.at(self._axis.last()).bounds != (None, None):  # a limit on a rate needs no equation
                terms.variable(limited)

    def _bounds_of(self, data: Any) -> tuple[Node | None, Node | None]:
        """Those that are mutable parameters keep their names, so that a plant's stage can change them."""
        with self._terms.reading(data.name):
            low, high = (self._terms(each) if _is_a_limit(each) else None for each in (data.lower, data.upper))
        return low, high

    def _steady_bound(self, name: str, series: TimeSeries, side: int, at_own_times: list[Node | None]) -> Node | None:
        """The lower or the upper one between the model's own times. One that changes becomes a path condition."""
        terms, rule = self._terms, series.component._rule_bounds
        data = series.at(self._axis.last())
        of_domain = data.domain.bounds()[side]
        limits: list[Node] = [] if of_domain is None else [float(of_domain)]

        def bound_at(time: Any) -> Any:
            return series.by_rule(rule, time)[side]

        def relations(bound: Any) -> Call:
            sides = [name, terms(bound)] if _is_a_limit(bound) else []
            return call(_ALL, call("<=", *(sides if side else sides[::-1]))) if sides else call(_ALL)

        if is_a_function(rule):
            changing = list(_relations_in_turn(terms.traced(bound_at, relations, name).stretches, name))
            terms.read_definitions()
            if "t" in self._found.reached(*sides_of(changing)):
                self._found.throughout += changing
                at_own_times = []
            else:
                limits += [each.sides[side] for each in changing]
        elif rule is not None and rule.constant() and _is_a_limit(bound := bound_at(self._axis.last())):
            limits.append(terms(bound))
        if len(set(at_own_times)) == 1:
            return at_own_times[0]
        if len(limits) == 2 and names_in(*limits):
            return call("min" if side else "max", *limits)
        return (min if side else max)(limits, default=None)  # type: ignore[type-var]

    def _take_fixed_inputs(self) -> None:
        """A variable that is fixed at all of the model's times, and that no equation sets, is data."""
        terms, found = self._terms, self._found
        set_alone = {each.left for each in found.throughout if each.sense == "==" and isinstance(each.left, str)}
        for name, series in terms.series.items():
            points = [series.at(time) for time in self._axis]
            if name in (*found.derivatives, *set_alone) or not all(each.fixed for each in points):
                continue
            values = [terms.value_of(each, name) for each in points]
            if len(values) == 2 and values[0] != values[1]:
                continue
            if len(values) == 2:
                text = f"{name}: this is fixed at both ends, and is taken to be {values[0]:g} throughout."
                warnings.warn(f"{text} To leave it free between them, use constraints.", InputWarning, stacklevel=5)
            terms.add_data(name, terms.line_through(name, list(self._axis), values))
            del found.over_time[name]
            keys = [found.instant(name, time) for time in found.times]
            found.substitute(dict(zip(keys, values, strict=True)))
            for key in keys:
                del found.instants[key]

    def _check_derivatives(self) -> None:
        """Equations that a loop has added at each of the model's times say nothing of the times between them."""
        found = self._found
        used = found.reached(*sides_of(found.throughout))
        equations = [each for each in found.once if each.sense == "=="]
        for name in sorted(set(found.derivatives.values()) - used - found.derivatives.keys()):
            at_the_end = f"{name} at {found.times[-1]!r}"
            for each in equations:
                if at_the_end in (names := names_in(*each.sides)) and len(names & found.instants.keys()) > 1:
                    remedy = f"Write it as a Constraint over {self._axis.name}, with a rule."
                    raise InputError(f"this gives {name} only at single times. {remedy}", each.place)


def _relation(tree: Node, place: str) -> ModelRelation:
    assert isinstance(tree, Call)
    return ModelRelation(tree.arguments[0], "==" if tree.function == "==" else "<=", tree.arguments[1], place)


def _relations_in_turn(stretches: list[Stretch], place: str) -> Iterator[ModelRelation]:
    """An equation that holds for only a part of the time determines no variable, and becomes two inequalities."""
    lists = [[_relation(each, place) for each in tree.arguments] for _, tree in stretches if isinstance(tree, Call)]
    if len({tuple(each.sense for each in relations) for relations in lists}) > 1:
        lists = [[half for each in relations for half in _as_inequalities(each)] for relations in lists]
    for number in range(max(map(len, lists))):
        relations = [each[number] if number < len(each) else _relation(_ALWAYS, place) for each in lists]
        left, right = (
            in_turn([Stretch(until, each.sides[side]) for (until, _), each in zip(stretches, relations, strict=True)])
            for side in (0, 1)
        )
        yield ModelRelation(left, relations[0].sense, right, place)


def _as_inequalities(relation: ModelRelation) -> list[ModelRelation]:
    at_most = relation._replace(sense="<=")
    return [at_most] if relation.sense == "<=" else [at_most, at_most._replace(left=at_most.right, right=at_most.left)]


def _is_a_limit(side: Any) -> bool:
    return side is not None and not (isinstance(side, float) and math.isinf(side))


def _values_of(variable: Any, name: str) -> list[int]:
    low, high = variable.bounds
    if not variable.is_integer() or low is None or high is None or high - low >= MAX_VALUES:
        raise InputError(f"this is no integer with at most {MAX_VALUES} values. Bound it, or make it continuous.", name)
    return list(range(math.ceil(low), math.floor(high) + 1))
