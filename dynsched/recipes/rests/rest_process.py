"""The process that remains of a running batch.

Its first phase stands for the past: it has that length, everything stands still in it, and no limit holds. So `t`,
`duration` and the times of events keep their meaning.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from dynsched.problems.expressions import PEAK, WHEN, Condition, Node, call, either, substituted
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
from dynsched.problems.schedules import Recipe
from dynsched.recipes.joint_process import during
from dynsched.recipes.rests.effects import SettledPast
from dynsched.recipes.rests.params import PARAMS
from dynsched.recipes.rests.splicing import pieces_until
from dynsched.verification.timeline import phase_edges

PAST_PHASE = "(the past)"
UNNAMED_PHASE = "(the rest)"
OF_AN_EVENT = " for an event that is still to come"  # the `where` of conditions that the user has not written


def rest_process(process: FlatProcess, recipe: Recipe) -> FlatProcess:
    """The recipe has run for some time, and `is_open`. The process takes nothing from one before it."""
    return _Remaining(process, recipe).process()


class _Remaining:
    def __init__(self, process: FlatProcess, recipe: Recipe) -> None:
        self._process = process
        self._recipe = recipe
        self._past = past = SettledPast(process, recipe)
        self._effective = past.effective_names()
        self._edges = phase_edges(recipe)
        self._rest = range(1, len(process.phases) - past.phase + 1)
        self._live = during(self._rest)
        self._names: dict[str, Node] = {}
        for number in range(past.phase):
            self._names |= {in_phase(number): 0.0, end_of_phase(number): self._edges[number + 1]}
        for number, new in enumerate(self._rest, past.phase):
            self._names |= {in_phase(number): in_phase(new), end_of_phase(number): end_of_phase(new)}
        # The running phase's parameters also hold before it, so that every definition keeps a value.
        self._names[in_phase(past.phase)] = during(range(2))

    def process(self) -> FlatProcess:
        process = self._process
        fixed = {name: self._recipe.decisions[name] for name in process.decisions if name in self._effective}
        phases = (self._past_phase(), *self._phases())
        events = tuple(self._events())
        outcome = {key: getattr(process, key) for key in ("amount", "cost", "impact", "objective")}
        return replace(
            process,
            duration=self._duration(phases),
            parameters={**process.parameters, **fixed},
            definitions={name: self._definition(name) for name in process.definitions},
            states={name: self._state(name) for name in process.states},
            controls={name: _including(each, phases[0].controls[name]) for name, each in process.controls.items()},
            decisions={name: each for name, each in process.decisions.items() if name not in fixed},
            algebraics={name: self._algebraic(name) for name in process.algebraics},
            phases=phases,
            events=events,
            path=tuple(self._path()),
            final=(*self._final(), *self._not_in_the_past(events)),
            **{key: self._tree(tree) for key, tree in outcome.items() if tree is not None},  # type: ignore[arg-type]
        )

    def _tree(self, tree: Node) -> Node:
        return substituted(tree, self._names)

    def _new_values(self, values: Mapping[str, Node]) -> dict[str, Node]:
        return {name: self._tree(tree) for name, tree in values.items()}

    def _definition(self, name: str) -> Node:
        """What has a peak stays at the past's peak until the rest begins."""
        if peak := self._process.peaks.get(name):
            value, counts = peak.arguments
            return call(PEAK, either(self._live, self._tree(value), self._past.value(name)), counts)
        return self._tree(self._process.definitions[name])

    def _state(self, name: str) -> FlatState:
        state = self._process.states[name]
        rate = call(WHEN, self._live, self._tree(state.rate))
        return replace(state, initial=self._past.value(name), rate=rate, phases=self._rest)

    def _algebraic(self, name: str) -> FlatAlgebraic:
        """It rests at its last value, from which the search for its root goes on."""
        algebraic, value = self._process.algebraics[name], self._past.value(name)
        written = algebraic.condition
        left = either(self._live, self._tree(written.left), name)
        right = either(self._live, self._tree(written.right), value)
        return replace(algebraic, condition=replace(written, left=left, right=right), guess=value, phases=self._rest)

    def _past_phase(self) -> FlatPhase:
        """Each control has its last value. Its `max_rate` allows the step that the time at that value has earned."""
        until, controls = self._past.until, {}
        for name, control in self._process.phases[self._past.phase].controls.items():
            last = pieces_until(self._recipe.controls[name], until)[-1]
            max_rate = control.max_rate and control.max_rate * (last.end - last.start) / until
            controls[name] = FlatControl(low=last.last, high=last.last, moves=(0.0, 1.0), max_rate=max_rate)
        return FlatPhase(PAST_PHASE, FlatVariable(low=until, high=until), controls)

    def _phases(self) -> Iterator[FlatPhase]:
        past = self._recipe.past
        assert past is not None
        running, *later = self._process.phases[self._past.phase :]
        elapsed = past.until - self._edges[self._past.phase]
        least = PARAMS.least_rest * self._recipe.duration
        high = max(running.duration.high - elapsed, 0.0)
        controls = {
            name: replace(each, moves=each.moves and past.moves_left(each.moves))
            for name, each in running.controls.items()
        }
        length = FlatVariable(low=min(max(running.duration.low - elapsed, least), high), high=high)
        yield FlatPhase(running.name or UNNAMED_PHASE, length, controls)
        yield from (replace(each, set=self._new_values(each.set)) for each in later)

    def _duration(self, phases: tuple[FlatPhase, ...]) -> FlatVariable:
        if "duration" in self._effective:
            return FlatVariable(low=self._recipe.duration, high=self._recipe.duration)
        whole = self._process.duration
        high = min(whole.high, math.fsum(each.duration.high for each in phases))
        low = max(whole.low, math.fsum(each.duration.low for each in phases))
        return replace(whole, low=min(low, high), high=high)

    def _events(self) -> Iterator[FlatEvent]:
        for number, event in enumerate(self._process.events):
            if number not in self._past.events:
                yield FlatEvent(event.place, self._tree(event.at), self._new_values(event.set), self._rest)

    def _not_in_the_past(self, events: tuple[FlatEvent, ...]) -> Iterator[Condition]:
        earliest = self._past.until + PARAMS.least_rest * self._recipe.duration
        chosen = self._process.chosen - self._effective
        for event in events:
            if self._process.depends_on(event.at) & chosen:
                yield Condition(f"{event.place}.at >= {earliest:g}", earliest, "<=", event.at, where=OF_AN_EVENT)

    def _path(self) -> Iterator[Condition]:
        for condition in self._process.path:
            if phases := self._among_the_rest(condition.phases):
                yield self._condition(condition, phases)

    def _final(self) -> Iterator[Condition]:
        for condition in self._process.final:
            if phases := self._among_the_rest(condition.phases):
                yield self._condition(condition, phases)

    def _among_the_rest(self, phases: range | None) -> range:
        if phases is None:
            return self._rest
        shift = 1 - self._past.phase
        return range(max(phases.start + shift, 1), phases.stop + shift)

    def _condition(self, condition: Condition, phases: range) -> Condition:
        return replace(condition, left=self._tree(condition.left), right=self._tree(condition.right), phases=phases)


def _including(control: FlatControl, past: FlatControl) -> FlatControl:
    return replace(control, low=min(control.low, past.low), high=max(control.high, past.high))
