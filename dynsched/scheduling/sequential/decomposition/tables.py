"""The recipe tables of a plant's processes: a first recipe for each, then a coarse survey of their durations."""

import math
import threading
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import cycle

import numpy as np

from dynsched.collocation.outcome import AMOUNT, DURATION
from dynsched.problems.arrays import Array
from dynsched.problems.flat import FlatProcess
from dynsched.problems.stages import Step
from dynsched.recipes.blends import RecipeBlend
from dynsched.recipes.column_generation import ColumnGeneration
from dynsched.recipes.recipe_models import OutcomeCurve
from dynsched.recipes.table import RecipeTable, first_recipes
from dynsched.recipes.verified import NoRecipeError, VerifiedRecipe
from dynsched.scheduling.sequential.core.chains import JointStep, own_process
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.objectives import LinearObjective
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.core.steps import longest_wait
from dynsched.scheduling.sequential.decomposition.separable import Reference, separable
from dynsched.scheduling.sequential.models.capacity.model import LoadModel
from dynsched.scheduling.sequential.processes.prices import (
    own_prices,
    price_levels,
    prices_at_level,
    relevant_coordinates,
)
from dynsched.solvers.background import in_parallel
from dynsched.solvers.milp.highs import solve_lp
from dynsched.solvers.run import Run


@dataclass(frozen=True)
class SurveyParams:
    """Tolerances are shares of a recipe's turnover. The schedule's own prices refine the table further."""

    tolerance: float = 0.01
    level_tolerance: float = 0.08
    """At the other prices of the amount, which count only where a demand binds."""
    recipes_per_pass: int = 2
    rounds_at_shadow_prices: int = 3
    """In one pass, for coupled stages."""
    passes_for_prices: int = 1
    """After these, the tables tell well enough what time is worth."""
    yield_factors: tuple[float, ...] = (1.05, 1.1, 1.2)
    """In turn, on the yield of coupled stages in the heuristics. An order's whole batches may each need more."""
    most_solves: int = 20
    """For each table and mesh, so that a process which is not convex cannot keep the survey going."""


PARAMS = SurveyParams()


class PlantTables:
    """Steps with the same process and parameters share a table."""

    def __init__(self, state: SequentialState, run: Run) -> None:
        self.instance = state.instance
        self.run = run
        self._incumbent = state.incumbent
        self.of: dict[Step, ColumnGeneration] = {}
        self.users: dict[ColumnGeneration, list[tuple[BatchGroup, Step]]] = {}
        self._surveying = threading.RLock()
        self._passes = 0
        self._yield_factors = cycle(PARAMS.yield_factors)
        self._steady: dict[ColumnGeneration, VerifiedRecipe | None] = {}
        self._lengthened: set[ColumnGeneration] = set()
        for users in _users_by_process(self.instance):
            group, step = users[0]
            assert step.process is not None
            label = f'process "{step.process_name}" as {group.product} runs it on {step.unit}'
            table = RecipeTable(step.process, label, self.instance.horizon, run, state.replays)
            relevant = sorted({position for user in users for position in relevant_coordinates(self.instance, *user)})
            columns = ColumnGeneration(table, relevant, own_prices(self.instance, group, relevant, table.coordinates))
            self.users[columns] = users
            self.of |= {step: columns for _, step in users}

    def find_first_recipes(self) -> None:
        if not self.of:
            return
        names = ", ".join(sorted({f'"{step.process_name}"' for step in self.of}))
        with self._incumbent.working_on(f"finding first recipes for {names}"):
            first_recipes([(columns.table, columns.prices) for columns in self.users], self.run)
            for columns in (each for each in self.users if not each.table.recipes):
                table = columns.table
                text = f"No recipe was found for {table.label}: {table.failure}"
                raise NoRecipeError(text, _to_blame(*self.users[columns][0]), table.is_faulty)

    def go_on_under(self, run: Run) -> None:
        self.run = run
        for columns in self.users:
            columns.table.run = run

    def with_first_recipes(self) -> Instance | None:
        """The instance with one recipe for each process: a steady one until its table has any.

        None if one is lacking.
        """
        firsts = {}
        for columns in self.users:
            table = columns.table
            if not table.recipes and columns not in self._steady:
                self._steady[columns] = table.screened_recipe(columns.prices)
            if (first := table.recipes[0] if table.recipes else self._steady[columns]) is None:
                return None
            firsts[columns] = first
        return self._with_recipes(firsts)

    def with_priced_recipes(self) -> Instance | None:
        """The same with the recipe that lies nearest to what the units' loads ask for. None if they have no prices."""
        if (priced := self._at_shadow_prices()) is None:
            return None
        nearest = {}
        for columns, (wanted, _, _, known) in priced.items():
            distances = np.abs(known - wanted) / np.maximum(np.abs(known).max(axis=0), 1e-12)
            nearest[columns] = columns.table.recipes[
                int(distances[:, [DURATION, *columns.relevant]].sum(axis=1).argmin())
            ]
        return self._with_recipes(nearest)

    def _with_recipes(self, chosen: Mapping[ColumnGeneration, VerifiedRecipe]) -> Instance:
        recipe_models: dict[Step, OutcomeCurve] = {}
        references: dict[Step, Reference] = {}
        for columns, each in chosen.items():
            steps = [step for _, step in self.users[columns]]
            recipe_models |= {step: OutcomeCurve([each.outcome], each.recipe) for step in steps}
            # The longest path counts as the most used, so that every path fits the time that it is given.
            reference = Reference(each.outcome, columns.prices, each.outcome.duration, np.array([each.outcome]))
            references |= dict.fromkeys(steps, reference)
        return separable(self.instance.with_recipe_models(recipe_models), references, is_flexible=False)

    def for_heuristics(self, is_flexible: bool) -> Instance:
        """As `blended`, but coupled stages each have a recipe model of their own."""
        instance = self.blended()
        if not instance.is_coupled:
            return instance
        priced = self._at_shadow_prices() or {}
        references: dict[Step, Reference] = {}
        for columns, users in self.users.items():
            known = columns.outcomes()
            usual = columns.coordinates.outcome(known[np.argmax(known @ columns.prices)].tolist())
            reference = priced.get(columns) or Reference(usual, columns.prices, 0.0, known)
            if is_flexible and any(instance.needs_amount(group.product) for group, _ in users):
                reference = _yielding_more(reference, next(self._yield_factors))
            references |= {step: reference for _, step in users}
        return separable(instance, references, is_flexible)

    def blended(self) -> Instance:
        """The instance in which each process offers the blends of its recipes so far."""
        blends = {columns: columns.blend() for columns in self.users}
        return self.instance.with_recipe_models({step: blends[columns] for step, columns in self.of.items()})

    def survey(self) -> bool:
        """Add a few recipes to each table, where they may gain most. False once the tables are close enough."""
        with self._surveying, self._incumbent.working_on("surveying recipes of other durations"):
            instance, before = self.blended(), self.effort()
            surveyed = list(self.users)
            if instance.is_coupled and self._at_shadow_prices() is not None:
                # One price of time for several stages mostly asks for recipes that no schedule wants.
                surveyed = [each for each in surveyed if not (each.coordinates.durations and each.has_expensive_solves)]
            in_parallel([partial(self._survey, instance, columns) for columns in surveyed], self.run)
            if instance.is_coupled:
                self._add_at_shadow_prices()
            self._passes += 1
            return self.effort() > before

    def _add_at_shadow_prices(self) -> None:
        """One price of time cannot tell which of the coupled stages the plant is short of."""
        for _ in range(PARAMS.rounds_at_shadow_prices):
            wanted = [
                partial(columns.add, each.prices)
                for columns, each in (self._at_shadow_prices() or {}).items()
                if columns.solves < PARAMS.most_solves
                and columns.possible_gain(each.prices) > PARAMS.tolerance * columns.turnover(each.prices)
            ]
            if not wanted:
                return
            in_parallel(wanted, self.run)

    def shadow_prices(self) -> dict[ColumnGeneration, tuple[Array, float]] | None:
        """For each table, what the units' loads would pay for more of each outcome, and how many runs they take."""
        with self._surveying:
            while self._passes < PARAMS.passes_for_prices:
                self.survey()
        if (references := self._at_shadow_prices()) is None:
            return None
        return {columns: (each.prices, each.runs) for columns, each in references.items()}

    def _at_shadow_prices(self) -> dict[ColumnGeneration, Reference] | None:
        instance = self.blended()
        loads = LoadModel(instance)
        objective = LinearObjective(instance).at(self._incumbent.score)
        loads.model.objective = objective.linear(loads.totals)
        solution = solve_lp(loads.model, self.run)
        if solution.values is None:
            return None
        priced = {}
        for columns, users in self.users.items():
            blend = instance.recipe_models[users[0][1]]
            assert isinstance(blend, RecipeBlend)
            runs = {key: solution(use.runs) for key, use in blend.uses.items()}
            key = max(runs, key=runs.__getitem__, default=None)
            prices = columns.prices if key is None else blend.priced(key, solution)
            if not prices[columns.relevant].any():
                prices = columns.prices
            known = columns.outcomes()
            outcome = known[np.argmax(known @ prices)]
            if key is not None and runs[key] > 1e-6:
                outcome = np.array(blend.uses[key].outcome.map(solution)) / runs[key]
            priced[columns] = Reference(
                columns.coordinates.outcome(outcome.tolist()), prices, sum(runs.values()), known
            )
        return priced

    def effort(self) -> int:
        """What the recipes so far have cost: their number, each counted by its process's states."""
        return sum(len(columns.table.recipes) * len(columns.table.process.states) for columns in self.users)

    def _survey(self, instance: Instance, columns: ColumnGeneration) -> None:
        for _ in range(PARAMS.recipes_per_pass):
            if (prices := self._next_prices(instance, columns)) is None:
                self._add_longest(columns)
                return
            columns.add(prices)

    def _next_prices(self, instance: Instance, columns: ColumnGeneration) -> Array | None:
        """Those at which the table may fall shortest. The usual price of the amount goes first."""
        if not columns.relevant or columns.solves >= PARAMS.most_solves:
            return None
        blend = columns.blend()
        levels = {level for group, _ in self.users[columns] for level in price_levels(instance, group)}
        for level in sorted(levels if AMOUNT in columns.relevant else {1.0}, key=lambda level: abs(math.log(level))):
            at_level = prices_at_level(columns.prices, blend, level)
            candidates = columns.time_prices(at_level)
            tolerance = PARAMS.level_tolerance
            if level == 1.0:
                candidates = [*candidates, columns.prices_for_shortest(at_level)]
                tolerance = PARAMS.tolerance
            gains = [columns.possible_gain(prices) for prices in candidates]
            if max(gains) > tolerance * columns.turnover(at_level):
                return candidates[gains.index(max(gains))]
        return None

    def _add_longest(self, columns: ColumnGeneration) -> None:
        """A batch that may not wait has to be processed for longer than is best."""
        table = columns.table
        if columns in self._lengthened or columns.blend().longest >= table.longest * (1 - 1e-6):
            return
        if all(
            longest_wait(step) >= self.instance.horizon
            for group, own in self.users[columns]
            for step in _tasks_of(group, own)
        ):
            return
        # Such a recipe is slow to find and needs a finer mesh. A schedule's prices will ask for it if it is of use.
        if columns.has_expensive_solves and math.isfinite(self._incumbent.score):
            return
        self._lengthened.add(columns)
        time_price = columns.turnover(columns.prices) / table.longest
        columns.add(columns.prices + columns.coordinates.only(DURATION, 3 * time_price - columns.prices[DURATION]))


def _yielding_more(reference: Reference, factor: float) -> Reference:
    """At the shortest known recipe that yields so many times as much, if there is one."""
    enough = reference.known[reference.known[:, AMOUNT] >= factor * reference.outcome.amount]
    if not len(enough):
        return reference
    shortest = enough[np.argmin(enough[:, DURATION])]
    return reference._replace(outcome=reference.outcome.coordinates.outcome(shortest.tolist()))


def _tasks_of(group: BatchGroup, step: Step) -> list[Step]:
    """The steps on which a process runs."""
    if not isinstance(step, JointStep):
        return [step]
    return [each for number in step.last.chain for each in group.route[number].values()]


def _to_blame(group: BatchGroup, step: Step) -> FlatProcess:
    """The process to do without. Of a path through a chain, it is one for which the plant has an alternative.

    The rest of a running batch has one too: the recipe that is known for it.
    """
    for path in (each for each in group.paths if each.joint is step):
        if rest := group.rests.get(path.stages[0]):
            return rest.process
        avoidable = (steps for number, steps in zip(*path[1:], strict=True) if len(steps) < len(group.route[number]))
        return own_process(next(avoidable, path.steps[-1])[0])
    return own_process(step)


def _users_by_process(instance: Instance) -> list[list[tuple[BatchGroup, Step]]]:
    users: dict[str, list[tuple[BatchGroup, Step]]] = defaultdict(list)
    for group, step in instance.steps_without_recipes():
        assert step.process is not None
        users[step.process.digest].append((group, step))
    return list(users.values())
