"""Profile intervals: the values of one unknown at which a refit of the others still fits the records."""

import math

import numpy as np
from scipy.optimize import brentq

from dynsched.fitting.covariance import Covariance
from dynsched.fitting.descent import TrustRegionSearch
from dynsched.fitting.params import FITTING
from dynsched.fitting.residuals import Evaluation, Residuals
from dynsched.problems.arrays import Array
from dynsched.solvers.run import Run


class LikelihoodProfile:
    """Of the unknown with this `number`. `lowest` is the best point that it has seen, which may beat the estimate."""

    def __init__(self, residuals: Residuals, point: Evaluation, covariance: Covariance, number: int, run: Run) -> None:
        self._residuals = residuals
        self._point = self.lowest = point
        self._number = number
        self._run = run
        self._value = float(point.values[number])
        self._rise = covariance.variance * covariance.students_t**2  # S F(0.95; 1, n - p) / (n - p)
        self._refits = {self._value: point}
        self._failed: set[float] = set()
        if covariance.is_fixed[number]:
            self._width = covariance.students_t * float(covariance.errors[number])
            self._trend = covariance.is_fixed * covariance.matrix[number] / covariance.matrix[number, number]
        else:
            self._width = self._rise**0.5 / float(point.slopes[number])
            self._trend = np.zeros(len(point.values))

    def end(self, side: int) -> float | None:
        """Below the estimate for -1, and above it for 1: a bound if the profile gets there, and None if it is open."""
        bound = float((self._residuals.high if side > 0 else self._residuals.low)[self._number])
        inside = self._value
        for doubling in range(FITTING.profile_steps):
            trial = self._value + side * self._width * 2**doubling
            if inside * trial < 0 and abs(inside) > FITTING.profile_tolerance * abs(self._value):
                trial = inside / 10  # many models end at zero, so it is approached before it is passed
            if side * (trial - bound) >= 0:
                trial = bound
            if self._excess(trial) > 0:
                tolerance = FITTING.profile_tolerance * min(abs(trial - self._value), abs(trial) or math.inf)
                return float(brentq(self._excess, inside, trial, xtol=tolerance))
            if trial == bound:
                return bound
            inside = trial
        return None

    def _excess(self, value: float) -> float:
        """0 at an end. As a root of the rise, it is nearly linear. Where the model has no value, it is positive."""
        if value not in self._refits and value not in self._failed:
            self._refit(value)
        if value in self._failed:
            return 1.0
        return math.sqrt(max(self._refits[value].sum_of_squares - self._point.sum_of_squares, 0.0) / self._rise) - 1

    def _refit(self, value: float) -> None:
        nearest = self._refits[min(self._refits, key=lambda each: abs(each - value))]
        starts = (self._residuals.at(each, FITTING.fine, self._run) for each in self._predictions(nearest, value))
        start = min(filter(None, starts), key=lambda each: each.sum_of_squares, default=None)
        if start is None:
            self._failed.add(value)
            return
        free = np.arange(len(start.values)) != self._number
        self._refits[value] = found = TrustRegionSearch(self._residuals, start, self._run, free).search()
        self.lowest = min(self.lowest, found, key=lambda each: each.sum_of_squares)

    def _predictions(self, nearest: Evaluation, value: float) -> list[Array]:
        """The other unknowns stay as they are, or follow their covariance by a factor that keeps their signs."""
        stay, follow = nearest.values.copy(), nearest.values.copy()
        centre, before = self._point.values, nearest.values[self._number]
        move = self._value * math.log(value / before) if value * before > 0 and self._value else value - before
        follow *= np.exp(np.clip(self._trend * move / np.where(centre == 0, np.inf, centre), -5.0, 5.0))
        stay[self._number] = follow[self._number] = value
        follow = np.clip(follow, self._residuals.low, self._residuals.high)
        return [stay] if np.array_equal(stay, follow) else [follow, stay]
