"""Fewer moves for the operator: steps of the controls are held at zero for as long as that loses little."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynsched.collocation.batch_nlp import BatchNLP, BatchObjective, Optimum
from dynsched.collocation.multistart import Multistart
from dynsched.collocation.outcome import DURATION, replayed_outcome
from dynsched.collocation.refinement.backoff import BackOff, VerifiedOptimum
from dynsched.problems.arrays import Array, Mask
from dynsched.problems.flat import FlatProcess
from dynsched.problems.schedules import Recipe
from dynsched.solvers.nlp.ipopt import Multipliers
from dynsched.solvers.run import Run
from dynsched.verification.replay import Replay


@dataclass(frozen=True)
class SimplificationParams:
    most_solves: int = 24
    """For one recipe whose pattern of moves is not known yet."""
    most_needed_steps: int = 4
    """Single steps that turn out to be needed. They are tried from the cheapest, so the others are needed too."""
    most_replays: int = 3
    """Patterns that are tried, from the simplest, until one passes its replay within the loss."""
    no_step: float = 1e-4
    """Of a control's range. A smaller step is only the barrier's distance from a bound."""
    noise: float = 2e-5
    """Of a control's range. A smaller step can be levelled without a solve, as the outcome hardly changes."""
    like_loss: float = 2.0
    """A pattern that was found for a loss within this factor is used again without a search."""


PARAMS = SimplificationParams()


class _MovePattern(NamedTuple):
    held: Mask
    loss: float
    optimum: Optimum


class Simplifier:
    """For one mesh. It has its own solver, and remembers the patterns of moves that have served."""

    def __init__(self, search: Multistart, replay: Callable[[Recipe], Replay]) -> None:
        self.model = search.model
        self._replay: Callable[[Recipe], Replay] = lambda recipe: replay(compact(recipe))
        self._search = search.fork(holds_steps=True)
        self._patterns: list[_MovePattern] = []

    def simplest(
        self, objective: BatchObjective, start: Optimum | Recipe, value: float, loss: float, run: Run
    ) -> Replay | None:
        """A verified recipe that is worth at least `value - loss`."""
        self._search.run = self._batch_nlp.run = run
        if isinstance(start, Optimum):
            objective = objective._replace(floors=start.floors)
        alike = [each for each in self._patterns if loss / PARAMS.like_loss <= each.loss <= loss * PARAMS.like_loss]
        if alike:
            known = min(alike, key=lambda each: abs(each.optimum.duration - objective.low[DURATION]))
            found = self._solve(objective, known.held, known.optimum.vector, known.optimum.multipliers)
            if found and (verified := self._verified(objective, known.held, found, value - loss)):
                return verified.replay
        ever_simpler = self._eliminate(objective, start, value - loss)
        for held, found in reversed(ever_simpler[-PARAMS.most_replays :]):
            if verified := self._verified(objective, held, found, value - loss):
                self._patterns.append(_MovePattern(held, loss, verified.optimum))
                return verified.replay
        return None

    @property
    def _batch_nlp(self) -> BatchNLP:
        return self._search.batch_nlp

    def _eliminate(
        self, objective: BatchObjective, start: Optimum | Recipe, least: float
    ) -> list[tuple[Mask, Optimum]]:
        """Backward elimination, of many steps at a time while that succeeds. Gives ever simpler optima."""
        steps = self.model.steps
        if isinstance(start, Optimum) and start.model is self.model:
            vector = start.vector
            multipliers = Multipliers(start.multipliers.bounds, np.pad(start.multipliers.constraints, (0, len(steps))))
        else:
            recipe = start.recipe if isinstance(start, Optimum) else start
            vector, multipliers = self.model.vector(recipe), None
        held = np.abs(steps.matrix @ vector) < PARAMS.no_step
        if (best := self._solve(objective, held, vector, multipliers)) is None:
            return []
        # The collocation's error is about the same for all these recipes, so it is measured once.
        simulated = self._replay(best.recipe)
        if not simulated.failure:
            least += objective.value(best.outcome - replayed_outcome(simulated))
        accepted = [(held, best)]
        needed = np.zeros(len(steps), dtype=bool)
        count = math.inf  # of the steps to remove at once
        for _ in range(PARAMS.most_solves):
            candidates = [n for n in np.argsort(steps.distortion(best.vector, held)) if not (held[n] or needed[n])]
            if not candidates or needed.sum() >= PARAMS.most_needed_steps:
                break
            count = min(count, math.ceil(len(candidates) / 2))
            trial = self._with_more_held(best.vector, held, needed, int(count))
            found = self._solve(objective, trial, best.vector, best.multipliers)
            if found and objective.value(found.outcome) >= least:
                held, best = trial, found
                accepted.append((held, best))
            elif count > 1:
                count = math.ceil(count / 2)
            else:
                needed |= trial & ~held
        return accepted

    def _with_more_held(self, vector: Array, held: Mask, needed: Mask, count: int) -> Mask:
        """One at a time, because holding a step makes its neighbours larger."""
        held = held.copy()
        for _ in range(count):
            held[np.argmin(np.where(held | needed, np.inf, self.model.steps.distortion(vector, held)))] = True
        return held

    def _solve(
        self, objective: BatchObjective, held: Mask, vector: Array, multipliers: Multipliers | None
    ) -> Optimum | None:
        cautious = self._search.is_cautious
        found = self._batch_nlp.solve(objective._replace(held=held), vector, multipliers, near=True, cautious=cautious)
        self._search.run.check()
        return found

    def _verified(self, objective: BatchObjective, held: Mask, found: Optimum, least: float) -> VerifiedOptimum | None:
        back_off = BackOff(self._search, self._replay, objective._replace(held=held), may_split=False)
        verified = back_off.verified(found)
        if verified and objective.value(verified.outcome) >= least:
            return verified
        return None


def compact(recipe: Recipe) -> Recipe:
    """With each level stretch of a control written as one interval."""
    controls = {}
    for name, profile in recipe.controls.items():
        values = np.array(profile.values)
        starts = np.append(True, np.abs(np.diff(values)) > 1e-13 * np.abs(values).max())  # a polynomial's rounding
        values = values[starts][np.cumsum(starts) - 1]
        if profile.interpolation == "constant":
            times = np.compress(np.append(starts, True), profile.times)
            values = values[starts]
        else:
            kinks = starts | np.append(starts[1:], True)
            times = np.compress(kinks, profile.times)
            values = values[kinks]
        controls[name] = profile.replace(times=times.tolist(), values=values.tolist())
    return recipe.replace(controls=controls)


def levelled(recipe: Recipe, process: FlatProcess) -> Recipe:
    """Without the steps that are only the solver's noise. It takes no solve, and has yet to be replayed."""
    controls = {}
    for name, profile in recipe.controls.items():
        limits = process.controls[name]
        values = np.array(profile.values)
        if math.isfinite(limits.high - limits.low):
            span = limits.high - limits.low
        else:
            span = np.abs(values).max()
        noise = PARAMS.noise * span
        for end in (limits.low, limits.high):
            values[np.abs(values - end) <= noise] = end
        for number in range(1, len(values)):
            if abs(values[number] - values[number - 1]) <= noise:
                values[number] = values[number - 1]
        controls[name] = profile.replace(values=values.tolist())
    return compact(recipe.replace(controls=controls))


def count_moves(recipe: Recipe) -> int:
    """How often any control changes."""
    return sum(int(np.count_nonzero(np.diff(profile.values))) for profile in recipe.controls.values())
