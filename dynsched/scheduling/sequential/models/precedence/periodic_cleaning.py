"""The cleanings that a unit needs after so many batches, along the arcs of its sequence."""

from dynsched.scheduling.sequential.core.periodic_cleaning import batches_between_cleanings
from dynsched.scheduling.sequential.models.precedence.calendars import stay_out_of_closed_periods
from dynsched.scheduling.sequential.models.precedence.chains import Arc
from dynsched.scheduling.sequential.models.precedence.operations import Assignment, Builder
from dynsched.solvers.milp.model import Expr, Span, Truth, VariableKind, negate, total


class PeriodicCleanings:
    """One may come before each task. The arcs number the `assignments` from 1."""

    def __init__(self, build: Builder, unit: str, assignments: list[Assignment], arcs: list[Arc]) -> None:
        self._build = build
        self._unit = unit
        self._assignments = assignments
        self.rule = build.instance.periodic_cleanings[unit]
        self.before = {assignment.operation: self._cleaning_before(assignment) for assignment in assignments}
        self.count = total(span.happens for span in self.before.values())
        for arc in (each for each in arcs if each.head):
            self._fit_between(arc)
        if build.is_timing:
            self._check_as_scheduled()
        else:
            self._count_batches(arcs)

    def _cleaning_before(self, assignment: Assignment) -> Span:
        build, model, instance = self._build, self._build.model, self._build.instance
        key = (*assignment.key, self._unit)
        operation = assignment.operation
        earlier = operation.pinned or operation.was
        was = earlier.cleaned_from if earlier and earlier.step is assignment.step else None
        happens: Truth = was is not None
        if not operation.pinned:
            happens = build.decide("is_cleaned_before", key, was is not None if earlier else None)
        if happens is False:
            return Span(Expr({}), Expr({}), False)
        earliest = max(instance.ready[self._unit], instance.begun_cleanings.get(self._unit, instance.now))
        limits = (was, was) if operation.pinned and was is not None else (earliest, max(instance.horizon, earliest))
        start = model.variable("cleaning_start", key, "time", *limits, was)
        span = Span(start, start + self.rule.time, happens, least=self.rule.time)
        model.require("clean_only_for_a_task", total((happens,)) <= assignment.stay.happens)
        if self.rule.time > 0:
            then = None if was is None else (was, was + self.rule.time)
            stay_out_of_closed_periods(build, (*key, "cleaning"), self._unit, span, then)
        return span

    def _fit_between(self, arc: Arc) -> None:
        """The cleaning follows the earlier task, and the changeover follows the cleaning."""
        model, later = self._build.model, self._assignments[arc.head - 1]
        earlier = self._assignments[arc.tail - 1] if arc.tail else None
        cleaning = self.before[later.operation]
        when = (arc.chosen, cleaning.happens)
        if earlier is not None:
            model.require("clean_after_last_task", cleaning.start >= earlier.stay.end, *when)
            self._keep_begun_cleaning(earlier, later, arc)
        is_same_batch = earlier is not None and earlier.operation.batch is later.operation.batch
        if later.claimed_from is later.stay.start or (is_same_batch and self._build.instance.changeovers.plant_wide):
            model.require("clean_before_changeover", cleaning.end + arc.cleaning.time <= later.stay.start, *when)
        else:
            model.require("clean_before_changeover", cleaning.end <= later.claimed_from, *when)

    def _keep_begun_cleaning(self, earlier: Assignment, later: Assignment, arc: Arc) -> None:
        """When replanning, it stays before whichever task comes next."""
        begun, past = self._build.instance.begun_cleanings.get(self._unit), earlier.operation.pinned
        if begun is not None and past is not None and past.leaves <= begun + 1e-7 and not later.operation.pinned:
            cleaning = self.before[later.operation]
            self._build.model.require("keep_begun_cleaning", total((cleaning.happens,)) >= 1, arc.chosen)
            self._build.model.require("keep_begun_cleaning", cleaning.start <= begun, arc.chosen)

    def _check_as_scheduled(self) -> None:
        operations = [assignment.operation for assignment in self._assignments]
        cleaned = [self.before[operation].happens is True for operation in operations]
        most = batches_between_cleanings([operation.batch for operation in operations], cleaned)
        self._build.model.require("clean_often_enough", total((most,)) <= self.rule.every)

    def _count_batches(self, arcs: list[Arc]) -> None:
        model, assignments, every = self._build.model, self._assignments, self.rule.every
        kind: VariableKind = "count" if self._build.style == "cp" else "amount"
        counts = [model.variable("since_cleaning", (*each.key, self._unit), kind, 1, every) for each in assignments]
        for arc in (each for each in arcs if each.tail and each.head):
            earlier, later = assignments[arc.tail - 1].operation, assignments[arc.head - 1].operation
            counted = counts[arc.head - 1] >= counts[arc.tail - 1] + int(earlier.batch is not later.batch)
            model.require("clean_often_enough", counted, arc.chosen, negate(self.before[later].happens))
        # This only tightens.
        batches = {assignment.operation.batch: assignment.stay.happens for assignment in assignments}
        model.require("clean_often_enough", total(batches.values()) <= (self.count + 1) * every)
