"""Descents from the guess, and from the best of many points that are spread over decades, until they agree."""

import logging
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dynsched.fitting.covariance import Covariance
from dynsched.fitting.descent import Descent
from dynsched.fitting.params import FITTING
from dynsched.fitting.residuals import Evaluation, Residuals
from dynsched.problems.arrays import Array
from dynsched.solvers.run import Run, StoppedError

log = logging.getLogger(__name__)


class StartSearch:
    """`minima` has the end of each descent. `was_stopped` tells that the run ended before the starts did."""

    def __init__(self, residuals: Residuals, run: Run) -> None:
        self._residuals = residuals
        self._run = run
        self._wanted = run.options.starts
        self.minima: list[Evaluation] = []
        self.was_stopped = True
        with suppress(StoppedError):
            for values in self._starts():
                self._descend(values)
                if self._is_enough():
                    break
            self.was_stopped = False

    def agreeing(self) -> list[Evaluation]:
        """Those at the least sum of squares, in the sequence in which they were found."""
        least = min(self.minima, key=lambda each: each.sum_of_squares)
        floor = (FITTING.same_minimum**1.5 * self._residuals.data_size) ** 2  # for records without noise
        highest = least.sum_of_squares * (1 + FITTING.same_minimum) + floor
        return [each for each in self.minima if each.sum_of_squares <= highest]

    def best(self) -> Evaluation:
        """The first that the integrator's error cannot tell from the least, so the guess's own if that is one."""
        least = min(self.minima, key=lambda each: each.sum_of_squares)
        error = (
            2 * least.precision.least_gain * least.sum_of_squares + self._residuals.noise(least) / FITTING.noise_share
        )
        return next(each for each in self.minima if each.sum_of_squares <= least.sum_of_squares + error)

    def _descend(self, values: Array) -> None:
        if (start := self._residuals.at(values, FITTING.rough, self._run)) is None:
            return
        descent = Descent(self._residuals, start, self._run)
        try:
            descent.search()
        finally:
            self.minima.append(descent.best)
            log.info("Start %d ends at a sum of squares of %.6g.", len(self.minima), descent.best.sum_of_squares)

    def _is_enough(self) -> bool:
        if len(self.minima) >= (self._wanted or FITTING.most_starts):
            return True
        if self._wanted is not None or not self.minima:
            return False
        is_flat = not Covariance(self._residuals, self.best()).is_fixed.all()
        return len(self.agreeing()) >= (FITTING.agreeing_starts_if_flat if is_flat else FITTING.agreeing_starts)

    def _starts(self) -> Iterator[Array]:
        guess = self._residuals.guess
        yield guess
        powers = range(-FITTING.common_decades, FITTING.common_decades + 1)
        common = self._screened([guess * 10.0**power for power in powers if power])
        centres = [guess, common[0].values if common else guess]
        count = max(min(FITTING.points_per_unknown * len(guess), FITTING.most_points), 2 * (self._wanted or 0))
        random = np.random.default_rng(self._run.options.seed)
        spread = self._screened([self._random_point(centres[number % 2], random) for number in range(count)])
        # Neighbouring powers of ten lead to the same minimum, so only the best one is a start.
        yield from (each.values for each in (*common[:1], *spread))

    def _screened(self, points: list[Array]) -> list[Evaluation]:
        """The best first, without those that cannot be integrated."""
        residuals = self._residuals
        distinct = {(inside := np.clip(each, residuals.low, residuals.high)).tobytes(): inside for each in points}
        distinct.pop(residuals.guess.tobytes(), None)
        found = (residuals.at(each, FITTING.rough, self._run, with_jacobian=False) for each in distinct.values())
        return sorted(filter(None, found), key=lambda each: each.sum_of_squares)

    def _random_point(self, centre: Array, random: np.random.Generator) -> Array:
        """The batches' own unknowns of one name move together. Between two bounds, the whole range is tried."""
        unknowns = self._residuals.unknowns
        draws = {name: random.random(2) for name in dict.fromkeys(each.name for each in unknowns)}
        point = []
        for unknown, middle in zip(unknowns, centre.tolist(), strict=True):
            (share, side), low, high = draws[unknown.name], unknown.bounds.low, unknown.bounds.high
            if low * high > 0 and np.isfinite(high - low):
                point.append(low * (high / low) ** share)
            elif np.isfinite(high - low) and side < 0.5:
                point.append(low + (high - low) * share)
            else:
                sign = 1.0 if low >= 0 or (high > 0 and side < 0.75) else -1.0
                point.append((middle or sign) * 10 ** (FITTING.own_decades * (2 * share - 1)))
        return np.array(point)
