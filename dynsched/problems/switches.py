"""The places in a process's expressions where they can switch or pulse, read from their trees."""

import math
from collections.abc import Iterator, Mapping
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from dynsched.problems.expressions import Call, Node, call, calls_in
from dynsched.problems.flat import FlatProcess
from dynsched.problems.lookups import Lookup

TABLE_ANGLE = math.pi / 3  # for each interval of a table, so that the stages of one step see all that it covers
HIGH_POWER = 8.0  # from here on a power is as steep as an exponential
MOST_DEFINITIONS = 3  # that are followed from a divisor, so that a long chain cannot exhaust the stack


class Form(Enum):
    KINK = auto()
    """`abs`, `min` or `max`. It is where the switching function changes sign."""
    STEP = auto()
    """`tanh`, `exp` and the like. All happens while the switching function is within some tens of zero."""
    SATURATION = auto()
    """A sum in a divisor, as in Monod's law. The switching function is the logarithm of its terms' ratio."""
    WAVE = auto()
    """`sin` or `cos`. The switching function is the angle. For a table, an angle grows with each of its points."""


class Switch(NamedTuple):
    """`term` is the part of an expression that switches, and `function` says where in its transition it stands."""

    form: Form
    term: Call
    function: Node
    names: frozenset[str]  # that the function depends on, directly or through definitions
    in_path: bool  # it is part of a path condition


@lru_cache(maxsize=256)
def switches_of(process: FlatProcess) -> list[Switch]:
    """Those in the rates, the algebraic equations and the path conditions that can move during a batch."""
    definitions = process.definitions
    in_path, in_equations = list(process.along_the_path()), list(process.equations())
    depends_on = _Dependencies(definitions)
    changing = process.changing - set(process.phase_names)
    even_in_time = {tree for tree in process.logged_inputs.values() if tree.arguments[0] == "t"}
    found: dict[tuple[Form, Node], Switch] = {}
    for trees in (in_path, in_equations):
        used = frozenset().union(*map(depends_on, trees))
        for node in calls_in(*trees, *(tree for name, tree in definitions.items() if name in used)):
            if node in even_in_time:  # a replay restarts at each of its points
                continue
            for form, function in _switching_functions(node, definitions, process.parameters):
                if (names := depends_on(function)) & changing:
                    found.setdefault((form, function), Switch(form, node, function, names, trees is in_path))
    return list(found.values())


class _Dependencies:
    def __init__(self, definitions: Mapping[str, Node]) -> None:
        self._of: dict[str, frozenset[str]] = {}
        for name, tree in definitions.items():
            self._of[name] = self(tree) | {name}

    def __call__(self, node: Node) -> frozenset[str]:
        if isinstance(node, Call):
            return frozenset().union(*map(self, node.arguments))
        if isinstance(node, str):
            return self._of.get(node, frozenset([node]))
        return frozenset()


def _switching_functions(
    node: Call, definitions: Mapping[str, Node], constants: Mapping[str, float]
) -> Iterator[tuple[Form, Node]]:
    first, last = node.arguments[0], node.arguments[-1]
    match node.function:
        case Lookup(name=name, points=points, interpolation=interpolation) if interpolation != "constant":
            angles = [TABLE_ANGLE * number for number in range(len(points))]
            yield Form.WAVE, call(Lookup.through(name, points, angles, "linear"), first)
        case "abs":
            yield Form.KINK, first
        case "min" | "max":
            yield Form.KINK, call("-", first, last)
        case "exp" | "cosh" | "sinh":
            yield Form.STEP, first
        case "tanh":
            yield Form.STEP, call("*", 2.0, first)
        case "atan" | "asinh":
            yield Form.STEP, call("*", 2.0, call("asinh", first))
        case "sin" | "cos":
            yield Form.WAVE, first
        case "/" | "sqrt":
            yield from _saturations(last, definitions, set())
        case "^":
            power = constants.get(last, math.inf) if isinstance(last, str) else last
            if isinstance(power, Call) or abs(power) >= HIGH_POWER:
                yield Form.STEP, call("*", last, _log_of_size(first))
            if isinstance(power, Call) or power < 1:
                yield from _saturations(first, definitions, set())


def _saturations(divisor: Node, definitions: Mapping[str, Node], seen: set[str]) -> Iterator[tuple[Form, Node]]:
    if isinstance(divisor, str) and divisor in definitions and divisor not in seen:
        seen.add(divisor)
        divisor = definitions[divisor]
    if not isinstance(divisor, Call):
        return
    if divisor.function == "+":
        yield Form.SATURATION, _log_of_size(call("/", *divisor.arguments))
    if divisor.function in ("+", "*", "^"):
        for part in divisor.arguments:
            if isinstance(part, Call) or len(seen) < MOST_DEFINITIONS:
                yield from _saturations(part, definitions, seen)


def _log_of_size(node: Node) -> Node:
    return call("log", call("abs", node))
