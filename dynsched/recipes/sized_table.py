"""A recipe table for a process whose batch size is a decision. The size is the amount of each recipe's outcome."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from dynsched.collocation.optimiser import RecipeOptimiser
from dynsched.collocation.outcome import AMOUNT, COST, DURATION, ByCoordinate
from dynsched.problems.arrays import Array
from dynsched.problems.flat import FlatVariable
from dynsched.problems.network_tasks import SIZE, Mode
from dynsched.problems.schedules import Recipe
from dynsched.recipes.fine_mesh import FineMesh
from dynsched.recipes.table import RecipeTable
from dynsched.recipes.verified import VerifiedRecipe
from dynsched.solvers.run import Run
from dynsched.verification.recipes import Replays

# The prices that ask for each extreme.
QUICKEST = {"duration": -1.0}
SLOWEST = {"duration": 1.0}
LARGEST = {"amount": 1.0}
SMALLEST = {"amount": -1.0}
CHEAPEST = {"cost": -1.0}


@dataclass(frozen=True)
class SizingParams:
    least_fill: float = 0.01
    """No process runs below this share of its largest size, because models divide by the size."""
    inside: float = 1e-4
    """Of the largest size: how far to stay from a limit that the dynamics set, where the cost is steep."""
    fullness: float = 10.0
    """For the first recipe, a full batch is worth this many times the longest duration.

    So it is the quickest full one.
    """
    longer_durations: int = 3
    """Surveyed beyond that of the quickest full batch. A schedule's prices ask for those between."""
    shortest_tolerance: float = 1e-5
    """Of the duration: where no schedule fits, the controls are refined while a halving saves this much."""
    at_the_end: float = 1e-8
    """Of the largest size: a limit this near to an end of the range of sizes is moved onto it."""
    same_recipe: float = 1e-9
    """Durations and sizes that differ by less, relative, are those of one recipe but for an LP's rounding."""


PARAMS = SizingParams()


class SizedTable:
    """The recipes of one task's process on one unit, asked for by duration and size.

    `relevant` has the positions of the coordinates that a schedule depends on besides the duration. Durations that
    differ by less than `same_duration` are one.
    """

    def __init__(
        self, mode: Mode, horizon: float, run: Run, replays: Replays, *, counts_cost: bool, same_duration: float
    ) -> None:
        assert mode.process is not None
        self.largest = mode.largest
        self.smallest = max(mode.smallest, PARAMS.least_fill * mode.largest)
        size = FlatVariable(low=self.smallest, high=self.largest, guess=(self.smallest + self.largest) / 2)
        process = replace(mode.process, decisions={**mode.process.decisions, SIZE: size}, amount=SIZE)
        label = f'process "{mode.process_name}" as {mode.task} runs it on {mode.unit}'
        self.table = RecipeTable(process, label, horizon, run, replays)
        self.coordinates = self.table.coordinates
        self.cost_matters = counts_cost and process.cost is not None
        self.relevant = [AMOUNT, COST] if self.cost_matters else [AMOUNT]
        first_prices = {"duration": -1 / self.table.longest, "amount": PARAMS.fullness / self.largest}
        self.first_prices = self.coordinates.vector(first_prices)
        self.refinements = 0  # how often its mesh has become finer
        self._same_duration = same_duration
        self._fine: FineMesh | None = None
        self._is_refined_for_the_shortest = False
        self._from_fine_mesh: list[VerifiedRecipe] = []
        self._cheapest: dict[tuple[float, float], VerifiedRecipe | None] = {}  # on the present mesh

    @property
    def recipes(self) -> list[VerifiedRecipe]:
        return [*self.table.recipes, *self._from_fine_mesh]

    @property
    def has_free_controls(self) -> bool:
        """Their intervals can be refined."""
        is_free = any(control.moves is None for control in self.table.process.controls.values())
        return is_free and not self._has_fixed_mesh

    @property
    def largest_cost(self) -> float:
        return float(np.abs(self.outcomes()[:, COST]).max())

    def outcomes(self, duration: float | None = None) -> Array:
        """A row for each recipe, or for each of one duration."""
        outcomes = self.as_rows(self.recipes)
        if duration is None:
            return outcomes
        of_duration: Array = outcomes[np.abs(outcomes[:, DURATION] - duration) <= self._same_duration]
        return of_duration

    def as_rows(self, recipes: list[VerifiedRecipe]) -> Array:
        """Their outcomes, in which a coordinate that is not relevant is 0."""
        outcomes = np.reshape([each.outcome for each in recipes], (-1, len(self.coordinates)))
        return np.where(self.coordinates.mask([DURATION, *self.relevant]), outcomes, 0.0)

    def best(self, prices: ByCoordinate, duration: float | None = None) -> VerifiedRecipe | None:
        """Add the recipe that is worth most at these prices, perhaps among those of one duration."""
        lasting = self._lasting(duration)
        return self._solve(prices, lasting, lasting)

    def cheapest(self, duration: float, size: float) -> VerifiedRecipe | None:
        """The recipe of just this duration and size, if one is found."""
        key = round(duration, 10), round(size / self.largest, 10)
        if key not in self._cheapest:
            exactly = self._lasting(duration) | {"amount": min(max(size, self.smallest), self.largest)}
            self._cheapest[key] = self._solve(CHEAPEST, exactly, exactly)
        return self._cheapest[key]

    def matching(self, blend: Array) -> VerifiedRecipe | None:
        """A recipe that is as good as this blend of recipes: a known one, or else the cheapest."""
        outcomes = self.outcomes()
        excess = (outcomes - blend) / np.maximum(np.abs(outcomes).max(axis=0), 1e-12)
        excess[:, [DURATION, AMOUNT]] = np.abs(excess[:, [DURATION, AMOUNT]])
        worst = excess[:, [DURATION, *self.relevant]].max(axis=1)
        if worst.min() <= PARAMS.same_recipe:
            return self.recipes[int(worst.argmin())]
        return self.cheapest(float(blend[DURATION]), float(blend[AMOUNT]))

    def substitutes(self, duration: float, size: float, *, same_duration: bool) -> Iterator[VerifiedRecipe]:
        """For a duration and a size that no recipe has: a smaller batch, a longer, a larger, and then a shorter one."""
        lasting = self._lasting(duration)
        sized = {"amount": self.snapped(size)}
        both = lasting | sized
        smaller = (LARGEST, lasting, both)
        larger = (SMALLEST, both, lasting)
        longer = (QUICKEST, both, sized)
        shorter = (SLOWEST, sized, both)
        requests = [smaller, larger] if same_duration else [smaller, longer, larger, shorter]
        for prices, low, high in requests:
            if found := self._solve(prices, low, high):
                yield found

    def add_extreme_sizes(self, duration: float) -> None:
        """Add the largest and the smallest batch of a duration."""
        for prices in (LARGEST, SMALLEST):
            self.best(prices, duration)

    def survey(self) -> None:
        """Add a few recipes across the durations and sizes, the most useful first."""
        table = self.table
        if not table.recipes:
            return
        full = table.recipes[0].outcome.duration
        spaced = np.geomspace(max(full, self._same_duration), table.longest, PARAMS.longer_durations + 1)
        _, *between, longest = spaced.tolist()
        for duration in dict.fromkeys([longest, *between, full]):
            self._survey_sizes(duration)
        quickest = self.best(QUICKEST)
        if quickest is None or quickest.outcome.duration >= full - self._same_duration:
            return
        self._survey_sizes((quickest.outcome.duration + full) / 2)
        if quickest.outcome.duration <= table.shortest * (1 + PARAMS.inside):  # so its size was arbitrary
            self.best(LARGEST, table.shortest)

    def refine_controls(self, prices: Array, duration: float | None, worth: float) -> float:
        """What finer controls gain at these prices. They are kept if that is more than `worth`."""
        lasting = self._lasting(duration)
        gain = self.table.refine_controls(prices, lasting, lasting, worth=worth)
        if gain > worth:
            self._note_finer_mesh()
        return gain

    def drop_margins(self) -> None:
        """From now on, a recipe that passes a limit gets a finer mesh, which costs less profit than backing off."""
        if not self._has_fixed_mesh and not self._is_refined_for_the_shortest:
            self._use(FineMesh(self.table))

    def refine_for_the_shortest(self) -> None:
        """Refine the mesh for the quickest full batch, as a horizon may only just fit."""
        if self._has_fixed_mesh or not self.table.recipes:
            return
        full = self.snapped(float(self.outcomes()[:, AMOUNT].max()))
        low = {"duration": self.table.shortest, "amount": full}
        high = {"duration": self.table.longest}
        fine = FineMesh(self.table)
        fine.refine_for(QUICKEST, low, high, PARAMS.shortest_tolerance)
        self._use(fine)
        self._is_refined_for_the_shortest = True

    def optimiser_for_cuts(self) -> RecipeOptimiser:
        """On the finest mesh that works, with the process's own limits."""
        if self._fine is None or self._fine.has_failed:
            return self.table.optimiser_for_cuts()
        return self._fine.optimiser.fork()

    def snapped(self, size: float) -> float:
        """For use as a limit: Ipopt can crash on a range that is only a rounding error wide, but not on a point."""
        for end in (self.smallest, self.largest):
            if abs(size - end) <= PARAMS.at_the_end * self.largest:
                return end
        return size

    @property
    def _has_fixed_mesh(self) -> bool:
        return self.table.run.options.elements is not None

    def _use(self, fine: FineMesh) -> None:
        self._fine = fine
        self._note_finer_mesh()
        self.best(self.first_prices)

    def _note_finer_mesh(self) -> None:
        self.refinements += 1
        self._cheapest.clear()

    def _solve(
        self, prices: ByCoordinate, low: Mapping[str, float], high: Mapping[str, float]
    ) -> VerifiedRecipe | None:
        if self._fine is not None and not self._fine.has_failed:
            within_horizon = {"duration": self.table.longest, **high}
            if found := self._fine.best(prices, low, within_horizon):
                self._from_fine_mesh.append(found)
            if not self._fine.has_failed:
                return found
        return self.table.add_best(prices, low, high)

    def _lasting(self, duration: float | None) -> dict[str, float]:
        """The limit of one duration, without the rounding of an LP."""
        if duration is None:
            return {}
        return {"duration": min(max(duration, self.table.shortest), self.table.longest)}

    def _survey_sizes(self, duration: float) -> None:
        """Asking for the largest size first spares Ipopt the sizes that cannot be run, of which it is a poor judge."""
        if (found := self.best(LARGEST, duration)) is None:
            return
        largest, margin = self.largest, PARAMS.inside * self.largest
        if found.outcome.amount < largest - margin:
            largest = found.outcome.amount - margin
        self.cheapest(duration, largest)
        if largest - self.smallest <= margin:
            return
        if self.cheapest(duration, self.smallest) is None:
            self.best(SMALLEST, duration)
        if self.cost_matters:
            self.cheapest(duration, (self.smallest + largest) / 2)


def without_size(recipe: Recipe | None) -> Recipe | None:
    """In a result, the size belongs to the batch."""
    if recipe is None:
        return None
    return recipe.replace(decisions={name: value for name, value in recipe.decisions.items() if name != SIZE})
