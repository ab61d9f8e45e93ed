"""Immediate precedence: who directly follows whom, and the changeover between them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise, permutations, product
from typing import NamedTuple

from dynsched.problems.changeovers import IDLE, Cleaning
from dynsched.scheduling.sequential.drafts import Cleaned
from dynsched.scheduling.sequential.model.calendars import stay_out_of_closed_periods
from dynsched.scheduling.sequential.model.operations import Builder, Candidate, Claim, Operation, Visit
from dynsched.scheduling.sequential.model.precedence import Precedence, pairs_to_order, split_anchored
from dynsched.scheduling.sequential.model.routes import not_before
from dynsched.solvers.linear import Expr, Key, Span, Truth, equal, negate, total


class Member(NamedTuple):
    """A task in a unit's sequence, or a batch in the plant's. Number 0 of a sequence is the idle state."""

    key: Key
    product: str
    present: Truth = True
    was: Cleaned | None = None  # the changeover into it in the earlier draft
    has_begun: bool = False  # that changeover, so its method stays
    position: float | None = None  # in the earlier draft
    around: float | None = None  # likewise, even if it ran on another unit there


class Arc(NamedTuple):
    tail: int
    head: int
    way: Cleaning
    chosen: Truth


@dataclass
class Changeover:
    """One changeover of the model. Without `start`, it runs just before the set-up, or just after the last task."""

    ways: list[tuple[Cleaning, Truth]] = field(default_factory=list)
    start: Expr | None = None

    @property
    def time(self) -> Expr:
        return total(chosen * way.time for way, chosen in self.ways)


class Successions:
    def __init__(self, build: Builder, precedence: Precedence) -> None:
        self.build, self.precedence = build, precedence
        self.before: dict[tuple[Operation, str], Changeover] = {}  # by operation and unit
        self.final: dict[str, Changeover] = {}  # by unit
        self.arcs: list[Arc] = []
        self.plant_batches: list[Candidate] = []  # as the arcs of a plant-wide chain number them, from 1
        self.between: dict[str, Expr] = {}  # a unit's changeover time between its first and last task

    def sequence_unit(self, unit: str, visits: list[Visit]) -> None:
        """The unit's tasks form one chain from idle to idle."""
        anchored, free = split_anchored(visits)
        visits, model = [*anchored, *free], self.build.model
        final_was = next(
            (w.cleaned_after for v in visits if (w := v.operation.was) and w.step is v.step and w.cleaned_after), None
        )
        members = [Member((IDLE,), IDLE, was=final_was), *(self._member(visit) for visit in visits)]

        def possible(tail: int, head: int) -> bool:
            return self.precedence.known_order(visits[tail - 1].operation, visits[head - 1].operation) is not False

        arcs = self._chain(unit, unit, members, len(anchored), possible, any(v.stay.least <= 0 for v in visits))
        into = _changeovers_into(arcs, len(members))
        timed = self._needs_own_times(unit, arcs)
        for visit, changeover in zip(visits, into[1:], strict=True):
            self.before[visit.operation, unit] = changeover
            if timed:
                self._time_before(visit, changeover, visit.stay.happens)
        self.final[unit] = into[0]
        if timed:
            self._time_final(unit, visits, into[0], final_was)
        for tail, head, way, chosen in arcs:
            if tail and head:
                self.precedence.follow(visits[tail - 1], visits[head - 1], 0.0 if timed else way.time, chosen)
            elif way.time and not timed and head:
                ready = visits[head - 1].stay.start >= self.build.layout.ready[unit] + way.time
                model.require("change_over_from_idle", ready, chosen)
            elif way.time and not timed:
                model.require(
                    "change_over_to_idle", visits[tail - 1].stay.end + way.time <= self.build.makespan, chosen
                )
        self.between[unit] = total(arc.chosen * arc.way.time for arc in arcs if arc.tail and arc.head)

    def _member(self, visit: Visit) -> Member:
        was, begun = visit.operation.was, visit.operation.batch.lot.begun.get(visit.operation.stage)
        around, was = was and was.place, was if was and was.step is visit.step else None
        member = Member(
            visit.key, visit.product, visit.stay.happens, was and was.cleaned, False, was and was.place, around
        )
        if begun and begun.step is visit.step and begun.cleaned and begun.cleaned.start < self.build.layout.now:
            return member._replace(was=begun.cleaned, has_begun=True)
        return member

    def sequence_plant(self, by_unit: dict[str, list[Visit]]) -> None:
        """The batches form one chain, and each succession's changeover runs on all the later batch's units."""
        build, precedence = self.build, self.precedence
        drafted = {batch: float(number) for number, batch in enumerate(build.scope.start)}
        anchored = [batch for batch in build.batches if batch.anchored and batch.was]
        anchored.sort(key=lambda batch: drafted[batch.was] if batch.was else 0.0)
        free = [batch for batch in build.batches if not (batch.anchored and batch.was)]
        batches = self.plant_batches = [*anchored, *free]
        final_was = build.scope.start[-1].tasks[-1].cleaned_after if build.scope.start else None
        members = [Member((IDLE,), IDLE, was=final_was)]
        for batch in batches:
            first = batch.operations[0]
            step = first.was.step if first.was else next(iter(first.runs_on))
            member = self._member(Visit(first, step))
            members.append(
                member._replace(
                    key=(batch.id,), present=batch.made, position=drafted.get(batch.was), around=drafted.get(batch.was)
                )
            )  # type: ignore[arg-type]

        def possible(tail: int, head: int) -> bool:
            return precedence.batch_goes_first(batches[tail - 1], batches[head - 1]) is not False

        arcs = self._chain("plant", build.layout.units[0], members, len(anchored), possible, False)
        self._keep_one_order(anchored, free, arcs)
        into = _changeovers_into(arcs, len(members))
        times = {batch: self._named_time((batch.id,), each) for batch, each in zip(batches, into[1:], strict=True)}
        ways = {batch: each.ways for batch, each in zip(batches, into[1:], strict=True)}
        for unit, visits in ((unit, visits) for unit, visits in by_unit.items() if visits):
            timed = self._needs_own_times(unit, arcs)
            not_yet: dict[Candidate, Truth] = defaultdict(lambda: True)
            for visit in visits:
                batch, runs, key = visit.operation.batch, visit.stay.happens, (*visit.key, unit)
                changeover = self.before[visit.operation, unit] = Changeover(ways[batch])
                if timed:
                    self._time_before(visit, changeover, build.model.both("first_visit", key, runs, not_yet[batch]))
                    not_yet[batch] = build.model.both("no_visit_yet", key, negate(runs), not_yet[batch])
                else:
                    visit.claimed_from = visit.stay.start - times[batch]
                    build.model.require("change_over_from_idle", visit.claimed_from >= build.layout.ready[unit], runs)
            self.final[unit] = Changeover(into[0].ways)
            was = next(
                (w.cleaned_after for v in visits if (w := v.operation.was) and w.step is v.step and w.cleaned_after),
                None,
            )
            self._time_final(unit, visits, self.final[unit], was)

    def _keep_one_order(self, anchored: list[Candidate], free: list[Candidate], arcs: list[Arc]) -> None:
        """The chain, the flags of all pairs and the batches' entry into the plant tell the same order."""
        model, batches = self.build.model, [*anchored, *free]
        places = {b: model.variable("position", (b.id,), "count", 1, len(batches)) for b in batches if free}
        for first, second in pairs_to_order(anchored, free):
            before = self.precedence.batch_goes_first(first, second)
            for earlier, later, flag in ((first, second, before), (second, first, negate(before))):
                when = (flag, first.made, second.made)
                model.require("enter_in_plant_order", earlier.operations[0].enters <= later.operations[0].enters, *when)
                if free:
                    model.require("keep_one_order", places[later] >= places[earlier] + 1, *when)
        for arc in (arc for arc in arcs if arc.tail and arc.head):
            before = self.precedence.batch_goes_first(batches[arc.tail - 1], batches[arc.head - 1])
            model.require("successor_comes_later", total((arc.chosen,)) <= before)

    def _named_time(self, key: Key, changeover: Changeover) -> Expr:
        if len(changeover.time.terms) <= 1:
            return changeover.time
        time = self.build.model.variable("changeover_time", key, "time", 0, max(w.time for w, _ in changeover.ways))
        self.build.model.require("changeover_time", equal(time, changeover.time))
        return time

    def _chain(
        self,
        name: str,
        unit: str,
        members: list[Member],
        anchored: int,
        possible: Callable[[int, int], bool],
        instant: bool,
    ) -> list[Arc]:
        """Arcs that lead once through all who are present. `instant`: time alone cannot rule out a side cycle."""
        model, settled = self.build.model, anchored == len(members) - 1
        drafted = sorted((m.position, n) for n, m in enumerate(members) if m.position is not None)
        drafted_arcs = set(pairwise([0, *(number for _, number in drafted), 0]))
        arcs = []
        for tail, head in _neighbours(members, anchored, self.build.scope.reach, drafted_arcs):
            if tail and head and max(tail, head) > anchored and not possible(tail, head):
                continue
            before, after = members[tail], members[head]
            ways = self._ways(unit, before, after)
            for way in ways:
                was = (tail, head) in drafted_arcs and (after.was is None or after.was.way.method == way.method)
                key = (name, *before.key, *after.key, *([way.method] if len(ways) > 1 else []))
                certain = settled and len(ways) == 1
                arcs.append(
                    Arc(tail, head, way, certain or model.flag("directly_follows", key, was if drafted else None))
                )
        self.arcs += arcs
        if self.build.style == "cp" and not settled:
            nobody = (
                [(0, 0, model.flag("stays_idle", (name,)))] if all(m.present is not True for m in members[1:]) else []
            )
            for member in members[1:] if nobody else ():
                model.require("idle_only_if_empty", total((nobody[0][2], member.present)) <= 1)
            absent = [(n, n, negate(m.present)) for n, m in enumerate(members) if m.present is not True]
            model.circuits.append([*((arc.tail, arc.head, arc.chosen) for arc in arcs), *absent, *nobody])
        else:
            self._one_neighbour_each_way(name, members, arcs, instant and not settled)
        return arcs

    def _ways(self, unit: str, before: Member, after: Member) -> Sequence[Cleaning]:
        layout = self.build.layout
        if after.was is not None and (self.build.rigid or after.has_begun):
            allowed = layout.changeovers.ways(unit, before.product, after.product)
            if same := [way for way in allowed if way.method == after.was.way.method]:
                return same
        return layout.ways(unit, before.product, after.product)[: 1 if self.build.rigid else None]

    def _one_neighbour_each_way(self, name: str, members: list[Member], arcs: list[Arc], number_them: bool) -> None:
        model = self.build.model
        into: dict[int, list[Truth]] = defaultdict(list)
        out_of: dict[int, list[Truth]] = defaultdict(list)
        for arc in arcs:
            into[arc.head].append(arc.chosen)
            out_of[arc.tail].append(arc.chosen)
        model.require("one_first_task", total(out_of[0]) <= 1)
        for number, member in enumerate(members[1:], 1):
            model.require("one_predecessor", equal(total(into[number]), member.present))
            model.require("one_successor", equal(total(out_of[number]), member.present))
            model.require("chain_starts_from_idle", total(out_of[0]) >= member.present)
        if number_them:
            places = [model.variable("place_on_unit", (name, *m.key), "amount", 0, len(members)) for m in members]
            for arc in (arc for arc in arcs if arc.tail and arc.head):
                model.require("no_side_cycle", places[arc.head] >= places[arc.tail] + 1, arc.chosen)

    def _needs_own_times(self, unit: str, arcs: list[Arc]) -> bool:
        layout = self.build.layout
        lasting = [arc.way for arc in arcs if arc.way.time > 0]
        return bool(lasting and (layout.closed[unit] or layout.now > 0 or any(way.uses for way in lasting)))

    def _time_before(self, visit: Visit, changeover: Changeover, happens: Truth) -> None:
        build, operation, unit = self.build, visit.operation, visit.step.unit
        key, was = (*visit.key, unit), self._member(visit).was
        limits = (max(build.layout.ready[unit], not_before(build, operation, visit.step)[0]), build.layout.horizon)
        if operation.pinned and operation.pinned.cleaned:
            limits = (operation.pinned.cleaned.start,) * 2
        start = build.model.variable("changeover_start", key, "time", limits[0], max(limits), was and was.start)
        changeover.start = visit.claimed_from = start
        in_time = start + self._named_time(key, changeover) <= visit.stay.start
        build.model.require("change_over_before_set_up", in_time, happens)
        self._claim(key, unit, changeover, happens, was)

    def _time_final(self, unit: str, visits: list[Visit], changeover: Changeover, was: Cleaned | None) -> None:
        build, model, key = self.build, self.build.model, (IDLE, unit)
        if not any(way.time for way, _ in changeover.ways):
            return
        certain = any(visit.stay.happens is True for visit in visits)
        used = certain or model.flag("unit_is_used", (unit,))
        start = changeover.start = model.variable("changeover_start", key, "time", 0, build.layout.horizon)
        for visit in visits:
            model.require("unit_is_used", total((used,)) >= visit.stay.happens)
            model.require("change_over_after_last_task", start >= visit.stay.end, visit.stay.happens)
        done = [c.start for v in visits if (p := v.operation.pinned) and (c := p.cleaned_after)]
        if earliest := min([build.layout.now, *done]):
            for way, chosen in changeover.ways:
                model.require("change_over_from_now", start >= earliest, chosen, used, way.time > 0)
        model.require("change_over_to_idle", start + self._named_time(key, changeover) <= build.makespan)
        self._claim(key, unit, changeover, used, was)

    def _claim(self, key: Key, unit: str, changeover: Changeover, happens: Truth, was: Cleaned | None) -> None:
        """A changeover that takes time needs its unit open, and its resources."""
        assert changeover.start is not None
        alike: dict[tuple[float, tuple[tuple[str, float], ...]], list[Truth]] = defaultdict(list)
        for way, chosen in changeover.ways:
            if way.time > 0 and (way.uses or self.build.layout.closed[unit]):
                alike[way.time, tuple(way.uses.items())].append(chosen)
        model, then = self.build.model, (was.start, was.end) if was else None
        for number, ((time, uses), flags) in enumerate(alike.items(), 1):
            chosen = model.any_of("changeover_is_of_kind", (*key, number), flags)
            span = Span(
                changeover.start, changeover.start + time, model.both("changes_over", (*key, number), chosen, happens)
            )
            stay_out_of_closed_periods(self.build, (*key, "changeover", number), unit, span, then)
            for resource, need in uses:
                self.build.claims[resource].append(Claim(span._replace(need=need), then))


def _neighbours(
    members: list[Member], anchored: int, reach: int | None, drafted: set[tuple[int, int]]
) -> Iterator[tuple[int, int]]:
    """Who might directly follow whom, when members 1 to `anchored` keep their order."""
    kept, free = range(anchored + 1), range(anchored + 1, len(members))
    if anchored:
        yield from pairwise([*kept, 0])
    if reach is None:
        yield from chain(product(kept, free), product(free, kept), permutations(free, 2))
        return
    row = [0, *(n for _, n in sorted((m.around, n) for n, m in enumerate(members) if m.around is not None)), 0]
    near = {
        (n, other)
        for place, n in enumerate(row)
        if n in free
        for other in row[max(place - reach, 0) : place + reach + 1]
    }
    near |= {(n, other) for n in free if members[n].around is None for other in range(len(members))}
    both_ways = {pair for n, other in near if n != other for pair in ((n, other), (other, n))}
    yield from sorted(both_ways | {pair for pair in drafted if max(pair) > anchored})


def _changeovers_into(arcs: list[Arc], count: int) -> list[Changeover]:
    into = [Changeover() for _ in range(count)]
    for arc in arcs:
        into[arc.head].ways.append((arc.way, arc.chosen))
    return into
