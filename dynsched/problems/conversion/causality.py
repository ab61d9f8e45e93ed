"""Which equation of a model determines which variable, and which variables are left free as controls."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from dynsched.problems.conversion.equation_models import ModelRelation, reached
from dynsched.problems.expressions import Call, Node, call, names_in

# What it costs to have an equation determine a variable. Authors write the determined one on the left.
ON_THE_LEFT, ON_THE_RIGHT, LINEAR, IMPLICIT = 0.0, 1.0, 2.0, 5.0
UNMATCHED = 1e4
ABSENT = 1e7


class Causality(NamedTuple):
    """`explicit` has an expression for each variable, and `implicit` an equation. The others determine none."""

    explicit: dict[str, Node]
    implicit: dict[str, ModelRelation]
    others: list[ModelRelation]


def assign(
    equations: Sequence[ModelRelation],
    unknowns: Mapping[str, float],
    definitions: Mapping[str, Node],
    may_vanish: Collection[str] = (),
) -> Causality:
    """By the cheapest matching of equations to unknowns, each of which has a further cost of being determined.

    No equation is divided by a term that has one of `may_vanish` in it.
    """
    names = list(unknowns)
    columns = {name: number for number, name in enumerate(names)}
    costs = np.full((len(equations), len(names) + len(equations)), ABSENT)
    costs[:, len(names) :] = UNMATCHED
    used = [reached(definitions, names_in(*equation.sides)) for equation in equations]
    solutions: dict[tuple[int, str], Node | None] = {}
    for row, equation in enumerate(equations):
        hidden = reached(definitions, names_in(*equation.sides) & definitions.keys())
        for name in used[row] & columns.keys():
            solution = solutions[row, name] = None if name in hidden else _solved_for(name, equation, may_vanish)
            alone = ON_THE_LEFT if equation.left == name else ON_THE_RIGHT if equation.right == name else LINEAR
            costs[row, columns[name]] = unknowns[name] + (IMPLICIT if solution is None else alone)
    pairs = zip(*linear_sum_assignment(costs), strict=True)
    matches = {int(row): names[column] for row, column in pairs if column < len(names)}
    in_loops = _in_loops({name: used[row] - {name} for row, name in matches.items()})
    found = Causality({}, {}, [each for row, each in enumerate(equations) if row not in matches])
    for row, name in matches.items():
        if (solution := solutions[row, name]) is None or name in in_loops:
            found.implicit[name] = equations[row]
        else:
            found.explicit[name] = solution
    return found


def _in_loops(uses: Mapping[str, set[str]]) -> set[str]:
    numbers = {name: number for number, name in enumerate(uses)}
    edges = [(numbers[name], numbers[other]) for name in uses for other in uses[name] if other in numbers]
    if not edges:
        return set()
    graph = csr_array((np.ones(len(edges)), tuple(np.transpose(edges))), shape=(len(uses), len(uses)))
    _, labels = connected_components(graph, connection="strong")
    return {name for name in uses if np.count_nonzero(labels == labels[numbers[name]]) > 1}


def _solved_for(name: str, equation: ModelRelation, may_vanish: Collection[str]) -> Node | None:
    """If the name stands once in the equation, under nothing but sums, products and numerators."""
    side, other = equation.sides if name in names_in(equation.left) else equation.sides[::-1]
    if name in names_in(other):
        return None
    while isinstance(side, Call):
        first, last = side.arguments[0], side.arguments[-1]
        is_first = name in names_in(first)
        inner, rest = (first, last) if is_first else (last, first)
        if side.function != "neg" and name in names_in(rest):
            return None
        match side.function:
            case "neg":
                other = call("neg", other)
            case "+":
                other = call("-", other, rest)
            case "-":
                other = call("+", other, rest) if is_first else call("-", rest, other)
            case "*" if names_in(rest).isdisjoint(may_vanish):
                other = call("/", other, rest)
            case "/" if is_first:
                other = call("*", other, rest)
            case _:
                return None
        side = inner
    return other
