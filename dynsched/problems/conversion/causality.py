"""Which equation of a model determines which variable, and which variables are left free as controls."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from dynsched.problems.expressions import Call, Node, call, names_in

# What it costs to have an equation determine a variable. Authors write the determined one on the left.
ON_THE_LEFT, ON_THE_RIGHT, LINEAR, IMPLICIT = 0.0, 1.0, 2.0, 5.0
HAS_BOUNDS = 1.5  # as controls mostly have
DERIVATIVE = -100.0
UNMATCHED = 1e4
ABSENT = 1e7


class Equation(NamedTuple):
    left: Node
    right: Node


class Causality(NamedTuple):
    """`explicit` has an expression for each variable, and `implicit` an equation. The others determine none."""

    explicit: dict[str, Node]
    implicit: dict[str, Equation]
    others: list[Equation]


def assign(
    equations: Sequence[Equation],
    unknowns: Sequence[str],
    derivatives: Collection[str],
    bounded: Collection[str],
    definitions: Mapping[str, Node],
) -> Causality:
    """By the cheapest matching of equations to unknowns."""
    columns = {name: number for number, name in enumerate(unknowns)}
    costs = np.full((len(equations), len(unknowns) + len(equations)), ABSENT)
    costs[:, len(unknowns) :] = UNMATCHED
    used = [_through(definitions, names_in(*equation)) for equation in equations]
    solutions: dict[tuple[int, str], Node | None] = {}
    for row, equation in enumerate(equations):
        hidden = _through(definitions, names_in(*equation) & definitions.keys())
        for name in used[row] & columns.keys():
            solution = solutions[row, name] = None if name in hidden else _solved_for(name, equation)
            alone = ON_THE_LEFT if equation.left == name else ON_THE_RIGHT if equation.right == name else LINEAR
            extra = DERIVATIVE if name in derivatives else HAS_BOUNDS * (name in bounded)
            costs[row, columns[name]] = extra + (IMPLICIT if solution is None else alone)
    matches = {
        int(row): unknowns[column]
        for row, column in zip(*linear_sum_assignment(costs), strict=True)
        if column < len(unknowns)
    }
    in_loops = _in_loops({name: used[row] - {name} for row, name in matches.items()})
    found = Causality({}, {}, [each for row, each in enumerate(equations) if row not in matches])
    for row, name in matches.items():
        if (solution := solutions[row, name]) is None or name in in_loops:
            found.implicit[name] = equations[row]
        else:
            found.explicit[name] = solution
    return found


def _through(definitions: Mapping[str, Node], names: set[str]) -> set[str]:
    found: set[str] = set()
    while names := names - found:
        found |= names
        names = names_in(*(definitions[name] for name in names if name in definitions))
    return found


def _in_loops(uses: Mapping[str, set[str]]) -> set[str]:
    numbers = {name: number for number, name in enumerate(uses)}
    edges = [(numbers[name], numbers[other]) for name in uses for other in uses[name] if other in numbers]
    if not edges:
        return set()
    graph = csr_array((np.ones(len(edges)), tuple(np.transpose(edges))), shape=(len(uses), len(uses)))
    _, labels = connected_components(graph, connection="strong")
    return {name for name in uses if np.count_nonzero(labels == labels[numbers[name]]) > 1}


def _solved_for(name: str, equation: Equation) -> Node | None:
    """If the name stands once in the equation, under nothing but sums, products and numerators."""
    side, other = equation if name in names_in(equation.left) else equation[::-1]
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
            case "*":
                other = call("/", other, rest)
            case "/" if is_first:
                other = call("*", other, rest)
            case _:
                return None
        side = inner
    return other
