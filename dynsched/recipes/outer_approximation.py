"""The recipe hull: an outer approximation, by cuts, of all the outcomes that a process can have.

For any prices of the outcome's coordinates, one small control problem gives the most that a recipe is worth. That is
the pricing problem. No recipe is worth more, whether or not the recipes form a convex set, so every batch obeys the
cut `prices . outcome <= worth`.

A cut is valid only if its pricing problem was solved globally. So the outcome of every known recipe is kept. A cut that
one of them violates came from a local optimum and is relaxed, and no later cut may exclude any of them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from dynsched.collocation.batch_nlp import BatchObjective, Optimum
from dynsched.collocation.optimiser import RecipeOptimiser
from dynsched.collocation.outcome import AMOUNT, DURATION, Outcome
from dynsched.collocation.refinement.acceptance import UntilAccepted
from dynsched.problems.arrays import Array
from dynsched.recipes.recipe_models import add_up, share_out
from dynsched.solvers.milp.model import Key, LinearModel, Solution, Value, total
from dynsched.verification.replay import Replay


@dataclass(frozen=True)
class HullParams:
    surprising_lead: float = 0.05
    """Of a coordinate's scale. An optimum this far beyond all known ones may be a false root of a coarse mesh."""
    credible_error: float = 1e-2
    """Between the states of such an optimum and of its replay. A false root is off by far more."""
    most_refinements: int = 3
    """Of the mesh, to confirm such an optimum."""
    noticeable_repair: float = 1e-4
    """Of the duration's scale. A cut that is relaxed by less, as by a mesh's error, leaves the bounds standing."""
    inside: float = 1e-6
    """Of the scales. An outcome that is this near to a part lies in it, as Ipopt meets limits no better."""
    rounding: float = 1e-9
    """Relative. Smaller prices and distances count as zero."""


PARAMS = HullParams()


class Cut(NamedTuple):
    """`prices . outcome <= worth`."""

    prices: Array
    worth: float


@dataclass(eq=False)
class HullPart:
    """The recipes within a box of outcomes. Two parts enclose a non-convex set more tightly than one."""

    low: Array
    high: Array
    cuts: list[Cut] = field(default_factory=list)


class PricedUse(NamedTuple):
    """Runs that a solved LP has taken from a part: one run's outcome, and what the LP would pay for more of it."""

    part: HullPart
    runs: float
    outcome: Array
    prices: Array


class _PartUse(NamedTuple):
    """Where a model has taken runs from a part. `cuts` has each cut's prices by the number of its constraint."""

    part: HullPart
    runs: Value
    outcome: Outcome[Value]
    cuts: dict[int, Array]


class RecipeHull:
    """A `RecipeModel` for a process. Besides the duration, it models the coordinates at the positions in `relevant`."""

    def __init__(self, optimiser: RecipeOptimiser, relevant: list[int], longest: float) -> None:
        self.optimiser = optimiser
        self.relevant = relevant
        self.coordinates = optimiser.coordinates
        low = self.coordinates.vector({"duration": optimiser.process.duration.low}, -math.inf)
        high = self.coordinates.vector({"duration": longest}, math.inf)
        self.parts = [HullPart(low, high)]
        self.optima: list[Optimum] = []  # of the pricing problems, as warm starts
        self.known_outcomes: Array = np.empty((0, len(self.coordinates)))  # of those, and of all other known recipes
        self.amount_has_drawbacks = False  # it takes time or money in other stages, so a plant may want less of it
        self.usual: Optimum | None = None  # the recipe of a first schedule
        self.revisions = 0  # how often a cut has been relaxed. Bounds from before then are invalid
        self._taken_from_table = 0
        self._uses: WeakKeyDictionary[LinearModel, list[_PartUse]] = WeakKeyDictionary()

    # As a recipe model

    @property
    def shortest(self) -> float:
        return float(min(part.low[DURATION] for part in self.parts))

    @property
    def longest(self) -> float:
        return float(max(part.high[DURATION] for part in self.parts))

    @property
    def most_amount(self) -> float:
        return 2 * float(self.known_outcomes[:, AMOUNT].max())

    def typical(self, duration: float | None = None) -> Outcome[float]:
        optimum = self.usual if duration is None else self.nearest_in_duration(duration)
        assert optimum is not None
        return self.coordinates.outcome(optimum.outcome.tolist())

    def add_to(self, model: LinearModel, key: Key, runs: Value, near: Outcome[float] | None = None) -> Outcome[Value]:
        parts = self.parts if near is None else [self.part_at(near)]
        shares = share_out(model, key, runs, len(parts))
        return add_up([self._add_part(model, (*key, n), shares[n], part) for n, part in enumerate(parts)])

    def _add_part(self, model: LinearModel, key: Key, runs: Value, part: HullPart) -> Outcome[Value]:
        """The cuts scale with the number of runs, which makes one set of them serve a batch or a campaign."""
        _, most_runs = model.extent(runs)
        scale = self.scale.tolist()  # so that the LP's tolerances suit any units
        values: list[Value] = [0.0] * len(self.coordinates)
        values[DURATION] = model.variable("duration", key, "time", 0, float(part.high[DURATION]) * most_runs)
        for position in self.relevant:
            family = "yield" if position == AMOUNT else f"process_{self.coordinates.names[position]}"
            values[position] = model.variable(family, key, "amount", -math.inf, math.inf) * scale[position]

        along = self.coordinates.only(DURATION)
        cuts = {}
        for prices, worth in (Cut(along, part.high[DURATION]), Cut(-along, -part.low[DURATION]), *part.cuts):
            terms = [value * price for value, price in zip(values, prices.tolist(), strict=True)]
            if (number := model.require("recipe_hull", total([*terms, runs * -worth]) <= 0)) is not None:
                cuts[number] = prices
        if most_runs > 0 and AMOUNT in self.relevant:
            least = float(self.known_outcomes[:, AMOUNT].min(initial=0.0))
            model.require("recipe_hull", total((values[AMOUNT], runs * -least)) * (1 / scale[AMOUNT]) >= 0)
        outcome = self.coordinates.outcome(values)
        self._uses.setdefault(model, []).append(_PartUse(part, runs, outcome, cuts))
        return outcome

    def priced_uses(self, model: LinearModel, solution: Solution) -> list[PricedUse]:
        """Wherever a solved LP takes runs from this hull."""
        assert solution.prices is not None
        priced = []
        for use in self._uses.get(model, ()):
            if (runs := solution(use.runs)) <= PARAMS.inside:
                continue
            prices = self.coordinates.vector()
            for number, normal in use.cuts.items():
                prices += solution.prices[number] * normal
            priced.append(PricedUse(use.part, runs, np.array(use.outcome.map(solution)) / runs, prices))
        return priced

    # What is known

    @property
    def scale(self) -> Array:
        """The magnitude of each coordinate."""
        largest: Array = np.abs(self._optimal_outcomes()).max(axis=0)
        return np.maximum(largest, 1e-12)

    @property
    def size(self) -> int:
        """The number of cuts. It grows whenever the hull is made tighter."""
        return sum(len(part.cuts) for part in self.parts)

    def nearest(self, outcome: ArrayLike, measured_in: list[int] | None = None) -> Optimum:
        """The optimum that is nearest in the duration and the relevant coordinates, or in those given."""
        distances = np.abs(self._optimal_outcomes() - np.asarray(outcome)) / self.scale
        positions = measured_in or [DURATION, *self.relevant]
        return self.optima[int(distances[:, positions].sum(axis=1).argmin())]

    def nearest_in_duration(self, duration: float) -> Optimum:
        return self.nearest(self.coordinates.only(DURATION, duration), measured_in=[DURATION])

    def part_at(self, outcome: ArrayLike) -> HullPart:
        return min(self.parts, key=lambda part: float(self._distance(part, outcome)))

    def optima_in(self, part: HullPart) -> list[Optimum]:
        if len(self.parts) == 1:
            return list(self.optima)
        return [each for each in self.optima if self._distance(part, each.outcome) <= PARAMS.inside]

    def best_known(self, prices: Array, part: HullPart) -> Optimum | None:
        """The warm start for a pricing problem."""
        return max(self.optima_in(part), key=lambda each: float(prices @ each.outcome), default=None)

    def known_outcomes_in(self, part: HullPart) -> Array:
        inside: Array = self.known_outcomes[self._distance(part, self.known_outcomes) <= PARAMS.inside]
        return inside

    def _optimal_outcomes(self) -> Array:
        return np.array([each.outcome for each in self.optima])

    def _distance(self, part: HullPart, outcomes: ArrayLike) -> Array:
        """Of an outcome, or of each row of them, from a part's box."""
        given = np.asarray(outcomes)
        outside = np.maximum(np.maximum(part.low - given, given - part.high), 0)
        distances: Array = (outside / self.scale).sum(axis=-1)
        return distances

    # The pricing problem

    def solve_pricing(
        self, prices: Array, low: Array, high: Array, start: Optimum | None = None, starts: int = 1
    ) -> Optimum | None:
        """The optimum, or a screened recipe that beats it. Raises `StoppedError` if the search was cut short."""
        search = self.optimiser.search
        objective = BatchObjective.of(self.coordinates, prices, low, high)
        found = self._credible_optimum(objective, start, starts)
        search.run.check()
        screened = search.screened_recipe(objective, found)
        search.run.check()
        return found if screened is None else search.as_optimum(screened)

    def _credible_optimum(self, objective: BatchObjective, start: Optimum | None, starts: int) -> Optimum | None:
        """An optimum far beyond the known ones has to pass its replay."""
        optimiser = self.optimiser
        found = optimiser.best_for(objective, start, starts)
        if found is None or not self._is_surprising(found):
            return found

        def is_credible(optimum: Optimum, simulated: Replay) -> bool:
            is_accurate = simulated.error is not None and simulated.error < PARAMS.credible_error
            return is_accurate or not self._is_surprising(optimum)

        refinement = UntilAccepted(
            optimiser.search,
            optimiser.replay,
            solve=lambda _: optimiser.best_for(objective, start, starts),
            accepts=is_credible,
            most_refinements=PARAMS.most_refinements,
        )
        found = refinement.run(found)
        return found if refinement.accepted else None

    def _is_surprising(self, found: Optimum) -> bool:
        better = self.coordinates.better
        leads = (found.outcome * better - (self._optimal_outcomes() * better).max(axis=0)) / self.scale
        return bool((leads[self.relevant] > PARAMS.surprising_lead).any())

    # Adding and repairing cuts

    def add_cut_at(self, prices: Array, part: HullPart | None = None, starts: int = 1) -> Optimum | None:
        """Solve the pricing problem at these prices, and add its recipe and its cut."""
        part = part or self.parts[0]
        found = self.solve_pricing(prices, part.low, part.high, self.best_known(prices, part), starts)
        if found is not None:
            self.add_cut(prices, found, part)
        return found

    def add_cut(self, prices: Array, found: Optimum, part: HullPart | None = None) -> None:
        """Add the best recipe at these prices, and its cut."""
        part = part or self.parts[0]
        self.add(found)
        worth = float((self.known_outcomes_in(part) @ prices).max(initial=float(prices @ found.outcome)))
        terms = np.abs(prices * self.scale)
        size = terms.max() / self.scale[DURATION]  # so that a violation of the cut reads as a time
        prices = np.where(terms < PARAMS.rounding * terms.max(), 0.0, prices)
        part.cuts = [*part.cuts, Cut(prices / size, worth / size)]

    def add(self, optimum: Optimum) -> None:
        """Add a recipe without a cut."""
        self.optima.append(optimum)
        self.add_outcome(optimum.outcome)

    def add_outcome(self, outcome: Array) -> float:
        """Keep a real recipe's outcome, and repair the cuts that it violates. Gives the largest violation, relative."""
        self.known_outcomes = np.vstack([self.known_outcomes, outcome])
        if not self.optima:
            return 0.0
        nearest = self.part_at(outcome)
        violation = float(self._distance(nearest, outcome))
        nearest.low[:] = np.minimum(nearest.low, outcome)
        nearest.high[:] = np.maximum(nearest.high, outcome)
        for part in self.parts:
            if self._distance(part, outcome) <= PARAMS.rounding:
                violation = max(violation, _repair_cuts(part, outcome) / float(self.scale[DURATION]))
        if violation > PARAMS.noticeable_repair:
            self.revisions += 1
        return violation

    def add_table_outcomes(self, outcomes: Sequence[ArrayLike] | Array) -> float:
        """As `add_outcome`, for those outcomes of a growing recipe table that are new since the last call."""
        new = outcomes[self._taken_from_table :]
        self._taken_from_table = len(outcomes)
        return max([self.add_outcome(np.asarray(outcome)) for outcome in new], default=0.0)


def _repair_cuts(part: HullPart, outcome: Array) -> float:
    """Relax the cuts just enough to admit an outcome. Gives the largest relaxation."""
    before = part.cuts
    part.cuts = [Cut(cut.prices, max(cut.worth, float(cut.prices @ outcome))) for cut in before]
    return max((new.worth - old.worth for old, new in zip(before, part.cuts, strict=True)), default=0.0)
