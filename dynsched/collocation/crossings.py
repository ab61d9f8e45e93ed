"""The instants of a simulated batch at which a mesh needs edges: kinks, and points across each steep transition."""

import logging
from bisect import bisect_left, insort
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.expressions import Call, Node, call
from dynsched.problems.flat import FlatProcess
from dynsched.problems.lookups import Lookup
from dynsched.problems.switches import Form, Switch, switches_of
from dynsched.verification.replay import Replay
from dynsched.verification.series import Series

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CrossingParams:
    levels: tuple[float, ...] = (-20.0, -8.0, -3.0, -0.7, 0.7, 3.0, 8.0, 20.0)
    """Of a smooth switching function. Between them three points follow a step or a Gaussian to about 1e-4."""
    core: float = 3.0
    """The level at which a transition has just begun, so that a state still moves at about its full rate."""
    steep: float = 0.025
    """Of the duration. A transition with more time between two levels is left to mesh refinement."""
    steep_change: float = 0.3
    """Of a kinked term's largest size: the change within that time which makes a state's kink a switch."""
    grading: tuple[float, ...] = (1.0, 3.0, 9.0, 27.0, 81.0)
    """Edges after such a kink, in multiples of the time that the change takes."""
    nearest: float = 0.1
    """Of a point's spacing. Where another switch has an edge this near, that one serves."""
    most: int = 400
    """Edges for one batch. With more, the mesh could not be solved, and is left to refinement."""
    most_table_points: int = 1500
    """Of a logged input, that each get an edge if no edge moves. Those need no variables."""
    most_moving_points: int = 40
    """The same where they would be anchors."""


PARAMS = CrossingParams()
EARLIEST = 1e-9  # of the duration


class Trigger(NamedTuple):
    """A switching function passes a level. The function has no kinks of its own."""

    function: Node
    level: float
    rising: bool


class Crossing(NamedTuple):
    """`spacing` is the time to the nearest other edge of its transition.

    With a `trigger`, the edge must move with the switch. The function then changes at `slope`.
    """

    time: float
    spacing: float
    is_kink: bool
    by_state: bool
    trigger: Trigger | None = None
    slope: float = 1.0


@lru_cache(maxsize=256)
def mesh_switches(process: FlatProcess) -> list[Switch]:
    """Those that can ask for edges, the kinks first. One that a control sets off moves with that control's steps."""
    integrated = process.integrated
    switches = [
        switch
        for switch in switches_of(process)
        if switch.form is not Form.WAVE
        and not switch.names & process.controls.keys()
        and not (switch.form is Form.SATURATION and switch.names & integrated)  # see `depletion`
    ]
    return sorted(switches, key=lambda switch: switch.form.value)


def may_cross(process: FlatProcess) -> bool:
    return bool(mesh_switches(process) or _tables_in_time(process))


def has_fixed_times(process: FlatProcess) -> bool:
    """Every recipe has its phases, events and switches at the same times."""
    if process.duration.low < process.duration.high or len(process.phases) > 1 or process.peaks:
        return False
    functions = [switch.function for switch in mesh_switches(process)] + [event.at for event in process.events]
    names = process.depends_on(*functions, *process.discontinuities, *process.logged_inputs)
    return names.isdisjoint({*process.integrated, *process.decisions})


def _tables_in_time(process: FlatProcess) -> list[tuple[Lookup, Node]]:
    """Those that do not jump, with their arguments."""
    calls = (tree for name, tree in process.logged_inputs.items() if name not in process.discontinuities)
    return [(each.function, each.arguments[0]) for each in calls if isinstance(each.function, Lookup)]


def crossings_of(simulated: Replay, steep: float = PARAMS.steep) -> list[Crossing]:
    """By time. The replay's samples resolve every switch, so it is enough to look between neighbours."""
    if simulated.series is None or len(simulated.times) < 2:
        return []
    finder = _CrossingFinder(simulated, simulated.series, steep)
    at_points = list(finder.at_table_points())
    kept: list[Crossing] = []
    for found in (at_points, *map(finder.crossings, mesh_switches(simulated.process))):
        for crossing in found:
            place = bisect_left(kept, crossing.time, key=_time)
            neighbours = kept[max(place - 1, 0) : place + 1]
            distance = min((abs(each.time - crossing.time) for each in neighbours), default=np.inf)
            if crossing.is_kink:
                room = finder.earliest
            else:
                room = max(PARAMS.nearest * crossing.spacing, finder.earliest)
            if distance > room and finder.earliest < crossing.time < simulated.recipe.duration - finder.earliest:
                insort(kept, crossing, key=_time)
    if len(kept) > PARAMS.most + len(at_points):
        log.info("a batch has %d switching points, which are too many to give each an edge", len(kept))
        return []
    return kept


def _time(crossing: Crossing) -> float:
    return crossing.time


class _Pass(NamedTuple):
    """Of a level, between a sample and the next."""

    time: float
    sample: int
    level: float
    slope: float


class _CrossingFinder:
    def __init__(self, simulated: Replay, series: Series, steep: float) -> None:
        process = simulated.process
        duration = simulated.recipe.duration
        self._process = process
        self._series = series
        self._times = simulated.times
        self._duration = duration
        self._steep = steep * duration
        self.earliest = EARLIEST * duration
        self._integrated = process.integrated
        self._chosen = process.chosen | set(process.phase_names)

    def at_table_points(self) -> Iterator[Crossing]:
        most = PARAMS.most_table_points if has_fixed_times(self._process) else PARAMS.most_moving_points
        for table, argument in _tables_in_time(self._process):
            values = self._series(argument)
            points = [point for point in table.points if values.min() < point < values.max()]
            if len(points) > most:
                continue
            if argument == "t":
                yield from (Crossing(at, self._steep, True, False, Trigger("t", at, rising=True)) for at in points)
                continue
            for point in points:
                function = call("-", argument, point)
                names = frozenset(self._process.depends_on(argument))
                yield from self.crossings(Switch(Form.KINK, call(table, argument), function, names, in_path=False))

    def crossings(self, switch: Switch) -> Iterator[Crossing]:
        values = self._series(switch.function)
        by_state = bool(switch.names & self._integrated)
        if switch.form is not Form.KINK:
            for transition in self._transitions(values):
                yield from self._across(switch, transition, by_state)
        elif by_state:
            yield from self._steep_kinks(switch, values)
        else:
            for each in self._passes(values, 0.0, 1e-12):
                yield self._anchored(switch, each, self._steep, by_state)

    def _passes(self, values: Array, level: float, noise: float = 0.0) -> list[_Pass]:
        """Samples within `noise` of the level, as a share of the largest distance from it, count for neither side."""
        with np.errstate(invalid="ignore"):
            above = values - level
            clear = np.flatnonzero(np.abs(above) > noise * np.abs(above).max(initial=0.0, where=np.isfinite(above)))
        clear = clear[np.isfinite(above[clear])]
        passes = []
        for change in np.flatnonzero(np.diff(np.sign(above[clear]))):
            before, after = clear[change], clear[change + 1]
            first = before + int(np.flatnonzero(above[before:after] * above[before] > 0)[-1])
            since, until = self._times[first : first + 2]
            time = since + (until - since) * above[first] / (above[first] - above[first + 1])
            if self._times[after] > self._times[before] and np.isfinite(time):
                slope = (above[after] - above[before]) / (self._times[after] - self._times[before])
                passes.append(_Pass(float(time), int(before), level, float(slope)))
        return passes

    def _transitions(self, values: Array) -> list[list[_Pass]]:
        """Runs of levels that are passed in quick succession."""
        lowest = np.nanmin(values, initial=np.inf)
        highest = np.nanmax(values, initial=-np.inf)
        passes = sorted(
            each for level in PARAMS.levels if lowest < level < highest for each in self._passes(values, level)
        )
        runs: list[list[_Pass]] = []
        for each in passes:
            if runs and each.time - runs[-1][-1].time < self._steep:
                runs[-1].append(each)
            else:
                runs.append([each])
        return [run for run in runs if len({each.level for each in run}) > 1]

    def _across(self, switch: Switch, transition: list[_Pass], by_state: bool) -> Iterator[Crossing]:
        """A transition in time is held by its two ends. A state may never finish one: it is held where it begins."""
        if by_state:
            entering = (b for a, b in pairwise(transition) if abs(a.level) > abs(b.level) == PARAMS.core)
            if (entry := next(entering, None)) is None:
                return
            held = [entry]
        else:
            held = [transition[0], transition[-1]]
        gaps = np.diff([each.time for each in transition])
        spacings = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)).tolist()
        for each, spacing in zip(transition, spacings, strict=True):
            if each in held:
                yield self._anchored(switch, each, spacing, by_state)
            else:
                yield Crossing(each.time, spacing, is_kink=False, by_state=by_state)

    def _steep_kinks(self, switch: Switch, values: Array) -> Iterator[Crossing]:
        """A mild kink in a state only needs smoothing. One that turns a rate off or on within moments needs edges."""
        if not (passes := self._passes(values, 0.0, 1e-7)):
            return
        term = self._series(switch.term)
        change = PARAMS.steep_change * np.abs(term).max()
        for each in passes:
            offsets = self._times - each.time
            changed = offsets[np.abs(term - np.interp(each.time, self._times, term)) > change]
            lasts = np.abs(changed).min(initial=np.inf)
            if 0 < lasts < self._steep / 2:
                yield self._anchored(switch, each, float(lasts), by_state=True)
                for graded in (multiple * float(lasts) for multiple in PARAMS.grading):
                    if graded < 2 * self._steep:
                        yield Crossing(each.time + graded, graded / 2, is_kink=False, by_state=True)

    def _anchored(self, switch: Switch, found: _Pass, spacing: float, by_state: bool) -> Crossing:
        is_kink = switch.form is Form.KINK
        if not by_state and not switch.names & self._chosen:
            return Crossing(found.time, spacing, is_kink, by_state, Trigger("t", found.time, rising=True))
        function = self._active_branch(switch.function, found.sample)
        trigger = Trigger(function, found.level, rising=found.slope > 0)
        return Crossing(found.time, spacing, is_kink, by_state, trigger, found.slope)

    def _active_branch(self, node: Node, sample: int) -> Node:
        """With each inner kink replaced by the side that holds here, so that Newton's method meets no flat part."""
        if isinstance(node, str) and node in self._process.definitions:
            if node in self._process.discontinuities or node in self._process.logged_inputs:
                return node
            written = self._process.definitions[node]
            branch = self._active_branch(written, sample)
            return node if branch == written else branch
        if not isinstance(node, Call):
            return node
        if node.function in ("abs", "min", "max"):
            first = node.arguments[0]
            other = call("neg", first) if node.function == "abs" else node.arguments[1]
            is_first_larger = self._series(first)[sample] >= self._series(other)[sample]
            larger, smaller = (first, other) if is_first_larger else (other, first)
            return self._active_branch(smaller if node.function == "min" else larger, sample)
        return Call(node.function, tuple(self._active_branch(each, sample) for each in node.arguments), node.depth)
