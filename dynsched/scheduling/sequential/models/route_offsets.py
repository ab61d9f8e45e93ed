"""What the models of a plant with plain timing share: a batch's offsets along its route, and its changeovers."""

import math
from dataclasses import dataclass, field

from dynsched.collocation.outcome import Outcome
from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.steps import discharge, longest_wait, offered_at
from dynsched.scheduling.sequential.models.objective_builder import ObjectiveBuilder
from dynsched.solvers.milp.model import Expr, Key, LinearModel, Solution, Value, equal, total


@dataclass
class RouteOffsets:
    """`runs` batches of a group with one line of units. Times count from each batch's entry, and are summed."""

    group: BatchGroup
    runs: Value
    taken: dict[str, Value] = field(default_factory=dict)
    leaves: dict[str, Value] = field(default_factory=dict)
    outcomes: dict[Step, Outcome[Value]] = field(default_factory=dict)

    @classmethod
    def of(cls, model: LinearModel, instance: Instance, key: Key, group: BatchGroup, runs: Value) -> "RouteOffsets":
        steps = list(group.steps())
        offsets = cls(group, runs)
        enters: Value = 0.0
        inbound = 0.0
        for step in steps:
            outcome = offsets.outcomes[step] = instance.recipe_model(group, step).add_to(model, (*key, step.unit), runs)
            start = enters + runs * (inbound + step.load)
            end = onward = start + outcome.duration
            if step is not steps[-1] and (most := min(longest_wait(step), instance.horizon)) > 0:
                wait = model.variable("wait", (*key, step.unit), "time", 0, most * model.extent(runs)[1])
                if isinstance(runs, Expr):
                    model.require("wait_only_if_run", wait <= runs * most)
                onward = end + wait
            offsets.taken[step.unit] = enters - runs * step.setup
            offsets.leaves[step.unit] = (onward if step.storage == "NIS" else end) + runs * discharge(step)
            enters = offered_at(step, enters, start, onward)
            inbound = step.transfer
        return offsets

    def add_batches(self, objective_builder: ObjectiveBuilder, key: Key, *, singly: bool = True) -> None:
        stages = [{step: (self.runs, outcome)} for step, outcome in self.outcomes.items()]
        objective_builder.add_batches(key, self.group, self.runs, stages, singly=singly)

    def each(self, solution: Solution) -> dict[Step, Outcome[float]]:
        """The mean outcome of one batch."""
        runs = solution(self.runs)
        return {step: outcome.map(lambda part: solution(part) / runs) for step, outcome in self.outcomes.items()}


def cleaned_together(instance: Instance, units: list[str]) -> list[list[str]]:
    """The sets of units that have one changeover between two batches."""
    if instance.changeovers.plant_wide:
        return [units]
    return [[unit] for unit in units]


@dataclass
class ChangeoverCount:
    """`count` changeovers from one product to another, with their summed time on each unit."""

    count: Value
    time: dict[str, Value] = field(default_factory=dict)
    by_method: dict[str, dict[str | None, Value]] = field(default_factory=dict)  # where a unit has a choice

    @classmethod
    def of(
        cls, objective_builder: ObjectiveBuilder, key: Key, units: list[str], before: str, after: str, count: Value
    ) -> "ChangeoverCount":
        instance = objective_builder.instance
        model = objective_builder.model
        succession = cls(count)
        for together in cleaned_together(instance, units):
            cleanings = instance.cleanings(together[0], before, after)
            counts = [count] if cleanings else []
            if len(cleanings) > 1:
                most = math.ceil(model.extent(count)[1])
                counts = [
                    model.variable("by_method", (*key, together[0], w.method), "count", 0, most) for w in cleanings
                ]
                methods = {cleaning.method: n for cleaning, n in zip(cleanings, counts, strict=True)}
                succession.by_method |= dict.fromkeys(together, methods)
            if len(cleanings) != 1:
                model.require("choose_a_method", equal(total(counts), count))
            objective_builder.add_changeovers(
                (n, cleaning.cost, cleaning.impact)
                for n, cleaning in zip(counts, cleanings, strict=True)
                if cleaning.cost or cleaning.impact
            )
            succession.time |= dict.fromkeys(
                together, sum(n * cleaning.time for n, cleaning in zip(counts, cleanings, strict=True) if cleaning.time)
            )
        return succession

    def methods(self, solution: Solution, number: int = 0) -> dict[str, str | None]:
        """The methods, by unit, of one of these changeovers."""
        return {
            unit: [method for method, count in counts.items() for _ in range(round(solution(count)))][number]
            for unit, counts in self.by_method.items()
        }
