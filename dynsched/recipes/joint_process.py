"""Processes that hand over to each other, joined into one whose phases are theirs in turn.

Its recipes trade each stage against the next, and hand over rightly by construction. A schedule sees only the stages'
durations and the batch's amount, cost and impact, however many quantities are handed over.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from dynsched.collocation.outcome import Better, Coordinate, with_coordinates
from dynsched.problems.expressions import PEAK, WHEN, Call, Condition, Node, call, either, in_pairs, substituted
from dynsched.problems.flat import (
    FlatAlgebraic,
    FlatControl,
    FlatEvent,
    FlatPhase,
    FlatProcess,
    FlatState,
    FlatVariable,
    end_of_phase,
    in_phase,
)
from dynsched.problems.parser import PREVIOUS
from dynsched.problems.processes import in_order_of_use


class Part(NamedTuple):
    """One of the processes, with the label that its names get and the phases that it has in the joint process."""

    process: FlatProcess
    label: str
    phases: range

    def renamed(self, name: str) -> str:
        return f"{name} in {self.label}"

    def among(self, own: range | None) -> range:
        """Some of its own phases, or all of them, as those of the joint process."""
        return self.phases[own.start : own.stop] if own else self.phases


def parts_of(processes: Sequence[FlatProcess], names: Sequence[str]) -> tuple[Part, ...]:
    parts, first = [], 0
    for number, (process, name) in enumerate(zip(processes, names, strict=True)):
        label = name if names.count(name) == 1 else f"{name} ({number + 1})"
        parts.append(Part(process, label, range(first, first + len(process.phases))))
        first += len(process.phases)
    return tuple(parts)


@lru_cache(maxsize=256)
def joined(parts: tuple[Part, ...]) -> FlatProcess:
    """Its duration is the sum of theirs, and that of each but the last is a further coordinate."""
    return _Joining(parts).process()


def with_received(process: FlatProcess, values: Mapping[str, float]) -> FlatProcess:
    """The process by itself, once the one before it has ended at these values."""
    received = {name: values[name.removeprefix(PREVIOUS)] for name in process.previous}
    return replace(process, parameters={**process.parameters, **received}, previous=())


class _Joining:
    """Outside its own phases a part stands still, and none of its limits hold."""

    def __init__(self, parts: tuple[Part, ...]) -> None:
        self._parts = parts
        self._definitions: dict[str, Node] = {}
        self._live: dict[str, Node] = {}
        self._states: dict[str, FlatState] = {}
        self._algebraics: dict[str, FlatAlgebraic] = {}
        self._events: list[FlatEvent] = []
        self._path: list[Condition] = []
        self._final: list[Condition] = []
        self._texts: dict[str, str] = {}
        self._names: list[dict[str, Node]] = []  # for each part, what its names stand for
        self._at_start: list[dict[str, Node]] = [{} for _ in parts]  # the states' new values as each part starts

    def process(self) -> FlatProcess:
        parts = self._parts
        for number in range(len(parts)):
            self._add(number)
        numbers = range(len(parts))
        costs, impacts = (
            [n for n in numbers if getattr(parts[n].process, key) is not None] for key in ("cost", "impact")
        )
        amounts = [number for number in numbers if parts[number].process.amount is not None][-1:]
        amount, cost, impact = (
            self._total("amount", amounts),
            self._total("cost", costs),
            self._total("impact", impacts),
        )
        joint = FlatProcess(
            duration=FlatVariable(
                low=math.fsum(part.process.duration.low for part in parts),
                high=math.fsum(part.process.duration.high for part in parts),
            ),
            parameters=self._gathered("parameters"),
            definitions=in_order_of_use(self._definitions),
            states=self._states,
            controls=self._gathered("controls"),
            decisions=self._gathered("decisions"),
            algebraics=self._algebraics,
            phases=tuple(phase for number in numbers for phase in self._phases(number)),
            events=tuple(self._events),
            path=tuple(self._path),
            final=tuple(self._final),
            amount=amount,
            cost=cost,
            impact=impact,
            live=self._live,
            texts=self._texts,
        )
        durations = (
            Coordinate(part.renamed("duration"), Better.NEITHER, self._length(part), is_a_duration=True)
            for part in parts[:-1]
        )
        return with_coordinates(joint, *durations)

    def _gathered(self, table: str) -> dict[str, Any]:
        return {part.renamed(name): each for part in self._parts for name, each in getattr(part.process, table).items()}

    def _edge(self, phase: int) -> Node:
        """When this phase of the joint process begins."""
        if phase == self._parts[-1].phases.stop:
            return "duration"
        return end_of_phase(phase - 1) if phase else 0.0

    def _since_start(self, part: Part, time: Node) -> Node:
        return call("-", time, self._edge(part.phases.start)) if part.phases.start else time

    def _length(self, part: Part) -> Node:
        return self._since_start(part, self._edge(part.phases.stop))

    def _add(self, number: int) -> None:
        part = self._parts[number]
        process, live = part.process, during(part.phases)
        own = [*process.parameters, *process.definitions, *process.variables]
        names: dict[str, Node] = {name: part.renamed(name) for name in ("t", *own)}
        names |= dict(zip(process.phase_names, map(in_phase, part.phases), strict=False))
        for end, phase in zip(process.phase_ends, part.phases, strict=True):
            names[end] = self._since_start(part, self._edge(phase + 1))
        names |= self._received(number)
        self._names.append(names)

        clock: Node = call(WHEN, live, self._since_start(part, "t"))
        if later := range(part.phases.stop, self._parts[-1].phases.stop):
            clock = call("+", clock, call(WHEN, during(later), self._length(part)))
        self._definitions[part.renamed("t")] = clock
        for name, tree in process.definitions.items():
            renamed = substituted(tree, names)
            used = process.depends_on(tree)
            if isinstance(renamed, Call) and renamed.function == PEAK:
                renamed = call(PEAK, renamed.arguments[0], live)
            elif used & {*process.changing, *process.previous} and used.isdisjoint(process.peaks):
                self._live[part.renamed(name)] = live
            self._definitions[part.renamed(name)] = renamed
        self._add_variables(number, live)
        self._add_conditions(part, names)
        for event in process.events:
            at = call("+", substituted(event.at, names), self._edge(part.phases.start))
            new_values = self._new_values(number, event.set)
            self._events.append(FlatEvent(part.renamed(event.place), at, new_values, part.among(event.phases)))
        for place, text in process.texts.items():
            table, _, rest = place.partition(".")
            name, dot, key = rest.rpartition(".") if table != "definitions" else (rest, "", "")
            self._texts[f"{table}.{part.renamed(name)}{dot}{key}"] = text

    def _received(self, number: int) -> dict[str, Node]:
        """What `previous.NAME` stands for while a part runs. A state keeps a value that would otherwise move on."""
        process = self._parts[number].process
        sides = [side for each in process.final for side in (each.left, each.right)]
        sides += [tree or 0.0 for tree in (process.amount, process.cost, process.impact)]
        sides += [*process.equations(), *process.along_the_path(), *process.new_values(), *process.handed_over]
        used = process.depends_on(*sides, *(event.at for event in process.events))
        return {
            name: self._kept(number - 1, name.removeprefix(PREVIOUS), name, always=True) if name in used else 0.0
            for name in process.previous
        }

    def _add_variables(self, number: int, live: Node) -> None:
        part, names = self._parts[number], self._names[number]
        process = part.process
        at_start = self._names_at_the_start(number)
        for name, state in process.states.items():
            initial = substituted(state.initial, at_start)
            if process.depends_on(state.initial).intersection(process.previous):
                self._at_start[number][part.renamed(name)], initial = initial, 0.0
            rate = call(WHEN, live, substituted(state.rate, names))
            self._states[part.renamed(name)] = replace(
                state, initial=initial, rate=rate, phases=part.among(state.phases)
            )
        for name, algebraic in process.algebraics.items():
            written = algebraic.condition
            left = either(live, substituted(written.left, names), part.renamed(name))
            right = either(live, substituted(written.right, names), algebraic.first_try)
            condition = replace(written, left=left, right=right)
            phases = part.among(algebraic.phases)
            self._algebraics[part.renamed(name)] = replace(algebraic, condition=condition, phases=phases)

    def _names_at_the_start(self, number: int) -> dict[str, Node]:
        """For the initial values, which are worked out while the part before still runs."""
        part = self._parts[number]
        process = part.process
        names = self._names[number] | {"t": 0.0}
        names |= {name: float(phase == 0) for phase, name in enumerate(process.phase_names)}
        names |= {name: self._names[number - 1][name.removeprefix(PREVIOUS)] for name in process.previous}
        used = process.depends_on(*(state.initial for state in process.states.values()))
        for name, tree in process.definitions.items():
            if name in used:
                names[name] = copy = f"{name} as {part.label} starts"
                self._definitions[copy] = substituted(tree, names)
        return names

    def _add_conditions(self, part: Part, names: Mapping[str, Node]) -> None:
        process, where = part.process, f' of the process "{part.label}"'
        for own, joint in ((process.path, self._path), (process.final, self._final)):
            for each in own:
                phases = part.among(each.phases)
                left, right = substituted(each.left, names), substituted(each.right, names)
                joint.append(replace(each, left=left, right=right, phases=phases, where=each.where + where))
        if len(part.phases) == 1:
            return
        low, high, length = process.duration.low, process.duration.high, self._length(part)
        if low == high:
            if any(phase.duration.low < phase.duration.high for phase in process.phases):
                self._final.append(Condition(f"duration == {low:g}", length, "==", low, part.phases, where))
            return
        if low > math.fsum(phase.duration.low for phase in process.phases):
            self._final.append(Condition(f"duration >= {low:g}", low, "<=", length, part.phases, where))
        if high < math.fsum(phase.duration.high for phase in process.phases):
            self._final.append(Condition(f"duration <= {high:g}", length, "<=", high, part.phases, where))

    def _new_values(self, number: int, values: Mapping[str, Node]) -> dict[str, Node]:
        part = self._parts[number]
        return {part.renamed(name): substituted(tree, self._names[number]) for name, tree in values.items()}

    def _phases(self, number: int) -> Iterable[FlatPhase]:
        part = self._parts[number]
        whole = part.process.duration
        at_rest = {name: _at_rest(control) for name, control in self._gathered("controls").items()}
        for own, phase in enumerate(part.process.phases):
            running = {part.renamed(name): replace(each, phases=part.phases) for name, each in phase.controls.items()}
            # So that a guess keeps near the part's own range, its phases together cannot take far longer.
            duration = replace(phase.duration, high=min(phase.duration.high, whole.high))
            yield FlatPhase(
                part.renamed(phase.name) if phase.name else part.label,
                whole if len(part.phases) == 1 else duration,
                at_rest | running,
                self._new_values(number, phase.set) if own else self._at_start[number],
            )

    def _total(self, key: str, numbers: Sequence[int]) -> Node | None:
        terms = [self._at_its_end(number, getattr(self._parts[number].process, key), key) for number in numbers]
        return in_pairs("+", terms) if terms else None

    def _at_its_end(self, number: int, tree: Node, purpose: str) -> Node:
        """An expression of a part's end, as one of the joint end. A peak is a variable already, and needs no state."""
        process = self._parts[number].process
        if number == len(self._parts) - 1 or tree in process.peaks:
            return substituted(tree, self._names[number])
        if process.depends_on(tree).isdisjoint(process.peaks):
            return self._kept(number, tree, purpose)
        if not isinstance(tree, Call):
            return self._at_its_end(number, process.definitions[str(tree)], purpose)
        return Call(tree.function, tuple(self._at_its_end(number, each, purpose) for each in tree.arguments))

    def _kept(self, number: int, tree: Node, purpose: str, always: bool = False) -> Node:
        """A value at a part's end, for later use. States stand still by themselves, but `always` keeps a copy."""
        part, following = self._parts[number], self._parts[number + 1]
        process, value = part.process, substituted(tree, self._names[number])
        used = process.depends_on(tree)
        moving = {*process.controls, *process.algebraics, *process.phase_names, *(process.states if always else ())}
        if used.isdisjoint(moving) and not any(part.renamed(name) in self._live for name in used):
            return value
        name = f"{purpose} after {part.label} ({len(self._at_start[number + 1]) + 1})"
        self._states[name] = FlatState(initial=0.0, rate=0.0, is_added=True)
        self._at_start[number + 1][name] = value
        self._texts[f"phases[{following.phases.start + 1}].set.{name}"] = process.texts.get(purpose, purpose)
        return name


def during(phases: range) -> Node:
    """1 in these phases, and 0 in the others."""
    return in_pairs("+", [in_phase(phase) for phase in phases])


def _at_rest(control: FlatControl) -> FlatControl:
    value = min(max(0.0, control.low), control.high)
    return FlatControl(low=value, high=value, moves=(0.0, 1.0))
