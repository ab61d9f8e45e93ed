"""Expressions rewritten so that a Newton method can follow them. The replay still runs them as written."""

from collections.abc import Mapping
from typing import NamedTuple, TypeGuard

import numpy as np

from dynsched.collocation.rounded_tables import with_rounded_corners
from dynsched.collocation.trajectory import Scales
from dynsched.problems.expressions import WHEN, Call, Node, call, in_pairs, names_in
from dynsched.problems.flat import Discontinuity, FlatProcess
from dynsched.problems.lookups import Lookup
from dynsched.problems.switches import switches_of

LARGEST_EXPONENT = 100.0  # a logistic step has long settled there, and the sixth power of its term is still finite
STEEP_CLIP = 0.02  # a clip's height, as a share of the size of what it clips
MOST_STEPS = 200  # of a table that is smoothed, since each is a term at every instant


def without_kinks(left: Node, right: Node, definitions: Mapping[str, Node], budget: int = 6) -> list[tuple[Node, Node]]:
    """`abs(x) <= c`, `max(a, b) <= c` and `c <= min(a, b)` are each two smooth inequalities, exactly."""
    small, large = (definitions.get(side, side) if isinstance(side, str) else side for side in (left, right))
    if budget and isinstance(small, Call) and small.function == "abs":
        pairs = [(small.arguments[0], right), (call("neg", small.arguments[0]), right)]
    elif budget and isinstance(small, Call) and small.function == "max":
        pairs = [(each, right) for each in small.arguments]
    elif budget and isinstance(large, Call) and large.function == "min":
        pairs = [(left, each) for each in large.arguments]
    else:
        return [(left, right)]
    return [smooth for pair in pairs for smooth in without_kinks(*pair, definitions, budget - 1)]


class Kink(NamedTuple):
    """Two more variables at each instant, not below zero: `above - below == argument`, with a product near zero."""

    above: str
    below: str
    argument: Node
    size: float


class Smoothing:
    """Smooths kinks, discontinuities, and a root's infinite slope, over a relative `width`.

    With `split`, a kink in an integrated quantity becomes two more variables, which `kinks` lists. `positive` collects
    the names that an expression needs to be above zero, and `rooted` those under a root.
    """

    def __init__(self, process: FlatProcess, scales: Scales, width: float, split: bool) -> None:
        self._process = process
        self._scales = scales
        self._width = width
        self._variables = {*process.chosen, *process.variables}
        self._of_states = set(process.states)
        self._multiples = set(process.states)
        for name, tree in process.definitions.items():
            if self._has_state_as_factor(tree):
                self._multiples.add(name)
            for names in (self._variables, self._of_states):
                if names_in(tree) & names:
                    names.add(name)
        self._integrated = {*process.states, *process.controls, *process.algebraics}
        self._in_equations = {switch.term for switch in switches_of(process)}
        self._split = split
        self._in_every_branch = _in_every_branch(process)
        self._is_in_a_branch = False
        self._live: Node = 1.0  # 1 in the phases in which the present expression is used, and 0 in the others
        self.is_smoothed = False
        self.kinks: dict[Node, Kink] = {}
        self.positive: set[str] = set()
        self.rooted: set[str] = set()

    def definition(self, name: str) -> Node:
        self._is_in_a_branch = name not in self._in_every_branch
        self._live = self._process.live.get(name, 1.0)
        tree = self(self._process.definitions[name])
        self._is_in_a_branch, self._live = False, 1.0
        return tree

    def __call__(self, node: Node) -> Node:
        if not isinstance(node, Call):
            return node
        function, written = node.function, node.arguments
        if function == WHEN:
            return self._branch(*written)
        if (steps := Discontinuity.of(node)) is not None:
            return self._steps(node, steps)
        if isinstance(function, Lookup):
            return self._table(function, written[0])
        if (without_overflow := self._without_overflow(node)) is not None:
            return without_overflow
        if (power := self._power(node)) and self._width:
            written = (self._unguarded(written[0]), *written[1:])
        if function in ("abs", "min", "max") and self._is_smoothed(node):
            return self._steep_clip(node) or self._kink(node)
        arguments = [self(each) for each in written]
        if power is not None and isinstance(written[0], str) and not self._is_in_a_branch:
            (self.rooted if 0 < power < 1 else self.positive).add(written[0])
        if power is not None and 0 < power < 1 and self._width and self._runs_out(written[0]):
            return call("*", arguments[0], self._hypot(arguments[0], self._scales.size(written[0]), (power - 1) / 2))
        return Call(function, tuple(arguments), node.depth)

    def _branch(self, test: Node, value: Node) -> Node:
        """What a branch needs of its variables, such as a positive sign, is no bound on them."""
        before = self._is_in_a_branch, self._live
        if _tells_the_phase(self._process, test):
            self._live = test
        else:
            self._is_in_a_branch = True
        value = self(value)
        self._is_in_a_branch, self._live = before
        return call(WHEN, self(test), value)

    def _steps(self, node: Call, steps: Discontinuity) -> Node:
        """Each becomes a sigmoid whose tails fall slowly, so that Newton's method feels it from afar."""
        function = self(steps.function)
        if not self._width or not names_in(node) & self._variables or not 0 < len(steps.levels) <= MOST_STEPS:
            return call(node.function, function)
        size = min([self._scales.size(steps.function), *np.diff(steps.levels)])
        terms: list[Node] = [(steps.values[0] + steps.values[-1]) / 2]
        for level, rise in zip(steps.levels, np.diff(steps.values).tolist(), strict=True):
            distance = call("-", function, level)
            terms.append(call("*", rise / 2, call("*", distance, self._hypot(distance, size, -0.5))))
        return in_pairs("+", terms)

    def _table(self, table: Lookup, argument: Node) -> Node:
        """The points of one in time are edges of the mesh, if they matter."""
        is_kinked = table.interpolation == "linear" and bool(names_in(argument) & self._variables)
        if is_kinked and self._width and not self._is_in_time_alone(argument):
            self.is_smoothed = True
            table = with_rounded_corners(table, self._width)
        return call(table, self(argument))

    def _is_in_time_alone(self, node: Node) -> bool:
        names = self._process.depends_on(node)
        return "t" in names and not names & self._integrated

    def _is_smoothed(self, kink: Call) -> bool:
        """A kink in time alone stays as it is, since the mesh has an edge there."""
        if not self._width or not names_in(kink) & self._variables:
            return False
        names = self._process.depends_on(kink)
        return "t" not in names or bool(names & self._integrated) or kink not in self._in_equations

    def _kink(self, node: Call) -> Node:
        arguments = [self(each) for each in node.arguments]
        if node.function == "abs":
            return self._magnitude(arguments[0], node.arguments[0])
        spread = self._magnitude(call("-", *arguments), call("-", *node.arguments))
        return call("*", 0.5, call("+" if node.function == "max" else "-", call("+", *arguments), spread))

    def _steep_clip(self, node: Call) -> Node | None:
        """`min(1, max(0, 1000 * x))` and its like, smoothed by its own height and not by the far larger size of x."""
        if not _is_min_or_max(node):
            return None
        for outer_limit, inner in (node.arguments, node.arguments[::-1]):
            if not _is_min_or_max(inner) or inner.function == node.function:
                continue
            for inner_limit, clipped in (inner.arguments, inner.arguments[::-1]):
                low, high = (inner_limit, outer_limit) if node.function == "min" else (outer_limit, inner_limit)
                heights = self._scales.series(call("-", high, low))
                height = float(heights.max())
                if heights.min() >= 0 and 0 < height < STEEP_CLIP * self._scales.size(clipped):
                    low = self(low)
                    high = self(high)
                    clipped = self(clipped)
                    from_low, from_high = (self._hypot(call("-", clipped, end), height, 0.5) for end in (low, high))
                    return call("*", 0.5, call("+", call("+", low, high), call("-", from_low, from_high)))
        return None

    def _without_overflow(self, node: Call) -> Node | None:
        """A logistic step or its integral, in a form whose derivatives stay finite. None for any other node."""
        first = node.arguments[0]
        if node.function in ("exp", "cosh") and self._may_overflow(first):
            capped = call("min", self(first), LARGEST_EXPONENT)
            return call(node.function, capped if node.function == "exp" else call("max", capped, -LARGEST_EXPONENT))
        if node.function == "log" and isinstance(first, Call) and first.function == "+":
            for term, other in (first.arguments, first.arguments[::-1]):
                if isinstance(term, Call) and term.function == "exp" and self._may_overflow(term.arguments[0]):
                    exponent = self(term.arguments[0])
                    shift = call("max", exponent, 0.0)
                    rest = call("*", self(other), call("exp", call("neg", shift)))
                    return call("+", shift, call("log", call("+", rest, call("exp", call("-", exponent, shift)))))
        return None

    def _may_overflow(self, exponent: Node) -> bool:
        return bool((np.abs(self._scales.series(exponent)) > 2 * LARGEST_EXPONENT).any())

    def _magnitude(self, node: Node, written: Node) -> Node:
        """|x| as the sum of its positive and negative parts, which Ipopt follows far better than a smoothed kink."""
        if not self._split or not self._process.depends_on(written) & self._integrated:
            return self._hypot(node, self._scales.size(written), 0.5)
        self.is_smoothed = True
        if written not in self.kinks:
            # Exported Pyomo models have these names, so they stay.
            above, below = (f"corner {len(self.kinks) + 1} {side}" for side in ("above", "below"))
            argument = node if self._live == 1 else call(WHEN, self._live, node)
            self.kinks[written] = Kink(above, below, argument, self._scales.size(written))
        kink = self.kinks[written]
        return call("+", kink.above, kink.below)

    def _power(self, node: Call) -> float | None:
        """The exponent of a root or other fractional power, and 0 for a logarithm."""
        if node.function == "^" and not names_in(node.arguments[1]) & (self._variables | {"t"}):
            power = float(self._scales.series(node.arguments[1])[0])
            return power if power % 1 else None
        return {"sqrt": 0.5, "log": 0.0, "log10": 0.0}.get(str(node.function))

    def _unguarded(self, base: Node) -> Node:
        """`max(A, 0)` or `abs(A)` under a root only guards against rounding, if A never really goes below zero."""
        if isinstance(base, Call) and base.function in ("max", "abs"):
            others = [each for each in base.arguments if each != 0]
            if len(others) == 1 and others[0] in self._process.states:
                values = self._scales.series(others[0])
                return others[0] if values.min() > -1e-2 * values.max() else base
        return base

    def _runs_out(self, base: Node) -> bool:
        values = self._scales.series(base)
        near_zero = 1e-2 * values.max() if self._has_state_as_factor(base) else 0.0
        return bool(names_in(base) & self._of_states) and not values.min() > near_zero

    def _has_state_as_factor(self, node: Node) -> bool:
        if isinstance(node, Call):
            factors = {"*": node.arguments, WHEN: node.arguments[1:], "/": node.arguments[:1]}.get(
                str(node.function), ()
            )
            return any(map(self._has_state_as_factor, factors))
        return node in self._multiples

    def _hypot(self, node: Node, size: float, power: float) -> Node:
        self.is_smoothed = True
        return call("^", call("+", call("^", node, 2.0), (self._width * size) ** 2), power)


def _tells_the_phase(process: FlatProcess, test: Node) -> bool:
    return names_in(test) <= set(process.phase_names)


def _in_every_branch(process: FlatProcess) -> set[str]:
    """The names that are used whatever the tests say."""
    conditions = [side for each in process.final for side in (each.left, each.right)]
    finals = [tree for tree in (process.amount, process.cost, process.impact, process.objective) if tree is not None]
    pending = [*process.equations(), *process.along_the_path(), *conditions, *finals]
    pending += [state.initial for state in process.states.values()]
    used: set[str] = set()
    while pending:
        node = pending.pop()
        if isinstance(node, Call):
            is_branch = node.function == WHEN and not _tells_the_phase(process, node.arguments[0])
            pending += node.arguments[:1] if is_branch else node.arguments
        elif isinstance(node, str) and node not in used:
            used.add(node)
            pending.append(process.definitions.get(node, 0.0))
    return used


def _is_min_or_max(node: Node) -> TypeGuard[Call]:
    return isinstance(node, Call) and node.function in ("min", "max")
