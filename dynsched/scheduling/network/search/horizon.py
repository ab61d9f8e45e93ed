"""The horizon search around every method, with the capacity bound and the verdict if there is no schedule."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from dynsched.problems.network import NetworkPlant
from dynsched.problems.scales import TIME
from dynsched.problems.step_functions import StepFunction
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.common.request import Request
from dynsched.scheduling.common.working_units import scaled_plant
from dynsched.scheduling.network.infeasibility import FeasibilityTest, explain
from dynsched.scheduling.network.instance import NetworkInstance
from dynsched.scheduling.network.models import capacity
from dynsched.scheduling.network.models.least_bills import largest_loads
from dynsched.scheduling.network.state import NetworkState
from dynsched.solvers.run import Run

DOUBLINGS = 4  # of a horizon that the file leaves open
ENDLESS = 1e5  # times the longest batch


class NoSchedule(NamedTuple):
    """A search has ended without a schedule. With `proof`, there is none within the horizon."""

    text: str
    proof: FeasibilityTest | None = None


def first_horizon(plant: NetworkPlant, run: Run) -> float:
    """The plant's own. Or, for a makespan, one with room for the least work and for each task once more."""
    if plant.horizon is not None:
        return plant.horizon
    endless = _endless(plant)
    least = -capacity.best_score(endless, run)
    spare = sum(_usual_durations(plant)) + max(plant.calendar_times(), default=0.0)
    if not math.isfinite(least):
        least = 0.0
    work = (1.5 * least + spare) or 1.0
    changing = {name: limit for name, limit in endless.limits.items() if limit.changes}
    needs = {name: max(largest_loads(endless, name), default=0.0) for name in changing}
    return max((_time_to_supply(limit, needs[name], work) for name, limit in changing.items()), default=work)


def _time_to_supply(limit: StepFunction, need: float, duration: float) -> float:
    """By when the limit has allowed this load for so long in all. Its last step is taken to allow it."""
    need = min(need, limit.highest())
    for start, end, value in limit.pieces(0.0, limit.times[-1]):
        if value >= need:
            if end - start >= duration:
                return start + duration
            duration -= end - start
    return limit.times[-1] + duration


def _usual_durations(plant: NetworkPlant) -> list[float]:
    durations = []
    for mode in plant.modes():
        has_longest = mode.process is not None and math.isfinite(mode.longest)
        fixed = mode.longest if has_longest else (mode.shortest or 1.0)
        durations.append(fixed + mode.time_per_size * mode.largest)
    return durations


def _endless(plant: NetworkPlant) -> NetworkInstance:
    return NetworkInstance(
        plant, ENDLESS * max([1.0, *_usual_durations(plant), *plant.calendar_times(), *plant.resource_times()])
    )


def search_horizons(
    request: Request, incumbent: Incumbent, run: Run, search: Callable[[NetworkState], NoSchedule]
) -> None:
    """Run a search within the plant's horizon. If it has none, double a first guess until there is a schedule."""
    plant = request.problem_as(NetworkPlant)
    if plant.horizon is None:
        widest = _endless(plant)
    else:
        widest = NetworkInstance(plant, plant.horizon)
    bound = capacity.best_score(widest, run)
    if bound == -math.inf:
        _rule_out(request, widest, partial(_may_fit, run=run), incumbent, run)
        return
    incumbent.post_bound(bound)
    horizon = first_horizon(plant, run)
    for doubling in range(1 if plant.horizon else DOUBLINGS):
        state = NetworkState(NetworkInstance(plant, horizon * 2**doubling), incumbent)
        state.submit([])
        if incumbent.closed:
            return
        failure = search(state)
        if incumbent.best is not None or run.over:
            return
    if plant.horizon is None:
        longest = (-request.scale).number(state.instance.horizon, TIME)
        incumbent.explanation = f"No schedule was found within {longest:g}. Give a horizon."
    elif failure.proof is not None:
        _rule_out(request, widest, failure.proof, incumbent, run)
    else:
        incumbent.explanation = failure.text


def _may_fit(instance: NetworkInstance, run: Run) -> bool | None:
    if capacity.best_score(instance, run) == -math.inf:
        return False
    return None


def _rule_out(
    request: Request, instance: NetworkInstance, proof: FeasibilityTest, incumbent: Incumbent, run: Run
) -> None:
    incumbent.infeasible = True
    incumbent.explanation = "The orders, demands and deliveries cannot all be met."
    written = NetworkInstance(
        request.as_written.problem_as(NetworkPlant), (-request.scale).number(instance.horizon, TIME)
    )

    def is_possible(plant: NetworkPlant) -> bool | None:
        return proof(NetworkInstance(scaled_plant(plant, request.scale), instance.horizon))

    incumbent.explanation = explain(written, is_possible, run)
