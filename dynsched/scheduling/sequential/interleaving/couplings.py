"""What joins the batches of an event-order NLP: the order of the events, the shared limits, and the bills.

Batches that run at once share each segment's elements, so their loads add up point by point. All of it is linear.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dynsched.collocation.block_nlp import Coupling
from dynsched.collocation.margins import Margins
from dynsched.collocation.mesh_times import SWITCH_TIMES
from dynsched.collocation.model import BatchModel
from dynsched.collocation.tied_meshes import tied_mesh
from dynsched.scheduling.sequential.core.loads import bill_for, summed
from dynsched.scheduling.sequential.interleaving.events import (
    EventKind,
    PlantEvent,
    Ramp,
    Segment,
    in_order,
    ramps_above,
)
from dynsched.scheduling.sequential.interleaving.library import caps_matter
from dynsched.scheduling.sequential.interleaving.window import FreeRun, MovingClaim, WindowTiming
from dynsched.solvers.milp.model import Expr, Value, total
from dynsched.solvers.run import Run

INSTANT = 2e-6  # of a typical duration. Events this near to each other are at one time


@dataclass(frozen=True)
class CouplingParams:
    growth: float = 3.0
    """A segment may grow by this factor, or by so many elements. Its elements would hide an excess otherwise."""
    ramp_tolerance: float = 5e-3
    """Of the peak: how far above the loads of fixed recipes their ramps may lie."""
    ramps_for_a_run: float = 0.5
    """The most for each free batch, beside two for each fixed load, at a fineness of 1. Each adds an element."""


PARAMS = CouplingParams()


@dataclass(eq=False)
class EmbeddedRun:
    """A free batch with its events, the first and the last of which are its start and its end."""

    run: FreeRun
    events: list[PlantEvent]
    number: int = 0
    segments: Sequence[Segment] = ()
    first_elements: dict[Segment, int] = field(default_factory=dict)
    model: BatchModel = field(init=False)
    margins: Margins = Margins()  # noqa: RUF009


_LoadInstant = tuple[float, list[tuple[int, int, float]]]  # its share of a segment, and the batches' loads there


class LimitRows(NamedTuple):
    """Those of one element."""

    resource: str
    limit: float
    since: Expr
    until: Expr
    couplings: range


class Couplings:
    """`fineness` multiplies the density of the elements. With `reserves_peaks`, a batch claims its peak throughout.

    On elements coarser than 1, each limit may be passed by an *overdraft*, in multiples of one batch's load.
    """

    def __init__(self, timing: WindowTiming, fineness: float, run: Run, reserves_peaks: bool) -> None:
        self.overdrafts: list[Expr] = []
        self._timing = timing
        self._instance = instance = timing.instance
        self._run = run
        self._fineness = fineness
        self._reserves_peaks = reserves_peaks
        self._model = timing.model
        self._bills: list[Value] = []
        self.rows: list[Coupling] = []
        self.embedded: list[EmbeddedRun] = []
        self.orders: list[tuple[Segment, int]] = []  # each with the row that limits its length
        self.limit_rows: list[LimitRows] = []
        self.capped = sorted(name for name in instance.profiled if caps_matter(instance, name))
        # Without a limit or a charge on the peak, the order of one batch's events and another's does not matter.
        loaded = [each for each in timing.runs if each.loaded.variables]
        claims = [each for each in timing.claims if each.resource in self.capped]
        if loaded or claims:
            self._order(loaded, claims, self.capped)
        for alone in (each for each in timing.runs if each not in loaded):
            self._order([alone], [], [])
        for claim in (each for each in timing.claims if each not in claims):
            self._order([], [claim], [])
        if instance.pays_bills:
            is_charged = bool(loaded or claims)
            utilities = {name: instance.utilities[name] for name in instance.profiled}
            paid = {name: each._replace(peak_price=0.0) if is_charged else each for name, each in utilities.items()}
            self._bills.append(bill_for(timing.fixed, paid))
        self.bill = total(self._bills)

    def _order(self, runs: Sequence[FreeRun], claims: Sequence[MovingClaim], capped: Sequence[str]) -> None:
        """Put these batches and claims on one sequence of segments, and sum their loads on the `capped` resources."""
        embedded = [EmbeddedRun(each, list(self._events_of(each))) for each in runs]
        spans = {each: list(self._ends_of(each, each.span.start, each.span.end)) for each in claims}
        events = [event for own in (*(each.events for each in embedded), *spans.values()) for event in own]
        drawn = {*(name for each in runs for name in each.loaded.written.loads), *(each.resource for each in claims)}
        ramps = {name: self._fixed_load(name, len(runs)) for name in capped}
        events += self._fixed_events(events, drawn, [ramp for own in ramps.values() for ramp in own])
        segments = in_order(events, INSTANT * self._timing.typical)
        running: dict[Segment, list[EmbeddedRun]] = defaultdict(list)
        for each in embedded:
            each.segments = segments[each.events[0].place : each.events[-1].place]
            for segment in each.segments:
                running[segment].append(each)
        for segment in segments:
            self._keep_length(segment, running[segment])
        for each in embedded:
            self._run.check()
            self._embed(each)
        needs: dict[tuple[Segment, str], float] = defaultdict(float)
        for claim, (start, end) in spans.items():
            for segment in segments[start.place : end.place]:
                needs[segment, claim.resource] += claim.span.need
            self._pay_for_claim(claim, segments[start.place : end.place])
        for name in capped:
            self._limit(name, segments, running, needs, ramps[name])

    def _ends_of(self, owner: object, start: Expr, end: Expr) -> Iterator[PlantEvent]:
        yield PlantEvent(start, self._timing.near(start), EventKind.START, owner)
        yield PlantEvent(end, self._timing.near(end), EventKind.END, owner)

    def _events_of(self, run: FreeRun) -> Iterator[PlantEvent]:
        start, end = self._ends_of(run, run.operation.start, run.operation.end)
        yield start
        for number, time in enumerate(run.own.times.tolist()):
            was = start.was + time / run.own.guess.duration * (end.was - start.was)
            variable = self._model.variable("event", (*run.operation.key, number), "time", -math.inf, math.inf, was)
            yield PlantEvent(variable, was, EventKind.INNER, run)
        yield end

    def _fixed_load(self, resource: str, runs: int) -> list[Ramp]:
        since, until, _ = self._timing.window
        fixed = [each for each in self._timing.fixed if each.resource == resource and each.end > since]
        if not (fixed := [each for each in fixed if each.start < until]):
            return []
        if self._reserves_peaks:
            fixed = [each._replace(profile=each.profile.at_its_peak()) for each in fixed]
        load = summed(fixed)
        until = min(until, max(each.end for each in fixed))
        finer = max(self._fineness, 1.0)
        most = math.ceil(finer * (2 * len(fixed) + PARAMS.ramps_for_a_run * runs))
        return ramps_above(load, since, until, PARAMS.ramp_tolerance * load.peak / finer**2, most)

    def _fixed_events(self, moving: Sequence[PlantEvent], drawn: set[str], ramps: Sequence[Ramp]) -> list[PlantEvent]:
        """The changes among the moving events, and the nearest on either side of them."""
        utilities = [self._instance.utilities[name] for name in drawn]
        changes = {time for each in utilities for time in each.limit.changes}
        changes |= {time for each in utilities for time in each.price.changes if self._instance.pays_bills}
        changes |= {time for ramp in ramps for time in (ramp.since, ramp.until)}
        times, instant = np.array(sorted(changes)), INSTANT * self._timing.typical
        first = np.searchsorted(times, min(event.was for event in moving) - instant) - 1
        last = np.searchsorted(times, max(event.was for event in moving) + instant)
        return [PlantEvent(Expr({}, each), each, EventKind.FIXED) for each in times[max(first, 0) : last + 1].tolist()]

    def _keep_length(self, segment: Segment, running: Sequence[EmbeddedRun]) -> None:
        length, most = segment.end.time - segment.start.time, math.inf
        if running:
            spans = [(each.events[0].was, each.events[-1].was, each.run.own.edges) for each in running]
            segment.divide([start + (end - start) * edges for start, end, edges in spans], self._fineness)
            most = max(PARAMS.growth * segment.length, segment.length + PARAMS.growth * segment.element)
        if length.terms:
            self.orders.append((segment, len(self.rows)))
            self.rows.append(Coupling(length, (), 0.0, most, self._timing.typical))

    def _embed(self, each: EmbeddedRun) -> None:
        run, start, end = each.run, each.events[0], each.events[-1]
        inner = [segment.start for segment in each.segments[1:]]
        stretch = run.own.guess.duration / max(end.was - start.was, 1e-12)
        tied = [None if event.owner is run else (event.was - start.was) * stretch for event in inner]
        mesh = tied_mesh(run.own, tied, [segment.places for segment in each.segments])
        each.model = run.loaded.model(mesh, run.own.guess, self._run)
        each.number = len(self.embedded)
        self.embedded.append(each)
        counts = np.cumsum([0, *(len(segment.places) for segment in each.segments)]).tolist()
        each.first_elements = dict(zip(each.segments, counts, strict=False))
        for number, event in enumerate(inner):
            anchor = [(each.number, each.model.index.slices[SWITCH_TIMES].start + number, 1.0)]
            self.rows.append(Coupling(start.time - event.time, anchor, 0.0, 0.0, self._timing.typical))
        for name in run.loaded.written.loads:
            self._pay_for_load(each, name)

    def _pay_for_load(self, each: EmbeddedRun, resource: str) -> None:
        """Each segment's price counts for what the load's integral gains in it."""
        utility, index = self._instance.utilities[resource], each.model.index
        if not (self._instance.pays_bills and utility.has_price):
            return
        state = each.run.loaded.written.loads[resource].total
        prices = [*(utility.price.at(segment.within) for segment in each.segments), 0.0]
        ends = index.node[[*index.anchored, -1]] - 1 + index.slices[state].start
        weights = -np.diff(prices) / (size := max(map(abs, prices)) or 1.0)
        terms = [
            (each.number, at, weight) for at, weight in zip(ends.tolist(), weights.tolist(), strict=True) if weight
        ]
        drawn = float(weights @ each.model.unscaled(each.model.guess)[ends])
        typical = each.model.scales.of[state]
        paid = self._model.variable("paid", (each.number, resource), "count", -math.inf, math.inf, drawn / typical)
        self.rows.append(Coupling(paid * -typical, terms, 0.0, 0.0, typical))
        self._bills.append(paid * (typical * size))

    def _pay_for_claim(self, claim: MovingClaim, segments: Sequence[Segment]) -> None:
        if self._instance.pays_bills:
            price = self._instance.utilities[claim.resource].price
            paid = total((each.end.time - each.start.time) * price.at(each.within) for each in segments)
            self._bills.append((paid - sum(price.integral(*pause) for pause in claim.pauses)) * claim.span.need)

    def _limit(
        self,
        resource: str,
        segments: Sequence[Segment],
        running: dict[Segment, list[EmbeddedRun]],
        needs: dict[tuple[Segment, str], float],
        ramps: Sequence[Ramp],
    ) -> None:
        utility = self._instance.utilities[resource]
        scales = [e.model.scales.of[v] for e in self.embedded if (v := e.run.loaded.variables.get(resource))]
        size = max([*scales, *(need for (_, name), need in needs.items() if name == resource)], default=1.0)
        peak = self._charged_peak(resource, size)
        overdraft = self._overdraft(resource) * size
        reserved = {each: self._own_peak(each, resource, size) for each in self.embedded if self._reserves_peaks}
        for segment in segments:
            drawing = [each for each in running[segment] if resource in each.run.loaded.variables]
            if not drawing and not needs[segment, resource]:
                continue
            limit = utility.limit.at(segment.within)
            ramp = next((each for each in ramps if each.since <= segment.within < each.until), None)
            for since, until, instants in self._elements(segment, [] if reserved else drawing, resource):
                first = len(self.rows)
                for share, terms in instants:
                    load = total((needs[segment, resource], *(reserved[each] for each in drawing if reserved)))
                    if ramp is not None:
                        load += (segment.time_at(share) - ramp.since) * ramp.slope + ramp.first
                    if limit < math.inf:
                        self.rows.append(Coupling(load - overdraft, terms, -math.inf, limit, size))
                    if peak is not None:
                        self.rows.append(Coupling(load - peak, terms, -math.inf, 0.0, size))
                rows = range(first, len(self.rows))
                self.limit_rows.append(LimitRows(resource, limit, segment.time_at(since), segment.time_at(until), rows))

    def _overdraft(self, resource: str) -> Expr:
        if self._fineness >= 1 or not self._instance.utilities[resource].is_limited:
            return Expr({})
        self.overdrafts.append(self._model.variable("overdraft", (resource,), "count", 0.0, math.inf, 0.0))
        return self.overdrafts[-1]

    def _charged_peak(self, resource: str, size: float) -> Expr | None:
        price = self._instance.utilities[resource].peak_price
        if not (self._instance.pays_bills and price):
            return None
        least = summed(each for each in self._timing.fixed if each.resource == resource).peak / size
        peak = self._model.variable("peak", (resource,), "count", least, math.inf, max(least, 1.0)) * size
        self._bills.append(peak * price)
        return peak

    def _own_peak(self, each: EmbeddedRun, resource: str, size: float) -> Value:
        if (variable := each.run.loaded.variables.get(resource)) is None:
            return 0.0
        where = each.model.index.slices[variable]
        highest = float(each.model.unscaled(each.model.guess)[where].max()) / size
        peak = self._model.variable("peak", (resource, each.number), "count", 0.0, 1e3, highest) * size
        for position in range(where.start, where.stop):
            self.rows.append(Coupling(-peak, [(each.number, position, 1.0)], -math.inf, 0.0, size))
        return peak

    @staticmethod
    def _elements(
        segment: Segment, drawing: Sequence[EmbeddedRun], resource: str
    ) -> Iterator[tuple[float, float, list[_LoadInstant]]]:
        """The shares of the segment at which each begins and ends, and its instants."""
        if not drawing:
            yield 0.0, 1.0, [(0.0, []), (1.0, [])]
            return
        places = drawing[0].model.mesh.places.tolist()
        firsts = [
            each.model.index.slices[each.run.loaded.variables[resource]].start
            + each.first_elements[segment] * len(places)
            for each in drawing
        ]
        lengths = np.diff(segment.places, append=1.0).tolist()
        for element, (start, length) in enumerate(zip(segment.places.tolist(), lengths, strict=True)):
            instants = []
            for column in range(len(places)):
                offset = element * len(places) + column
                terms = [(each.number, first + offset, 1.0) for each, first in zip(drawing, firsts, strict=True)]
                instants.append((start + places[column] * length, terms))
            yield start, start + length, instants
