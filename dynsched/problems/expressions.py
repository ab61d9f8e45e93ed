"""Arithmetic as trees of allowed nodes. `parser.py` makes them from what users write, which is never run as code."""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from dynsched.problems.lookups import Lookup

# Function name -> number of arguments. `min` and `max` take more, and are nested in pairs.
FUNCTIONS = {
    **dict.fromkeys(("exp", "log", "log10", "sqrt", "abs", "sin", "cos", "tan", "asin", "acos", "atan"), 1),
    **dict.fromkeys(("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"), 1),
    **dict.fromkeys(("min", "max"), 2),
}
OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
}
# What the switches that users write are made of.
STEP = "step"  # 1 from zero upwards, and 0 below
SIGN = "sign"
WHEN = "when"  # its first argument times its second, which need not have a value where the first is 0
PEAK = "peak"  # the highest that its first argument has been so far, at the instants at which its second is 1


@dataclass(frozen=True, slots=True, repr=False)
class Call:
    """A function, an operator or a lookup table, applied to its arguments."""

    function: str | Lookup
    arguments: tuple["Node", ...]
    depth: int = field(default=0, compare=False)  # only the parser counts it

    def __repr__(self) -> str:
        """Every call in it, from the top down. A tree may be too deep for the usual, nested form."""
        calls = (
            (each.function, *(... if isinstance(x, Call) else x for x in each.arguments)) for each in calls_in(self)
        )
        return f"Call{tuple(calls)}"


Node = float | str | Call  # a number, a name, or a call


@dataclass(frozen=True)
class Condition:
    """`left <= right` or `left == right`, with the text that it came from.

    With `phases`, a path condition holds in those alone, and a final condition at the end of the last of them.
    `where` then says so, for messages. `scenario` has the parameters of a condition's copy, in words.
    """

    text: str
    left: Node
    sense: Literal["<=", "=="]
    right: Node
    phases: range | None = None
    where: str = ""
    scenario: str = field(default="", compare=False)

    def label(self, kind: str) -> str:
        return f'{kind} "{self.text}"{self.where}{self.scenario}'


def call(function: str | Lookup, *arguments: Node) -> Call:
    return Call(function, arguments)


def in_pairs(function: str, terms: Sequence[Node]) -> Node:
    """A sum, or the like, of any number of terms. Its tree stays shallow."""
    if len(terms) == 1:
        return terms[0]
    middle = len(terms) // 2
    return call(function, in_pairs(function, terms[:middle]), in_pairs(function, terms[middle:]))


def either(test: Node, if_true: Node, if_false: Node) -> Node:
    """For a test that is 1 or 0. A value between them gives a blend, as on a sliding mode."""
    if if_false == 0:
        return call(WHEN, test, if_true)
    return call("+", call(WHEN, test, if_true), call(WHEN, call("-", 1.0, test), if_false))


class Arithmetic(dict[str | Lookup, Callable[..., Any]]):
    """For `evaluate`: each function as `own` gives it, or else the library's of that name, which must exist.

    `interpolator` makes the function of a lookup table.
    """

    def __init__(
        self,
        library: object,
        own: Mapping[str, Callable[..., Any]],
        interpolator: Callable[[Lookup], Callable[[Any], Any]],
    ) -> None:
        super().__init__({name: getattr(library, name) for name in FUNCTIONS if name not in own})
        self.update([*OPERATORS.items(), *own.items()])
        self._interpolator = interpolator

    def __missing__(self, function: str | Lookup) -> Callable[..., Any]:
        if isinstance(function, str):
            raise KeyError(function)
        return self._interpolator(function)


def evaluate(node: Node, values: Mapping[str, Any], functions: Mapping[Any, Callable[..., Any]]) -> Any:
    """The value of a tree in any arithmetic."""
    if not isinstance(node, Call):
        return values[node] if isinstance(node, str) else node
    if node.function != WHEN:
        return functions[node.function](*[evaluate(each, values, functions) for each in node.arguments])
    test = evaluate(node.arguments[0], values, functions)
    if isinstance(test, float) and test == 0:
        return 0.0
    return functions[WHEN](test, evaluate(node.arguments[1], values, functions))


def names_in(*nodes: Node) -> set[str]:
    found: set[str] = set()
    pending = list(nodes)
    while pending:
        node = pending.pop()
        if isinstance(node, Call):
            pending.extend(node.arguments)
        elif isinstance(node, str):
            found.add(node)
    return found


def calls_in(*nodes: Node) -> Iterator[Call]:
    pending = list(nodes)
    while pending:
        if isinstance(node := pending.pop(), Call):
            pending += node.arguments
            yield node


def substituted(node: Node, trees: Mapping[str, Node]) -> Node:
    """With these names replaced."""
    if isinstance(node, Call):
        return Call(node.function, tuple(substituted(each, trees) for each in node.arguments))
    return trees.get(node, node) if isinstance(node, str) else node
