"""From the parser's trees to those of a flat process, in which every name is a plain one that means something."""

import math
from collections import ChainMap
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import NamedTuple

from dynsched.problems.errors import InputError, Place, suggest
from dynsched.problems.expressions import (
    PEAK,
    SIGN,
    STEP,
    Call,
    Node,
    call,
    either,
    evaluate,
    in_pairs,
    names_in,
)
from dynsched.problems.indices import INDEX, is_indexed, is_range, name_of, range_of
from dynsched.problems.lookups import Lookup
from dynsched.problems.parser import APPLIED, PREVIOUS, TESTS, is_test
from dynsched.problems.scalars import SCALAR
from dynsched.problems.spelling import spelled

INITIAL = "initial"  # the function of a definition that `flattening.py` has yet to work out
MAX_EXPANDED = 200_000  # operations that ranges may add to one process
_OVER_A_RANGE = {f"sum{APPLIED}": "+", f"min{APPLIED}": "min", f"max{APPLIED}": "max"}


class Context(NamedTuple):
    """Where an expression stands: its place, the value of `i`, and which entry of its ranges is meant."""

    place: Place
    i: int | None = None
    position: int | None = None


@contextmanager
def at_place(*place: str | int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error.under(*place) from None


class Resolver:
    """Tests, tables, peaks and initial values become `definitions`, and integrals become states.

    Each is named by its own text, and `places` has where it first stood. `equalities` are the tests for equality that
    could not be worked out at once. `tests` are the user's definitions that are tests. No test is worked out from a
    parameter that is `varying`.
    """

    def __init__(
        self,
        parameters: dict[str, float],
        declared: Collection[str],
        tables: Mapping[str, Lookup],
        tests: Collection[str],
        varying: Collection[str] = (),
    ) -> None:
        self._parameters = parameters
        self._declared = declared
        self._tables = tables
        self._tests = tests
        self._varying = varying
        self._expanded = 0
        self.definitions: dict[str, Node] = {}
        self.integrals: dict[str, Node] = {}
        self.places: dict[str, Place] = {}
        self.previous: dict[str, None] = {}
        self.equalities: list[tuple[Node, Place]] = []

    def __call__(self, tree: Node, context: Context) -> Node:
        with at_place(*context.place):
            return self._resolved(tree, context)

    def entries(self, tree: Node, context: Context) -> list[str]:
        """The names in the first range of a tree that no sum takes up. All such ranges must be equally long."""
        numbers = self._numbers(context)
        found: list[list[str]] = []
        pending = [tree]
        while pending:
            if not isinstance(node := pending.pop(), Call) or node.function in _OVER_A_RANGE:
                continue
            if not is_indexed(node):
                pending += reversed(node.arguments)
                continue
            lengths = {len(range_of(each, numbers)) for each in node.arguments if is_range(each)}
            found += [[name_of(node, numbers, n) for n in range(min(lengths))] for _ in lengths]
            if len(lengths) > 1 or len({len(names) for names in found}) > 1:
                raise InputError("the ranges differ in length, so their entries cannot be paired. Make them alike.")
        return found[0] if found else []

    def _numbers(self, context: Context) -> Mapping[str, float]:
        if context.i is None:
            return self._parameters
        return ChainMap({INDEX: float(context.i)}, self._parameters)

    def _resolved(self, node: Node, context: Context) -> Node:
        if isinstance(node, str):
            return float(context.i) if node == INDEX and context.i is not None else self._name(node)
        if not isinstance(node, Call):
            return node
        self._count(context)
        function = str(node.function)
        if is_indexed(node):
            return self._name(name_of(node, self._numbers(context), context.position))
        if function == "if":
            return self._switch(*node.arguments, context=context)
        if function in TESTS:
            return self._test(node, context)
        if function.endswith(APPLIED):
            return self._applied(node, context)
        return Call(function, tuple([self._resolved(each, context) for each in node.arguments]))

    def _count(self, context: Context) -> None:
        if context.i is not None or context.position is not None:
            self._expanded += 1
        if self._expanded > MAX_EXPANDED:
            raise InputError(f"the ranges give over {MAX_EXPANDED} operations. Use fewer entries, or definitions.")

    def _name(self, name: str) -> str:
        if name.startswith(PREVIOUS):
            self.previous[name] = None
        elif name not in self._declared:
            raise InputError(f'nothing is named "{name}". {self._remedy(name)}')
        return name

    def _remedy(self, name: str) -> str:
        stem = name.partition("[")[0]
        if entries := [each for each in self._declared if each.startswith(f"{stem}[")]:
            return f"Its entries are {entries[0]} to {entries[-1]}. Name one of those, or declare this one by itself."
        if name in self._tables:
            return f"That is a table. Give it an argument, as in {name}(t)."
        if name == INDEX:
            return 'It has a value only under a key with a range, such as "x[1..20]".'
        return suggest(name, sorted(self._declared), "Declare it as a parameter, definition, state or control.")

    def _switch(self, test: Node, if_true: Node, if_false: Node, *, context: Context) -> Node:
        """A branch that a constant test rules out may name an entry that does not exist."""
        truth = self._truth(test, context)
        if isinstance(truth, float):
            return self._resolved(if_true if truth else if_false, context)
        return either(truth, self._resolved(if_true, context), self._resolved(if_false, context))

    def _truth(self, node: Node, context: Context) -> Node:
        """1 or 0."""
        tree = self._resolved(node, context)
        if (number := self._constant(tree)) is not None:
            return float(number != 0)
        if not is_test(node) and tree not in self._tests:
            written = f"{spelled(tree):.60}"
            raise InputError(f'"{written}" is a value, and a test is needed here. Compare it, as in "{written} > 0".')
        return tree

    def _test(self, node: Call, context: Context) -> Node:
        if node.function in ("and", "or", "not"):
            truths = [self._truth(each, context) for each in node.arguments]
            if node.function == "and":
                return call("*", *truths)
            opposites = [_opposite(each) for each in truths]
            return opposites[0] if node.function == "not" else _opposite(call("*", *opposites))
        left, right = (self._resolved(each, context) for each in node.arguments)
        if node.function in ("==", "!="):
            self.equalities.append((call("-", left, right), context.place))
            same = call("*", self._at_least(left, right, context), self._at_least(right, left, context))
            return same if node.function == "==" else _opposite(same)
        if node.function in ("<=", ">"):
            left, right = right, left
        truth = self._at_least(left, right, context)
        return truth if "=" in str(node.function) else _opposite(truth)

    def _at_least(self, left: Node, right: Node, context: Context) -> Node:
        step = call(STEP, call("-", left, right))
        number = self._constant(step)
        return self._defined(step, context) if number is None else number

    def _applied(self, node: Call, context: Context) -> Node:
        name = str(node.function).removesuffix(APPLIED)
        if name not in self._tables and node.function in _OVER_A_RANGE:
            return self._over_a_range(node, context)
        argument = self._resolved(node.arguments[0], context)
        if name == "integral" and name not in self._tables:
            return self.integral_of(argument, context)
        if name == PEAK and name not in self._tables:
            return self._defined(call(PEAK, argument, 1.0), context, spelled(call(PEAK, argument)))
        if name in self._tables:
            # A table may be named as a function is, and its definition must not be.
            return self._defined(call(self._tables[name], argument), context, f"table {name}({spelled(argument)})")
        return self._defined(call({"sign": SIGN, "initial": INITIAL}[name], argument), context)

    def integral_of(self, rate: Node, context: Context) -> str:
        """The name of the state that has this rate, which is resolved already."""
        state = spelled(call("integral", rate))
        self.integrals[state] = rate
        self.places.setdefault(state, context.place)
        return state

    def _over_a_range(self, node: Call, context: Context) -> Node:
        function, (term,) = _OVER_A_RANGE[str(node.function)], node.arguments
        count = len(self.entries(term, context))
        if count:
            return in_pairs(function, [self._resolved(term, context._replace(position=n)) for n in range(count)])
        if function == "+" and _has_a_range(term):
            return 0.0
        name = str(node.function).removesuffix(APPLIED)
        remedy = "Write integral(...) to add up over time." if name == "sum" else "Over time, write peak(...)."
        raise InputError(f"{name} takes 2 arguments or more, or a range such as x[1..20]. {remedy}")

    def _defined(self, tree: Node, context: Context, name: str | None = None) -> str:
        name = name or spelled(tree)
        self.definitions[name] = tree
        self.places.setdefault(name, context.place)
        return name

    def _constant(self, tree: Node) -> float | None:
        if all(name in self._parameters and name not in self._varying for name in names_in(tree)):
            with suppress(ArithmeticError, ValueError):
                if math.isfinite(number := evaluate(tree, self._parameters, SCALAR)):
                    return float(number)
        return None


def _opposite(truth: Node) -> Node:
    return 1.0 - truth if isinstance(truth, float) else call("-", 1.0, truth)


def _has_a_range(node: Node) -> bool:
    return is_range(node) or (isinstance(node, Call) and any(map(_has_a_range, node.arguments)))
