"""One recipe for each process makes a plant with fixed recipes, which suits CP-SAT."""

from dataclasses import dataclass
from statistics import fmean

from dynsched.recipes.column_generation import ColumnGeneration
from dynsched.recipes.recipe_models import OutcomeCurve
from dynsched.recipes.verified import VerifiedRecipe
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.core.structure import is_a_job_shop, returns_to_a_unit
from dynsched.scheduling.sequential.decomposition.recovery import PrimalRecovery
from dynsched.scheduling.sequential.fixed.cp import solve_whole, suits_whole_model
from dynsched.scheduling.sequential.models.retiming import retime
from dynsched.solvers.run import Run


@dataclass(frozen=True)
class FixedRecipeParams:
    first_work: float = 3.0
    """Of CP-SAT, in its first turn."""
    growth: float = 2.0
    """Of its work after a turn that gains."""


PARAMS = FixedRecipeParams()


class FixedRecipeSearch:
    """It reaches sequences that the annealing cannot, since that places whole batches. Its bounds say nothing.

    Where only durations count, the shortest recipes lose nothing. Otherwise it is worth its time only if routes cross.
    """

    def __init__(self, recovery: PrimalRecovery, run: Run) -> None:
        self._recovery = recovery
        self._run = run
        tables = recovery.tables
        only_durations = bool(tables.users) and not any(columns.relevant for columns in tables.users)
        self._is_exact = only_durations and not tables.instance.is_coupled
        routes_cross = is_a_job_shop(tables.instance) or returns_to_a_unit(tables.instance)
        self._applies = bool(tables.users) and (self._is_exact or routes_cross) and suits_whole_model(tables.instance)
        self._work = PARAMS.first_work
        self._solved_at: int | None = None  # the tables' effort when the plant was solved to the end

    def take_turn(self) -> None:
        state, tables = self._recovery.state, self._recovery.tables
        effort = tables.effort()
        if not self._applies or effort == self._solved_at:
            return
        chosen = {columns: self._recipe_for(columns) for columns in tables.users}
        recipe_models = {
            step: OutcomeCurve([chosen[each].outcome], chosen[each].recipe) for step, each in tables.of.items()
        }
        blank = Incumbent(self._run, state.instance.plant.maximizes, state.incumbent.gap)
        surrogate = SequentialState(state.instance.with_recipe_models(recipe_models), blank, verify=False)
        with state.incumbent.working_on("searching by constraint programming"):
            if state.best is not None:
                surrogate.offer(retime(surrogate.objective().at(state.score), state.best, self._run))
            last = solve_whole(surrogate, self._run, self._work, self._run.threads)
        if surrogate.closed or last.infeasible:
            self._solved_at = effort
        if self._recovery.recover(surrogate.best):
            self._work *= PARAMS.growth

    def _recipe_for(self, columns: ColumnGeneration) -> VerifiedRecipe:
        """The shortest, or the shortest that yields the mean of the best schedule's batches."""
        recipes, tables = columns.blend().recipes, self._recovery.tables
        runs = (task for batch in self._recovery.state.best or () for task in batch.runs)
        amounts = [task.outcome.amount for task in runs if tables.of.get(task.step) is columns]
        if self._is_exact or not amounts:
            return recipes[0]
        enough = (each for each in recipes if each.outcome.amount >= fmean(amounts) * (1 - 1e-9))
        return min(enough, key=lambda each: each.outcome.duration, default=recipes[-1])
