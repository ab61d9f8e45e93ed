"""Descents from the guess, and from the best of many points that are spread over decades, until they agree."""

import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import zip_longest

import numpy as np

from dynsched.fitting.covariance import Covariance
from dynsched.fitting.descent import TrustRegionSearch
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
        return [each for each in self.minima if each.sum_of_squares <= self._agreement()]

    def _agreement(self) -> float:
        """The highest sum of squares that agrees with the least. For records without noise, the integrator sets it."""
        least = min(each.sum_of_squares for each in self.minima)
        return least * (1 + FITTING.same_minimum) + (FITTING.exact_fit * self._residuals.data_size) ** 2

    def best(self) -> Evaluation:
        """The first that the integrator's error cannot tell from the least, so the guess's own if that is one."""
        least = min(self.minima, key=lambda each: each.sum_of_squares)
        noise = self._residuals.noise(least) / FITTING.noise_share
        error = 2 * least.precision.least_gain * least.sum_of_squares + noise
        return next(each for each in self.minima if each.sum_of_squares <= least.sum_of_squares + error)

    def _descend(self, values: Array) -> None:
        if (start := self._residuals.at(values, FITTING.rough, self._run)) is None:
            return
        descent = TrustRegionSearch(self._residuals, start, self._run)
        try:
            descent.search(self._agreement() if self.minima else math.inf)
        finally:
            self.minima.append(descent.best)
            log.info("Start %d ends at a sum of squares of %.6g.", len(self.minima), descent.best.sum_of_squares)

    def _is_enough(self) -> bool:
        if len(self.minima) >= (self._wanted or FITTING.most_starts):
            return True
        if self._wanted is not None or not self.minima:
            return False
        agreeing = len(self.agreeing())
        if not Covariance(self._residuals, self.best()).is_fixed.all():
            return agreeing >= FITTING.agreeing_starts_if_flat
        return agreeing >= (2 if len(self.minima) >= FITTING.starts_for_two_to_agree else FITTING.agreeing_starts)

    def _starts(self) -> Iterator[Array]:
        guess = self._residuals.guess
        yield guess
        powers = range(-FITTING.common_decades, FITTING.common_decades + 1)
        # Neighbouring powers of ten lead to the same minimum, so only the best one counts.
        centre = next((each.values for each in self._screened([guess * 10.0**power for power in powers])), guess)
        if not np.array_equal(centre, guess):
            yield centre
        count = max(min(FITTING.points_per_unknown * len(guess), FITTING.most_points), 4 * (self._wanted or 0))
        random = np.random.default_rng(self._run.options.seed)
        far, near = (
            self._screened([self._random_point(each, decades, random) for each in [guess, centre] * (count // 4)])
            for decades in FITTING.own_decades
        )
        yield from (each.values for pair in zip_longest(far, near) for each in pair if each)

    def _screened(self, points: list[Array]) -> list[Evaluation]:
        """The best first, without those that cannot be integrated."""
        residuals = self._residuals
        distinct = {(inside := np.clip(each, residuals.low, residuals.high)).tobytes(): inside for each in points}
        found = (residuals.at(each, FITTING.screening, self._run, with_jacobian=False) for each in distinct.values())
        return sorted(filter(None, found), key=lambda each: each.sum_of_squares)

    def _random_point(self, centre: Array, decades: float, random: np.random.Generator) -> Array:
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
                point.append((middle or sign) * 10 ** (decades * (2 * share - 1)))
        return np.array(point)
