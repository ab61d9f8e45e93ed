"""The search on the time-indexed MILP, for a plant that pays bills or whose limits change."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

from dynsched.problems.changeovers import IDLE
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.schedule import Schedule, tasks_of
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.core.tasks import ScheduledChangeover, ScheduledTask
from dynsched.scheduling.sequential.models.retiming import retime
from dynsched.scheduling.sequential.models.start_slots import StartGrid, common_step
from dynsched.scheduling.sequential.models.time_indexed import TimeIndexedModel
from dynsched.solvers.logs import timed
from dynsched.solvers.milp.engines import QUICK
from dynsched.solvers.milp.highs import solve_milp
from dynsched.solvers.milp.model import Effort, LinearModel, Listener, Solution
from dynsched.solvers.run import Run


@dataclass(frozen=True)
class TimeIndexedParams:
    most_ticks: int = 1000
    """In the horizon. A week by the quarter hour fits."""
    most_slots: int = 20_000
    """With more, HiGHS does not solve even the linear relaxation in a usual time limit."""
    most_entries: int = 200_000
    """The same for the ticks that all slots cover, which make up most of the matrix."""


PARAMS = TimeIndexedParams()


def suits_time_indexed(instance: Instance) -> bool:
    is_of_use = instance.pays_bills or any(each.limit.changes for each in instance.utilities.values())
    return is_of_use and _is_relaxed_by_the_model(instance)


def start_grid(instance: Instance) -> StartGrid | None:
    """The grid for the model, if that suits the plant and is small enough."""
    if not suits_time_indexed(instance) or (step := common_step(instance, PARAMS.most_ticks)) is None:
        return None
    grid = StartGrid(instance, step)
    steps = (
        (group, n, each) for group in instance.groups for n, stage in enumerate(group.route) for each in stage.values()
    )
    slots = list(islice((slot for each in steps for slot in grid.slots(*each)), PARAMS.most_slots + 1))
    if len(slots) > PARAMS.most_slots or sum(slot.end - slot.taken for slot in slots) > PARAMS.most_entries:
        return None
    return grid


def _is_relaxed_by_the_model(instance: Instance) -> bool:
    """It counts batches, so it cannot tell which one is late, has begun, or comes from which unit."""
    has_begun = instance.now > 0 or any(group.begun for group in instance.groups)
    if has_begun or instance.plant.has_dynamics or instance.is_coupled or instance.counts_lateness:
        return False
    if instance.unlimited_units or not instance.groups or not math.isfinite(instance.horizon):
        return False
    stages = (stage for group in instance.groups for stage in group.route[:-1])
    if any(len({step.transfer for step in stage.values()}) > 1 for stage in stages):
        return False
    entries = instance.plant.changeovers
    return not any(instance.may_earn(each.uses) or any(value < 0 for *_, value in each.values()) for each in entries)


def holds_every_rule(instance: Instance) -> bool:
    """Of those that shape the sequence. The model only gives a bound for a plant with others."""
    has_further_rules = any(step.min_wait or step.same_unit_as for step in instance.steps())
    return not (has_further_rules or instance.awaited or any(map(instance.minds_neighbours, instance.units)))


def _has_changeovers(instance: Instance) -> bool:
    return any(instance.changeovers.listed(unit) for unit in instance.units)


@timed("solving the time-indexed model")
def solve_time_indexed(state: SequentialState, grid: StartGrid, run: Run) -> Solution:
    built = TimeIndexedModel(grid, run)
    instance = state.instance

    def take(solution: Solution) -> None:
        schedule = built.schedule(solution)
        if schedule is None or not state.is_better(state.score_of(schedule)):
            return
        if _has_changeovers(instance) and (instance.changeovers.plant_wide or not _add_changeovers(instance, schedule)):
            return
        rejected = state.incumbent.rejected
        # Retiming makes room for the changeovers, and takes out delays that save nothing.
        state.offer(retime(state.objective(), schedule, run.winding_up()))
        state.offer(schedule)
        state.incumbent.rejected = rejected  # that a relaxation's schedule fails is no news for the user

    def engine(
        model: LinearModel,
        run: Run,
        effort: Effort,
        listen: Listener | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> Solution:
        cutoff = state.worth_having(state.objective(), share=0.0)
        return solve_milp(model, run, effort._replace(better_than=cutoff), listen, QUICK)

    return state.solve_model(built, engine, run, take)


def _add_changeovers(instance: Instance, schedule: Schedule) -> bool:
    """Each by its fastest method, whether or not there is time for it. Tells whether no succession is forbidden."""
    products = {task: batch.group.product for batch in schedule for task in batch.tasks}
    by_unit: dict[str, list[ScheduledTask]] = defaultdict(list)
    for task in sorted(tasks_of(schedule), key=lambda task: task.place):
        by_unit[task.step.unit].append(task)
    for unit, tasks in by_unit.items():
        names = [products[task] for task in tasks]
        methods = [instance.cleanings(unit, *pair) for pair in zip([IDLE, *names], [*names, IDLE], strict=True)]
        if not all(methods):
            return False
        for task, (fastest, *_) in zip(tasks, methods, strict=False):
            task.changeover = ScheduledChangeover(fastest, task.taken - fastest.time)
        tasks[-1].final_changeover = ScheduledChangeover(methods[-1][0], tasks[-1].leaves)
    return True
