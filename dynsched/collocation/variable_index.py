"""Where each number of a batch lies in the NLP's vector."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from dynsched.collocation.crossings import Crossing
from dynsched.collocation.mesh import Anchor, Mesh, lagrange
from dynsched.collocation.mesh_times import EARLIEST, LATEST, MOVE_TIME, STRETCH, SWITCH_TIMES, MeshTimes
from dynsched.collocation.modes import Breakpoint, Cause
from dynsched.collocation.shapes import Shape
from dynsched.collocation.steady import phase_spans
from dynsched.collocation.trajectory import Trajectory
from dynsched.problems.arrays import Array, Indices
from dynsched.problems.expressions import Node
from dynsched.problems.flat import FlatProcess
from dynsched.problems.schedules import Collocated, Recipe
from dynsched.verification.series import Series

BESIDE_A_JUMP = 1e-8  # of the duration: where a trajectory is asked for the states before and after


class VariableIndex:
    """The vector holds the duration, the anchors' times, the decisions, peaks, controls, states and algebraics.

    An *instant* is a place in an element. An inner edge is two instants, which share their states but not their
    controls. A *node* is a time at which the states have a value; those at node 0 follow from `initial`. An edge
    has two nodes where the states jump: `jumps` has their new values, by the element that follows.
    `parts` are further algebraics, which a transcription adds for kinks.
    """

    def __init__(self, process: FlatProcess, mesh: Mesh, parts: Sequence[str] = ()) -> None:
        self.process = process
        self.mesh = mesh
        self.parts = parts
        self.algebraics = [*process.algebraics, *parts]
        self.shapes = {name: Shape([each.controls[name] for each in process.phases], mesh) for name in process.controls}
        # The element that follows each breakpoint; and each element's mode and phase.
        self.first_elements = mesh.locate(np.array(mesh.breakpoint_shares))[0] + 1
        self.mode = np.searchsorted(self.first_elements, np.arange(mesh.elements), side="right")
        self.phase = mesh.phase_at(mesh.edges[1:])
        new_values = zip(self.first_elements.tolist(), map(self._new_values, mesh.sequence.breakpoints), strict=True)
        self.jumps = {element: values for element, values in new_values if values}
        width = len(mesh.places)
        self.instants = np.arange(mesh.elements * width).reshape(-1, width)  # their numbers, a row for each element
        # For each instant: its element, its number and its place within that, its node, and its share of the mesh.
        self.element, self.column = np.divmod(self.instants.ravel(), width)
        self.place = mesh.places[self.column]
        self.node = self.element * (width - 1) + self.column
        self.node += np.searchsorted(list(self.jumps), self.element, side="right")
        self.time = np.where(self.place == 1, mesh.edges[self.element + 1], mesh.edges[self.element])
        self.time += self.place % 1 * mesh.lengths[self.element]
        self.node_times = np.zeros(self.node[-1] + 1)
        self.node_times[self.node] = self.time
        self.collocated = self.instants[:, 1 : mesh.points + 1].ravel()  # the instants at collocation points
        self.balanced = self._instants_with_algebraics()  # those at which the algebraic equations hold
        self.mesh_times = MeshTimes(mesh)
        anchored = np.array([anchor.share for anchor in mesh.anchors])
        self.anchored = self.instants[mesh.locate(anchored)[0], -1]  # the instants that end there
        # For each name, the shares of the mesh at which it has a variable.
        sites = {"duration": np.ones(1)}
        if mesh.anchors:
            sites[SWITCH_TIMES] = anchored
        sites |= {name: np.ones(1) for name in (*process.decisions, *process.peaks)}
        sites |= {name: shape.sites for name, shape in self.shapes.items()}
        sites |= dict.fromkeys(process.states, self.node_times[1:])
        sites |= dict.fromkeys(self.algebraics, self.time[self.balanced])
        ends = np.cumsum([len(times) for times in sites.values()]).tolist()
        self.sites = sites
        self.slices = {name: slice(end - len(sites[name]), end) for name, end in zip(sites, ends, strict=True)}
        self.size = ends[-1]

    def _new_values(self, point: Breakpoint) -> Mapping[str, Node]:
        if point.cause is Cause.EVENT:
            return self.process.events[int(point.subject)].set
        return self.process.phases[int(point.subject)].set if point.cause is Cause.PHASE else {}

    def _instants_with_algebraics(self) -> Indices:
        """An algebraic that a limit depends on is needed at the elements' edges too."""
        process = self.process
        watched = [*process.along_the_path(), *self.mesh.sequence.held]
        is_watched = bool(process.depends_on(*watched) & process.algebraics.keys())
        has_bounds = any(name in process.algebraics for name, _ in process.limits())
        if is_watched or has_bounds or (self.parts and watched):
            return self.instants.ravel()
        return np.union1d(self.collocated, self.instants[[*(self.first_elements - 1), -1], -1])

    def starts_as_chosen(self, state: str) -> bool:
        return bool(self.process.depends_on(self.process.states[state].initial) & self.process.chosen)

    def instants_in(self, phases: range | None) -> Indices:
        if phases is None:
            return self.instants.ravel()
        return self.instants[np.isin(self.phase, phases)].ravel()

    @property
    def has_known_times(self) -> bool:
        return not self.mesh.anchors and self.process.duration.low == self.process.duration.high

    def given(self, element: Indices, place: Array) -> dict[str, Array]:
        """The values at any places that no variable affects: phases, held discontinuities and logged inputs."""
        process, mesh = self.process, self.mesh
        given = {name: 1.0 * (self.phase[element] == number) for number, name in enumerate(process.phase_names)}
        for number, name in enumerate(mesh.sequence.held):
            values = process.discontinuities[name].values
            given[name] = np.array([values[mode.pieces[number]] for mode in mesh.sequence.modes])[self.mode[element]]
        logged = [name for name in process.logged_inputs if not process.depends_on(name) & process.decisions.keys()]
        if logged and self.has_known_times:
            times = process.duration.low * (mesh.edges[element] + place * mesh.lengths[element])
            unknown = dict.fromkeys(process.variables, np.nan)
            series = Series(process, {**unknown, **given, "t": times, "duration": process.duration.low})
            given |= {name: series(name) for name in logged}
        return given

    def time_columns(self) -> dict[str, Array]:
        """Each instant's time, and the other values that depend on the times, as matrices on the time variables."""
        columns = {"t": self.mesh_times.times(self.time)}
        if self.mesh.anchors:
            columns[STRETCH] = self.mesh_times.stretches()[self.element]
            for name, limits in zip((EARLIEST, LATEST), self.mesh_times.limits(), strict=True):
                columns[name] = np.zeros_like(columns["t"])
                columns[name][[*self.anchored, -1]] = limits
            columns[MOVE_TIME] = self.mesh_times.planned_times(self.time)
            for name, share in zip(self.process.phase_ends[:-1], self.mesh.phase_edges[1:], strict=False):
                columns[name] = self.mesh_times.times(np.full(len(self.time), share))
        return columns

    def duration(self, vector: Array) -> float:
        return float(vector[self.slices["duration"].start])

    def time_variables(self, vector: Array) -> Array:
        """The duration and the anchors' times, which lead the vector."""
        return vector[: 1 + len(self.mesh.anchors)]

    def anchor_times(self, vector: Array) -> list[tuple[Anchor, float]]:
        _, *times = self.time_variables(vector).tolist()
        return list(zip(self.mesh.anchors, times, strict=True))

    def with_times_in_order(self, vector: Array, lower: Array, upper: Array) -> Array:
        """With the anchors' times moved within the duration that these bounds allow. All share the duration's scale."""
        if not self.mesh.anchors:
            return vector
        ordered, duration = vector.copy(), self.slices["duration"]
        ordered[duration] = np.clip(vector[duration], lower[duration], upper[duration])
        times = self.time_variables(ordered)
        if self.mesh.phases > 1 and self.duration(vector) > 0:
            times[1:] *= self.duration(ordered) / self.duration(vector)
        times[:] = self.mesh_times.in_order(times)
        return ordered

    def batch_shares(self, vector: Array, shares: ArrayLike) -> Array:
        """From shares of the mesh to shares of the duration. They differ only where there are anchors."""
        return self.mesh_times.batch_shares(self.time_variables(vector), shares)

    def phase_edges(self, vector: Array) -> Array:
        """The times at which the phases begin and end."""
        edges: Array = self.duration(vector) * self.batch_shares(vector, self.mesh.phase_edges)
        return edges

    def move_times(self, vector: Array, shares: Array) -> Array:
        return np.asarray(np.interp(shares, self.mesh.phase_edges, self.phase_edges(vector)))

    def locate(self, vector: Array, shares: Array) -> tuple[Indices, Array]:
        """The element and the place of these shares of the duration."""
        return self.mesh.locate(self.mesh_times.mesh_shares(self.time_variables(vector), shares))

    def spread(self, by_name: dict[str, float]) -> Array:
        """A vector with one value for all the numbers of each name."""
        return np.repeat([by_name[name] for name in self.sites], [len(times) for times in self.sites.values()])

    def pack(self, trajectory: Trajectory) -> Array:
        """The vector, in the user's units, that follows a trajectory."""
        vector = np.empty(self.size)
        crossings = trajectory.crossings() if self.mesh.anchors else ()
        breakpoints = trajectory.breakpoints() if len(self.first_elements) >= self.mesh.phases else {}
        time_variables = self.mesh_times.values_for(trajectory.phase_edges, crossings, breakpoints)
        given = {
            "duration": time_variables[0],
            SWITCH_TIMES: time_variables[1:],
            **trajectory.decisions,
            **dict.fromkeys((*self.parts, *self.process.peaks), 0.0),
        }
        sides = np.zeros(len(self.node_times))
        after_jumps = self.node[self.instants[list(self.jumps), 0]]
        sides[after_jumps - 1], sides[after_jumps] = -BESIDE_A_JUMP, BESIDE_A_JUMP
        sampled: dict[int, dict[str, Array]] = {}  # the states share their sites
        for name, times in self.sites.items():
            if name in given:
                vector[self.slices[name]] = given[name]
                continue
            if id(times) not in sampled:
                shares = self.mesh_times.batch_shares(time_variables, times)
                sampled[id(times)] = trajectory.at(shares + sides[1:] if name in self.process.states else shares)
            vector[self.slices[name]] = sampled[id(times)][name]
        return vector

    def decisions(self, vector: Array) -> dict[str, float]:
        """Within their bounds, which scaling may have rounded."""
        decisions = {}
        for name, limits in self.process.decisions.items():
            value = float(vector[self.slices[name].start])
            decisions[name] = min(max(value, limits.low), limits.high)
        return decisions

    def states(self, vector: Array) -> dict[str, Array]:
        """Each state at every node, the first too."""
        process = self.process
        initial = {name: state.initial for name, state in process.states.items()}
        if not all(isinstance(value, float) for value in initial.values()):
            unknown = dict.fromkeys(process.variables, np.nan)
            ends = dict(zip(process.phase_ends, self.phase_edges(vector)[1:], strict=True))
            series = Series(process, {**unknown, **self.decisions(vector), **ends, "t": 0.0})
            initial = {name: float(series(tree)) for name, tree in initial.items()}
        return {name: np.append(np.array(initial[name]), vector[self.slices[name]]) for name in process.states}

    def values(self, vector: Array, element: Indices, place: Array) -> dict[str, Array]:
        """The polynomials of the states, controls and algebraics at any places."""
        mesh, values = self.mesh, {}
        nodes = self.node[self.instants[element, : mesh.points + 1]]
        weights = lagrange(mesh.nodes, place)
        for name, state in self.states(vector).items():
            values[name] = (state[nodes] * weights).sum(axis=1)
        for name, shape in self.shapes.items():
            curve = shape.values(vector[self.slices[name]], element, place)
            values[name] = np.clip(curve, shape.low.min(), shape.high.max())
        for name in self.process.algebraics:
            points = np.searchsorted(self.balanced, self.instants[element, 1 : mesh.points + 1])
            values[name] = (vector[self.slices[name]][points] * lagrange(mesh.nodes[1:], place)).sum(axis=1)
        return values

    def trajectory(self, vector: Array) -> Trajectory:
        def at(shares: Array) -> dict[str, Array]:
            return self.values(vector, *self.locate(vector, shares))

        def crossings() -> list[Crossing]:
            return [
                Crossing(time + each.lead, 0.0, is_kink=False, by_state=False, trigger=each.trigger, slope=each.slope)
                for each, time in self.anchor_times(vector)
                if each.trigger
            ]

        def breakpoints() -> dict[Breakpoint, float]:
            times = self.duration(vector) * self.batch_shares(vector, self.mesh.breakpoint_shares)
            return dict(zip(self.mesh.sequence.breakpoints, times.tolist(), strict=True))

        return Trajectory(self.phase_edges(vector).tolist(), self.decisions(vector), at, crossings, breakpoints)

    def recipe(self, vector: Array, duration: float | None = None) -> Recipe:
        """`duration` replaces the vector's own, which scaling has rounded."""
        if duration is None:
            duration = self.duration(vector)
        duration = min(max(duration, self.process.duration.low), self.process.duration.high)

        def time_at(shares: Array) -> Array:
            return duration * self.batch_shares(vector, shares)

        edges = time_at(self.mesh.phase_edges)

        def move_time_at(shares: Array) -> Array:
            return np.asarray(np.interp(shares, self.mesh.phase_edges, edges))

        controls = {
            name: shape.profile(vector[self.slices[name]], time_at, move_time_at) for name, shape in self.shapes.items()
        }
        states = {name: np.nan_to_num(values).tolist() for name, values in self.states(vector).items()}
        collocated = Collocated.model_construct(times=time_at(self.node_times).tolist(), states=states)
        return Recipe.model_construct(
            duration=duration,
            decisions=self.decisions(vector),
            controls=controls,
            phases=phase_spans(self.process, edges.tolist()),
            collocation=collocated,
        )
