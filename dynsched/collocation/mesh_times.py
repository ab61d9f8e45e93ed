"""The time at each place of a mesh whose edges move with phases, events and switches.

Each anchor has a variable for its time, and the elements between two anchors stretch evenly. So every time is a linear
function of the duration and those variables.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from dynsched.collocation.crossings import Crossing
from dynsched.collocation.mesh import Anchor, Mesh
from dynsched.collocation.modes import Breakpoint, Cause
from dynsched.problems.arrays import Array, Indices
from dynsched.problems.expressions import Node, call
from dynsched.problems.flat import SAME_TIME

SWITCH_TIMES = "switch times"
# An instant's further values: the batch's time for each share of the mesh, and what holds an anchor that is there.
STRETCH = "time stretch"
EARLIEST = "earliest switch"
LATEST = "latest switch"
MOVE_TIME = "move time"
# Shares of the duration between two anchors.
LEAST_ROOM = 1e-10
STRICT_ROOM = 3 * SAME_TIME  # where a replay would take two at the same time in the other sequence
OVERLAP = 0.2 * SAME_TIME  # where it would not. Two whose times are both given may coincide, and Ipopt needs room


class MeshTimes:
    """Its matrices have a column for the duration, and one for each anchor's time.

    Its *points* are the start of the batch, the anchors and the end.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        anchors = mesh.anchors
        self._shares = np.array([0.0, *(anchor.share for anchor in anchors), 1.0])
        self._times = np.vstack([np.zeros(1 + len(anchors)), np.roll(np.eye(1 + len(anchors)), -1, axis=0)])
        self._causes = [Cause.PHASE, *(each.breakpoint and each.breakpoint.cause for each in anchors), Cause.PHASE]
        self._at_phases = np.flatnonzero([cause is Cause.PHASE for cause in self._causes])
        self._ordered = np.flatnonzero([True, *(anchor.is_ordered for anchor in anchors), True])
        self._at_switches = 1 + np.flatnonzero([anchor.trigger is not None for anchor in anchors])

    def times(self, shares: ArrayLike) -> Array:
        return _between(np.ravel(shares), self._shares, self._times)

    def planned_times(self, shares: ArrayLike) -> Array:
        """As if only the phases stretched. The controls' moves are at these times."""
        return _between(np.ravel(shares), self._shares[self._at_phases], self._times[self._at_phases])

    def stretches(self) -> Array:
        """For each element, its time over its share."""
        segment = _segment(self._mesh.edges[:-1] + self._mesh.lengths / 2, self._shares)
        slopes: Array = (np.diff(self._times, axis=0) / np.diff(self._shares)[:, None])[segment]
        return slopes

    def limits(self) -> tuple[Array, Array]:
        """The earliest and the latest time of each point but the first.

        An ordered anchor stays after the ordered one before it. A smooth switch's anchor stays after the switch before
        it, and between the ordered ones. Any other move's anchor gives way to the switches on both sides. That
        misplaces the move a little, whereas a pulse that left its edges could feed a hundred times its amount.
        """
        points, ordered = np.arange(1, len(self._shares)), self._ordered
        firm = np.union1d(ordered, self._at_switches)
        before = firm[np.searchsorted(firm, points) - 1]
        next_ordered = ordered[np.searchsorted(ordered, points)]
        after = np.where(np.isin(points, self._at_switches), next_ordered, firm[np.searchsorted(firm, points)])
        earliest, latest = self._times[before], self._times[after]
        earliest[:, 0] += LEAST_ROOM * (points - before)
        latest[:, 0] -= LEAST_ROOM * (after - points)
        for first, second in pairwise(ordered.tolist()):
            earliest[second - 1] = self._times[first]
            earliest[second - 1, 0] += STRICT_ROOM if self._is_reversed_by_a_tie(first, second) else -OVERLAP
        return earliest, latest

    def to_keep_in_order(self) -> Indices:
        """The rows of `limits` that need a constraint. Phases and moves keep their order by themselves."""
        causes = self._causes
        pairs = pairwise(self._ordered)
        return np.array([b - 1 for a, b in pairs if {causes[a], causes[b]} - {Cause.PHASE, None}], dtype=int)

    def _is_reversed_by_a_tie(self, first: int, second: int) -> bool:
        """At one time a phase begins, then come the events as listed, and then the moves. The batch ends last."""
        anchors, causes = self._mesh.anchors, (self._causes[first], self._causes[second])
        if causes == (Cause.EVENT, Cause.EVENT):
            return anchors[first - 1].breakpoint[1:] > anchors[second - 1].breakpoint[1:]  # type: ignore[index]
        if causes == (Cause.EVENT, Cause.PHASE):
            return not anchors[first - 1].may_end_its_phase
        return causes == (None, Cause.EVENT)

    def in_order(self, values: Array) -> Array:
        """The duration and the anchors' times, with each of those moved within its limits."""
        values = values.copy()
        if len(self._ordered) > 2:
            times = np.clip(self._times @ values, 0.0, values[0])
            phases, ordered = self._at_phases, self._ordered
            times[phases] = np.maximum.accumulate(times[phases])
            ends = times[phases[np.searchsorted(phases, ordered)]]
            times[ordered] = np.maximum.accumulate(np.minimum(times[ordered], ends))
            values[ordered[1:-1]] = times[ordered[1:-1]]
        if len(self._ordered) < len(self._shares):
            earliest, latest = self.limits()
            moves = np.setdiff1d(np.arange(len(self._shares)), np.union1d(self._ordered, self._at_switches))
            for point in (*self._at_switches, *moves):
                values[point] = min(max(values[point], earliest[point - 1] @ values), latest[point - 1] @ values)
        return values

    def values_for(
        self, phase_edges: Sequence[float], crossings: Sequence[Crossing], breakpoints: Mapping[Breakpoint, float]
    ) -> Array:
        """For a batch with these times. An anchor whose smooth switch does not happen in it waits at the end."""
        times, remaining = [phase_edges[-1]], list(crossings)
        for anchor in self._mesh.anchors:
            match = next((each for each in remaining if each.trigger == anchor.trigger), None)
            planned = float(np.interp(anchor.share, self._mesh.phase_edges, phase_edges))
            if anchor.tied_at is not None:
                times.append(anchor.tied_at)
            elif anchor.trigger is None:
                times.append(breakpoints.get(anchor.breakpoint, planned) if anchor.breakpoint else planned)
            elif anchor.trigger.function == "t":
                times.append(anchor.trigger.level - anchor.lead)
            elif match is None:
                times.append(phase_edges[-1])
            else:
                times.append(match.time - anchor.lead)
                remaining.remove(match)
        return self.in_order(np.array(times))

    def batch_shares(self, values: Array, shares: ArrayLike) -> Array:
        """From the mesh's shares to those of the batch's duration."""
        return np.asarray(np.interp(np.asarray(shares, dtype=float), self._shares, self._held(values)))

    def mesh_shares(self, values: Array, shares: ArrayLike) -> Array:
        return np.asarray(np.interp(np.asarray(shares, dtype=float), self._held(values), self._shares))

    def _held(self, values: Array) -> Array:
        if not self._mesh.anchors or not values[0] > 0:
            return self._shares
        held: Array = np.maximum.accumulate(self._times @ self.in_order(values) / values[0])
        return np.clip(held, 0.0, 1.0)


def _segment(shares: Array, points: Array) -> Indices:
    return np.clip(np.searchsorted(points, shares) - 1, 0, len(points) - 2)


def _between(shares: Array, points: Array, times: Array) -> Array:
    segment = _segment(shares, points)
    weights = ((shares - points[segment]) / np.diff(points)[segment])[:, None]
    interpolated: Array = (1 - weights) * times[segment] + weights * times[segment + 1]
    return interpolated


def distance_from_switch(anchor: Anchor) -> Node:
    """At an anchor's instant, this is zero if the anchor is where it belongs, or as near as its limits allow.

    So such an anchor never rules a recipe out. One that is held back leaves its switch within an element, as a replay
    shows.
    """
    due: Node = MOVE_TIME
    if anchor.trigger is not None:
        past = call("*", 1 / anchor.slope, call("-", anchor.trigger.function, anchor.trigger.level))
        due = call("-", "t", call("+", past, anchor.lead))
    return call("-", "t", call("min", call("max", due, EARLIEST), LATEST))
