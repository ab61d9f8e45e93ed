"""Controls that may take only some values: a branch-and-bound search over the batch NLP.

Sum-up rounding of the relaxed optimum gives the first recipe, and MILPs on the linearised NLP give further ones.
"""

import heapq
import logging
from dataclasses import dataclass
from itertools import count

import numpy as np

from dynsched.collocation.batch_nlp import BatchNLP, BatchObjective, Optimum
from dynsched.collocation.level_rounding import linearised_choice
from dynsched.problems.arrays import Array

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LevelParams:
    work_per_second: int = 50_000
    """Iterations times variables, for one batch by itself, for each second of the time limit. It is about a sixth."""
    most_seconds: float = 3600.0
    """Of the time limit that count, as it may be infinite."""
    first_recipe_work: int = 1_500_000
    """More, while there is no recipe: a few seconds."""
    plant_work: int = 40_000
    """In all, for one recipe of a plant, which needs dozens."""
    least_gain: float = 2e-5
    """Of the objective's terms. A branch that promises less is not followed."""
    linearisations: int = 4
    """MILPs in a row, from one start."""
    whole: float = 1e-4
    """Of the step between two values. An interior-point method comes no nearer to a bound."""


PARAMS = LevelParams()


class LevelSearch:
    """For one objective. `is_complete` tells whether no branch was left for lack of work."""

    def __init__(self, nlp: BatchNLP, objective: BatchObjective, for_plant: bool) -> None:
        self._nlp = nlp
        self._objective = objective
        self._levels = nlp.model.levels
        self._is_thorough = not for_plant
        seconds = min(nlp.run.options.time_limit, PARAMS.most_seconds)
        self._until = nlp.work + (PARAMS.plant_work if for_plant else PARAMS.work_per_second * seconds)
        self._best: Optimum | None = None
        self._open: list[tuple[float, int, Optimum, Array, Array]] = []  # a heap, with the highest bound first
        self._numbers = count()
        self.is_complete = False

    def best(self, start: Array, known: Optimum | None) -> Optimum | None:
        """The best that is found, which is `known` unless another beats it."""
        self._best = known
        low, high = self._levels.lowest, self._levels.highest
        root = self._nlp.solve(self._objective, start, levels=(low, high))
        if root is None:
            return known
        rounded = self._levels.sum_up_rounded(root.vector)
        self._keep(self._nlp.solve(self._objective, root.vector, levels=(rounded, rounded)))
        if self._best is None or self._is_thorough:
            self._follow_linearisations(root)
        if self._best is not None and self._is_thorough and self._is_promising(root):
            self._follow_linearisations(self._best)
        self._dive(root, low, high)
        while self._open and self._has_work():
            _, _, parent, low, high = heapq.heappop(self._open)
            if self._is_promising(parent):
                self._dive(self._solve(parent, low, high), low, high)
        self.is_complete = not any(self._is_promising(parent) for _, _, parent, _, _ in self._open)
        if not self.is_complete:
            log.info("the search over the controls' values has stopped early, so a better recipe may exist")
        return self._best

    def _follow_linearisations(self, start: Optimum) -> None:
        """Each choice is linearised in turn, for as long as it gains or there is no recipe."""
        nlp, vector = self._nlp, start.vector
        for _ in range(PARAMS.linearisations):
            if nlp.run.over or (choice := linearised_choice(nlp, self._objective, vector)) is None:
                return
            before, values = self._best, self._levels.nearest(choice)
            self._keep(nlp.solve(self._objective, choice, levels=(values, values)))
            if before is not None and self._best is before:
                return
            vector = choice if self._best is None else self._best.vector

    def _dive(self, relaxed: Optimum | None, low: Array, high: Array) -> None:
        """Round the earliest interval that is between two values, and leave the other choice for later."""
        while relaxed is not None and self._is_promising(relaxed):
            below, above, shares = self._levels.around(relaxed.vector)
            between = np.flatnonzero(np.minimum(shares, 1 - shares) > PARAMS.whole)
            if not len(between):
                self._keep(self._nlp.solve(self._objective, relaxed.vector, relaxed.multipliers))
                return
            first = between[np.argmin(self._levels.sites[between])]
            lower_high, higher_low = high.copy(), low.copy()
            lower_high[first], higher_low[first] = below[first], above[first]
            nearer, further = (low, lower_high), (higher_low, high)
            if shares[first] > 0.5:
                nearer, further = further, nearer
            bound = self._objective.value(relaxed.outcome)
            heapq.heappush(self._open, (-bound, next(self._numbers), relaxed, *further))
            if self._best is not None and not self._has_work():
                return
            low, high = nearer
            relaxed = self._solve(relaxed, low, high)

    def _solve(self, parent: Optimum, low: Array, high: Array) -> Optimum | None:
        return self._nlp.solve(self._objective, parent.vector, parent.multipliers, levels=(low, high))

    def _has_work(self) -> bool:
        until = self._until if self._best else self._until + PARAMS.first_recipe_work
        return self._nlp.work < until and not self._nlp.run.over

    def _is_promising(self, relaxed: Optimum) -> bool:
        return self._best is None or self._objective.gain(self._best, relaxed) > PARAMS.least_gain

    def _keep(self, found: Optimum | None) -> None:
        if found is not None and self._is_promising(found):
            self._best = found
