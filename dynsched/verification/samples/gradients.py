"""The derivatives of expressions, as expressions."""

import math
from collections.abc import Callable, Collection, Mapping

from dynsched.problems.expressions import SIGN, STEP, WHEN, Call, Node, call
from dynsched.problems.lookups import Lookup

Gradient = dict[str, Node]  # by variable, without those whose derivative is 0


def _product(one: Node, other: Node) -> Node:
    if one == 1.0 or other == 1.0:
        return other if one == 1.0 else one
    return call("*", one, other)


def _square(tree: Node) -> Node:
    return call("*", tree, tree)


def _inverse(tree: Node) -> Node:
    return call("/", 1.0, tree)


def _inverse_root(tree: Node) -> Node:
    return _inverse(call("sqrt", tree))


# From a function's argument and its value to its slope.
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "neg": lambda x, y: -1.0,
    "exp": lambda x, y: y,
    "log": lambda x, y: _inverse(x),
    "log10": lambda x, y: call("/", 1 / math.log(10), x),
    "sqrt": lambda x, y: call("/", 0.5, y),
    "abs": lambda x, y: call(SIGN, x),
    "sin": lambda x, y: call("cos", x),
    "cos": lambda x, y: call("neg", call("sin", x)),
    "tan": lambda x, y: call("+", 1.0, _square(y)),
    "asin": lambda x, y: _inverse_root(call("-", 1.0, _square(x))),
    "acos": lambda x, y: call("neg", _inverse_root(call("-", 1.0, _square(x)))),
    "atan": lambda x, y: _inverse(call("+", 1.0, _square(x))),
    "sinh": lambda x, y: call("cosh", x),
    "cosh": lambda x, y: call("sinh", x),
    "tanh": lambda x, y: call("-", 1.0, _square(y)),
    "asinh": lambda x, y: _inverse_root(call("+", _square(x), 1.0)),
    "acosh": lambda x, y: _inverse_root(call("-", _square(x), 1.0)),
    "atanh": lambda x, y: _inverse(call("-", 1.0, _square(x))),
}


class Gradients:
    """By these variables. `definitions` gains one for each derivative of a definition, in the order of their use."""

    def __init__(self, variables: Collection[str], definitions: Mapping[str, Node]) -> None:
        self._of: dict[str, Gradient] = {name: {name: 1.0} for name in variables}
        self.definitions = dict(definitions)
        for name, tree in definitions.items():
            gradient = self(tree)
            self.definitions |= {f"d {name} / d {variable}": slope for variable, slope in gradient.items()}
            self._of[name] = {variable: f"d {name} / d {variable}" for variable in gradient}

    def __call__(self, tree: Node) -> Gradient:
        if not isinstance(tree, Call):
            return self._of.get(tree, {}) if isinstance(tree, str) else {}
        if tree.function in (STEP, SIGN):
            return {}
        total: Gradient = {}
        for position, argument in enumerate(tree.arguments):
            for name, slope in self(argument).items():
                term = _term(tree, position, slope)
                total[name] = call("+", total[name], term) if name in total else term
        return total


def _term(tree: Call, position: int, slope: Node) -> Node:
    """What the slope of one argument adds. A branch that is not taken need not have a value."""
    if tree.function != WHEN:
        return _product(_partial(tree, position), slope)
    test, value = tree.arguments
    return call(WHEN, test, slope) if position else call(WHEN, slope, value)


def _partial(tree: Call, position: int) -> Node:
    """The slope by one argument."""
    first, last = tree.arguments[0], tree.arguments[-1]
    match tree.function:
        case Lookup() as table:
            return call(_slope_of(table), first)
        case "+":
            return 1.0
        case "-":
            return -1.0 if position else 1.0
        case "*":
            return first if position else last
        case "/":
            return call("neg", call("/", tree, last)) if position else _inverse(last)
        case "^" if position:
            return call("*", tree, call("log", first))
        case "^":
            return call("*", last, call("^", first, call("-", last, 1.0)))
        case "min" | "max":
            is_first = call(STEP, call("-", last, first) if tree.function == "min" else call("-", first, last))
            return call("-", 1.0, is_first) if position else is_first
    return _SLOPES[str(tree.function)](first, tree)


def _slope_of(table: Lookup) -> Lookup:
    pieces = (tuple(power * each for power, each in enumerate(piece))[1:] or (0.0,) for piece in table.pieces)
    return Lookup(f"slope of {table.name}", table.interpolation, table.points, tuple(pieces))
