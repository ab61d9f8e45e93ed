"""The constraints that tie a mesh's breakpoints to their causes, and keep a batch to the mesh's mode sequence."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dynsched.collocation.mesh_times import EARLIEST, MOVE_TIME, STRICT_ROOM, distance_from_switch
from dynsched.collocation.modes import Breakpoint, Cause
from dynsched.collocation.trajectory import Scales
from dynsched.collocation.variable_index import VariableIndex
from dynsched.problems.arrays import Array, Indices
from dynsched.problems.expressions import Condition, Node, call

SHORTEST = 1e-6  # of the typical duration: in no time at all the equations say nothing


class PathLimit(NamedTuple):
    """`excess <= 0`, or `== 0`, at these instants. The tree is the difference of a condition's sides over `size`.

    One that `keeps_sequence` is no rule of the process: a recipe beyond it only needs another mesh.
    """

    label: str
    excess: Node
    equality: bool
    instants: Indices
    condition: Condition | None = None
    size: float = 1.0
    is_final: bool = False
    keeps_sequence: bool = False


class ModeLimits:
    """`given` has the numbers, one for each instant, that its limits use by name."""

    def __init__(self, index: VariableIndex, scales: Scales, smooth: Callable[[Node], Node]) -> None:
        self._index = index
        self._process = index.process
        self._scales = scales
        self._smooth = smooth
        self._last = index.instants[-1, -1:]
        self.given: dict[str, Array] = {}
        self.limits = [*self._anchors(), *self._phase_lengths(), *self._in_order(), *self._later_events()]
        for number, name in enumerate(index.mesh.sequence.held):
            self.limits += self._within_its_piece(number, name)

    def _in_time(self, difference: Node) -> Node:
        return call("*", 1 / self._scales.of["duration"], difference)

    def _anchors(self) -> Iterator[PathLimit]:
        instants: dict[tuple[Node, bool], list[int]] = defaultdict(list)
        for anchor, instant in zip(self._index.mesh.anchors, self._index.anchored.tolist(), strict=True):
            if anchor.breakpoint is not None:
                if (excess := self._at_breakpoint(anchor.breakpoint, instant)) is not None:
                    instants[excess, anchor.breakpoint.cause is not Cause.PEAK].append(instant)
            elif anchor.is_ordered:
                instants[self._in_time(call("-", "t", MOVE_TIME)), True].append(instant)
            elif anchor.tied_at is None:
                instants[self._in_time(distance_from_switch(anchor)), True].append(instant)
        for (excess, equality), where in instants.items():
            yield PathLimit("", excess, equality, np.array(where))

    def _at_breakpoint(self, point: Breakpoint, instant: int) -> Node | None:
        process, name = self._process, str(point.subject)
        if point.cause is Cause.PHASE:
            return None
        if point.cause is Cause.EVENT:
            return self._in_time(call("-", "t", self._smooth(process.events[int(point.subject)].at)))
        if point.cause is Cause.PEAK:
            value = self._smooth(process.peaks[name].arguments[0])
            return call("*", 1 / self._scales.of[name], call("-", name, value))
        function = process.discontinuities[name].function
        self.given.setdefault(f"level of {name}", np.zeros(self._index.instants.size))[instant] = point.level
        return call("*", 1 / self._scales.size(function), call("-", self._smooth(function), f"level of {name}"))

    def _phase_lengths(self) -> Iterator[PathLimit]:
        process = self._process
        if len(process.phases) == 1:
            return
        ranges = [phase.duration for phase in process.phases]
        follows_from_the_others = all(each.low == each.high for each in ranges)
        for number, (allowed, end) in enumerate(zip(ranges, process.phase_ends, strict=True)):
            length = call("-", end, process.start_of(number))
            if allowed.low == allowed.high:
                if not (follows_from_the_others and end == "duration"):
                    yield PathLimit("", self._in_time(call("-", length, allowed.low)), True, self._last)
                continue
            shortest = allowed.low or min(SHORTEST * self._scales.of["duration"], allowed.high / 2)
            yield PathLimit("", self._in_time(call("-", shortest, length)), False, self._last)
            if allowed.high < np.inf:
                yield PathLimit("", self._in_time(call("-", length, allowed.high)), False, self._last)

    def _in_order(self) -> Iterator[PathLimit]:
        index = self._index
        instants = np.append(index.anchored, self._last)[index.mesh_times.to_keep_in_order()]
        if len(instants):
            yield PathLimit("", self._in_time(call("-", EARLIEST, "t")), False, instants, keeps_sequence=True)

    def _later_events(self) -> Iterator[PathLimit]:
        """An event that this mesh does not have must stay outside the batch, on the side where it is."""
        process, series = self._process, self._scales.series
        present = {each.subject for each in self._index.mesh.sequence.breakpoints if each.cause is Cause.EVENT}
        for number, event in enumerate(process.events):
            phases = event.phases or range(len(process.phases))
            is_fixed = (
                process.duration.low == process.duration.high and not process.depends_on(event.at) & process.chosen
            )
            if number in present or (is_fixed and event.phases is None):
                continue
            start, end = process.start_of(phases.start), process.phase_ends[phases[-1]]
            earlier, later = (event.at, start) if series(call("-", event.at, start))[0] < 0 else (end, event.at)
            excess = call("+", self._smooth(call("-", earlier, later)), call("*", STRICT_ROOM, "duration"))
            yield PathLimit("", self._in_time(excess), False, self._last, keeps_sequence=True)

    def _within_its_piece(self, number: int, name: str) -> Iterator[PathLimit]:
        index, process = self._index, self._process
        function, levels, _ = process.discontinuities[name]
        size, modes = self._scales.size(function), index.mesh.sequence.modes
        mode = index.mode[index.element]
        pieces = np.array([each.pieces[number] for each in modes])[mode]
        margins = size * np.array([each.margins[number] for each in modes], dtype=float)[mode]
        ends = np.array([-np.inf, *levels, np.inf])
        instants = self._instants_to_watch(name, function)
        for side, sign, bounds in (
            ("floor", -1.0, ends[pieces] + margins),
            ("ceiling", 1.0, ends[pieces + 1] - margins),
        ):
            if len(where := instants[np.isfinite(bounds[instants])]):
                self.given[f"{side} of {name}"] = np.nan_to_num(bounds, posinf=0.0, neginf=0.0)
                excess = call("*", sign / size, call("-", self._smooth(function), f"{side} of {name}"))
                yield PathLimit("", excess, False, where, keeps_sequence=True)

    def _instants_to_watch(self, name: str, function: Node) -> Indices:
        """A function of the time alone can only gain a crossing at an end of the batch. One of the states anywhere."""
        index, process = self._index, self._process
        names = process.depends_on(function)
        is_chosen = bool(names & process.chosen)
        if not names & process.integrated:
            at_start = [0] if is_chosen else []
            at_end = self._last.tolist() if is_chosen or process.duration.low < process.duration.high else []
            return np.array([*at_start, *at_end], dtype=int)
        watched = (index.column > 0) | np.isin(index.element, list(index.jumps))
        watched[0] = is_chosen or any(index.starts_as_chosen(each) for each in names & process.states.keys())
        for point, element in zip(index.mesh.sequence.breakpoints, index.first_elements, strict=True):
            # Any crossing may be that of a second test on the same level.
            if point.cause is Cause.CROSSING and process.depends_on(str(point.subject)) & names & process.integrated:
                watched[index.instants[element - 1, -1]] = False
        return np.flatnonzero(watched)
