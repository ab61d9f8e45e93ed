"""The whole model of a sequential plant, and the schedule that a solution of it stands for."""

import math
from collections import defaultdict
from functools import partial
from itertools import pairwise

from dynsched.collocation.outcome import Outcome
from dynsched.problems.changeovers import FREE, IDLE, Cleaning
from dynsched.recipes.recipe_models import OpenDuration, OutcomeCurve, RecipeModel
from dynsched.scheduling.sequential.core.chains import Path
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.periodic_cleaning import needed_cleanings
from dynsched.scheduling.sequential.core.schedule import Schedule, ScheduledBatch
from dynsched.scheduling.sequential.core.steps import discharge
from dynsched.scheduling.sequential.core.structure import changeovers_are_gaps, idle_margins
from dynsched.scheduling.sequential.core.tasks import ScheduledChangeover, ScheduledTask
from dynsched.scheduling.sequential.models.couplings import JointUse
from dynsched.scheduling.sequential.models.objective_builder import ObjectiveBuilder
from dynsched.scheduling.sequential.models.precedence.bills import bill_of_claims
from dynsched.scheduling.sequential.models.precedence.cleaning import ChangeoverTiming
from dynsched.scheduling.sequential.models.precedence.general import GeneralPrecedence
from dynsched.scheduling.sequential.models.precedence.immediate import ImmediatePrecedence
from dynsched.scheduling.sequential.models.precedence.operations import (
    Assignment,
    Builder,
    Candidate,
    Operation,
    Scope,
    SequencingStyle,
)
from dynsched.scheduling.sequential.models.precedence.orders import wait_for_orders
from dynsched.scheduling.sequential.models.precedence.resources import share_resources
from dynsched.scheduling.sequential.models.precedence.routes import completing, follow_route
from dynsched.solvers.milp.model import Key, Solution, total
from dynsched.solvers.run import Run


class PrecedenceModel:
    """Every rule of the plant, in one of several styles. The objective is left to the caller, over `totals`."""

    def __init__(self, instance: Instance, style: SequencingStyle, run: Run, scope: Scope | None = None) -> None:
        self.instance = instance
        self.build = build = Builder(instance, style, scope or Scope(), run)
        self.model = build.model
        self.placed: dict[Operation, ScheduledTask] = {}  # the tasks of the last schedule
        self.joint_uses: dict[Operation, list[JointUse]] = defaultdict(list)  # by the last operation of each chain
        for batch in build.batches:
            run.check()
            follow_route(build, batch)
        wait_for_orders(build)
        self._general = GeneralPrecedence(build)
        self._immediate = ImmediatePrecedence(build, self._general)
        self._assignments = build.assignments()
        if instance.changeovers.plant_wide and build.batches:
            self._immediate.sequence_plant(self._assignments)
        for unit, assignments in self._assignments.items():
            run.check()
            if assignments and unit not in instance.unlimited_units:
                self._keep_tasks_apart(unit, assignments)
        self._general.share_tanks()
        share_resources(build)
        self._add_totals()

    def _add_totals(self) -> None:
        build = self.build
        objective_builder = ObjectiveBuilder(self.model, self.instance)
        last: dict[int, list[Operation]] = defaultdict(list)
        for batch in build.batches:
            stages = [{step: (runs, o.outcomes[step]) for step, runs in o.runs_on.items()} for o in batch.operations]
            joint_models = partial(self._joint_model, batch)
            uses = objective_builder.add_batches(
                (batch.id,), batch.group, batch.made, stages, joint_models=joint_models
            )
            for use in uses:
                self.joint_uses[batch.operations[use.stage]].append(use)
            if batch.group.order_number is not None:
                last[batch.group.order_number] += completing(batch)
        for number, operations in last.items():
            if build.is_timing and "earliness" in self.instance.watched:  # which one is last is a decision too
                latest = max(operations, key=lambda operation: operation.was.leaves if operation.was else 0.0)
                if self.instance.counts_tardiness:
                    for operation in operations:
                        self.model.require("completes_order", operation.leaves <= latest.leaves)
                operations = [latest]
            objective_builder.completions[number] = [(each.leaves, each.batch.made) for each in operations]
        objective_builder.add_changeovers(
            (arc.chosen, arc.cleaning.cost, arc.cleaning.impact) for arc in self._immediate.arcs
        )
        objective_builder.costs += (each.count * each.rule.cost for each in self._immediate.periodic.values())
        objective_builder.costs.append(bill_of_claims(build))
        self.totals = objective_builder.close(build.makespan)
        objective_builder.share_recipes()

    def _joint_model(self, batch: Candidate, path: Path) -> tuple[RecipeModel, Outcome[float] | None] | None:
        operation = batch.operations[path.stages[-1]]
        if not isinstance(self.build.recipe_model(operation, path.joint.last), OpenDuration):
            return None
        was = operation.was.joint if operation.was and self.build.is_timing else None
        return self.instance.recipe_model(
            batch.group, path.joint
        ), was.outcome if was and was.step is path.joint else None

    def key_of(self, operation: Operation, run: ScheduledTask) -> Key:
        """That under which a run of the last schedule was added to the model."""
        keys = (use.key for use in self.joint_uses[operation] if use.step is run.step)
        return next(keys, (*operation.key, run.step.unit))

    def _keep_tasks_apart(self, unit: str, assignments: list[Assignment]) -> None:
        build, changeovers = self.build, self.instance.changeovers
        own_changeovers = bool(changeovers.listed(unit)) and not changeovers.plant_wide
        is_cleaned = unit in self.instance.periodic_cleanings
        may_be_gaps = own_changeovers and not is_cleaned and build.style == "general-precedence"
        as_gaps = may_be_gaps and changeovers_are_gaps(self.instance, unit)
        in_chain = build.style == "immediate-precedence" and not changeovers.plant_wide
        in_chain = in_chain or is_cleaned or (own_changeovers and not as_gaps)
        if in_chain:
            self._immediate.sequence_unit(unit, assignments)
        if as_gaps:
            self._leave_gaps(unit, assignments)
        elif self._general.wants_pairs(unit, in_chain):
            self._general.sequence_all_pairs(assignments, lambda first, second: 0.0)
        else:
            self._general.sequence_known_pairs(assignments)
        if build.style == "cp":
            self.model.exclusive.append([assignment.stay for assignment in assignments])
        if not build.is_timing:
            self._fit_load(unit, assignments)

    def _leave_gaps(self, unit: str, assignments: list[Assignment]) -> None:
        """Changeovers that no detour shortens may be required between all pairs, neighbours or not."""

        def time(before: str, after: str) -> float:
            return self.instance.cleanings(unit, before, after)[0].time

        self._general.sequence_all_pairs(assignments, lambda first, second: time(first.product, second.product))
        for assignment in assignments:
            stay, ready = assignment.stay, self.instance.ready[unit]
            self.model.require(
                "change_over_from_idle", stay.start >= ready + time(IDLE, assignment.product), stay.happens
            )
            ended = stay.end + time(assignment.product, IDLE) <= self.build.makespan
            self.model.require("change_over_to_idle", ended, stay.happens, time(assignment.product, IDLE) > 0)

    def _fit_load(self, unit: str, assignments: list[Assignment]) -> None:
        """A unit's work fits between the earliest it can start and the latest it can end. This only tightens."""
        assignments = [assignment for assignment in assignments if not assignment.operation.pinned]
        between = 0.0 if self.instance.now else self._immediate.between.get(unit, 0.0)
        if not self.instance.now and (periodic := self._immediate.periodic.get(unit)):
            between = between + periodic.count * periodic.rule.time
        work = between + total(
            assignment.stay.happens * (assignment.step.setup + assignment.step.load + discharge(assignment.step))
            + assignment.operation.outcomes[assignment.step].duration
            for assignment in assignments
        )
        if self.build.style == "cp" and not work.terms:
            return
        margin = sum(idle_margins(self.instance, unit))
        leading = [assignment.stay.happens for assignment in assignments if assignment.operation.batch.twin is None]
        if any(assignment.stay.happens is True for assignment in assignments):
            leading = [True]
        for used in leading:
            self.model.require("load_fits_the_makespan", work + used * margin <= self.build.makespan)

    def schedule(self, solution: Solution) -> Schedule:
        placed = self.placed = {}
        schedule = []
        made = [batch for batch in self.build.batches if solution.holds(batch.made)]
        for batch in made:
            for operation in batch.operations:
                placed[operation] = self._place(operation, solution)
            schedule.append(ScheduledBatch(batch.group, [placed[operation] for operation in batch.operations]))
        ranked = list(zip(made, schedule, strict=True))
        if self.instance.changeovers.plant_wide and made:
            places = self._plant_sequence(solution)
            ranked.sort(key=lambda pair: places.get(pair[0], pair[1].tasks[0].enters))
        else:
            ranked.sort(key=lambda pair: pair[1].tasks[0].enters)
        by_unit: dict[str, list[Operation]] = defaultdict(list)
        for operation in (operation for batch, _ in ranked for operation in batch.operations):
            by_unit[placed[operation].step.unit].append(operation)
        for unit, operations in by_unit.items():
            if self.instance.minds_neighbours(unit):
                operations.sort(key=lambda operation: placed[operation].place)
            if self.instance.changeovers.listed(unit):
                self._read_changeovers(unit, operations, placed, solution)
            if unit in self._immediate.periodic:
                self._read_periodic_cleanings(unit, operations, solution)
        return [batch for _, batch in ranked]

    def _plant_sequence(self, solution: Solution) -> dict[object, float]:
        successor = {arc.tail: arc.head for arc in self._immediate.arcs if solution.holds(arc.chosen)}
        places: dict[object, float] = {}
        number = successor[0]
        while number:
            places[self._immediate.plant_batches[number - 1]] = len(places)
            number = successor[number]
        return places

    def _place(self, operation: Operation, solution: Solution) -> ScheduledTask:
        step = next(step for step, runs in operation.runs_on.items() if solution.holds(runs))
        recipe_model = self.build.recipe_model(operation, step)
        outcome = operation.outcomes[step].map(solution)
        enters, start, end, departs = map(
            solution, (operation.enters, operation.start, operation.end, operation.departs)
        )
        task = ScheduledTask(step, outcome, enters, start, end, departs)
        if isinstance(recipe_model, OutcomeCurve):  # where the objective does not care, segments fill in any sequence
            task.outcome = recipe_model.typical(outcome.duration)
            task.recipe = recipe_model.recipe
        if uses := self.joint_uses.get(operation):
            use = max(uses, key=lambda each: solution(each.runs))
            whole = use.outcome.map(solution)
            task.joint = ScheduledTask.of_joint_step(use.step, whole)
            task.outcome = Outcome(task.outcome.duration, whole.amount, whole.cost, whole.impact)
        elif (was := operation.was) is not None and task.recipe is not None and task.recipe is was.recipe:
            task.joint = was.joint
        task.stored = step.storage == "UIS" and (discharge(step) == 0 or solution.holds(operation.stored))
        task.tank = next((tank for tank, used in operation.tanks.items() if solution.holds(used)), None)
        return task

    def _read_periodic_cleanings(self, unit: str, operations: list[Operation], solution: Solution) -> None:
        """Where they cost nothing, a solution may have more than the rule needs. Those are left out."""
        periodic = self._immediate.periodic[unit]
        spans = [periodic.before[operation] for operation in operations]
        cleaned = [solution.holds(span.happens) for span in spans]
        past = [solution(span.start) < self.instance.now - 1e-9 for span in spans]
        batches = [operation.batch for operation in operations]
        for position in needed_cleanings(batches, cleaned, past, periodic.rule.every):
            self.placed[operations[position]].cleaned_from = solution(spans[position].start)

    def _read_changeovers(
        self, unit: str, operations: list[Operation], placed: dict[Operation, ScheduledTask], solution: Solution
    ) -> None:
        def read(changeover: ChangeoverTiming | None, before: str, after: str) -> tuple[Cleaning, float]:
            if changeover is None:
                return next(iter(self.instance.cleanings(unit, before, after)), FREE), math.nan
            cleaning = next((cleaning for cleaning, chosen in changeover.cleanings if solution.holds(chosen)), FREE)
            if changeover.start is None or not cleaning.time:
                return cleaning, math.nan
            return cleaning, solution(changeover.start)

        for previous, operation in pairwise([None, *operations]):
            assert operation is not None
            if self.instance.changeovers.plant_wide and previous and previous.batch is operation.batch:
                continue
            before = previous.batch.group.product if previous else IDLE
            cleaning, start = read(self._immediate.before.get((operation, unit)), before, operation.batch.group.product)
            task = placed[operation]
            task.changeover = ScheduledChangeover(cleaning, task.taken - cleaning.time if math.isnan(start) else start)
        cleaning, start = read(self._immediate.final.get(unit), operations[-1].batch.group.product, IDLE)
        last = placed[operations[-1]]
        last.final_changeover = ScheduledChangeover(cleaning, last.leaves if math.isnan(start) else start)
