"""Immediate precedence: who directly follows whom, and the changeover between them."""

from collections import defaultdict

from dynsched.problems.changeovers import IDLE
from dynsched.scheduling.sequential.models.precedence.chains import Arc, Member, add_chain, member_of
from dynsched.scheduling.sequential.models.precedence.cleaning import (
    ChangeoverTiming,
    changeovers_into,
    earlier_final_changeover,
    named_time,
    needs_own_times,
    time_before,
    time_final,
)
from dynsched.scheduling.sequential.models.precedence.general import (
    GeneralPrecedence,
    pairs_to_sequence,
    split_anchored,
)
from dynsched.scheduling.sequential.models.precedence.operations import Assignment, Builder, Candidate, Operation
from dynsched.scheduling.sequential.models.precedence.periodic_cleaning import PeriodicCleanings
from dynsched.solvers.milp.model import Expr, Truth, negate, total


class ImmediatePrecedence:
    def __init__(self, build: Builder, precedence: GeneralPrecedence) -> None:
        self.build = build
        self.precedence = precedence
        self.before: dict[tuple[Operation, str], ChangeoverTiming] = {}  # by operation and unit
        self.final: dict[str, ChangeoverTiming] = {}  # by unit
        self.arcs: list[Arc] = []
        self.plant_batches: list[Candidate] = []  # as the arcs of a plant-wide chain number them, from 1
        self.between: dict[str, Expr] = {}  # a unit's changeover time between its first and last task
        self.periodic: dict[str, PeriodicCleanings] = {}  # by unit

    def sequence_unit(self, unit: str, assignments: list[Assignment]) -> None:
        """The unit's tasks form one chain from idle to idle."""
        anchored, free = split_anchored(assignments)
        assignments = [*anchored, *free]
        is_own = not self.build.instance.changeovers.plant_wide
        members = [
            Member((IDLE,), IDLE, was=earlier_final_changeover(assignments)),
            *(member_of(self.build, assignment) for assignment in assignments),
        ]

        def possible(tail: int, head: int) -> bool:
            return (
                self.precedence.known_precedence(assignments[tail - 1].operation, assignments[head - 1].operation)
                is not False
            )

        instant = any(assignment.stay.least <= 0 for assignment in assignments)
        arcs = add_chain(self.build, unit, unit if is_own else None, members, len(anchored), possible, instant)
        if is_own:
            self._change_over(unit, assignments, arcs)
        else:
            for arc in (each for each in arcs if each.tail and each.head):
                self.precedence.follow(assignments[arc.tail - 1], assignments[arc.head - 1], 0.0, arc.chosen)
        if unit in self.build.instance.periodic_cleanings:
            self.periodic[unit] = PeriodicCleanings(self.build, unit, assignments, arcs)

    def _change_over(self, unit: str, assignments: list[Assignment], arcs: list[Arc]) -> None:
        model = self.build.model
        self.arcs += arcs
        into = changeovers_into(arcs, len(assignments) + 1)
        timed = needs_own_times(self.build, unit, arcs)
        for assignment, changeover in zip(assignments, into[1:], strict=True):
            self.before[assignment.operation, unit] = changeover
            if timed:
                time_before(self.build, assignment, changeover, assignment.stay.happens)
        self.final[unit] = into[0]
        if timed:
            time_final(self.build, unit, assignments, into[0])
        for tail, head, cleaning, chosen in arcs:
            if tail and head:
                self.precedence.follow(
                    assignments[tail - 1], assignments[head - 1], 0.0 if timed else cleaning.time, chosen
                )
            elif cleaning.time and not timed and head:
                ready = assignments[head - 1].stay.start >= self.build.instance.ready[unit] + cleaning.time
                model.require("change_over_from_idle", ready, chosen)
            elif cleaning.time and not timed:
                model.require(
                    "change_over_to_idle", assignments[tail - 1].stay.end + cleaning.time <= self.build.makespan, chosen
                )
        self.between[unit] = total(arc.chosen * arc.cleaning.time for arc in arcs if arc.tail and arc.head)

    def sequence_plant(self, by_unit: dict[str, list[Assignment]]) -> None:
        """The batches form one chain, and each succession's changeover runs on all the later batch's units."""
        build, precedence = self.build, self.precedence
        scheduled = {batch: float(number) for number, batch in enumerate(build.scope.start)}
        anchored = [batch for batch in build.batches if batch.anchored and batch.was]
        anchored.sort(key=lambda batch: scheduled[batch.was] if batch.was else 0.0)
        free = [batch for batch in build.batches if not (batch.anchored and batch.was)]
        batches = self.plant_batches = [*anchored, *free]
        final_was = build.scope.start[-1].tasks[-1].final_changeover if build.scope.start else None
        members = [Member((IDLE,), IDLE, was=final_was)]
        for batch in batches:
            first = batch.operations[0]
            step = first.was.step if first.was else next(iter(first.runs_on))
            member = member_of(self.build, Assignment(first, step))
            place = scheduled[batch.was] if batch.was else None
            members.append(member._replace(key=(batch.id,), present=batch.made, position=place, around=place))

        def possible(tail: int, head: int) -> bool:
            return precedence.batch_goes_first(batches[tail - 1], batches[head - 1]) is not False

        arcs = self.arcs = add_chain(build, "plant", build.instance.units[0], members, len(anchored), possible, False)
        self._keep_one_sequence(anchored, free, arcs)
        into = changeovers_into(arcs, len(members))
        times = {
            batch: named_time(self.build, (batch.id,), each) for batch, each in zip(batches, into[1:], strict=True)
        }
        cleanings = {batch: each.cleanings for batch, each in zip(batches, into[1:], strict=True)}
        for unit, assignments in ((unit, assignments) for unit, assignments in by_unit.items() if assignments):
            timed = needs_own_times(self.build, unit, arcs)
            not_yet: dict[Candidate, Truth] = defaultdict(lambda: True)
            for assignment in assignments:
                batch = assignment.operation.batch
                runs = assignment.stay.happens
                key = (*assignment.key, unit)
                changeover = self.before[assignment.operation, unit] = ChangeoverTiming(cleanings[batch])
                if timed:
                    time_before(
                        self.build, assignment, changeover, build.model.both("first_visit", key, runs, not_yet[batch])
                    )
                    not_yet[batch] = build.model.both("no_visit_yet", key, negate(runs), not_yet[batch])
                else:
                    assignment.claimed_from = assignment.stay.start - times[batch]
                    build.model.require(
                        "change_over_from_idle", assignment.claimed_from >= build.instance.ready[unit], runs
                    )
            self.final[unit] = ChangeoverTiming(into[0].cleanings)
            time_final(self.build, unit, assignments, self.final[unit])

    def _keep_one_sequence(self, anchored: list[Candidate], free: list[Candidate], arcs: list[Arc]) -> None:
        """The chain, the binaries of all pairs and the batches' entry into the plant tell the same order."""
        model, batches = self.build.model, [*anchored, *free]
        places = {b: model.variable("position", (b.id,), "count", 1, len(batches)) for b in batches if free}
        for first, second in pairs_to_sequence(anchored, free):
            before = self.precedence.batch_goes_first(first, second)
            for earlier, later, binary in ((first, second, before), (second, first, negate(before))):
                when = (binary, first.made, second.made)
                model.require("enter_in_plant_order", earlier.operations[0].enters <= later.operations[0].enters, *when)
                if free:
                    model.require("keep_one_order", places[later] >= places[earlier] + 1, *when)
        for arc in (arc for arc in arcs if arc.tail and arc.head):
            before = self.precedence.batch_goes_first(batches[arc.tail - 1], batches[arc.head - 1])
            model.require("successor_comes_later", total((arc.chosen,)) <= before)
