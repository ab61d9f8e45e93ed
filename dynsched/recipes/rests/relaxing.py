"""A process whose conditions may be passed by some amount."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

from dynsched.problems.expressions import STEP, Condition, Node, call
from dynsched.problems.flat import FlatProcess, FlatVariable
from dynsched.problems.schedules import Allowance

AnyVariable = TypeVar("AnyVariable", bound=FlatVariable)


def key_of(condition: Condition) -> str:
    """By which an allowance names it."""
    return condition.text + condition.where


def with_bounds_as_conditions(process: FlatProcess, keys: Collection[str]) -> FlatProcess:
    """Those `min` and `max` of states and algebraics that have these keys join the path conditions."""
    moved = [(name, condition) for name, condition in process.limits() if key_of(condition) in keys]

    def opened(variables: Mapping[str, AnyVariable]) -> dict[str, AnyVariable]:
        variables = dict(variables)
        for name, condition in (each for each in moved if each[0] in variables):
            each = variables[name]
            variables[name] = replace(each, high=math.inf) if condition.left == name else replace(each, low=-math.inf)
        return variables

    path = (*process.path, *(condition for _, condition in moved))
    return replace(process, states=opened(process.states), algebraics=opened(process.algebraics), path=path)


def with_allowances(process: FlatProcess, allowances: Collection[Allowance]) -> FlatProcess:
    process = with_bounds_as_conditions(process, [each.condition for each in allowances if each.kind == "path"])
    definitions = dict(process.definitions)
    rooms: dict[str, dict[str, Node]] = {"path": {}, "final": {}}
    for each in allowances:
        room: Node = each.excess
        if each.until is not None:
            test = f"t <= {each.until!r}"
            definitions[test] = call(STEP, call("-", each.until, "t"))
            room = call("*", each.excess, test)
        rooms[each.kind][each.condition] = room
    path, final = loosened(process.path, rooms["path"]), loosened(process.final, rooms["final"])
    return replace(process, definitions=definitions, path=tuple(path), final=tuple(final))


def loosened(conditions: Iterable[Condition], rooms: Mapping[str, Node]) -> Iterator[Condition]:
    """`rooms` has, by key, how far a condition may be passed. An equation then becomes two inequalities."""
    for condition in conditions:
        if (room := rooms.get(key_of(condition))) is None:
            yield condition
            continue
        yield _at_most(condition, condition.left, condition.right, room)
        if condition.sense == "==":
            yield _at_most(condition, condition.right, condition.left, room)


def _at_most(condition: Condition, left: Node, right: Node, room: Node) -> Condition:
    """A side that is a number stays one, as the verifier's tolerance follows it."""
    if isinstance(room, float) and isinstance(right, float):
        right += room
    elif isinstance(room, float) and isinstance(left, float):
        left -= room
    else:
        right = call("+", right, room)
    return replace(condition, left=left, sense="<=", right=right)
