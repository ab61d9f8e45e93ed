"""The linear part of the event-order NLP: a schedule's timing, with the recipes free within a window of time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dynsched.collocation.outcome import DURATION, STANDARD, Outcome, final_expressions
from dynsched.collocation.tied_meshes import LoadedProcess, OwnMesh
from dynsched.problems.stages import Step
from dynsched.recipes.recipe_models import RecipeModel
from dynsched.scheduling.sequential.core.loads import TimedLoad, constant_loads
from dynsched.scheduling.sequential.core.schedule import Schedule, loads_of_task
from dynsched.scheduling.sequential.core.tasks import ScheduledTask
from dynsched.scheduling.sequential.interleaving.library import RecipeLibrary
from dynsched.scheduling.sequential.models.precedence.model import PrecedenceModel
from dynsched.scheduling.sequential.models.precedence.operations import Operation, ResourceClaim, Scope
from dynsched.scheduling.sequential.models.retiming import as_scheduled
from dynsched.solvers.milp.highs import solve_lp
from dynsched.solvers.milp.model import Expr, Key, LinearModel, Solution, Span, Value, VariableKind, equal, total
from dynsched.solvers.run import Run

Nudges = dict[tuple[ScheduledTask, bool], float]  # how much later a task should start, or with True, end
AT_THE_EDGE = 1e-7
OTHER_TIMES = 1e-3  # the weight with which the times that carry no load stay where they were


class TimeWindow(NamedTuple):
    """The fixed loads that start after `since` count by the share `ahead`, if they are yet to be reshaped."""

    since: float
    until: float
    ahead: float = 1.0


EVERYWHERE = TimeWindow(0.0, math.inf)


@dataclass(eq=False)
class FreeRun:
    """A task whose recipe is free. As a `RecipeModel`, it leaves its outcome to be tied to a collocation block."""

    operation: Operation
    was: ScheduledTask
    loaded: LoadedProcess
    shortest: float
    longest: float
    most_amount: float
    ties: dict[int, int] = field(default_factory=dict)
    own: OwnMesh = field(init=False)

    def add_to(self, model: LinearModel, key: Key, runs: Value, near: Outcome[float] | None = None) -> Outcome[Value]:
        trees = [1.0, *final_expressions(self.loaded.written).values()]
        values: list[Value] = [0.0] * len(STANDARD)
        for position in (position for position, tree in enumerate(trees) if tree is not None):
            self.ties[position] = len(model.variables)
            kind: VariableKind = "time" if position == DURATION else "amount"
            ends = (self.shortest, self.longest) if position == DURATION else (-math.inf, math.inf)
            values[position] = model.variable("outcome", (*key, position), kind, *ends, self.was.outcome[position])
        return STANDARD.outcome(values)

    def typical(self, duration: float | None = None) -> Outcome[float]:
        return self.was.outcome


@dataclass(eq=False)
class MovingClaim:
    """A constant load within the window."""

    resource: str
    span: Span
    pauses: Sequence[tuple[float, float]]
    operation: Operation | None


class WindowTiming:
    """The work on the profiled resources that lies wholly within the window may move there. The rest is `fixed`."""

    def __init__(
        self, library: RecipeLibrary, schedule: Schedule, window: TimeWindow, nudges: Nudges, run: Run
    ) -> None:
        self.instance = instance = library.instance
        self.window = window._replace(since=max(window.since, instance.now))
        self.claims: list[MovingClaim] = []
        self.fixed: list[TimedLoad] = []
        self._library = library
        self._runs: dict[Operation, FreeRun] = {}
        scope = Scope(schedule, recipe_models=self._recipe_model, orders_events=True)
        self._timing = PrecedenceModel(library.with_choices(), "timing", run, scope)
        self.model, self.totals = self._timing.model, self._timing.totals
        self.runs = list(self._runs.values())
        self.typical = float(np.median([each.was.outcome.duration for each in self.runs] or [1.0]))
        for operation in self._timing.build.operations:
            self._place(operation)
        for resource in instance.profiled:
            for claim in self._timing.build.lasting_claims(resource):
                self._place_claim(resource, claim)
        self.fixed = [each.times(window.ahead) if each.start >= self.window.since else each for each in self.fixed]
        runs = sum(operation.was.step in library.of for operation in self._timing.build.operations if operation.was)
        self.share = len(self.runs) / (runs or 1)  # of the schedule's recipes
        self.near = self._nearest_times(nudges, run)
        if self.near.values is not None:
            for each in self.runs:
                assert each.was.recipe is not None
                each.own = each.loaded.own_mesh(each.was.recipe, run)

    @property
    def is_possible(self) -> bool:
        """Whether there are free recipes, and any durations would let the sequence keep the plant's rules."""
        return bool(self.runs) and self.near.values is not None

    def _is_inside(self, start: float, end: float) -> bool:
        return start >= self.window.since - AT_THE_EDGE and end <= self.window.until + AT_THE_EDGE

    def _recipe_model(self, operation: Operation, step: Step) -> RecipeModel | None:
        was, recipes = operation.was, self._library.of.get(step)
        if was is None or recipes is None or operation.pinned or not self._is_inside(was.start, was.end):
            return as_scheduled(operation, step)
        if operation not in self._runs:
            most = 10 * max(each.outcome.amount for each in recipes.recipes)
            durations = recipes.table.shortest, recipes.table.longest
            self._runs[operation] = FreeRun(operation, was, recipes.loaded, *durations, most)
        return self._runs[operation]

    def _place(self, operation: Operation) -> None:
        if operation in self._runs:
            self._keep_inside(operation.start, operation.end)
        elif (was := operation.was) is not None:
            profiles = self.instance.loads.of(was.step.process, was.recipe)
            draws = [TimedLoad(name, was.start, profile) for name, profile in profiles.items()]
            if operation.pinned:  # the constant loads of other tasks are claims
                draws = [each for each in loads_of_task(self.instance, was) if each.resource in self.instance.profiled]
            if draws and not operation.pinned:
                self.model.require("stay_outside_the_window", equal(operation.start, was.start))
            self.fixed += draws

    def _place_claim(self, resource: str, claim: ResourceClaim) -> None:
        start, end = claim.was or (0.0, 0.0)
        span, pauses = claim.span, [period for period, pauses in claim.pauses.items() if pauses is True]
        if self._is_inside(start, end) and (end > start or (span.end - span.start).terms):
            self._keep_inside(span.start, span.end)
            operation = next((each for each in self._timing.build.operations if each.start is span.start), None)
            self.claims.append(MovingClaim(resource, span, pauses, operation))
        else:
            self.model.require("stay_outside_the_window", equal(span.start, start))
            self.model.require("stay_outside_the_window", equal(span.end - span.start, end - start))
            self.fixed += constant_loads({resource: span.need}, start, end, pauses)

    def _keep_inside(self, start: Expr, end: Expr) -> None:
        self.model.require("stay_in_the_window", start >= self.window.since - AT_THE_EDGE)
        if self.window.until < math.inf:
            self.model.require("stay_in_the_window", end <= self.window.until + AT_THE_EDGE)

    def _nearest_times(self, nudges: Mapping[tuple[ScheduledTask, bool], float], run: Run) -> Solution:
        """Those that keep the plant's rules. They decide the order of the events, and are where the NLP starts."""
        model = replace(self.model, variables=list(self.model.variables), constraints=list(self.model.constraints))
        moving = {*self._runs, *(claim.operation for claim in self.claims)}
        distances: list[Expr] = []

        def stay_near(value: Expr, wanted: float, weight: float) -> None:
            distance = model.variable("distance", (len(distances),), "time", 0, math.inf)
            model.require("distance", distance >= value - wanted)
            model.require("distance", distance >= wanted - value)
            distances.append(distance * weight)

        for operation in self._timing.build.operations:
            if (was := operation.was) is not None:
                weight = 1.0 if operation in moving else OTHER_TIMES
                for is_end, time, wanted in ((False, operation.start, was.start), (True, operation.end, was.end)):
                    nudge = nudges.get((was, is_end), 0.0)
                    stay_near(time, wanted + nudge, weight * (10 if nudge else 1))
        for claim in (each for each in self.claims if each.operation is None):
            stay_near(claim.span.start, Solution(_hints(self.model))(claim.span.start), 1.0)
        for index, hint in self.model.hints.items():
            if model.variables[index].kind != "time":
                stay_near(Expr({index: 1.0}), hint, OTHER_TIMES / max(abs(hint), 1e-9))
        model.objective = -total(distances) - total((self.totals.makespan,)) * (OTHER_TIMES / 10)
        near = solve_lp(model, run)
        if near.values is not None:
            self.model.hints = dict(enumerate(near.values[: len(self.model.variables)]))
        return near

    def schedule(self, solution: Solution) -> Schedule:
        return self._timing.schedule(solution)

    def task_of(self, run: FreeRun) -> ScheduledTask:
        """In the last schedule."""
        return self._timing.placed[run.operation]

    def task_of_owner(self, owner: FreeRun | MovingClaim) -> ScheduledTask | None:
        return None if owner.operation is None else self._timing.placed[owner.operation]


def _hints(model: LinearModel) -> list[float]:
    return [model.hints.get(index, 0.0) for index in range(len(model.variables))]
