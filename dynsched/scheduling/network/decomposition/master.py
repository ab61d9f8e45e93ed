"""The restricted master problem: a schedule retimed in its sequence, with each batch on a blend of known recipes."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from dynsched.collocation.outcome import AMOUNT, COST, DURATION
from dynsched.problems.arrays import Array
from dynsched.problems.network_tasks import Mode
from dynsched.recipes.blends import add_shares, require_blend
from dynsched.recipes.sized_table import without_size
from dynsched.recipes.verified import VerifiedRecipe
from dynsched.scheduling.network.decomposition.tables import ModeTable
from dynsched.scheduling.network.instance import NetworkInstance
from dynsched.scheduling.network.models.retiming import BatchVariables, Retiming
from dynsched.scheduling.network.schedule import NetworkSchedule
from dynsched.solvers.milp.highs import solve_lp
from dynsched.solvers.milp.model import Value
from dynsched.solvers.run import Run


class RecipeDemand(NamedTuple):
    """What the master asks of one recipe, which `runs` batches share. `duration` is set if a `step` fixes it."""

    table: ModeTable
    runs: int
    outcome: Array
    prices: Array  # for all its runs together
    duration: float | None


class RestrictedMaster:
    """An LP that is solved when it is built.

    The recipes of one schedule have the same numbers in every master. Those in `fixed` are held, and not blended.
    """

    def __init__(
        self,
        instance: NetworkInstance,
        tables: Mapping[Mode, ModeTable],
        schedule: NetworkSchedule,
        run: Run,
        fixed: Mapping[int, VerifiedRecipe] | None = None,
    ) -> None:
        self._retiming = Retiming(instance, schedule)
        self._tables = tables
        self._fixed = fixed or {}
        self._numbers = _recipe_numbers(self._retiming.timed)
        users = {n: each for n, each in zip(self._numbers, self._retiming.timed, strict=True) if n is not None}
        constraints = {number: self._add_blend(number, user) for number, user in users.items()}
        self._solution = solve_lp(self._retiming.model, run.winding_up())
        self.score = self._retiming.score(self._solution)
        self.is_feasible = self._solution.values is not None
        self.demands: dict[int, RecipeDemand] = {}
        if self._solution.prices is not None:
            runs = Counter(self._numbers)
            self.demands = {n: self._demand(user, runs[n], constraints[n]) for n, user in users.items()}

    def schedule(self) -> NetworkSchedule:
        """With the recipes that are fixed."""
        recipes = {number: without_size(found.recipe) for number, found in self._fixed.items()}
        batches = zip(self._retiming.schedule(self._solution), self._numbers, strict=True)
        return [batch if number is None else replace(batch, recipe=recipes.get(number)) for batch, number in batches]

    def recipes(self) -> list[VerifiedRecipe | None]:
        """For each batch of `schedule`."""
        return [None if number is None else self._fixed.get(number) for number in self._numbers]

    def _add_blend(self, number: int, user: BatchVariables) -> dict[int, int]:
        """Gives, by position, the constraints whose duals are the prices of the coordinates."""
        model = self._retiming.model
        table = self._tables[user.batch.mode]
        duration = self._fixed_duration(user)
        if number in self._fixed:
            outcomes = table.as_rows([self._fixed[number]])
        else:
            outcomes = table.outcomes(duration)
        if duration is not None:
            outcomes[:, DURATION] = duration
        shares = add_shares(model, (number,), range(len(outcomes)), runs=1.0, most=1.0)
        return {at: require_blend(model, value, shares, outcomes[:, at]) for at, value in _outcome_of(user).items()}

    def _demand(self, user: BatchVariables, runs: int, constraints: dict[int, int]) -> RecipeDemand:
        table = self._tables[user.batch.mode]
        solution = self._solution
        assert solution.prices is not None
        outcome = table.coordinates.vector()
        prices = table.coordinates.vector()
        for position, value in _outcome_of(user).items():
            outcome[position] = solution(value)
            prices[position] = solution.prices[constraints[position]]
        return RecipeDemand(table, runs, outcome, prices, self._fixed_duration(user))

    def _fixed_duration(self, user: BatchVariables) -> float | None:
        if self._tables[user.batch.mode].step is None:
            return None
        return user.batch.end - user.batch.start


def _outcome_of(user: BatchVariables) -> dict[int, Value]:
    """The variables of the retiming that a recipe decides, by their positions in its outcome."""
    return {DURATION: user.duration, AMOUNT: user.size, COST: user.running_cost}


def _recipe_numbers(batches: list[BatchVariables]) -> list[int | None]:
    """None for a batch without a process. Batches that share a recipe have the same variables, and so one number."""
    known: dict[int, int] = {}
    return [known.setdefault(id(each.size), len(known)) if each.batch.mode.process else None for each in batches]
