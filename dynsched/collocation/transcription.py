"""The transcription of one batch: its NLP as expression trees, instants and scales.

Each back end only writes it down.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from dynsched.collocation.mesh_times import STRETCH, SWITCH_TIMES
from dynsched.collocation.mode_limits import SHORTEST, ModeLimits, PathLimit
from dynsched.collocation.outcome import coordinates_of, final_expressions
from dynsched.collocation.shapes import Shape
from dynsched.collocation.smoothing import Smoothing, without_kinks
from dynsched.collocation.trajectory import Scales, Trajectory
from dynsched.collocation.variable_index import VariableIndex
from dynsched.problems.arrays import Array, Indices
from dynsched.problems.expressions import Condition, Node, call, names_in

PEAK_ROOM = 1e4  # times its scale: the bound on a peak, which nothing else holds down where it has no price


class Transcription:
    """The equations, limits and outcome of a process on a mesh.

    Kinks are smoothed over the relative `smoothing_width`, and `is_smoothed` says whether there were any. Unless
    `split` is off, they add variables, so use `.index` and not the one that was given. The states in `positive` get a
    lower bound of zero. `objective` is one more expression to smooth, for a model that is exported.

    `given` has the names whose values are numbers, one for each instant. `jumps` has the states' new values, by the
    element that follows each jump.
    """

    def __init__(
        self,
        index: VariableIndex,
        scales: Scales,
        smoothing_width: float = 0.0,
        objective: Node = 0.0,
        split: bool = True,
        positive: Iterable[str] = (),
    ) -> None:
        self.index = index
        self.scales = scales
        self.smoothing_width = smoothing_width
        self.positive = frozenset(positive)
        self.process = process = index.process
        self.coordinates = coordinates_of(process)
        self.stretch = STRETCH if index.mesh.anchors else "duration"  # the time for each share of the mesh
        self.magnitudes = {**scales.of, SWITCH_TIMES: scales.of["duration"]}
        self.given = index.given(index.element, index.place)
        known = {*self.given, *process.peaks}
        self._written = {name: tree for name, tree in process.definitions.items() if name not in known}
        self._smoothing = smooth = Smoothing(process, scales, smoothing_width, split)
        smooth.positive |= self.positive

        self.objective = smooth(objective)
        self.initial = {name: smooth(state.initial) for name, state in process.states.items()}
        self.rates = {name: smooth(state.rate) for name, state in process.states.items()}
        self.balances = {n: self._scaled(z.condition.left, z.condition.right) for n, z in process.algebraics.items()}
        self.outcomes = {name: smooth(tree or 0.0) for name, tree in final_expressions(process).items()}
        self.jumps = {
            element: {name: smooth(values.get(name, name)) for name in process.states}
            for element, values in index.jumps.items()
        }
        self.peak_limits = {name: self._above(name) for name in process.peaks}
        of_modes = ModeLimits(index, scales, smooth)
        self.given |= of_modes.given
        self.limits = [*self._path_limits(), *self._final_limits(), *self._bounds_as_limits(), *of_modes.limits]
        self.limits += self.peak_limits.values()

        # A definition that nothing uses must not add variables for its kinks.
        trees = [*self.initial.values(), *self.rates.values(), *self.balances.values(), *self.outcomes.values()]
        trees += [tree for values in self.jumps.values() for tree in values.values()]
        trees += [limit.excess for limit in self.limits]
        used = process.depends_on(objective, *trees, *(kink.argument for kink in smooth.kinks.values()))
        written = self._written.items()
        self.definitions = {name: smooth.definition(name) if name in used else tree for name, tree in written}
        self.is_smoothed = smooth.is_smoothed
        if smooth.kinks:
            self._add_kinks()

    def _add_kinks(self) -> None:
        """Each kink's argument is split into two parts, whose product is kept near zero: relaxed complementarity."""
        kinks = self._smoothing.kinks.values()
        width = self.smoothing_width
        parts = {name: kink.size for kink in kinks for name in (kink.above, kink.below)}
        self.magnitudes |= parts
        self.index = VariableIndex(self.process, self.index.mesh, list(parts))
        for above, below, argument, size in kinks:
            self.balances[above] = call("/", call("-", call("-", above, below), argument), size)
            overlap = call("-", call("/", call("*", above, below), size**2 * width), width / 4)
            self.limits.append(PathLimit("", overlap, False, self.index.balanced))

    def pack(self, trajectory: Trajectory) -> Array:
        """The variables that follow a trajectory, in the user's units and within the bounds."""
        index = self.index
        vector = index.pack(trajectory)
        if self._smoothing.kinks:
            series = trajectory.series(self.process, index.batch_shares(vector, index.time[index.balanced]))
            for written, kink in self._smoothing.kinks.items():
                for name, sign in ((kink.above, 1), (kink.below, -1)):
                    vector[index.slices[name]] = np.maximum(sign * series(written), 0)
        if self.process.peaks:
            series = trajectory.series(self.process, index.batch_shares(vector, index.time))
            for name in self.process.peaks:
                vector[index.slices[name]] = series(name)[-1]
        return np.clip(np.nan_to_num(vector), *self.bounds())

    def ranges(self) -> dict[str, tuple[float, float]]:
        """Each variable's widest bounds, in the user's units."""
        process = self.process
        shortest = process.duration.low or min(SHORTEST * self.scales.of["duration"], process.duration.high)
        ranges = {"duration": (shortest, process.duration.high), **dict.fromkeys(self.index.parts, (0.0, math.inf))}
        ranges[SWITCH_TIMES] = (-math.inf, math.inf)
        ranges |= {name: (-math.inf, PEAK_ROOM * self.scales.of[name]) for name in process.peaks}
        for name, limits in process.variables.items():
            # A species that reacts at a fractional order stops by itself when it runs out; a bound would only hinder.
            stops_itself = name in process.states and name in process.depends_on(process.states[name].rate)
            positive = name in self._smoothing.positive or (name in self._smoothing.rooted and not stops_itself)
            low = max(limits.low, 0.0) if positive and limits.high > 0 else limits.low
            ranges[name] = (low, limits.high)
        return ranges

    def bounds(self) -> tuple[Array, Array]:
        ranges = self.ranges()
        lower = self.index.spread({name: low for name, (low, _) in ranges.items()})
        upper = self.index.spread({name: high for name, (_, high) in ranges.items()})
        index = self.index
        for name, shape in index.shapes.items():
            place = index.slices[name]
            lower[place] = np.minimum(np.maximum(lower[place], shape.low), shape.high)
            upper[place] = shape.high
        for name in self.process.integrated:
            if (phases := self.process.variables[name].phases) is not None:
                within = index.instants_in(phases)
                if name in self.process.states:
                    is_open = ~np.isin(np.arange(1, len(index.node_times)), index.node[within])
                else:
                    is_open = ~np.isin(index.balanced, within)
                lower[index.slices[name]][is_open] = -math.inf
                upper[index.slices[name]][is_open] = math.inf
        return lower, upper

    def _scaled(self, left: Node, right: Node) -> Node:
        difference = call("-", left, right)
        return call("*", 1 / self.scales.size(difference), self._smoothing(difference))

    def _limits(self, kind: str, condition: Condition, instants: Indices | None = None) -> Iterator[PathLimit]:
        equality = condition.sense == "=="
        sides = (condition.left, condition.right)
        smooth_forms = [sides] if equality else without_kinks(*sides, self._written)
        for left, right in smooth_forms:
            if instants is None:
                where = self._instants_for(call("-", left, right), condition)
            else:
                where = instants
            size = self.scales.size(call("-", left, right))
            yield PathLimit(condition.label(kind), self._scaled(left, right), equality, where, condition, size)

    def _path_limits(self) -> Iterator[PathLimit]:
        for condition in self.process.path:
            yield from self._limits("the path condition", condition)

    def _final_limits(self) -> Iterator[PathLimit]:
        for condition in self.process.final:
            for limit in self._limits("the final condition", condition, self.index.instants_in(condition.phases)[-1:]):
                yield limit._replace(is_final=True)

    def _above(self, peak: str) -> PathLimit:
        """The first instant counts too, as the peak is a variable there."""
        process = self.process
        value, counts = process.peaks[peak].arguments
        phases = [number for number, name in enumerate(process.phase_names) if name in names_in(counts)]
        condition = Condition(peak, value, "<=", peak, range(phases[0], phases[-1] + 1) if phases else None)
        instants = np.union1d(self._instants_for(value, condition), self.index.instants_in(condition.phases)[:1])
        size = self.scales.of[peak]
        return PathLimit("", call("*", 1 / size, call("-", self._smoothing(value), peak)), False, instants, size=size)

    def _bounds_as_limits(self) -> Iterator[PathLimit]:
        """Bounds at instants that have no variable: a chosen initial state, and the ends of a control's polynomial."""
        index, process = self.index, self.process
        between = np.setdiff1d(index.instants, index.collocated)
        where = {name: index.instants[0, :1] for name in process.states if index.starts_as_chosen(name)}
        if not index.mesh.fixed:
            where |= {name: between for name, shape in index.shapes.items() if shape.kind == "polynomial"}
        for name, instants in where.items():
            limits = process.variables[name]
            if limits.phases is not None and limits.phases.start:
                continue
            if math.isfinite(low := limits.low):
                at_least = Condition(f"{name} >= {low:g}", low, "<=", name, limits.phases)
                yield from self._limits("the limit", at_least, instants)
            if math.isfinite(high := limits.high):
                at_most = Condition(f"{name} <= {high:g}", name, "<=", high, limits.phases)
                yield from self._limits("the limit", at_most, instants)

    def _instants_for(self, node: Node, condition: Condition) -> Indices:
        """Where a path condition says something new. Saying it twice would make the NLP degenerate."""
        index, process = self.index, self.process
        names = process.depends_on(node)
        states = names & process.states.keys()
        algebraics = names & process.algebraics.keys()
        shapes = [shape for name, shape in index.shapes.items() if name in names or algebraics]
        within = index.instants_in(condition.phases)
        jumps = np.any([np.zeros(index.mesh.elements), *(shape.jumps() for shape in shapes)], axis=0)
        jumps[[element for element, values in index.jumps.items() if algebraics or states & values.keys()]] = True
        if algebraics or names & self.given.keys():
            jumps[index.first_elements] = True
        jumps[0] = bool(shapes or algebraics or names & process.chosen) or any(map(index.starts_as_chosen, states))
        first = index.element[within[0]]
        jumps[first] |= first > 0 and not self._holds_already(condition)
        if not (states or algebraics or "t" in names) and all(shape.kind == "constant" for shape in shapes):
            return np.intersect1d(np.compress(jumps, index.instants[:, 0]), within)
        if condition.sense == "==" and index.shapes:
            phases = condition.phases or range(len(process.phases))
            each_phase = [self._instants_for_equation(phase, shapes) for phase in phases]
            at_start = within[:1] if first > 0 and jumps[first] and not shapes else within[:0]
            return np.concatenate([at_start, *each_phase])
        return np.intersect1d(np.flatnonzero((index.column > 0) | jumps[index.element]), within)

    def _holds_already(self, condition: Condition) -> bool:
        """Whether the phase before ends with the very condition with which these phases start."""
        process = self.process
        phase = condition.phases.start - 1 if condition.phases else -1
        earlier = [each for each in process.final if process.phase_of(each) == phase]
        earlier += [each for each in process.path if each.phases and phase in each.phases]
        return any(_bare(each) == _bare(condition) for each in earlier)

    def _instants_for_equation(self, phase: int, shapes: list[Shape]) -> Indices:
        """One for each number that the controls have to meet it with. `shapes` are those that it depends on."""
        index = self.index
        finest = max(shapes or index.shapes.values(), key=lambda shape: np.count_nonzero(shape.phases == phase))
        instants = index.instants[np.diff(finest.interval, append=-1) != 0, -1]
        if finest.kind == "polynomial":
            instants = index.collocated
        elif finest.kind == "linear" and shapes:
            instants = np.append(0, instants)
        return np.intersect1d(instants, index.instants_in(range(phase, phase + 1)))


def _bare(condition: Condition) -> tuple[Node, str, Node]:
    return condition.left, condition.sense, condition.right
