"""The events of a schedule in their order. Between two of them the same work runs, under one limit and one price."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.scheduling.sequential.core.loads import LoadProfile
from dynsched.solvers.milp.model import Expr

SAMPLES = 32  # of a segment, for the density of its elements


class EventKind(IntEnum):
    """In the order that events at one time take, which lets the least work overlap."""

    END = 0
    FIXED = 1
    INNER = 2  # a phase's end, a dose, a switch or a move
    START = 3


@dataclass(eq=False)
class PlantEvent:
    time: Expr
    was: float
    kind: EventKind
    owner: object = None
    place: int = 0  # in the order


@dataclass(eq=False)
class Segment:
    """`places` are the shares of it at which its elements begin."""

    start: PlantEvent
    end: PlantEvent
    places: Array = field(default_factory=lambda: np.zeros(1))
    element: float = np.inf  # the shortest length that its batches' elements should have

    within: float = 0.0  # a time at which the limits and the prices are this segment's, even if it has no length

    @property
    def length(self) -> float:
        return max(self.end.was - self.start.was, 0.0)

    def time_at(self, share: float) -> Expr:
        return self.start.time * (1 - share) + self.end.time * share

    def divide(self, edges: Sequence[Array], fineness: float) -> None:
        """Into elements that are `fineness` times as dense as the densest of the running batches' `edges`."""
        times = np.linspace(self.start.was, self.start.was + self.length, SAMPLES + 1)
        counts = np.max([np.diff(np.interp(times, each, np.arange(len(each)))) for each in edges], axis=0)
        cumulative = np.append(0.0, np.cumsum(fineness * counts + 1e-12))
        elements = max(int(np.ceil(cumulative[-1] - 0.2)), 1)
        steps = np.arange(elements) / elements
        self.places = np.interp(cumulative[-1] * steps, cumulative, np.linspace(0, 1, SAMPLES + 1))
        self.element = min(float(np.median(np.diff(each))) for each in edges) / fineness


def in_order(events: Sequence[PlantEvent], instant: float) -> list[Segment]:
    """The segments between the events. Those within an `instant` of each other are ordered by their kinds."""
    ranks, rank, last = {}, -1, -np.inf
    for event in sorted(events, key=lambda event: event.was):
        if event.was - last > instant:
            rank += 1
        ranks[event], last = rank, event.was
    ordered = sorted(events, key=lambda event: (ranks[event], event.kind, event.was))
    _keep_each_owners_order(events, ordered)
    for place, event in enumerate(ordered):
        event.place = place
    fixed = [event.was for event in ordered if event.kind == EventKind.FIXED]
    # Between two fixed events, every segment has the same limits and prices.
    middles = [(before + after) / 2 for before, after in pairwise(fixed)]
    middles = [fixed[0] - instant, *middles, fixed[-1] + instant] if fixed else [0.0]
    passed = np.cumsum([event.kind == EventKind.FIXED for event in ordered]).tolist()
    return [Segment(*pair, within=middles[number]) for pair, number in zip(pairwise(ordered), passed, strict=False)]


def _keep_each_owners_order(listed: Sequence[PlantEvent], ordered: list[PlantEvent]) -> None:
    """A phase of no length still ends after its batch has started. Each owner's events are `listed` in their order."""
    own: dict[object, list[PlantEvent]] = {}
    for event in reversed(listed):
        if event.owner is not None:
            own.setdefault(event.owner, []).append(event)
    for place, event in enumerate(ordered):
        if event.owner is not None:
            ordered[place] = own[event.owner].pop()


@dataclass(frozen=True)
class Ramp:
    """A load that runs straight from `first` to `last`."""

    since: float
    until: float
    first: float
    last: float

    @property
    def slope(self) -> float:
        return (self.last - self.first) / (self.until - self.since)


def ramps_above(load: LoadProfile, since: float, until: float, tolerance: float, most: int) -> list[Ramp]:
    """At most so many, which nowhere lie below the load. The one that lies furthest above it is halved first."""
    inside = (load.times > since) & (load.times < until)
    times = np.concatenate([[since], load.times[inside], [until]])
    values = np.interp(times, load.times, load.values, left=0.0, right=0.0)
    if inside.any():  # a load that ends at an edge does not count
        values[[0, -1]] = np.where(np.diff(times)[[0, -1]] < 1e-6, values[[1, -2]], values[[0, -1]])

    def deviations(first: int, last: int) -> Array:
        chord = np.interp(times[first : last + 1], times[[first, last]], values[[first, last]])
        return values[first : last + 1] - chord  # type: ignore[no-any-return]

    cuts = [0, len(times) - 1]
    while np.count_nonzero(np.diff(times[cuts]) > 1e-6) < most and len(cuts) < 4 * most:
        worst = max(pairwise(cuts), key=lambda pair: np.ptp(deviations(*pair)))
        if np.ptp(errors := deviations(*worst)) <= tolerance:
            break
        cuts = sorted([*cuts, worst[0] + int(np.abs(errors).argmax())])
    return list(_joined(times, values, cuts, [float(deviations(*pair).max()) for pair in pairwise(cuts)]))


def _joined(times: Array, values: Array, cuts: list[int], lifts: list[float]) -> Iterator[Ramp]:
    """A jump is two samples side by side, and needs no ramp of its own."""
    since = float(times[0])
    for (first, last), lift in zip(pairwise(cuts), lifts, strict=True):
        if times[last] - times[first] > 1e-6:
            yield Ramp(since, float(times[last]), float(values[first] + lift), float(values[last] + lift))
            since = float(times[last])
