"""The event-order NLP: the times and controls of many batches together, with the order of all events fixed.

Batches that run at once share each segment's elements, so their loads add up point by point, and the NLP is smooth.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dynsched.collocation.block_nlp import Block, BlockNLP, Coupling
from dynsched.collocation.margins import Margins
from dynsched.collocation.mesh_times import SWITCH_TIMES
from dynsched.collocation.model import BatchModel
from dynsched.collocation.outcome import AMOUNT, DURATION, Outcome
from dynsched.collocation.tied_meshes import tied_mesh
from dynsched.problems.arrays import Array
from dynsched.problems.schedules import Profile, Recipe
from dynsched.scheduling.sequential.core.groups import decides_amount
from dynsched.scheduling.sequential.core.loads import BESIDE, LoadProfile, TimedLoad, bill_for, constant_loads, summed
from dynsched.scheduling.sequential.core.measures import ScheduleTotals
from dynsched.scheduling.sequential.core.objectives import LinearObjective
from dynsched.scheduling.sequential.core.schedule import Schedule
from dynsched.scheduling.sequential.core.tasks import ScheduledTask
from dynsched.scheduling.sequential.interleaving.events import (
    EventKind,
    PlantEvent,
    Ramp,
    Segment,
    in_order,
    ramps_above,
)
from dynsched.scheduling.sequential.interleaving.library import caps_matter
from dynsched.scheduling.sequential.interleaving.window import FreeRun, MovingClaim, Nudges, WindowTiming
from dynsched.solvers.milp.model import Expr, Solution, Value, total
from dynsched.solvers.run import Run
from dynsched.verification.replay import Replay
from dynsched.verification.tolerances import TOLERANCES

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class EventNlpParams:
    instant: float = 2e-6
    """Of a typical duration. Events this near to each other are at one time."""
    nudge: float = 3e-3
    """Of the same: how far an event is moved past another that holds it back."""
    least_force: float = 1e-4
    """On an event, in the NLP's scaled units. A smaller one is the barrier's."""
    growth: float = 3.0
    """A segment may grow by this factor, or by so many elements. Its elements would hide an excess otherwise."""
    ramp_tolerance: float = 5e-3
    """Of the peak: how far above the loads of fixed recipes their ramps may lie."""
    ramps_for_a_run: float = 0.5
    """The most ramps for each free batch, beside two for each fixed load. Each adds an element to every running batch."""
    noticed: float = 3e-5
    """Of a limit: an excess that is backed off from, along with those that break it."""
    allowed: float = 0.9 * TOLERANCES.path
    """Of a limit: an excess that passes the verifier."""
    shortest_move: float = 1e-7
    """Of a recipe's duration. A shorter piece of a profile belongs to a segment of no length, and is dropped."""


PARAMS = EventNlpParams()
# Ipopt's options. A start is near its optimum, but seldom feasible: these take under half the iterations of a cold one.
NEARBY = {"mu_strategy": "adaptive", "mu_max": 1e-3, "max_iter": 150} | {
    f"{kind}bound_{distance}": 1e-3 for kind in ("", "slack_") for distance in ("push", "frac")
}
ROUGHLY = {"tol": 1e-5, "compl_inf_tol": 1e-7, "dual_inf_tol": 1e-3}  # enough to compare orders of events


@dataclass(eq=False)
class _Embedded:
    """A free batch with its events, the first and the last of which are its start and its end."""

    run: FreeRun
    events: list[PlantEvent]
    number: int = 0
    segments: Sequence[Segment] = ()
    first_elements: dict[Segment, int] = field(default_factory=dict)
    model: BatchModel = field(init=False)
    margins: Margins = Margins()  # noqa: RUF009


_Instant = tuple[float, list[tuple[int, int, float]]]  # its share of a segment, and the batches' loads there


class _LimitRows(NamedTuple):
    """Those of one element."""

    resource: str
    limit: float
    since: Expr
    until: Expr
    couplings: range


class EventSolution(NamedTuple):
    """`score` is the NLP's own. Its recipes have not been replayed."""

    schedule: Schedule
    score: float
    free: list[ScheduledTask]
    amount_prices: dict[str, float]  # what more of each product would have earned


class EventNLP:
    """`fineness` multiplies the density of the elements. With `reserves_peaks`, each batch claims its peak throughout."""

    def __init__(self, timing: WindowTiming, fineness: float, run: Run, *, reserves_peaks: bool = False) -> None:
        self.timing = timing
        self._instance = instance = timing.instance
        self._run = run
        self._fineness = fineness
        self._reserves_peaks = reserves_peaks
        self._model = timing.model
        self._couplings: list[Coupling] = []
        self._bills: list[Value] = []
        self._embedded: list[_Embedded] = []
        self._orders: list[tuple[Segment, int]] = []  # with the coupling that keeps its length from being negative
        self._limit_rows: list[_LimitRows] = []
        self._solution = Solution()
        self._capped = sorted(name for name in instance.profiled if caps_matter(instance, name))
        # Without a limit or a charge on the peak, the order of one batch's events and another's does not matter.
        loaded = [each for each in timing.runs if each.loaded.variables]
        claims = [each for each in timing.claims if each.resource in self._capped]
        if loaded or claims:
            self._order(loaded, claims, self._capped)
        for alone in (each for each in timing.runs if each not in loaded):
            self._order([alone], [], [])
        for claim in (each for each in timing.claims if each not in claims):
            self._order([], [claim], [])
        if instance.pays_bills:
            is_charged = bool(loaded or claims)
            utilities = {name: instance.utilities[name] for name in instance.profiled}
            paid = {name: each._replace(peak_price=0.0) if is_charged else each for name, each in utilities.items()}
            self._bills.append(bill_for(timing.fixed, paid))
        self._totals = timing.totals._replace(profit=timing.totals.profit - total(self._bills))
        blocks = [Block(each.model, each.model.guess, each.run.ties) for each in self._embedded]
        options = NEARBY | (ROUGHLY if fineness < 1 else {})
        self._nlp = BlockNLP(self._model, blocks, run, couplings=self._couplings, options=options)

    @property
    def size(self) -> int:
        return sum(each.model.index.size for each in self._embedded)

    def _order(self, runs: Sequence[FreeRun], claims: Sequence[MovingClaim], capped: Sequence[str]) -> None:
        """Put these batches and claims on one sequence of segments, and add up their loads on the `capped` resources."""
        embedded = [_Embedded(each, list(self._events_of(each))) for each in runs]
        spans = {each: list(self._ends_of(each, each.span.start, each.span.end)) for each in claims}
        events = [event for own in (*(each.events for each in embedded), *spans.values()) for event in own]
        drawn = {*(name for each in runs for name in each.loaded.written.loads), *(each.resource for each in claims)}
        ramps = {name: self._fixed_load(name, len(runs)) for name in capped}
        events += self._fixed_events(events, drawn, [ramp for own in ramps.values() for ramp in own])
        segments = in_order(events, PARAMS.instant * self.timing.typical)
        running: dict[Segment, list[_Embedded]] = defaultdict(list)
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
        yield PlantEvent(start, self.timing.near(start), EventKind.START, owner)
        yield PlantEvent(end, self.timing.near(end), EventKind.END, owner)

    def _events_of(self, run: FreeRun) -> Iterator[PlantEvent]:
        start, end = self._ends_of(run, run.operation.start, run.operation.end)
        yield start
        for number, time in enumerate(run.own.times.tolist()):
            was = start.was + time / run.own.guess.duration * (end.was - start.was)
            variable = self._model.variable("event", (*run.operation.key, number), "time", -math.inf, math.inf, was)
            yield PlantEvent(variable, was, EventKind.INNER, run)
        yield end

    def _fixed_load(self, resource: str, runs: int) -> list[Ramp]:
        since, until, _ = self.timing.window
        draws = [each for each in self.timing.fixed if each.resource == resource and each.end > since]
        if not (draws := [each for each in draws if each.start < until]):
            return []
        if self._reserves_peaks:
            draws = [each._replace(profile=each.profile.at_its_peak()) for each in draws]
        load = summed(draws)
        until = min(until, max(each.end for each in draws))
        most = 2 * len(draws) + math.ceil(PARAMS.ramps_for_a_run * runs)
        return ramps_above(load, since, until, PARAMS.ramp_tolerance * load.peak, most)

    def _fixed_events(self, moving: Sequence[PlantEvent], drawn: set[str], ramps: Sequence[Ramp]) -> list[PlantEvent]:
        """The changes among the moving events, and the nearest on either side of them."""
        utilities = [self._instance.utilities[name] for name in drawn]
        changes = {time for each in utilities for time in each.limit.changes}
        changes |= {time for each in utilities for time in each.price.changes if self._instance.pays_bills}
        changes |= {time for ramp in ramps for time in (ramp.since, ramp.until)}
        times, instant = np.array(sorted(changes)), PARAMS.instant * self.timing.typical
        first = np.searchsorted(times, min(event.was for event in moving) - instant) - 1
        last = np.searchsorted(times, max(event.was for event in moving) + instant)
        return [PlantEvent(Expr({}, each), each, EventKind.FIXED) for each in times[max(first, 0) : last + 1].tolist()]

    def _keep_length(self, segment: Segment, running: Sequence[_Embedded]) -> None:
        length, most = segment.end.time - segment.start.time, math.inf
        if running:
            spans = [(each.events[0].was, each.events[-1].was, each.run.own.edges) for each in running]
            segment.divide([start + (end - start) * edges for start, end, edges in spans], self._fineness)
            most = max(PARAMS.growth * segment.length, segment.length + PARAMS.growth * segment.element)
        if length.terms:
            self._orders.append((segment, len(self._couplings)))
            self._couplings.append(Coupling(length, (), 0.0, most, self.timing.typical))

    def _embed(self, each: _Embedded) -> None:
        run, start, end = each.run, each.events[0], each.events[-1]
        inner = [segment.start for segment in each.segments[1:]]
        stretch = run.own.guess.duration / max(end.was - start.was, 1e-12)
        tied = [None if event.owner is run else (event.was - start.was) * stretch for event in inner]
        mesh = tied_mesh(run.own, tied, [segment.places for segment in each.segments])
        each.model = run.loaded.model(mesh, run.own.guess, self._run)
        each.number = len(self._embedded)
        self._embedded.append(each)
        counts = np.cumsum([0, *(len(segment.places) for segment in each.segments)]).tolist()
        each.first_elements = dict(zip(each.segments, counts, strict=False))
        for number, event in enumerate(inner):
            anchor = [(each.number, each.model.index.slices[SWITCH_TIMES].start + number, 1.0)]
            self._couplings.append(Coupling(start.time - event.time, anchor, 0.0, 0.0, self.timing.typical))
        for name in run.loaded.written.loads:
            self._pay_for_load(each, name)

    def _pay_for_load(self, each: _Embedded, resource: str) -> None:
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
        self._couplings.append(Coupling(paid * -typical, terms, 0.0, 0.0, typical))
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
        running: dict[Segment, list[_Embedded]],
        needs: dict[tuple[Segment, str], float],
        ramps: Sequence[Ramp],
    ) -> None:
        utility = self._instance.utilities[resource]
        scales = [e.model.scales.of[v] for e in self._embedded if (v := e.run.loaded.variables.get(resource))]
        size = max([*scales, *(need for (_, name), need in needs.items() if name == resource)], default=1.0)
        peak = self._charged_peak(resource, size)
        reserved = {each: self._own_peak(each, resource, size) for each in self._embedded if self._reserves_peaks}
        for segment in segments:
            drawing = [each for each in running[segment] if resource in each.run.loaded.variables]
            if not drawing and not needs[segment, resource]:
                continue
            limit = utility.limit.at(segment.within)
            ramp = next((each for each in ramps if each.since <= segment.within < each.until), None)
            for since, until, instants in self._elements(segment, [] if reserved else drawing, resource):
                first = len(self._couplings)
                for share, terms in instants:
                    load = total((needs[segment, resource], *(reserved[each] for each in drawing if reserved)))
                    if ramp is not None:
                        load += (segment.time_at(share) - ramp.since) * ramp.slope + ramp.first
                    if limit < math.inf:
                        self._couplings.append(Coupling(load, terms, -math.inf, limit, size))
                    if peak is not None:
                        self._couplings.append(Coupling(load - peak, terms, -math.inf, 0.0, size))
                rows = range(first, len(self._couplings))
                self._limit_rows.append(
                    _LimitRows(resource, limit, segment.time_at(since), segment.time_at(until), rows)
                )

    def _charged_peak(self, resource: str, size: float) -> Expr | None:
        price = self._instance.utilities[resource].peak_price
        if not (self._instance.pays_bills and price):
            return None
        least = summed(each for each in self.timing.fixed if each.resource == resource).peak / size
        peak = self._model.variable("peak", (resource,), "count", least, math.inf, max(least, 1.0)) * size
        self._bills.append(peak * price)
        return peak

    def _own_peak(self, each: _Embedded, resource: str, size: float) -> Value:
        if (variable := each.run.loaded.variables.get(resource)) is None:
            return 0.0
        where = each.model.index.slices[variable]
        highest = float(each.model.unscaled(each.model.guess)[where].max()) / size
        peak = self._model.variable("peak", (resource, each.number), "count", 0.0, 1e3, highest) * size
        for position in range(where.start, where.stop):
            self._couplings.append(Coupling(-peak, [(each.number, position, 1.0)], -math.inf, 0.0, size))
        return peak

    @staticmethod
    def _elements(
        segment: Segment, drawing: Sequence[_Embedded], resource: str
    ) -> Iterator[tuple[float, float, list[_Instant]]]:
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

    def solve(self, objective: LinearObjective) -> EventSolution | None:
        solved = self._nlp.solve(objective.linear(self._totals))
        log.debug(
            "An NLP with %d variables ends with %s, at %s.", self.size, self._nlp.status, solved and solved[0].objective
        )
        if solved is None:
            return None
        self._solution, vectors = solved
        schedule = self.timing.schedule(self._solution)
        free = []
        for each, vector in zip(self._embedded, vectors, strict=True):
            free.append(task := self.timing.task_of(each.run))
            task.recipe = _without_slivers(each.model.recipe(vector))
            outcome = each.model.outcome(vector)
            outcome[DURATION] = task.recipe.duration
            task.outcome = Outcome(*outcome.tolist())
        prices = {
            each.run.operation.batch.group.product: self._nlp.marginal_value(each.number, AMOUNT)
            for each in self._embedded
            if decides_amount(each.run.operation.batch.group, each.run.was.step)
        }
        return EventSolution(
            schedule, objective.score(ScheduleTotals(*map(self._solution, self._totals))), free, prices
        )

    def nudges(self) -> Nudges:
        """Which way each event that another holds back would go, by the multipliers of the last solve."""
        forces: dict[PlantEvent, float] = defaultdict(float)
        multipliers, typical = self._nlp.coupling_multipliers(), self.timing.typical
        for segment, row in self._orders:
            is_closed = self._solution(segment.end.time - segment.start.time) < PARAMS.nudge * typical / 4
            if is_closed and multipliers[row] < -PARAMS.least_force:
                forces[segment.start] -= multipliers[row]
                forces[segment.end] += multipliers[row]
        nudges: Nudges = {}
        strongest = max(map(abs, forces.values()), default=1.0)
        for event, force in forces.items():
            if isinstance(event.owner, FreeRun | MovingClaim) and abs(force) > PARAMS.least_force:
                size = PARAMS.nudge * typical * (1 + abs(force) / strongest) / 2
                if (task := self.timing.task_of_owner(event.owner)) is not None and event.kind != EventKind.INNER:
                    nudges[task, event.kind == EventKind.END] = math.copysign(size, force)
        return nudges

    def is_held_by_its_elements(self) -> bool:
        """Whether a segment would have grown further."""
        multipliers = self._nlp.coupling_multipliers()
        return any(multipliers[row] > PARAMS.least_force for _, row in self._orders)

    def back_off_from_limits(self, factor: float) -> bool:
        """Lower each element's limit by `factor` times what the replayed loads pass it. Tells whether one is broken."""
        loads, is_broken = self._replayed_loads(), False
        for resource, limit, since, until, rows in self._limit_rows:
            times, values, _ = loads[resource]
            within = np.searchsorted(times, [self._solution(since) + BESIDE / 2, self._solution(until) - BESIDE / 2])
            excess = float(values[slice(*within)].max(initial=0.0)) - limit
            size = limit or loads[resource].peak
            if excess > PARAMS.noticed * size:
                self._nlp.lower_couplings(rows, factor * (excess + PARAMS.noticed * size))
            is_broken |= excess > PARAMS.allowed * size
        return is_broken

    def _replayed_loads(self) -> dict[str, LoadProfile]:
        """Summed, in the last solution."""
        timing, loads = self.timing, list(self.timing.fixed)
        for task in (timing.task_of(each.run) for each in self._embedded):
            profiles = self._instance.loads.of(task.step.process, task.recipe)
            loads += (TimedLoad(name, task.start, profile) for name, profile in profiles.items())
        for claim in timing.claims:
            ends = self._solution(claim.span.start), self._solution(claim.span.end)
            loads += constant_loads({claim.resource: claim.span.need}, *ends)
        return {name: summed(each for each in loads if each.resource == name) for name in self._capped}

    def back_off_batch(self, number: int, simulated: Replay, factor: float, short: float) -> None:
        """Tighten the limits that its replay passes, and count on `short` less of its amount."""
        each = self._embedded[number]
        each.margins = each.margins.widened(simulated, factor)
        self._nlp.tighten(number, each.margins)
        if short > 0:
            self._nlp.back_off(number, AMOUNT, short)


def _without_slivers(recipe: Recipe) -> Recipe:
    shortest = PARAMS.shortest_move * recipe.duration
    return recipe.model_copy(update={"controls": {n: _lasting(each, shortest) for n, each in recipe.controls.items()}})


def _lasting(profile: Profile, shortest: float) -> Profile:
    times, values = np.array(profile.times), np.array(profile.values)
    is_long = np.diff(times) > shortest
    starts = np.append(0.0, times[1:][is_long][:-1])
    if profile.interpolation == "constant":
        return profile.model_copy(update={"times": [*starts.tolist(), times[-1]], "values": values[is_long].tolist()})
    pairs: Array = np.column_stack([starts, np.append(starts[1:], times[-1])]).ravel()
    ends: Array = np.column_stack([values[:-1][is_long], values[1:][is_long]]).ravel()
    is_new = np.append(True, (np.diff(pairs) > 0) | (np.diff(ends) != 0))
    return profile.model_copy(update={"times": pairs[is_new].tolist(), "values": ends[is_new].tolist()})
