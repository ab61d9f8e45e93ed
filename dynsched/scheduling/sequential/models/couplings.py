"""What ties a batch's stages to each other: hand-overs, and times and costs that follow its amount.

The same constraints serve one batch and a number of them, since all are sums over the runs.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from dynsched.collocation.outcome import Outcome
from dynsched.problems.stages import Step
from dynsched.recipes.recipe_models import RecipeModel, add_up
from dynsched.scheduling.sequential.core.chains import JointStep, Path
from dynsched.solvers.milp.model import Expr, Key, LinearModel, Value, equal, total

StageRuns = Mapping[Step, tuple[Value, Outcome[Value]]]  # for each step, how many run on it and their summed outcome
# Gives a joint step's recipe model and the outcome to stay near, or None if the chain's recipes are fixed.
JointModels = Callable[[Path], tuple[RecipeModel, Outcome[float] | None] | None]


class JointUse(NamedTuple):
    """Where a model has taken runs from a joint step's recipe model."""

    step: JointStep
    stage: int
    key: Key
    runs: Value
    outcome: Outcome[Value]


def link_chains(
    model: LinearModel, key: Key, paths: Sequence[Path], stages: Sequence[StageRuns], models: JointModels
) -> tuple[list[StageRuns], list[JointUse]]:
    """The runs are shared out among the paths, whose recipes give the stages' durations.

    In the stages that are returned, the last step of each path has that path's amount, cost and impact.
    """
    stages, uses = list(stages), []
    usable = [path for path in paths if all(stages[n].keys() & set(steps) for n, steps in zip(*path[1:], strict=True))]
    taking: dict[tuple[int, tuple[Step, ...]], list[tuple[Value, Value]]] = {}  # the runs and their durations
    for path in usable:
        if (chosen := models(path)) is None:
            continue
        last, number = path.joint.last, path.stages[-1]
        own_key = (*key, number + 1, last.unit, paths.index(path))
        runs, before = stages[number][last]
        if sum(other.joint.last is last for other in usable) > 1:
            runs = model.variable("runs_on_path", own_key, "amount", 0, model.extent(runs)[1])
        outcome = chosen[0].add_to(model, own_key, runs, chosen[1])
        uses.append(JointUse(path.joint, number, own_key, runs, outcome))
        for place, steps, duration in zip(path.stages, path.steps, outcome.stage_durations(), strict=True):
            taking.setdefault((place, steps), []).append((runs, duration))
        summed = add_up([before, Outcome(0.0, outcome.amount, outcome.cost, outcome.impact)])
        stages[number] = {**stages[number], last: (stages[number][last][0], summed)}
    for (place, steps), by_path in taking.items():
        present = [stages[place][step] for step in steps if step in stages[place]]
        model.require("follow_one_path", equal(total(runs for runs, _ in by_path), total(runs for runs, _ in present)))
        lasting = total(outcome.duration for _, outcome in present)
        model.require("last_as_the_recipe", equal(total(duration for _, duration in by_path), lasting))
    return stages, uses


def follow_amount(model: LinearModel, key: Key, stage: StageRuns, amount: Value, most: float) -> Value:
    """Tie a stage's durations to the amount, of which one batch has at most `most`. Gives what the amount costs."""
    shares = dict.fromkeys(stage, amount)
    if len({(step.time_per_amount, step.cost_per_amount) for step in stage}) == 1 and not _has_a_time(stage):
        return amount * next(iter(stage)).cost_per_amount
    if len(stage) > 1:
        for step, (runs, _) in stage.items():
            shares[step] = model.variable("amount_on", (*key, step.unit), "amount", 0, most * model.extent(runs)[1])
            model.require("amount_only_if_run", shares[step] <= total([runs]) * most)
        model.require("amount_on_one_unit", equal(total(shares.values()), amount))
    for step, (runs, outcome) in stage.items():
        own_time = total([outcome.duration, shares[step] * -step.time_per_amount])
        if step.time_per_amount and own_time.terms:
            model.require("time_follows_amount", own_time >= runs * step.shortest)
            if step.longest < float("inf"):
                model.require("time_follows_amount", own_time <= runs * step.longest)
    cost: Expr = total(share * step.cost_per_amount for step, share in shares.items())
    return cost


def _has_a_time(stage: StageRuns) -> bool:
    return any(step.time_per_amount for step in stage)
