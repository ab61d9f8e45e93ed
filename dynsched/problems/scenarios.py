"""A process that has to meet its conditions in several scenarios at once, under one recipe.

Each scenario gets copies of the states, algebraics and definitions that its parameters move, as far as a condition
needs them. The outcome and the loads stay those of the nominal values.
"""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

from pydantic import Field

from dynsched.problems.expressions import Condition, Node, names_in, substituted
from dynsched.problems.flat import Copy, FlatEvent, FlatProcess
from dynsched.problems.parser import PREVIOUS
from dynsched.problems.processes import Process
from dynsched.problems.schedules import Recipe

T = TypeVar("T")
_IN_A_SCENARIO = re.compile(r" in scenario \d+$")


class ProcessInScenarios(Process):
    """What a method sees in place of a process with uncertain parameters. No file holds one."""

    scenarios: list[dict[str, float]] = Field(description="The deviations of the parameters in each.")
    reach: float = Field(description="The share of the ranges that a deviation of 1 stands for.")
    uncertain_hand_overs: list[str] = Field(description="The names that differ by scenario as they are handed over.")


def copy_name(name: str, number: int) -> str:
    return f"{name} in scenario {number + 1}"


def without_copies(recipe: Recipe) -> Recipe:
    """As the process that the user wrote has it."""

    def written(table: Mapping[str, T]) -> dict[str, T]:
        return {name: each for name, each in table.items() if not _IN_A_SCENARIO.search(name)}

    collocated = recipe.collocation
    if collocated is not None:
        collocated = collocated.model_copy(update={"states": written(collocated.states)})
    return recipe.model_copy(update={"previous": written(recipe.previous), "collocation": collocated})


def influences(process: FlatProcess) -> dict[str, set[str]]:
    """For each definition, state and algebraic, the names that directly decide its value."""
    used = {name: names_in(tree) for name, tree in process.definitions.items()}
    used |= {name: names_in(state.initial, state.rate) for name, state in process.states.items()}
    for event in process.events:
        for name, tree in event.set.items():
            used[name] |= names_in(tree, event.at)
    for phase in process.phases:
        for name, tree in phase.set.items():
            used[name] |= names_in(tree)
    # An equation need not be the one that determines its own algebraic, so those that share one go together.
    for name, algebraic in process.algebraics.items():
        used.setdefault(name, set()).update(sides := names_in(algebraic.condition.left, algebraic.condition.right))
        for other in process.depends_on(*sides) & process.algebraics.keys():
            used.setdefault(other, set()).add(name)
    return used


def moved_by(process: FlatProcess, sources: Iterable[str]) -> set[str]:
    """These names, and all whose values follow from them at any time."""
    users: dict[str, set[str]] = {}
    for name, used in influences(process).items():
        for each in used:
            users.setdefault(each, set()).add(name)
    return _closure(sources, users)


def uncertain_names(process: FlatProcess, uncertain_hand_overs: Collection[str] = ()) -> set[str]:
    """All that differs from one scenario to another."""
    own = [process.varying[name] for name in process.uncertain.names] if process.uncertain else []
    return moved_by(process, [*own, *_received(process, uncertain_hand_overs)])


def in_scenarios(process: FlatProcess, written: ProcessInScenarios) -> FlatProcess:
    """`process` is the flat form at the nominal values."""
    whole = process
    for number, scenario in enumerate(written.scenarios):
        values = process.uncertain.values_in(scenario, written.reach) if process.uncertain else {}
        whole = _Copying(process, number, values, written.uncertain_hand_overs).added_to(whole)
    return whole


def _received(process: FlatProcess, names: Collection[str]) -> list[str]:
    return [each for each in process.previous if each.removeprefix(PREVIOUS) in names]


def _closure(names: Iterable[str], links: Mapping[str, set[str]]) -> set[str]:
    found = set(names)
    pending = list(found)
    while pending:
        new = links.get(pending.pop(), set()) - found
        found |= new
        pending += new
    return found


class _Copying:
    """One scenario, whose parameters have these values."""

    def __init__(
        self, process: FlatProcess, number: int, values: Mapping[str, float], hand_overs: Collection[str]
    ) -> None:
        self._process = process
        self._number = number
        self._values = {process.varying[name]: value for name, value in values.items()}
        words = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
        self._words = f" with {words}" if words else " after the uncertain process before it"
        self._moved = moved_by(process, [*self._values, *_received(process, hand_overs)])
        own = {*process.parameters, *process.definitions, *process.variables, "duration"}
        self._handed_over = [name for name in hand_overs if name in own]
        integrated = {**process.states, **process.algebraics}
        bounded = [name for name, each in integrated.items() if math.isfinite(each.low) or math.isfinite(each.high)]
        sides = [side for each in self._affected((*process.path, *process.final)) for side in (each.left, each.right)]
        wanted = self._moved.intersection([*bounded, *self._handed_over, *names_in(*sides)])
        needed = _closure(wanted, influences(process)) & self._moved
        self._names: dict[str, Node] = {name: copy_name(name, number) for name in needed}

    def added_to(self, whole: FlatProcess) -> FlatProcess:
        process = self._process
        states = {
            copy: replace(each, initial=self._tree(each.initial), rate=self._tree(each.rate), copy_of=self._of(name))
            for name, copy, each in self._copied(process.states)
        }
        algebraics = {
            copy: replace(each, condition=self._condition(each.condition), copy_of=self._of(name))
            for name, copy, each in self._copied(process.algebraics)
        }
        parameters = {copy: value for _, copy, value in self._copied(self._values)}
        definitions = {copy: self._tree(tree) for _, copy, tree in self._copied(process.definitions)}
        definitions |= {copy_name(name, self._number): name for name in self._handed_over if name not in self._names}
        phases = zip(whole.phases, process.phases, strict=True)
        return replace(
            whole,
            parameters={**whole.parameters, **parameters},
            definitions={**whole.definitions, **definitions},
            states=whole.states | states,
            algebraics=whole.algebraics | algebraics,
            phases=tuple(replace(each, set={**each.set, **self._new_values(own.set)}) for each, own in phases),
            events=tuple(self._events(whole)),
            path=(*whole.path, *map(self._condition, self._affected(process.path))),
            final=(*whole.final, *map(self._condition, self._affected(process.final))),
            previous=(*whole.previous, *(str(self._names[name]) for name in process.previous if name in self._names)),
            texts={**whole.texts, **dict(self._texts())},
        )

    def _of(self, name: str) -> Copy:
        return Copy(name, self._words)

    def _copied(self, table: Mapping[str, T]) -> Iterator[tuple[str, str, T]]:
        return ((name, str(self._names[name]), each) for name, each in table.items() if name in self._names)

    def _affected(self, conditions: Iterable[Condition]) -> list[Condition]:
        return [each for each in conditions if names_in(each.left, each.right) & self._moved]

    def _tree(self, tree: Node) -> Node:
        return substituted(tree, self._names)

    def _condition(self, condition: Condition) -> Condition:
        left, right = self._tree(condition.left), self._tree(condition.right)
        return replace(condition, left=left, right=right, scenario=self._words)

    def _new_values(self, values: Mapping[str, Node]) -> dict[str, Node]:
        return {copy: self._tree(tree) for _, copy, tree in self._copied(values)}

    def _events(self, whole: FlatProcess) -> Iterator[FlatEvent]:
        """One whose time is uncertain happens once more, for the copies alone."""
        at_other_times = []
        for event, own in zip(whole.events, self._process.events, strict=False):
            new_values = self._new_values(own.set)
            if new_values and names_in(own.at) & self._moved:
                place = copy_name(own.place, self._number)
                at_other_times.append(replace(own, place=place, at=self._tree(own.at), set=new_values))
                yield event
            else:
                yield replace(event, set={**event.set, **new_values})
        yield from whole.events[len(self._process.events) :]
        yield from at_other_times

    def _texts(self) -> Iterator[tuple[str, str]]:
        for place, text in self._process.texts.items():
            table, _, rest = place.partition(".")
            name, dot, key = (rest, "", "") if table == "definitions" else rest.rpartition(".")
            if name in self._names:
                yield f"{table}.{self._names[name]}{dot}{key}", text
