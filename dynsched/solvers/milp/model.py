"""A mixed-integer linear model that no engine owns. HiGHS, CP-SAT, Pyomo and Ipopt each read it.

A rule is stated once, with the binaries under which it holds. A binary may be a plain `True` or `False`, so the same
rules give the linear programme that times a schedule whose decisions are already taken.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

from dynsched.solvers.run import Run

Key = tuple[Hashable, ...]
VariableKind = Literal["time", "amount", "count", "binary"]
TOLERANCE = 1e-9


class Expr:
    """A weighted sum of variables, plus a constant."""

    __slots__ = ("constant", "terms")
    __array_ufunc__ = None  # so that NumPy's numbers defer to these operators

    def __init__(self, terms: dict[int, float], constant: float = 0.0) -> None:
        self.terms = terms
        self.constant = constant

    def __add__(self, other: "Value") -> "Expr":
        return self._plus(other, 1.0)

    __radd__ = __add__

    def __sub__(self, other: "Value") -> "Expr":
        return self._plus(other, -1.0)

    def __rsub__(self, other: float) -> "Expr":
        return self * -1.0 + other

    def __neg__(self) -> "Expr":
        return self * -1.0

    def __mul__(self, factor: float) -> "Expr":
        terms = {index: weight * factor for index, weight in self.terms.items()} if factor else {}
        return Expr(terms, self.constant * factor)

    __rmul__ = __mul__

    def __le__(self, other: "Value") -> "Relation":
        return Relation(self - other, -math.inf, 0.0)

    def __ge__(self, other: "Value") -> "Relation":
        return Relation(self - other, 0.0, math.inf)

    def _plus(self, other: "Value", sign: float) -> "Expr":
        if not isinstance(other, Expr):
            return Expr(self.terms, self.constant + sign * other)
        terms = self.terms.copy()
        for index, weight in other.terms.items():
            if merged := terms.get(index, 0.0) + sign * weight:
                terms[index] = merged
            else:
                terms.pop(index, None)
        return Expr(terms, self.constant + sign * other.constant)


class Binary(Expr):
    """A yes-or-no variable, or its opposite. In arithmetic it is 1 or 0."""

    __slots__ = ("index", "negated")

    def __init__(self, index: int, negated: bool = False) -> None:
        super().__init__({index: -1.0 if negated else 1.0}, float(negated))
        self.index = index
        self.negated = negated


Value = Expr | float
Truth = Binary | bool


def negate(truth: Truth) -> Truth:
    if isinstance(truth, Binary):
        return Binary(truth.index, not truth.negated)
    return not truth


def total(values: Iterable[Value]) -> Expr:
    terms: dict[int, float] = {}
    constant = 0.0
    for value in values:
        if isinstance(value, Expr):
            constant += value.constant
            for index, weight in value.terms.items():
                terms[index] = terms.get(index, 0.0) + weight
        else:
            constant += value
    return Expr({index: weight for index, weight in terms.items() if weight}, constant)


def constant(value: Value) -> float:
    """A value that is known to hold no variable."""
    return value.constant if isinstance(value, Expr) else value


class Relation(NamedTuple):
    expr: Expr
    low: float
    high: float


def equal(left: Value, right: Value) -> Relation:
    return Relation(total((left,)) - right, 0.0, 0.0)


class Variable(NamedTuple):
    family: str
    key: Key
    kind: VariableKind
    low: float
    high: float

    @property
    def whole(self) -> bool:
        return self.kind in ("count", "binary")


class Constraint(NamedTuple):
    """`low <= terms <= high`, whenever every binary of `when` is true."""

    rule: str
    terms: dict[int, float]
    low: float
    high: float
    when: tuple[Binary, ...] = ()


class Span(NamedTuple):
    """A stretch of time that may or may not happen, and how much of a resource it takes."""

    start: Expr
    end: Expr
    happens: Truth = True
    need: float = 1.0
    least: float = 0.0  # its shortest length, where the bounds of its edges do not show it


@dataclass(eq=False)
class LinearModel:
    """The objective is always maximised. Only CP-SAT reads `exclusive`, `limited` and `circuits`."""

    variables: list[Variable] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    objective: Expr = field(default_factory=lambda: Expr({}))
    hints: dict[int, float] = field(default_factory=dict)
    ties_durations: bool = False  # then the best times may lie off the grid of the model's own numbers
    exclusive: list[list[Span]] = field(default_factory=list)
    limited: list[tuple[list[Span], Value]] = field(default_factory=list)  # a variable limit and its needs are whole
    circuits: list[list[tuple[int, int, Truth]]] = field(default_factory=list)

    def variable(
        self, family: str, key: Key, kind: VariableKind, low: float, high: float, hint: float | None = None
    ) -> Expr:
        if hint is not None:
            self.hints[len(self.variables)] = hint
        if low > high:  # engines refuse crossed bounds; as a constraint they are plain infeasibility
            self.constraints.append(Constraint(family, {len(self.variables): 1.0}, -math.inf, high))
        self.variables.append(Variable(family, key, kind, low, max(low, high)))
        return Expr({len(self.variables) - 1: 1.0})

    def binary(self, family: str, key: Key, hint: bool | None = None) -> Binary:
        self.variable(family, key, "binary", 0, 1, hint)
        return Binary(len(self.variables) - 1)

    def any_of(self, family: str, key: Key, alternatives: Sequence[Truth]) -> Truth:
        """Whether one of several binaries that exclude each other is true."""
        binaries = [each for each in alternatives if each is not False]
        if len(binaries) <= 1 or any(each is True for each in binaries):
            return binaries[0] if len(binaries) == 1 else bool(binaries)
        some = self.binary(family, key)
        self.require(family, equal(some, total(binaries)))
        return some

    def both(self, family: str, key: Key, first: Truth, second: Truth) -> Truth:
        if isinstance(first, bool):
            return second if first else False
        if isinstance(second, bool):
            return first if second else False
        both = self.binary(family, key)
        for relation in (both <= first, both <= second, both >= first + second - 1):
            self.require(family, relation)
        return both

    def circuit(self, name: str, arcs: list[tuple[int, int, Truth]], present: Sequence[Truth]) -> None:
        """The chosen arcs lead from node 0 once through those of the nodes 1, 2, ... that are present, and back."""
        loops: list[tuple[int, int, Truth]] = [(n, n, negate(p)) for n, p in enumerate(present, 1) if p is not True]
        if len(loops) == len(present):
            loops.append((0, 0, empty := self.binary("stays_idle", (name,))))
            for each in present:
                self.require("idle_only_if_empty", empty + each <= 1)
        self.circuits.append(arcs + loops)

    def require(self, rule: str, relation: Relation, *when: Truth) -> int | None:
        """State a rule that holds when all the binaries are true. Gives the constraint's number, if it needs one."""
        if any(truth is False for truth in when):
            return None
        expr = relation.expr
        low = relation.low - expr.constant
        high = relation.high - expr.constant
        if not expr.terms and low <= TOLERANCE and high >= -TOLERANCE:
            return None
        self.constraints.append(
            Constraint(rule, expr.terms, low, high, tuple(each for each in when if isinstance(each, Binary)))
        )
        return len(self.constraints) - 1

    def extent(self, value: Value) -> tuple[float, float]:
        """The least and the most that a value can be, by its variables' bounds."""
        if not isinstance(value, Expr):
            return value, value
        least = most = value.constant
        for index, weight in value.terms.items():
            variable = self.variables[index]
            least += weight * (variable.low if weight > 0 else variable.high)
            most += weight * (variable.high if weight > 0 else variable.low)
        return least, most

    def big_m_constraints(self) -> Iterator[Constraint]:
        """The plain constraints, and then the conditional ones with the least big-M that the bounds allow."""
        yield from (constraint for constraint in self.constraints if not constraint.when)
        for constraint in (constraint for constraint in self.constraints if constraint.when):
            body = Expr(constraint.terms)
            least, most = self.extent(body)
            unmet = total(negate(binary) for binary in constraint.when)
            if constraint.low > least:
                eased = body + unmet * (constraint.low - least)
                yield Constraint(constraint.rule, eased.terms, constraint.low - eased.constant, math.inf)
            if constraint.high < most:
                eased = body - unmet * (most - constraint.high)
                yield Constraint(constraint.rule, eased.terms, -math.inf, constraint.high - eased.constant)


@dataclass
class Solution:
    """What an engine found. `bound` is on the objective: minus infinity if the model is infeasible."""

    values: Sequence[float] | None = None
    objective: float = -math.inf
    bound: float = math.inf
    prices: Sequence[float] | None = None  # the constraints' dual values, where the model was solved as an LP

    def __call__(self, value: Value) -> float:
        if not isinstance(value, Expr):
            return float(value)
        assert self.values is not None
        return value.constant + sum(weight * self.values[index] for index, weight in value.terms.items())

    def holds(self, truth: Truth) -> bool:
        return self(truth) > 0.5

    @property
    def infeasible(self) -> bool:
        return self.bound == -math.inf


class Effort(NamedTuple):
    """When an engine may stop, apart from the time limit."""

    gap: float = 0.0
    absolute_gap: float = 1e-7
    better_than: float = -math.inf  # solutions up to this objective are of no interest
    work: float = math.inf  # about seconds, but counted so that runs repeat
    threads: int = 1
    step: float = 0.0  # for CP-SAT: count the objective in steps of this size, lest it creep up a tick at a time

    def is_met_by(self, solution: Solution) -> bool:
        """The engine stopped because it was done, not for lack of time or work."""
        reached = max(solution.objective, self.better_than)
        slack = self.gap * abs(reached) + self.absolute_gap + 1e-9
        return solution.infeasible or (math.isfinite(reached) and solution.bound <= reached + slack)


Listener = Callable[[Solution], None]


class Engine(Protocol):
    """`options` are hints for one solver, which another does without."""

    def __call__(
        self,
        model: LinearModel,
        run: Run,
        effort: Effort,
        listen: Listener | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> Solution: ...
