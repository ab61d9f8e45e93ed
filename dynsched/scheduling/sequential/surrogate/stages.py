"""The stages of a plant whose recipe can vary, each with its curve and its nominal recipe."""

from collections.abc import Mapping
from functools import cached_property

from dynsched.problems.stages import Step
from dynsched.recipes.curves import ProcessCurve, TimeCurve
from dynsched.recipes.finder import RecipeFinder
from dynsched.recipes.nominal import Economics, nominal_point, nominal_recipe
from dynsched.recipes.recipe_models import OutcomeCurve
from dynsched.recipes.verified import VerifiedRecipe
from dynsched.scheduling.sequential.core.groups import BatchGroup, decides_amount
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.steps import discharge
from dynsched.scheduling.sequential.processes.prices import own_prices, relevant_coordinates
from dynsched.solvers.run import Run


class VariableStage:
    """One step of a product that has a `process` or a `curve`."""

    def __init__(
        self,
        instance: Instance,
        group: BatchGroup,
        step: Step,
        run: Run,
        finders: list[RecipeFinder],
        stages: Mapping[Step, "VariableStage"],
    ) -> None:
        """`finders` collects those of the plant, so that variants can start from each other. `stages` are all."""
        self._finders = finders
        self._stages = stages
        self.instance = instance
        self.group = group
        self.step = step
        self.run = run
        self.is_nominal = False  # it keeps to its nominal recipe
        self.number = next(number for number, stage in enumerate(group.route, 1) if stage.get(step.unit) is step)

    @cached_property
    def finder(self) -> RecipeFinder:
        finder = RecipeFinder.of(self.step, self.group.product, self.instance.horizon, self.run)
        finder.siblings = self._finders
        self._finders.append(finder)
        return finder

    @cached_property
    def curve(self) -> TimeCurve:
        if self.step.curve is not None:
            return TimeCurve(OutcomeCurve.of(self.step, self.instance.horizon).points)
        relevant = relevant_coordinates(self.instance, self.group, self.step)
        prices = own_prices(self.instance, self.group, relevant, self.finder.coordinates)
        return ProcessCurve(self.finder, prices, relevant)

    @cached_property
    def nominal(self) -> VerifiedRecipe:
        rule = self.run.options.nominal
        if self.step.curve is not None:
            return VerifiedRecipe(nominal_point(OutcomeCurve.of(self.step, 0.0).points, self._economics(), rule), None)
        return nominal_recipe(self.finder, self._economics(), rule)

    @property
    def key(self) -> tuple[str, int, str]:
        return self.group.product, self.number, self.step.unit

    @property
    def is_worth_keeping(self) -> bool:
        """A process whose first solves were cut short may hold guesses that are no good."""
        return "curve" in vars(self) or "nominal" in vars(self)

    def taken_over(self, run: Run) -> "VariableStage":
        """With all that it has worked out, for another method on the same plant."""
        self.run = run
        self.is_nominal = False
        if self.step.process is not None:
            self.finder.run = run
        return self

    def implement(self, duration: float, amount: float | None = None) -> VerifiedRecipe | None:
        """The real recipe for a scheduled duration. Under the method `nominal` there is only one."""
        return self.nominal if self.is_nominal else self.curve.implement(duration, amount)

    def _economics(self) -> Economics:
        product = self.instance.plant.products[self.group.product]
        step = self.step
        others = (stage for number, stage in enumerate(self.group.route, 1) if number != self.number)
        costs = product.cost + step.cost + sum(min(each.cost for each in stage.values()) for stage in others)
        overhead = step.setup + step.load + discharge(step)
        if decides_amount(self.group, step):
            return Economics(product.price, -costs, overhead)
        return Economics(0.0, product.price * self._amount_sold() - costs, overhead)

    def _amount_sold(self) -> float:
        """Of a batch, where another stage decides that: the most that its nominal recipes give."""
        amounts = []
        for step in self.group.steps():
            if not decides_amount(self.group, step):
                continue
            if step in self._stages:
                amounts.append(self._stages[step].nominal.outcome.amount)
            else:
                amounts.append(self.instance.recipe_model(self.group, step).most_amount)
        return max(amounts, default=self.instance.plant.products[self.group.product].amount)


def variable_stages(instance: Instance, run: Run) -> dict[Step, VariableStage]:
    """When replanning, a recipe that a started batch has fixed does not vary."""
    stages: dict[Step, VariableStage] = {}
    finders: list[RecipeFinder] = []
    for group in instance.groups:
        for step in group.steps():
            if step.process is None and step.curve is None:
                continue
            recipe_model = group.own_recipe_models.get(step) or instance.recipe_models.get(step)
            if step not in stages and (recipe_model is None or recipe_model.shortest < recipe_model.longest):
                stages[step] = VariableStage(instance, group, step, run, finders, stages)
    return stages
