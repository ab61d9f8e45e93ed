"""A bound from the plant in which each batch has every limit to itself, and pays the lowest price."""

import logging
import math
from contextlib import suppress
from dataclasses import replace

from dynsched.collocation.outcome import Outcome
from dynsched.problems.errors import InputError
from dynsched.problems.processes import Process
from dynsched.problems.resources import Resource
from dynsched.problems.sequential import SequentialPlant
from dynsched.recipes.verified import NoRecipeError
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.common.request import Request
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.replanning import build_instance
from dynsched.scheduling.sequential.core.schedule import Schedule, ScheduledBatch
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.decomposition.method import Decomposition
from dynsched.solvers.logs import timed
from dynsched.solvers.milp.engines import engine_for
from dynsched.solvers.milp.highs import BRANCH_AT_ONCE
from dynsched.solvers.run import Run, StoppedError

log = logging.getLogger(__name__)

NO_NEGATIVE_LOAD = "no load is negative"
TIME_SHARE = 0.5  # of what is left


@timed("bounding without the shared limits")
def bound_by_relaxing(request: Request, state: SequentialState, proposals: list[Schedule], run: Run) -> None:
    """Its best schedule is offered too, as it is the optimum where no limit binds. Otherwise it is a proposal."""
    part = run.part(TIME_SHARE * run.remaining)
    part = replace(part, options=run.options.replace(threads=1), on_progress=None)
    plant = _relaxed(request.plant, state.instance.profiled)
    incumbent = Incumbent(part, plant.maximizes, state.incumbent.gap / 2)
    incumbent.serve(plant)
    try:
        instance, earlier = build_instance(replace(request, problem=plant))
        relaxed = SequentialState(instance, incumbent)
        with suppress(StoppedError), state.incumbent.working_on("bounding without the shared limits"):
            Decomposition(relaxed, earlier, engine_for(part, BRANCH_AT_ONCE, has_nlps=True), part).solve()
    except (InputError, NoRecipeError) as error:
        log.info("The plant without its shared limits gives no bound: %s", error)
        return
    bound = incumbent.claimed_bound()
    state.incumbent.post_bound(bound.score, *bound.assumptions, NO_NEGATIVE_LOAD)
    if relaxed.best and (schedule := _in_the_plant(state.instance, instance, relaxed.best)):
        rejected = state.incumbent.rejected
        if not state.offer(schedule):
            state.incumbent.rejected = rejected  # that a relaxation's schedule fails is no news for the user
            proposals.append(schedule)


def _relaxed(plant: SequentialPlant, profiled: set[str]) -> SequentialPlant:
    utilities = plant.utilities()
    limits = {name: utilities[name].limit.highest() for name in profiled}

    def capped(process: Process) -> Process:
        caps = [f"({load}) <= {limits[n]!r}" for n, load in process.uses.items() if limits.get(n, math.inf) < math.inf]
        return process.replace(path=[*process.path, *caps])

    resources = {**plant.resources, **{name: Resource(price=utilities[name].price.lowest()) for name in profiled}}
    processes = {name: capped(process) for name, process in plant.processes.items()}
    return plant.model_copy(update={"resources": resources, "processes": processes})


def _in_the_plant(instance: Instance, relaxed: Instance, schedule: Schedule) -> Schedule | None:
    """With the plant's own groups and steps, and with the outcomes that its processes give."""
    groups = dict(zip(relaxed.groups, instance.groups, strict=True))
    batches = []
    for batch in schedule:
        group, tasks = groups[batch.group], []
        for task, stage in zip(batch.tasks, group.route, strict=True):
            tasks.append(own := replace(task, step=stage[task.step.unit]))
            if own.step.process is not None and own.recipe is not None:
                replayed = instance.replays.of(own.step.process, own.recipe)
                if replayed.violations:
                    return None
                figures = (each or 0.0 for each in (replayed.amount, replayed.cost, replayed.impact))
                own.outcome = Outcome(own.recipe.duration, *figures)
        batches.append(ScheduledBatch(group, tasks))
    return batches
