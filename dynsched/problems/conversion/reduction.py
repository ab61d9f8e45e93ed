"""From a model's equations to a process: which of its variables are states, controls, definitions and decisions."""

import math
from typing import Any

from dynsched.problems.conversion.causality import assign
from dynsched.problems.conversion.equation_models import EquationModel, ModelRelation, Unknown, sides_of
from dynsched.problems.conversion.initial_values import at_the_start, initial_values
from dynsched.problems.conversion.single_times import KeptValues
from dynsched.problems.conversion.tidying import tidied
from dynsched.problems.conversion.time_scale import divided_by, scale_of
from dynsched.problems.conversion.writing import Writer
from dynsched.problems.errors import InputError
from dynsched.problems.expressions import Call, Node, call, evaluate, names_in, substituted
from dynsched.problems.processes import in_order_of_use
from dynsched.problems.scalars import SCALAR
from dynsched.problems.spelling import spelled

# What it costs, beside the form of the equation, to have a variable determined and so not left as a control.
DERIVATIVE = -100.0
HAS_BOUNDS = 1.5
INTEGER = 100.0
TOLERANCE = 1e-6  # of a condition between constants


def reduced(model: EquationModel) -> tuple[str | float, dict[str, Any]]:
    """The objective, and the keys of the process. The model is used up."""
    return _Reduction(model).keys()


class _Reduction:
    """The equations of the algebraics stay among the model's `throughout`, at its front."""

    def __init__(self, model: EquationModel) -> None:
        self._model = model
        self._outputs: list[str] = []  # the author's variables that have become definitions
        self._algebraics: list[str] = []
        self._controls: dict[str, dict[str, Any]] = {}
        self._initial: dict[str, Node] = {}
        self._rates: dict[str, Node] = dict(model.derivatives)
        self._events: dict[float, dict[str, Node]] = {}
        self._scale: Node = 1.0
        self._duration: Any = model.times[-1]

    def keys(self) -> tuple[str | float, dict[str, Any]]:
        model = self._model
        model.rewrite(tidied)
        self._assign_equations()
        self._define_scalars()
        self._decide_later_values()
        self._initial = initial_values(model, self._controls, [*self._rates.values(), *self._outputs])
        self._keep_later_values()
        self._inline_rates()
        self._restore_the_time()
        model.rewrite(tidied)
        model.once = [each for each in dict.fromkeys(model.once) if not self._always_holds(each)]
        return self._written()

    def _assign_equations(self) -> None:
        model = self._model
        derivatives = set(model.derivatives.values())
        unknowns = {name: each for name, each in model.over_time.items() if name not in model.derivatives}
        costs = {name: DERIVATIVE if name in derivatives else _cost_of(each) for name, each in unknowns.items()}
        equations = [each for each in model.throughout if each.sense == "=="]
        explicit, implicit, others = assign(equations, costs, model.definitions)
        for name in (*model.derivatives, *explicit, *implicit):
            if model.over_time[name].values is not None:
                raise InputError("this is an integer, but no control. Make it continuous.", name)
        model.throughout = [*implicit.values(), *others, *(each for each in model.throughout if each.sense != "==")]
        for name, tree in explicit.items():
            model.definitions[name] = tree
            model.throughout += unknowns[name].bounds_on(name, name)
        self._outputs += [name for name in explicit if name not in derivatives]
        self._algebraics = list(implicit)
        free = {name: each for name, each in unknowns.items() if name not in explicit and name not in implicit}
        self._controls = {name: _keys_of(each) for name, each in free.items()}

    def _used_during_the_batch(self) -> set[str]:
        model = self._model
        trees = [*self._rates.values(), *sides_of(model.throughout), *model.integrals().values()]
        return model.reached(*trees, *(name for name in self._outputs if name in model.over_time))

    def _define_scalars(self) -> None:
        """One that an equation gives outright needs no decision, if it is known by the time that it is used."""
        model = self._model
        initial = set(at_the_start(model, model.once))
        used_early = self._used_during_the_batch() | model.reached(*sides_of(initial))
        later = model.known_later()
        for equation in [each for each in model.once if each.sense == "==" and each not in initial]:
            for name, tree in (equation.sides, equation.sides[::-1]):
                if not isinstance(name, str) or name not in model.scalars or name in (uses := model.reached(tree)):
                    continue
                if name not in used_early or not uses & (later | model.instants.keys()):
                    model.once.remove(equation)
                    model.once += model.scalars.pop(name).bounds_on(name, name)
                    model.definitions[name] = tree
                    self._outputs.append(name)
                    used_early |= uses if name in used_early else set()
                    break

    def _decide_later_values(self) -> None:
        """One that is used before it is known becomes a decision, which a final condition ties to it."""
        model = self._model
        for key in sorted(self._used_during_the_batch() & model.known_later()):
            if key in model.instants:
                name, time = model.instants[key]
                decision, unknown = model.names.new(f"{name}_at_{time:g}_chosen"), model.over_time[name]
            else:
                decision, unknown = model.names.new(f"{key}_chosen"), Unknown()
            model.substitute({key: decision})
            model.scalars[decision] = Unknown(unknown.low, unknown.high, unknown.guess)
            model.once.append(ModelRelation(decision, "==", key, decision))

    def _keep_later_values(self) -> None:
        model = self._model
        kept = KeptValues(model, self._outputs)
        self._events = dict(sorted(kept.events.items()))
        for state in kept.states:
            self._initial[state] = self._rates[state] = 0.0
        # A control that counts at single times only could be anything between them.
        for name in model.reached(*self._sampled()) & self._controls.keys():
            self._controls[name]["moves"] = [time / model.times[-1] for time in model.times]

    def _sampled(self) -> list[Node]:
        return [tree for each in self._events.values() for tree in each.values()]

    def _inline_rates(self) -> None:
        """A derivative that only its state uses needs no name."""
        model = self._model
        conditions = sides_of([*model.throughout, *model.once])
        used = names_in(model.objective, *model.definitions.values(), *conditions, *self._sampled())
        for state, name in model.derivatives.items():
            if name in model.definitions and name not in used:
                self._rates[state] = model.definitions[name]

    def _restore_the_time(self) -> None:
        model = self._model
        if (name := scale_of(model, self._rates.values(), model.throughout[: len(self._algebraics)])) is None:
            return
        rates = {state: divided_by(name, rate, model.definitions) for state, rate in self._rates.items()}
        self._scale = name
        share = {"t": call("/", "t", name)}
        self._rates = {state: substituted(rate, share) for state, rate in rates.items()}
        model.substitute(share)
        for integral, integrand in model.integrals().items():
            model.definitions[integral] = call("integral", divided_by(name, integrand, model.definitions))
        if name in model.parameters:
            self._duration = name
            return
        unknown = model.scalars.pop(name)
        low = max(unknown.low, 0.0) if isinstance(unknown.low, float) else unknown.low
        self._duration = _keys_of(Unknown(low, unknown.high))
        model.definitions[name] = "duration"
        self._outputs.append(name)

    def _always_holds(self, relation: ModelRelation) -> bool:
        """One between constants would only give the optimiser a singular Jacobian."""
        if (numbers := self._as_numbers(*relation.sides)) is None:
            return False
        left, right = numbers
        if math.isclose(left, right, rel_tol=TOLERANCE, abs_tol=TOLERANCE):
            return True
        if relation.sense == "<=" and left < right:  # a plant's stage may change a parameter
            return self._model.reached(*relation.sides).isdisjoint(self._model.parameters)
        text = f"this cannot hold, since the rest of the model makes it {left:g} {relation.sense} {right:g}."
        raise InputError(f"{text} Correct it, or remove it.", relation.place)

    def _as_numbers(self, *trees: Node) -> list[float] | None:
        definitions = self._model.definitions
        trees = tuple(_with_initial_values(tree, self._initial) for tree in trees)
        used = {name: _with_initial_values(definitions[name], self._initial) for name in self._defined(*trees)}
        numbers = dict(self._model.parameters)
        try:
            for name, tree in in_order_of_use(used).items():
                numbers[name] = evaluate(tree, numbers, SCALAR)
            return [evaluate(tree, numbers, SCALAR) for tree in trees]
        except (KeyError, ArithmeticError, ValueError):  # a KeyError is a name that is no constant
            return None

    def _defined(self, *trees: Node) -> list[str]:
        used = self._model.reached(*trees)
        return [name for name in self._model.definitions if name in used]

    def _written(self) -> tuple[str | float, dict[str, Any]]:
        model = self._model
        rates = {name: tidied(tree) for name, tree in self._rates.items()}
        initial = {name: tidied(tree) for name, tree in self._initial.items()}
        roots = [model.objective, *rates.values(), *initial.values(), *sides_of([*model.throughout, *model.once])]
        roots += [*self._outputs, *self._sampled()]
        definitions = {name: model.definitions[name] for name in self._defined(*roots)}
        used = model.reached(*roots)
        write = Writer([*roots, *definitions.values()], model.names)

        def condition(relation: ModelRelation) -> str:
            left, right = (spelled(write(side)) for side in relation.sides)
            is_reversed = relation.sense == "<=" and isinstance(relation.left, float)
            return f"{right} >= {left}" if is_reversed else f"{left} {relation.sense} {right}"

        conditions = list(map(condition, model.throughout))
        limits = {name: _keys_of(Unknown(each.low, each.high)) for name, each in model.over_time.items()}
        process = {
            "parameters": model.parameters,
            "definitions": {name: write(tree) for name, tree in definitions.items()} | write.definitions,
            "tables": model.tables,
            "states": {
                name: {"initial": write(initial[name]), "rate": write(rate), **limits.get(name, {})}
                for name, rate in rates.items()
            },
            "controls": self._controls,
            "decisions": {name: _keys_of(each) for name, each in model.scalars.items() if name in used},
            "algebraics": {
                name: {"equation": equation, **_keys_of(model.over_time[name])}
                for name, equation in zip(self._algebraics, conditions, strict=False)
            },
            "events": [
                {"at": _text(call("*", time, self._scale)), "set": {name: write(tree) for name, tree in values.items()}}
                for time, values in self._events.items()
            ],
            "path": conditions[len(self._algebraics) :],
            "final": list(map(condition, model.once)),
        }
        return write(model.objective), {"duration": self._duration} | {k: each for k, each in process.items() if each}


def _cost_of(unknown: Unknown) -> float:
    if unknown.values is not None:
        return INTEGER
    return HAS_BOUNDS * (unknown.low is not None and unknown.high is not None)


def _keys_of(unknown: Unknown) -> dict[str, Any]:
    if unknown.values is not None:
        return {"values": unknown.values}
    keys = {"min": unknown.low, "max": unknown.high, "guess": None if unknown.guess is None else float(unknown.guess)}
    return {key: _text(tree) for key, tree in keys.items() if tree is not None}


def _text(tree: Node) -> str | float:
    tree = tidied(tree)
    return tree if isinstance(tree, float) else spelled(tree)


def _with_initial_values(tree: Node, initial: dict[str, Node]) -> Node:
    if not isinstance(tree, Call):
        return tree
    if tree.function == "initial":
        return _with_initial_values(initial[str(tree.arguments[0])], initial)
    return Call(tree.function, tuple(_with_initial_values(each, initial) for each in tree.arguments))
