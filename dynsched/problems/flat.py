"""A process as the verifier and the methods read it: plain names, trees, and numbers for all limits.

`flattening.py` makes it from the process that the user wrote. Names that it adds have a space or a bracket, so that no
user's name can be the same.
"""

import hashlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from dynsched.problems.expressions import PEAK, SIGN, STEP, Call, Condition, Node, names_in
from dynsched.problems.lookups import Lookup

if TYPE_CHECKING:
    from dynsched.problems.parameter_sets import ParameterSet

SAME_TIME = 1e-6  # of the duration. An event this near to a phase's end, or to the batch's, happens at that end


def in_phase(number: int) -> str:
    """The name that is 1 during a phase, and 0 otherwise."""
    return f"in phase {number + 1}"


def end_of_phase(number: int) -> str:
    """The name of the time at which a phase ends. That of the last phase is `duration`."""
    return f"end of phase {number + 1}"


class Copy(NamedTuple):
    """Which state or algebraic a scenario has copied, and that scenario's parameters in words."""

    name: str
    scenario: str


@dataclass(frozen=True, kw_only=True)
class FlatVariable:
    """A range, which is all that a decision or a duration has. With `phases`, it holds in those alone."""

    low: float = -math.inf
    high: float = math.inf
    guess: float | None = None
    unit: str | None = None
    phases: range | None = None
    copy_of: Copy | None = None

    def holds_in(self, phase: int) -> bool:
        return self.phases is None or phase in self.phases


@dataclass(frozen=True, kw_only=True)
class FlatState(FlatVariable):
    initial: Node
    rate: Node
    scale: float | None = None
    is_added: bool = False  # as for an integral. The user has not declared it


@dataclass(frozen=True, kw_only=True)
class FlatControl(FlatVariable):
    max_rate: float | None = None
    moves: tuple[float, ...] | None = None  # where its intervals begin and end, as shares of a phase
    values: tuple[float, ...] | None = None  # rising


@dataclass(frozen=True, kw_only=True)
class FlatAlgebraic(FlatVariable):
    condition: Condition

    @property
    def first_try(self) -> float:
        """Where the search for its root starts."""
        if self.guess is not None:
            return self.guess
        if math.isfinite(self.high - self.low):
            return (self.low + self.high) / 2
        return min(max(1.0, self.low), self.high)


@dataclass(frozen=True)
class FlatEvent:
    """It gives states new values at the time `at`, if that lies within the batch or within its `phases`."""

    place: str
    at: Node
    set: Mapping[str, Node]
    phases: range | None = None


@dataclass(frozen=True)
class FlatPhase:
    """`controls` has every control, with the keys that hold in this phase. `set` gives states values as it starts."""

    name: str
    duration: FlatVariable
    controls: Mapping[str, FlatControl]
    set: Mapping[str, Node] = field(default_factory=dict)


class Discontinuity(NamedTuple):
    """A test, a sign or a table of steps. It has one of the `values` between each two `levels` of its `function`."""

    function: Node
    levels: tuple[float, ...]
    values: tuple[float, ...]

    @classmethod
    def of(cls, node: Node) -> "Discontinuity | None":
        if not isinstance(node, Call):
            return None
        if node.function in (STEP, SIGN):
            return cls(node.arguments[0], (0.0,), (0.0 if node.function == STEP else -1.0, 1.0))
        if not isinstance(table := node.function, Lookup) or table.interpolation != "constant":
            return None
        values = [piece[0] for piece in table.pieces]
        changes = [number for number in range(len(table.points)) if values[number + 1] != values[number]]
        levels = tuple(table.points[number] for number in changes)
        return cls(node.arguments[0], levels, (values[0], *(values[number + 1] for number in changes)))


class Load(NamedTuple):
    """What a process draws of a resource at an instant. `total` names the state that is its integral."""

    rate: Node
    total: str


@dataclass(frozen=True, eq=False, kw_only=True)
class FlatProcess:
    """There is always a phase: one with no name, if the user has given none.

    Each control has the widest range of any phase. Each discontinuity, peak and table of time is a definition.
    """

    duration: FlatVariable
    parameters: Mapping[str, float]  # with `pi`
    definitions: Mapping[str, Node]  # each after those that it uses
    states: dict[str, FlatState]
    controls: dict[str, FlatControl]
    decisions: dict[str, FlatVariable]
    algebraics: dict[str, FlatAlgebraic]
    phases: tuple[FlatPhase, ...]
    events: tuple[FlatEvent, ...] = ()
    path: tuple[Condition, ...] = ()
    final: tuple[Condition, ...] = ()
    amount: Node | None = None
    cost: Node | None = None
    impact: Node | None = None
    loads: Mapping[str, Load] = field(default_factory=dict)  # by resource
    objective: Node | None = None  # of a control problem
    minimises_amount: bool = False  # where a control problem's objective stands in for the amount
    previous: tuple[str, ...] = ()  # the names that it takes from the process before it, with their prefix
    handed_over: tuple[str, ...] = ()  # the names that the next process of its route takes from it
    live: Mapping[str, Node] = field(default_factory=dict)  # for definitions that some phases alone use: 1 in those
    texts: Mapping[str, str] = field(default_factory=dict)  # what the user wrote, by its place
    # By their written names, the `parameters` that nothing has been worked out from. So they may take other values.
    varying: Mapping[str, str] = field(default_factory=dict)
    uncertain: "ParameterSet | None" = None

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FlatProcess) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def quoted(self, place: str) -> str:
        """An expression with its place, for messages."""
        return f'{place} = "{self.texts[place]}"' if place in self.texts else place

    @property
    def has_phases(self) -> bool:
        return bool(self.phases[0].name)

    @property
    def has_levels(self) -> bool:
        """Some control may take only certain values."""
        return any(each.values and each.low < each.high for each in self.controls.values())

    @cached_property
    def phase_ends(self) -> tuple[str, ...]:
        """The names of the times at which the phases end."""
        return *map(end_of_phase, range(len(self.phases) - 1)), "duration"

    def start_of(self, phase: int) -> Node:
        return self.phase_ends[phase - 1] if phase else 0.0

    @cached_property
    def phase_names(self) -> tuple[str, ...]:
        """Those that tell which phase runs."""
        return tuple(map(in_phase, range(len(self.phases)))) if self.has_phases else ()

    @cached_property
    def integrated(self) -> frozenset[str]:
        return frozenset({*self.states, *self.algebraics})

    @cached_property
    def changing(self) -> frozenset[str]:
        """The names, other than definitions, whose values change during a batch."""
        return self.integrated | {"t", *self.controls, *self.phase_names}

    @cached_property
    def chosen(self) -> frozenset[str]:
        """The names that have one value for each batch, which the optimiser chooses."""
        return frozenset({*self.phase_ends, *self.decisions})

    @cached_property
    def written_states(self) -> list[str]:
        return [name for name, state in self.states.items() if not state.is_added]

    def new_values(self) -> Iterator[Node]:
        """Of the states, at the events and as the phases start."""
        yield from (tree for event in self.events for tree in event.set.values())
        yield from (tree for phase in self.phases for tree in phase.set.values())

    @cached_property
    def written_definitions(self) -> list[str]:
        return [name for name in self.definitions if f"definitions.{name}" in self.texts]

    def depends_on(self, *nodes: Node) -> set[str]:
        """Every name that the trees use, directly or through definitions."""
        found: set[str] = set()
        pending = names_in(*nodes)
        while pending:
            found |= pending
            pending = {name for each in pending for name in self._used_by.get(each, ())} - found
        return found

    @cached_property
    def _used_by(self) -> dict[str, set[str]]:
        return {name: names_in(tree) for name, tree in self.definitions.items()}

    def equations(self) -> Iterator[Node]:
        """The rates, and the sides of the algebraic equations."""
        yield from (state.rate for state in self.states.values())
        for algebraic in self.algebraics.values():
            yield from (algebraic.condition.left, algebraic.condition.right)

    def along_the_path(self) -> Iterator[Node]:
        """What is looked at throughout a batch: the sides of the path conditions, the loads, and what has a peak."""
        for condition in self.path:
            yield from (condition.left, condition.right)
        yield from (load.rate for load in self.loads.values())
        yield from (peak.arguments[0] for peak in self.peaks.values())

    @cached_property
    def peaks(self) -> dict[str, Call]:
        definitions = self.definitions.items()
        return {name: tree for name, tree in definitions if isinstance(tree, Call) and tree.function == PEAK}

    @cached_property
    def discontinuities(self) -> dict[str, Discontinuity]:
        """Those that a batch can run into, by the names of their definitions."""
        found = {name: Discontinuity.of(self.definitions[name]) for name in self._in_a_batch}
        return {
            name: each
            for name, each in found.items()
            if each is not None and each.levels and self.depends_on(each.function) & self.changing
        }

    @cached_property
    def logged_inputs(self) -> dict[str, Call]:
        """The tables whose argument is the time, or depends on nothing else that changes."""
        trees = {name: self.definitions[name] for name in self._in_a_batch}
        return {
            name: tree
            for name, tree in trees.items()
            if isinstance(tree, Call)
            and isinstance(tree.function, Lookup)
            and self.depends_on(tree) & self.changing == {"t"}
        }

    @cached_property
    def _in_a_batch(self) -> list[str]:
        used = self.depends_on(*self.equations(), *self.along_the_path())
        return [name for name in self.definitions if name in used]

    def limits(self) -> Iterator[tuple[str, Condition]]:
        """The `min` and `max` of the states and algebraics, as conditions."""
        variables: dict[str, FlatVariable] = {**self.states, **self.algebraics}
        for name, each in variables.items():
            written, scenario = each.copy_of or (name, "")
            if math.isfinite(each.low):
                yield name, Condition(f"{written} >= {each.low:g}", each.low, "<=", name, each.phases, "", scenario)
            if math.isfinite(each.high):
                yield name, Condition(f"{written} <= {each.high:g}", name, "<=", each.high, each.phases, "", scenario)

    @cached_property
    def variables(self) -> dict[str, FlatVariable]:
        return {**self.states, **self.controls, **self.decisions, **self.algebraics}

    def phase_of(self, final: Condition) -> int:
        """The phase at whose end a final condition holds."""
        return len(self.phases) - 1 if final.phases is None else final.phases[-1]
