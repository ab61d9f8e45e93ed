"""What a batch's past has settled: the states that it has reached, and the choices that have had an effect."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dynsched.problems.errors import InputError
from dynsched.problems.expressions import WHEN, Call, Node
from dynsched.problems.flat import SAME_TIME, FlatProcess
from dynsched.problems.schedules import Recipe
from dynsched.verification.past import samples_to_come
from dynsched.verification.replay import replay
from dynsched.verification.timeline import TransitionKind, phase_edges


class SettledPast:
    """Of a recipe that `is_open`. `phase` is the one that runs at `until`, and `events` have happened.

    An event at `until` itself is still to come.
    """

    def __init__(self, process: FlatProcess, recipe: Recipe) -> None:
        assert recipe.past is not None
        self._process = process
        self.until = until = recipe.past.until
        found = replay(process, recipe)
        times = {int(each.subject): each.time for each in found.transitions if each.change is TransitionKind.EVENT}
        slack = SAME_TIME * recipe.duration
        self.events = {number for number, time in times.items() if time < until - slack}
        if any(abs(time - until) <= slack for time in times.values()):
            happened = tuple(process.events[number] for number in sorted(self.events))
            found = replay(replace(process, events=happened), recipe)
        to_come = np.flatnonzero(samples_to_come(recipe, found.times))
        if found.series is None or not len(to_come):
            text = f"the model cannot follow a running batch to the time of replanning: {found.failure}."
            raise InputError(f"{text} Check its records, and keep its process as it was.", "keep")
        self._series = found.series
        self._sample = int(to_come[0])
        self._earlier = found.times < until
        self.phase = int(np.searchsorted(phase_edges(recipe), until, side="right")) - 1
        self._phases_begun = int(np.searchsorted(phase_edges(recipe), until, side="left"))

    def value(self, name: str) -> float:
        """At `until`, after any measurement there."""
        return float(self._series(name)[self._sample])

    def effective_names(self) -> set[str]:
        """All that the past has depended on. A branch that was never taken does not count."""
        definitions = self._process.definitions
        found: set[str] = set()
        pending = list(self._trees())
        while pending:
            node = pending.pop()
            if isinstance(node, Call):
                is_idle = node.function == WHEN and not self._series(node.arguments[0])[self._earlier].any()
                pending += node.arguments[:1] if is_idle else node.arguments
            elif isinstance(node, str) and node not in found:
                found.add(node)
                pending += [definitions[node]] if node in definitions else []
        return found

    def _trees(self) -> Iterator[Node]:
        process = self._process
        yield from (state.initial for state in process.states.values())
        yield from process.equations()
        yield from (peak.arguments[0] for peak in process.peaks.values())
        for number in self.events:
            yield from (process.events[number].at, *process.events[number].set.values())
        for phase in process.phases[: self.phase + 1]:
            yield from phase.set.values()
        for condition in process.path:
            if condition.phases is None or condition.phases.start < self._phases_begun:
                yield from (condition.left, condition.right)
        for condition in process.final:
            if process.phase_of(condition) < self.phase:
                yield from (condition.left, condition.right)
