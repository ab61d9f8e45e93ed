"""How a control's few numbers become a profile: constant, linear, or a polynomial in each element."""

from collections.abc import Callable, Sequence

import numpy as np

from dynsched.collocation.mesh import Mesh, lagrange, merge
from dynsched.collocation.mesh_times import MeshTimes
from dynsched.problems.arrays import Array, Indices, Mask
from dynsched.problems.flat import FlatControl
from dynsched.problems.schedules import Profile

BESIDE_A_JUMP = 0.05  # of the interval
SAMPLES = 24  # straight pieces for each element of a curved polynomial


class Shape:
    """One control on one mesh. Its numbers are its values at `sites`, each of which has its `phases` and `keys`.

    `by_phase` has the control's keys in each phase. Where those differ, it is constant between its knots.
    """

    def __init__(self, by_phase: Sequence[FlatControl], mesh: Mesh) -> None:
        self.mesh = mesh
        self.by_phase = by_phase
        is_uniform = all(each == by_phase[0] for each in by_phase) and not by_phase[0].moves
        self.kind = mesh.shape if is_uniform else "constant"
        if self.kind == "polynomial" and by_phase[0].max_rate is not None:
            self.kind = "linear"  # a polynomial jumps between elements, which no rate allows
        moves = [(number + np.array(each.moves)) / mesh.phases for number, each in enumerate(by_phase) if each.moves]
        self._has_moves = np.array([bool(each.moves) for each in by_phase])
        self.knots = merge(mesh.phase_edges, mesh.knots[~self._has_moves[mesh.phase_at(mesh.knots)]], *moves)
        self._may_jump = self.kind == "linear" and mesh.may_jump and by_phase[0].max_rate is None
        if self.kind == "polynomial":
            self.knots = mesh.edges
            self.sites = (mesh.edges[:-1, None] + np.outer(mesh.lengths, mesh.nodes[1:])).ravel()
        elif self._may_jump:  # they lie just beside the knots, so that a guess gives each its own side of a jump
            self.sites = (
                self.knots[:-1, None] + np.outer(np.diff(self.knots), [BESIDE_A_JUMP, 1 - BESIDE_A_JUMP])
            ).ravel()
        elif self.kind == "linear":
            self.sites = self.knots
        else:
            self.sites = (self.knots[:-1] + self.knots[1:]) / 2
        self.interval = np.searchsorted(self.knots, mesh.edges[:-1] + mesh.lengths / 2) - 1  # of each element
        self.phases = mesh.phase_at(self.sites)
        self.keys = [by_phase[phase] for phase in self.phases]
        self.low = np.array([each.low for each in self.keys])
        self.high = np.array([each.high for each in self.keys])

    def basis(self, element: Indices, place: Array) -> tuple[Indices, Array]:
        """For each instant, which numbers give the control's value, and with what weights."""
        interval, mesh = self.interval[element], self.mesh
        if self.kind == "constant":
            return interval[:, None], np.ones((len(element), 1))
        if self.kind == "polynomial":
            return element[:, None] * mesh.points + np.arange(mesh.points), lagrange(mesh.nodes[1:], place)
        time = mesh.edges[element] + place * mesh.lengths[element]
        share = np.round((time - self.knots[interval]) / np.diff(self.knots)[interval], 13)
        first = 2 * interval if self._may_jump else interval
        return first[:, None] + np.arange(2), np.column_stack([1 - share, share])

    def values(self, numbers: Array, element: Indices, place: Array) -> Array:
        which, weights = self.basis(element, place)
        return (numbers[which] * weights).sum(axis=1)  # type: ignore[no-any-return]

    def jumps(self) -> Mask:
        """For each element, whether the control may jump at its start."""
        if self.kind == "linear" and not self._may_jump:
            return np.zeros(self.mesh.elements, dtype=bool)
        return np.diff(self.interval, prepend=0) > 0

    def is_free_in(self, phases: Indices) -> Mask:
        """Whether the control follows the mesh's knots there."""
        is_free: Mask = ~self._has_moves[phases]
        return is_free

    def rate_limits(self, mesh_times: MeshTimes) -> tuple[Indices, Array]:
        """The numbers whose step to the next `max_rate` limits, and each limit as a matrix on the time variables.

        Between unequal intervals the shorter counts. Where either may become that, it is the one before, as the rule
        asks, and so it is for moves.
        """
        steps = zip(self.keys, self.phases[1:].tolist(), strict=False)
        limited = np.flatnonzero([keys.max_rate is not None and keys.holds_in(phase) for keys, phase in steps])
        if not len(limited):
            return limited, np.empty((0, 1))
        lengths = np.diff(self._knot_times(mesh_times.times, mesh_times.planned_times), axis=0)
        if self.kind == "constant" and not self.mesh.anchors and not self._has_moves.any():
            lengths = np.minimum(lengths[:-1], lengths[1:])
        rates = np.array([self.keys[number].max_rate for number in limited])
        return limited, rates[:, None] * lengths[limited]

    def _knot_times(self, time_at: Callable[[Array], Array], move_time_at: Callable[[Array], Array]) -> Array:
        times = time_at(self.knots)
        at_moves = self._has_moves[self.mesh.phase_at(self.knots)]
        times[at_moves] = move_time_at(self.knots[at_moves])
        return times

    def profile(
        self, numbers: Array, time_at: Callable[[Array], Array], move_time_at: Callable[[Array], Array]
    ) -> Profile:
        """The control as a plant would run it: within its bounds, and a polynomial in straight pieces."""
        if self.kind == "polynomial":
            times, numbers = self._in_straight_pieces(numbers)
            times = time_at(times)
        else:
            times = np.maximum.accumulate(self._knot_times(time_at, move_time_at))
            times = np.repeat(times, 2)[1:-1] if self._may_jump else times
            numbers = np.clip(numbers, self.low, self.high)
            for number, control in enumerate(self.keys):  # scaling has rounded them
                for value in control.values or ():
                    if abs(numbers[number] - value) <= 1e-12 * abs(value):
                        numbers[number] = value
        return Profile.model_construct(
            {"interpolation", "times", "values"},
            interpolation="constant" if self.kind == "constant" else "linear",
            times=times.tolist(),
            values=numbers.tolist(),
        )

    def _in_straight_pieces(self, numbers: Array) -> tuple[Array, Array]:
        mesh, places = self.mesh, np.linspace(0, 1, SAMPLES + 1)
        curves = numbers.reshape(-1, mesh.points) @ lagrange(mesh.nodes[1:], places).T
        clipped = np.clip(curves, self.low[0], self.high[0])
        chords = clipped[:, :1] + np.outer(clipped[:, -1] - clipped[:, 0], places)
        bent = np.abs(clipped - chords).max(axis=1) > 1e-8 * np.abs(numbers).max()
        kept = bent[:, None] | (places % 1 == 0)
        grid = mesh.edges[:-1, None] + np.outer(mesh.lengths, places)
        grid[:, -1] = mesh.edges[1:]
        return grid[kept], clipped[kept]
