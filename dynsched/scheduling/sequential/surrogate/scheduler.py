"""Scheduling a plant whose recipes are surrogates, and finding the real recipes for that schedule."""

import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from dynsched.problems.results import Iteration
from dynsched.problems.stages import Step
from dynsched.recipes.recipe_models import OutcomeCurve
from dynsched.scheduling.common.incumbent import Answer, Incumbent
from dynsched.scheduling.common.request import Request
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.objectives import LinearObjective
from dynsched.scheduling.sequential.core.replanning import build_instance
from dynsched.scheduling.sequential.core.schedule import (
    Schedule,
    ScheduledBatch,
    amounts_by_order,
    meets_limits,
    totals_of,
)
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.core.steps import gives_amount
from dynsched.scheduling.sequential.core.tasks import ScheduledTask
from dynsched.scheduling.sequential.decomposition.method import Decomposition
from dynsched.scheduling.sequential.fixed.common import post_first_schedules
from dynsched.scheduling.sequential.fixed.portfolio import search_by_structure
from dynsched.scheduling.sequential.models.retiming import retime
from dynsched.scheduling.sequential.models.slots import suits_slots
from dynsched.scheduling.sequential.surrogate.stages import VariableStage, variable_stages
from dynsched.solvers.background import Job
from dynsched.solvers.logs import timed
from dynsched.solvers.milp.engines import engine_for
from dynsched.solvers.milp.highs import BRANCH_AT_ONCE
from dynsched.solvers.milp.integer_scaling import common_scale
from dynsched.solvers.run import Run, StoppedError


@dataclass(frozen=True)
class SurrogateParams:
    gap: float = 1e-4
    """Unless the user gives one. It is tight, so that methods differ by their surrogates and not by their searches."""
    interim_seconds: float = 1.0
    """A longer search has its best schedule implemented now and then, in case it is interrupted."""
    interim_share: float = 0.1
    """Of the search's time: about the most that those interim schedules take."""
    search_share: float = 0.85
    """Of the time left. The rest is for implementing the recipes."""
    search_share_without_processes: float = 0.98
    """The same where all curves come from history, so that no NLP is left to solve."""
    ending_share: float = 0.3
    """Of the time that is then left: the most to wait for the search to hand over its last schedule."""
    most_ticks_an_hour: int = 1000
    """CP-SAT needs times on a grid, and slows down on a finer one."""
    amount_margin: float = 2e-5
    """Relative, for what the replay gives less than the collocation."""
    infeasibility_work: float = 5.0
    """For the proof that no recipes give a schedule. It only improves a message."""


PARAMS = SurrogateParams()


class SurrogateScheduler:
    """What the surrogate methods share. A surrogate's bound says nothing of the plant, so none is posted."""

    def __init__(self, request: Request, incumbent: Incumbent, run: Run) -> None:
        self.request = request
        self.incumbent = incumbent
        self.run = run
        self._engine = engine_for(run, BRANCH_AT_ONCE, has_nlps=True)
        self.instance, self.earlier = build_instance(request)
        # Taken out of the memory while in use, since a method that overruns its time may still be at work on them.
        fresh = variable_stages(self.instance, run)
        self.stages: dict[Step, VariableStage] = {
            step: request.memory.pop(each.key, each).taken_over(run) for step, each in fresh.items()
        }
        self._verifier = SequentialState(self.instance, self._new_incumbent())
        self._fault: str | None = None
        self._groups = {(group.product, group.order_number, group.batch_id): group for group in self.instance.groups}

    def hand_on_stages(self) -> None:
        """Keep the curves and the nominal recipes for the next method on this plant."""
        self.request.memory.update({each.key: each for each in self.stages.values() if each.is_worth_keeping})

    def whole_group(self, part: BatchGroup) -> BatchGroup:
        """The plant's group from which a surrogate's was split."""
        return self._groups[part.product, part.order_number, part.batch_id]

    def surrogate(self, recipe_models: Mapping[Step, OutcomeCurve]) -> Instance:
        """The instance with these recipe models for its variable stages."""
        return self.instance.changed(recipe_models={**self.instance.recipe_models, **recipe_models})

    @timed("scheduling with surrogates for the recipes")
    def schedule(self, instance: Instance, start: Schedule, seconds: float = math.inf) -> Schedule | None:
        """The best schedule of a surrogate plant."""
        state = SequentialState(instance, self._new_incumbent(), verify=False)
        share = PARAMS.search_share if instance.plant.has_dynamics else PARAMS.search_share_without_processes
        part = self.run.part(min(seconds, share * self.run.remaining))
        job = Job(lambda: self._search(state, start, part))
        try:
            self._watch(job, state, part)
        finally:
            part.stop()
        job.wait(PARAMS.ending_share * self.run.remaining)
        return state.best

    def _watch(self, job: Job, state: SequentialState, part: Run) -> None:
        """Wait for a search. If there is no answer yet, its best schedule is implemented now and then."""
        needs_answer = self.incumbent.best is None
        pause, implemented = PARAMS.interim_seconds, None
        while not job.wait(min(pause, part.remaining + 0.05)) and not part.over:
            best = state.best
            if needs_answer and best is not None and best is not implemented:
                began = self.run.elapsed
                self.implement(state.instance, best, supersede=True)
                implemented = best
                pause = max(PARAMS.interim_seconds, (self.run.elapsed - began) / PARAMS.interim_share)

    def _search(self, state: SequentialState, start: Schedule, run: Run) -> None:
        instance = state.instance
        with suppress(StoppedError):
            post_first_schedules(state, start, run)
            if run.options.solver or not _suits_cp(instance):
                Decomposition(state, start if instance.now else [], self._engine, run).solve()
            else:
                search_by_structure(state, run)

    def retimed(self, instance: Instance, schedule: Schedule) -> Schedule | None:
        """The schedule's best durations under other recipe models."""
        objective = LinearObjective(instance)
        return retime(objective.at(objective.score(totals_of(instance, schedule))), schedule, self.run)

    @timed("finding the schedule's real recipes")
    def implement(self, instance: Instance, schedule: Schedule, *, supersede: bool) -> Iteration:
        """Work out the controls for a surrogate's schedule, and offer the result with the surrogate's estimate."""
        estimate = self.incumbent.sign * LinearObjective(instance).score(totals_of(instance, schedule)) + 0.0
        real = self._with_real_recipes(schedule, {})
        if real is not None and (factors := self._amount_factors(schedule, real)):
            real = self._with_real_recipes(schedule, factors)
        if real is None or (answer := self._verify(real)) is None:
            return Iteration(estimate=estimate)
        self.incumbent.offer(replace(answer, estimate=estimate), supersede=supersede)
        return Iteration(estimate=estimate, objective=answer.objective if answer.verification.ok else None)

    def _with_real_recipes(self, schedule: Schedule, factors: Mapping[str, float]) -> Schedule | None:
        """A product in `factors` gets at least that multiple of its planned amounts."""
        real = []
        for batch in schedule:
            group = self.whole_group(batch.group)
            tasks = []
            for planned in batch.tasks:
                if (task := self._with_real_recipe(planned, group, factors.get(group.product))) is None:
                    return None
                tasks.append(task)
            real.append(ScheduledBatch(group, tasks))
        return real

    def _with_real_recipe(self, task: ScheduledTask, group: BatchGroup, factor: float | None) -> ScheduledTask | None:
        step, duration = task.step, task.outcome.duration
        if step not in self.stages or step in group.own_recipe_models:
            recipe_model = group.own_recipe_models.get(step) or self.instance.recipe_models[step]
            return replace(task, recipe=recipe_model.recipe if isinstance(recipe_model, OutcomeCurve) else None)
        amount = task.outcome.amount * factor if factor is not None and gives_amount(step) else None
        if verified := self.stages[step].implement(duration, amount):
            return replace(task, outcome=verified.outcome, recipe=verified.recipe)
        fault = (
            f"no recipe was found for {group.product} on {step.unit} in {duration:g} {self.instance.plant.time_unit}"
        )
        if amount is not None:
            fault += " that yields what the approximation promised for a demand or an order"
        self._fault = self._fault or fault
        return None

    def _amount_factors(self, planned: Schedule, real: Schedule) -> dict[str, float]:
        """Where the surrogate overstated an amount that a hard demand needs, the controls have to make up for it."""
        plant = self.instance.plant
        estimated = self._amounts(planned)
        made = self._amounts(real)
        factors = {}
        for name, product in plant.products.items():
            if product.demand and plant.demand_is_hard(name) and made[name] < product.demand.low - 1e-7:
                factors[name] = product.demand.low / estimated[name] * (1 + PARAMS.amount_margin)
        promised, supplied = (amounts_by_order(self.instance, each) for each in (planned, real))
        for number, amount in self.instance.order_amounts.items():
            if supplied[number] < amount - 1e-7:
                name = plant.orders[number].product
                factors[name] = max(factors.get(name, 0.0), amount / promised[number] * (1 + PARAMS.amount_margin))
        return factors

    def _amounts(self, schedule: Schedule) -> dict[str, float]:
        made: dict[str, float] = defaultdict(float)
        for batch in schedule:
            made[batch.group.product] += batch.amount(self.instance)
        return made

    def _verify(self, schedule: Schedule) -> Answer | None:
        if not meets_limits(self.instance, schedule):
            self._fault = "the real recipes fall short of a demand or an order"
            return None
        verdict = self._verifier.incumbent = self._new_incumbent()
        self._verifier.submit(schedule)
        return verdict.best or verdict.rejected

    def _new_incumbent(self) -> Incumbent:
        gap = min(self.incumbent.gap, PARAMS.gap) if self.run.options.gap is None else self.incumbent.gap
        return Incumbent(self.run, self.instance.plant.maximizes, gap)

    def conclude(self) -> None:
        """Say why there is no answer. Only a plant that fails with every recipe is infeasible."""
        if self.incumbent.best is not None or self.run.over:
            return
        from dynsched.scheduling.sequential.fixed.infeasibility import is_infeasible, report_infeasible

        cause = self._fault or "no schedule was found for its recipes"
        freer = "decomposition" if self.instance.plant.has_dynamics else "auto"
        self.incumbent.explanation = f'This method has no answer: {cause}. Try "{freer}", which is free to choose any.'
        if self._fault is None and is_infeasible(self.request, self.run, set(), work=PARAMS.infeasibility_work):
            report_infeasible(self.request, self.incumbent, self.run)


def _suits_cp(instance: Instance) -> bool:
    """HiGHS does better on flow plants, on amounts that vary, and on ranges of time that lie off every coarse grid."""
    durations = []
    for group in instance.groups:
        for step in group.steps():
            recipe_model = instance.recipe_model(group, step)
            if isinstance(recipe_model, OutcomeCurve) and recipe_model.shortest < recipe_model.longest:
                if gives_amount(step):
                    return False
                durations += [point.duration for point in recipe_model.points]
    is_on_a_grid = common_scale(durations, PARAMS.most_ticks_an_hour) is not None
    return is_on_a_grid and not suits_slots(instance)
