"""A dynamic model as equations, which do not yet say what determines what."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from dynsched.problems.conversion.writing import UsableNames
from dynsched.problems.expressions import Call, Node, call, names_in, substituted


class ModelRelation(NamedTuple):
    """`place` is the author's name for it."""

    left: Node
    sense: Literal["<=", "=="]
    right: Node
    place: str

    @property
    def sides(self) -> tuple[Node, Node]:
        return self.left, self.right


@dataclass
class Unknown:
    low: Node | None = None
    high: Node | None = None
    guess: float | None = None
    values: list[int] | None = None  # of an integer
    guess_at_start: float | None = None

    def bounds_on(self, tree: Node, place: str) -> list[ModelRelation]:
        at_least = [] if self.low is None else [ModelRelation(self.low, "<=", tree, place)]
        return at_least + ([] if self.high is None else [ModelRelation(tree, "<=", self.high, place)])


@dataclass
class EquationModel:
    """Its times count from the start of the batch, and `times` are those that the author has given."""

    times: list[float]
    names: UsableNames
    objective: Node = 0.0
    parameters: dict[str, float] = field(default_factory=dict)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    definitions: dict[str, Node] = field(default_factory=dict)
    scalars: dict[str, Unknown] = field(default_factory=dict)
    over_time: dict[str, Unknown] = field(default_factory=dict)
    derivatives: dict[str, str] = field(default_factory=dict)  # by the names of their states
    throughout: list[ModelRelation] = field(default_factory=list)
    once: list[ModelRelation] = field(default_factory=list)  # these use instants, integrals and scalars
    instants: dict[str, tuple[str, float]] = field(default_factory=dict)  # each with its variable and its time

    def instant(self, name: str, time: float) -> str:
        """The name of a variable's value at one time."""
        self.instants[key := f"{name} at {time!r}"] = name, time
        return key

    def rewrite(self, change: Callable[[Node], Node]) -> None:
        """Every tree but the bounds."""
        self.objective = change(self.objective)
        self.definitions = {name: change(tree) for name, tree in self.definitions.items()}
        for relations in (self.throughout, self.once):
            relations[:] = [each._replace(left=change(each.left), right=change(each.right)) for each in relations]

    def substitute(self, trees: Mapping[str, Node]) -> None:
        self.rewrite(lambda tree: substituted(tree, trees))

    def reached(self, *trees: Node) -> set[str]:
        return reached(self.definitions, names_in(*trees))

    def known_later(self) -> set[str]:
        """The instants and integrals that have no value yet when the batch starts."""
        return {key for key, (_, time) in self.instants.items() if time > 0} | self.integrals().keys()

    def integrals(self) -> dict[str, Node]:
        """The integrand of each."""
        calls = {name: tree for name, tree in self.definitions.items() if isinstance(tree, Call)}
        return {name: tree.arguments[0] for name, tree in calls.items() if tree.function == "integral"}

    def tabulated(self, name: str, keys: dict[str, Any]) -> Node:
        """Many rules may use the same input."""
        table = next((known for known, each in self.tables.items() if each == keys), None)
        if table is None:
            self.tables[table := self.names.new(f"{name}_table")] = keys
        return call(table, "t")


def sides_of(relations: Iterable[ModelRelation]) -> list[Node]:
    return [side for each in relations for side in each.sides]


def reached(definitions: Mapping[str, Node], names: set[str]) -> set[str]:
    """These names, and all that their definitions use."""
    found: set[str] = set()
    while names := names - found:
        found |= names
        names = names_in(*(definitions[name] for name in names if name in definitions))
    return found
