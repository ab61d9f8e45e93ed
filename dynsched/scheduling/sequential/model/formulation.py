"""The whole model of a sequential plant, and the way back from its solution to a draft."""

import math
from collections import defaultdict
from itertools import pairwise

from dynsched.problems.changeovers import FREE, IDLE, Cleaning
from dynsched.recipes.menus import Curve, Outcome
from dynsched.scheduling.sequential.drafts import Cleaned, Draft, Placed, PlacedBatch
from dynsched.scheduling.sequential.goals import Ledger
from dynsched.scheduling.sequential.layout import Layout, handover
from dynsched.scheduling.sequential.model.calendars import share_resources
from dynsched.scheduling.sequential.model.cleaning import Changeover
from dynsched.scheduling.sequential.model.operations import Builder, Operation, Scope, Style, Visit
from dynsched.scheduling.sequential.model.precedence import Precedence
from dynsched.scheduling.sequential.model.routes import completing, follow_route
from dynsched.scheduling.sequential.model.successions import Successions
from dynsched.scheduling.sequential.structure import changeovers_are_gaps, idle_margins
from dynsched.solvers.linear import Solution, total
from dynsched.solvers.run import Run


class Formulation:
    """Every rule of the plant, in one of several styles. The objective is left to the caller, over `totals`."""

    def __init__(self, layout: Layout, style: Style, run: Run, scope: Scope | None = None) -> None:
        self.layout = layout
        self.build = build = Builder(layout, style, scope or Scope(), run)
        self.model = build.model
        self.placed: dict[Operation, Placed] = {}  # the tasks of the last draft
        for batch in build.batches:
            run.check()
            follow_route(build, batch)
        self._precedence = Precedence(build)
        self._successions = Successions(build, self._precedence)
        self._visits = build.visits()
        if layout.changeovers.plant_wide and build.batches:
            self._successions.sequence_plant(self._visits)
        for unit, visits in self._visits.items():
            run.check()
            if visits and unit not in layout.unlimited_units:
                self._keep_tasks_apart(unit, visits)
        self._precedence.share_tanks()
        share_resources(build)
        self._add_totals()

    def _add_totals(self) -> None:
        build, ledger = self.build, Ledger(self.model, self.layout)
        last: dict[int, list[Operation]] = defaultdict(list)
        for batch in build.batches:
            stages = [{step: (runs, o.outcomes[step]) for step, runs in o.runs_on.items()} for o in batch.operations]
            ledger.book((batch.id,), batch.lot, batch.made, stages)
            if batch.lot.order_number is not None:
                last[batch.lot.order_number] += completing(batch)
        for number, operations in last.items():
            if build.rigid and "earliness" in self.layout.watched:  # which one is last is a decision too
                latest = max(operations, key=lambda operation: operation.was.leaves if operation.was else 0.0)
                for operation in operations if "tardiness" in self.layout.watched else ():
                    self.model.require("completes_order", operation.leaves <= latest.leaves)
                operations = [latest]
            ledger.completions[number] = [operation.leaves for operation in operations]
        ledger.pay((arc.chosen, arc.way.cost, arc.way.impact) for arc in self._successions.arcs)
        self.totals = ledger.close(build.makespan)
        ledger.share_recipes()

    def _keep_tasks_apart(self, unit: str, visits: list[Visit]) -> None:
        build, changeovers = self.build, self.layout.changeovers
        own_changeovers = bool(changeovers.listed(unit)) and not changeovers.plant_wide
        as_gaps = own_changeovers and build.style == "general-precedence" and changeovers_are_gaps(self.layout, unit)
        in_chain = build.style == "immediate-precedence" and not changeovers.plant_wide
        in_chain = in_chain or (own_changeovers and not as_gaps)
        if in_chain:
            self._successions.sequence_unit(unit, visits)
        if as_gaps:
            self._leave_gaps(unit, visits)
        elif self._precedence.wants_pairs(unit, in_chain):
            self._precedence.order_all_pairs(visits, lambda first, second: 0.0)
        else:
            self._precedence.order_known_pairs(visits)
        if build.style == "cp":
            self.model.exclusive.append([visit.stay for visit in visits])
        if not build.rigid:
            self._fit_load(unit, visits)

    def _leave_gaps(self, unit: str, visits: list[Visit]) -> None:
        """Changeovers that no detour shortens may be required between all pairs, neighbours or not."""

        def time(before: str, after: str) -> float:
            return self.layout.ways(unit, before, after)[0].time

        self._precedence.order_all_pairs(visits, lambda first, second: time(first.product, second.product))
        for visit in visits:
            stay, ready = visit.stay, self.layout.ready[unit]
            self.model.require("change_over_from_idle", stay.start >= ready + time(IDLE, visit.product), stay.happens)
            ended = stay.end + time(visit.product, IDLE) <= self.build.makespan
            self.model.require("change_over_to_idle", ended, stay.happens, time(visit.product, IDLE) > 0)

    def _fit_load(self, unit: str, visits: list[Visit]) -> None:
        """A unit's work fits between the earliest it can start and the latest it can end. This only tightens."""
        visits = [visit for visit in visits if not visit.operation.pinned]
        between = 0.0 if self.layout.now else self._successions.between.get(unit, 0.0)
        work = between + total(
            visit.stay.happens * (visit.step.setup + visit.step.load + handover(visit.step))
            + visit.operation.outcomes[visit.step].duration
            for visit in visits
        )
        if self.build.style == "cp" and not work.terms:
            return
        margin = sum(idle_margins(self.layout, unit))
        leading = [visit.stay.happens for visit in visits if visit.operation.batch.twin is None]
        for used in [True] if any(visit.stay.happens is True for visit in visits) else leading:
            self.model.require("load_fits_the_makespan", work + used * margin <= self.build.makespan)

    def draft(self, solution: Solution) -> Draft:
        placed = self.placed = {}
        draft = []
        made = [batch for batch in self.build.batches if solution.holds(batch.made)]
        for batch in made:
            for operation in batch.operations:
                placed[operation] = self._place(operation, solution)
            draft.append(PlacedBatch(batch.lot, [placed[operation] for operation in batch.operations]))
        order = self._plant_order(solution) if self.layout.changeovers.plant_wide and made else {}
        ranked = sorted(zip(made, draft, strict=True), key=lambda p: order.get(p[0], p[1].tasks[0].enters))
        by_unit: dict[str, list[Operation]] = defaultdict(list)
        for operation in (operation for batch, _ in ranked for operation in batch.operations):
            by_unit[placed[operation].step.unit].append(operation)
        for unit, operations in by_unit.items():
            if self.layout.changeovers.listed(unit):
                operations.sort(key=lambda operation: placed[operation].place)
                self._read_changeovers(unit, operations, placed, solution)
        return [batch for _, batch in ranked]

    def _plant_order(self, solution: Solution) -> dict[object, float]:
        successor = {arc.tail: arc.head for arc in self._successions.arcs if solution.holds(arc.chosen)}
        order: dict[object, float] = {}
        number = successor[0]
        while number:
            order[self._successions.plant_batches[number - 1]] = len(order)
            number = successor[number]
        return order

    def _place(self, operation: Operation, solution: Solution) -> Placed:
        step = next(step for step, runs in operation.runs_on.items() if solution.holds(runs))
        menu, outcome = self.build.menu(operation, step), Outcome(*map(solution, operation.outcomes[step]))
        enters, start, end, departs = map(
            solution, (operation.enters, operation.start, operation.end, operation.departs)
        )
        task = Placed(step, outcome, enters, start, end, departs)
        if isinstance(menu, Curve):  # where the objective does not care, segments fill in any order
            task.outcome, task.recipe = menu.typical(outcome.duration), menu.recipe
        task.stored = step.storage == "UIS" and (handover(step) == 0 or solution.holds(operation.stored))
        task.tank = next((tank for tank, used in operation.tanks.items() if solution.holds(used)), None)
        return task

    def _read_changeovers(
        self, unit: str, operations: list[Operation], placed: dict[Operation, Placed], solution: Solution
    ) -> None:
        def read(changeover: Changeover | None, before: str, after: str) -> tuple[Cleaning, float]:
            if changeover is None:
                return next(iter(self.layout.ways(unit, before, after)), FREE), math.nan
            way = next((way for way, chosen in changeover.ways if solution.holds(chosen)), FREE)
            return way, solution(changeover.start) if changeover.start is not None and way.time else math.nan

        for previous, operation in pairwise([None, *operations]):
            assert operation is not None
            if self.layout.changeovers.plant_wide and previous and previous.batch is operation.batch:
                continue
            before = previous.batch.lot.product if previous else IDLE
            way, start = read(self._successions.before.get((operation, unit)), before, operation.batch.lot.product)
            task = placed[operation]
            task.cleaned = Cleaned(way, task.taken - way.time if math.isnan(start) else start)
        way, start = read(self._successions.final.get(unit), operations[-1].batch.lot.product, IDLE)
        last = placed[operations[-1]]
        last.cleaned_after = Cleaned(way, last.leaves if math.isnan(start) else start)
