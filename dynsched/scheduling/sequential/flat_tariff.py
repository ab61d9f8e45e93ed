"""The plan that ignores the tariff, and is then paid for at it. It shows what following the prices is worth."""

from contextlib import suppress
from dataclasses import replace

from dynsched.problems.resources import Resource
from dynsched.problems.sequential import SequentialPlant
from dynsched.scheduling.common.incumbent import Answer, Incumbent
from dynsched.scheduling.common.request import MethodFunction, Request
from dynsched.solvers.run import Run, StoppedError
from dynsched.verification.sequential import ScheduleChecker

SEARCH_SHARE = 0.95  # of the time. The rest is for verifying the plan against the tariff
NOTE = "This plan is the best found for each resource's mean price and no charge on its peak. It is paid at the tariff."


def ignore_tariff(search: MethodFunction, request: Request, incumbent: Incumbent, run: Run) -> None:
    part = run.part(SEARCH_SHARE * run.remaining)
    flat = with_mean_prices(request.plant)
    planner = Incumbent(part, flat.maximizes, incumbent.gap)
    planner.serve(flat)
    planner.phases = incumbent.phases
    with suppress(StoppedError):
        search(replace(request, problem=flat), planner, part)
    incumbent.infeasible, incumbent.explanation = planner.infeasible, planner.explanation
    if (plan := planner.best) is not None:
        verdict = ScheduleChecker(request.plant).check(plan.keys["batches"])
        keys = {**plan.keys, "resources": verdict.consumption or None}
        incumbent.offer(Answer(verdict.objective, plan.objective, verdict.verification, keys))
        incumbent.explanation = " ".join(filter(None, [NOTE, planner.explanation]))


def with_mean_prices(plant: SequentialPlant) -> SequentialPlant:
    """The mean is over the horizon. Without one, it is that of the price's steps."""
    resources = dict(plant.resources)
    for name, utility in plant.utilities().items():
        if isinstance(given := resources[name], Resource):
            price = utility.price
            mean = (
                price.integral(0, plant.horizon) / plant.horizon
                if plant.horizon
                else sum(price.values) / len(price.values)
            )
            resources[name] = given.model_copy(update={"price": mean, "peak_price": 0.0})
    return plant.model_copy(update={"resources": resources})
