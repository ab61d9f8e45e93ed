"""The initial values of a model's states, from all the equations that hold at its start."""

from collections.abc import Collection
from dataclasses import replace

from dynsched.problems.conversion.causality import assign
from dynsched.problems.conversion.equation_models import EquationModel, ModelRelation, reached, sides_of
from dynsched.problems.expressions import Node, call, names_in, substituted

# What it costs to have an equation determine a value at the start. What stays free becomes a decision.
OF_A_STATE = 20.0
OF_A_CONTROL = 40.0


def at_the_start(model: EquationModel, relations: list[ModelRelation]) -> list[ModelRelation]:
    """The equations that say something about the start, and nothing about a later time."""
    later = model.known_later()
    used = {each: model.reached(*each.sides) for each in relations if each.sense == "=="}
    return [each for each, names in used.items() if names & model.instants.keys() and not names & later]


def initial_values(model: EquationModel, controls: Collection[str], elsewhere: list[Node]) -> dict[str, Node]:
    """For each state. The model is left with no instant at the start. `elsewhere` are trees that it does not hold.

    As in Pyomo, a control's value at the very start does not bind its first move.
    """
    states = {model.instant(name, 0.0): name for name in model.derivatives}
    variables = {key: name for key, (name, time) in model.instants.items() if time == 0}
    equations = at_the_start(model, model.once)
    costs = {key: OF_A_STATE * (key in states) + OF_A_CONTROL * (name in controls) for key, name in variables.items()}
    explicit, implicit, others = assign(equations, costs, model.definitions, {*variables, *model.scalars})
    taken = set(equations)
    model.once = [*(each for each in model.once if each not in taken), *others]

    roots = [model.objective, *elsewhere, *sides_of(model.once), *sides_of(model.throughout)]
    residuals = {key: call("-", *each.sides) for key, each in implicit.items()}
    needed = reached(model.definitions | explicit | residuals, names_in(*roots) | states.keys())
    values: dict[str, Node] = {}
    for key in (key for key in variables if key in needed):
        unknown = model.over_time[name := variables[key]]
        if key not in explicit:
            values[key] = decision = model.names.new(f"{name}_initial")
            model.scalars[decision] = replace(unknown, guess=unknown.guess_at_start, values=None)
            model.once += [implicit[key]] if key in implicit else []
        elif key not in states:
            values[key] = definition = model.names.new(f"{name}_initial")
            model.definitions[definition] = explicit[key]
            model.once += [] if isinstance(explicit[key], float) else unknown.bounds_on(definition, name)
    initial = {name: explicit[key] if key in explicit else values[key] for key, name in states.items()}
    values |= {key: call("initial", name) for key, name in states.items()}
    model.substitute(values)
    return {name: substituted(tree, values) for name, tree in initial.items()}
