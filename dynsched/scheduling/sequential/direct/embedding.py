"""The linear part of the direct MINLP: a batch takes its recipe's outcome if it is made, and zero if not.

These are equations 8.15 to 8.25 of Capón García (2011).
"""

from dataclasses import dataclass
from typing import NamedTuple

from dynsched.collocation.outcome import AMOUNT, DURATION, Outcome
from dynsched.problems.schedules import Recipe
from dynsched.problems.stages import Step
from dynsched.recipes.finder import RecipeFinder
from dynsched.scheduling.sequential.core.chains import JointStep
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.schedule import Schedule, with_recipes
from dynsched.scheduling.sequential.models.precedence.model import PrecedenceModel
from dynsched.scheduling.sequential.models.precedence.operations import Operation, Scope
from dynsched.scheduling.sequential.processes.prices import own_prices, relevant_coordinates
from dynsched.solvers.milp.model import Expr, Key, LinearModel, Solution, Value, VariableKind, total
from dynsched.solvers.run import Run


@dataclass(frozen=True)
class EmbeddingParams:
    padding: float = 0.05
    """Of a coordinate's range, on each side of its big-M limits, since those are only local optima."""
    far: float = 10.0
    """Times a coordinate's scale: its limit where no optimum is found."""
    least_padding: float = 1e-4
    """Of that distance, so that a coordinate which cannot vary still has room for the mesh's error."""
    margin_factor: float = 1.5
    """Times what a replay lacks of the collocated amount. The next solve moves the recipe, and so that error."""
    least_margin: float = 5e-8
    """Of the amount, for Ipopt's tolerance."""


PARAMS = EmbeddingParams()


class DynamicStep:
    """The `RecipeModel` of a step's process: only the big-M limits of its outcome. One batch NLP finds each limit."""

    def __init__(self, instance: Instance, group: BatchGroup, step: Step, run: Run) -> None:
        self.finder = finder = RecipeFinder.of(step, group.product, instance.horizon, run)
        self.coordinates = finder.coordinates
        relevant = relevant_coordinates(instance, group, step)
        self.usual = finder.solve_and_refine(own_prices(instance, group, relevant, self.coordinates))
        # By the positions of the coordinates that the schedule is tied to.
        self.limits = {position: self._find_limits(position) for position in (DURATION, *relevant)}
        self.shortest, self.longest = self.limits[DURATION]
        _, self.most_amount = self.limits.get(AMOUNT, (0.0, 0.0))
        self.margin = 0.0  # how much less of the amount to count on than the collocation gives
        if AMOUNT in relevant and (fullest := finder.checked(self.coordinates.only(AMOUNT), start=self.usual)):
            for found in (self.usual, fullest):
                self.allow_for_replay(found.recipe, float(found.outcome[AMOUNT]))

    def _find_limits(self, position: int) -> tuple[float, float]:
        finder, usual = self.finder, float(self.usual.outcome[position])
        far = PARAMS.far * max(abs(usual), float(self.usual.model.scales.outcome[position]))
        least = finder.best(self.coordinates.only(position, -1.0), start=self.usual)
        most = finder.best(self.coordinates.only(position, 1.0), start=self.usual)
        low = usual - far if least is None else min(float(least.outcome[position]), usual)
        high = usual + far if most is None else max(float(most.outcome[position]), usual)
        padding = PARAMS.padding * (high - low) + PARAMS.least_padding * far
        if position == DURATION:
            return max(low - padding, finder.shortest), min(high + padding, finder.longest)
        return low - padding, high + padding

    def allow_for_replay(self, recipe: Recipe, amount: float) -> None:
        """Widen the margin if the replay gives less than this amount."""
        verified = self.finder.verify(recipe)
        if AMOUNT in self.limits and verified is not None and verified.outcome.amount < amount - self.margin:
            self.margin = PARAMS.margin_factor * (amount - verified.outcome.amount) + PARAMS.least_margin * abs(amount)

    def typical(self, duration: float | None = None) -> Outcome[float]:
        return self.coordinates.outcome(self.usual.outcome.tolist())

    def add_to(self, model: LinearModel, key: Key, runs: Value, near: Outcome[float] | None = None) -> Outcome[Value]:
        """The batch's own outcome, which vanishes with it. `Embedding` ties that to a recipe's."""
        values: list[Value] = [0.0] * len(self.coordinates)
        for position, (low, high) in self.limits.items():
            kind: VariableKind = "time" if position == DURATION else "amount"
            family = f"batch_{self.coordinates.names[position]}"
            value = values[position] = model.variable(family, key, kind, min(low, 0), max(high, 0))
            model.require("nothing_unless_made", value >= runs * low)
            model.require("nothing_unless_made", value <= runs * high)
        return self.coordinates.outcome(values)


class EmbeddedRecipe(NamedTuple):
    """One set of collocation equations. `ties` has the variables that equal its outcome, by position."""

    key: Key
    step: DynamicStep
    ties: dict[int, Expr]

    @property
    def tied_variables(self) -> dict[int, int]:
        """The numbers of those variables."""
        return {position: next(iter(variable.terms)) for position, variable in self.ties.items()}


def dynamic_steps(instance: Instance, run: Run) -> dict[Step, DynamicStep]:
    """Gives each step that runs a process its recipe model, unless a started batch has fixed its recipe."""
    steps: dict[Step, DynamicStep] = {}
    for group, step in instance.steps_without_recipes():
        instance.recipe_models[step] = steps[step] = DynamicStep(instance, group, step, run)
    return steps


class Embedding:
    """The general-precedence model, with variables for the recipes' outcomes.

    Every batch that may be made has a recipe, or a product's batches share one."""

    def __init__(self, instance: Instance, steps: dict[Step, DynamicStep], run: Run) -> None:
        self.formulation = formulation = PrecedenceModel(instance, "general-precedence", run, Scope())
        self.model = formulation.model
        self.recipes: list[EmbeddedRecipe] = []
        self._numbers: dict[tuple[Operation, Step], int] = {}
        owners: dict[object, int] = {}
        for operation in formulation.build.operations:
            uses: list[tuple[Step, Value, Outcome[Value]]]
            uses = [(step, runs, operation.outcomes[step]) for step, runs in operation.runs_on.items()]
            uses += [(use.step, use.runs, use.outcome) for use in formulation.joint_uses.get(operation, ())]
            for path, (step, runs, outcome) in enumerate(uses):
                if step not in steps or step in operation.batch.group.own_recipe_models:
                    continue
                shared = instance.shares_recipe(step)
                number = owners.setdefault(step if shared else (operation, step), len(self.recipes))
                if number == len(self.recipes):
                    name = operation.batch.group.product if shared else operation.batch.id
                    is_one_of_several = isinstance(step, JointStep) and len(step.last.joint_steps) > 1
                    unit = f"{step.unit} {path}" if is_one_of_several else step.unit
                    self._add_recipe((name, operation.stage + 1, unit), steps[step])
                self._numbers[operation, step] = number
                self._tie(self.recipes[number], outcome, runs)

    def _add_recipe(self, key: Key, step: DynamicStep) -> None:
        ties = {}
        for position, (low, high) in step.limits.items():
            ties[position] = self.model.variable(f"recipe_{step.coordinates.names[position]}", key, "amount", low, high)
        self.recipes.append(EmbeddedRecipe(key, step, ties))

    def _tie(self, recipe: EmbeddedRecipe, batch: Outcome[Value], runs: Value) -> None:
        """The tightest linear form of `batch = runs * recipe`."""
        is_not_run = 1 - total([runs])
        for position, (low, high) in recipe.step.limits.items():
            apart = recipe.ties[position] - batch[position]
            self.model.require("batch_follows_its_recipe", apart >= is_not_run * low)
            self.model.require("batch_follows_its_recipe", apart <= is_not_run * high)

    def schedule(self, solution: Solution, recipes: list[Recipe]) -> tuple[Schedule, list[int]]:
        """The schedule with these recipes, one for each embedded; and the numbers of those that it uses."""
        schedule, used = self.formulation.schedule(solution), set()
        found = {}
        for operation, placed in self.formulation.placed.items():
            task = placed.joint or placed
            if (number := self._numbers.get((operation, task.step))) is not None:
                _, step, ties = self.recipes[number]
                values = [solution(ties.get(position, 0.0)) for position in range(len(step.coordinates))]
                values[DURATION] = recipes[number].duration
                task.recipe = recipes[number]
                task.outcome = step.coordinates.outcome(values)
                if placed.joint:
                    found[task] = task.outcome, task.recipe
                used.add(number)
        return with_recipes(schedule, found) if found else schedule, sorted(used)
