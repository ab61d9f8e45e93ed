"""From one start to a local minimum of the sum of squares, by SciPy's trust-region method."""

import math
from contextlib import suppress

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from dynsched.fitting.params import FITTING
from dynsched.fitting.residuals import Evaluation, Residuals
from dynsched.problems.arrays import Array, Mask
from dynsched.solvers.run import Run


class _SearchEndedError(Exception):
    """Ends SciPy's search, whose own tests do not know the integrator's noise."""


class TrustRegionSearch:
    """`best` is the lowest point so far, also after the run has stopped the search. Only the `free` unknowns move.

    The search is first in the logarithms, in which a guess may be wrong by decades. Then it is in the values
    themselves, which can reach zero and change their sign.
    """

    def __init__(self, residuals: Residuals, start: Evaluation, run: Run, free: Mask | None = None) -> None:
        self.best = start
        self._residuals = residuals
        self._run = run
        self._to_beat = math.inf
        self._patience_ends = residuals.evaluations + FITTING.patience
        self._free = np.ones(len(start.values), dtype=bool) if free is None else free

    def search(self, to_beat: float = math.inf) -> Evaluation:
        """One that stays above the sum of squares `to_beat` is not followed for long, nor across zero."""
        self._to_beat = to_beat
        for in_logarithms in (True, False):
            if not self._has_converged(self.best, in_logarithms):
                with suppress(_SearchEndedError), np.errstate(all="ignore"):
                    self._search(self.best, in_logarithms)
            if self.best.sum_of_squares > to_beat:
                break
        return self.best

    def _sizes(self, point: Evaluation) -> Array:
        """Of the unknowns. One that is near 0 is measured by the change that would matter."""
        with np.errstate(all="ignore"):
            telling = np.nan_to_num(point.sum_of_squares**0.5 / point.slopes, nan=1.0, posinf=1.0)
        guess = np.abs(self._residuals.guess)
        least = np.where(guess > 0, np.minimum(telling, guess), telling)
        sizes: Array = np.clip(np.maximum(np.abs(point.values), least), 1e-150, 1e150)
        return sizes

    def step(self, point: Evaluation, in_logarithms: bool = False) -> tuple[Array, float]:
        """The Gauss-Newton step within the bounds, and by how much it would lower the sum of squares."""
        values = point.values
        keeps_sign = (values != 0) & in_logarithms
        reach = FITTING.reach * np.where(keeps_sign, np.abs(values), self._sizes(point))
        down = np.maximum(self._residuals.low - values, np.where(keeps_sign & (values > 0), -values, -reach))
        up = np.minimum(self._residuals.high - values, np.where(keeps_sign & (values < 0), -values, reach))
        moves = self._free & (point.slopes * (up - down) > 0)
        step = np.zeros(len(values))
        if moves.any() and point.sum_of_squares > 0:
            length, slopes = point.sum_of_squares**0.5, point.slopes[moves]
            box = down[moves] * slopes / length, up[moves] * slopes / length
            found = lsq_linear(point.jacobian[:, moves] / slopes, -point.residuals / length, box, "bvls", tol=1e-13)
            step[moves] = found.x * length / slopes
        change = point.jacobian @ step
        return step, float(-change @ (2 * point.residuals + change))

    def _has_converged(self, point: Evaluation, in_logarithms: bool) -> bool:
        _, gain = self.step(point, in_logarithms)
        return gain <= point.precision.least_gain * point.sum_of_squares + self._residuals.noise(point)

    def _search(self, start: Evaluation, in_logarithms: bool) -> None:
        """The coordinates begin at 1, since SciPy takes its first radius from their size."""
        free = self._free
        origin, sizes = start.values[free], self._sizes(start)[free]
        is_logarithmic = (origin != 0) & in_logarithms
        low, high = self._residuals.low[free], self._residuals.high[free]
        last = {np.ones(len(origin)).tobytes(): start}

        def coordinates(values: Array) -> Array:
            return 1 + np.where(is_logarithmic, np.log(np.maximum(values / origin, 0.0)), (values - origin) / sizes)

        def evaluated(at: Array) -> Evaluation | None:
            if at.tobytes() not in last:
                if np.abs(at - 1)[is_logarithmic].max(initial=0.0) > FITTING.most_e_folds:
                    return None
                values = start.values.copy()
                moved = np.where(is_logarithmic, origin * np.exp(at - 1), origin + sizes * (at - 1))
                values[free] = np.clip(moved, low, high)
                if (point := self._residuals.at(values, start.precision, self._run)) is None:
                    return None
                last.clear()
                last[at.tobytes()] = point
            return last[at.tobytes()]

        def residuals(at: Array) -> Array:
            if self._residuals.evaluations >= self._patience_ends and self.best.sum_of_squares > self._to_beat:
                raise _SearchEndedError
            if (point := evaluated(at)) is None:
                if np.allclose(at, 1.0, rtol=start.precision.tolerance):  # the start, moved off its bound by SciPy
                    raise _SearchEndedError
                return np.full(len(start.residuals), np.inf)
            if point.sum_of_squares < self.best.sum_of_squares:
                self.best = point
                if self._has_converged(point, in_logarithms):
                    raise _SearchEndedError
            return point.residuals

        def jacobian(at: Array) -> Array:
            point = evaluated(at)
            assert point is not None  # SciPy asks only where the residuals have values
            return point.jacobian[:, free] * np.where(is_logarithmic, point.values[free], sizes)

        ends = np.sort([coordinates(low), coordinates(high)], axis=0)
        limits = {"ftol": start.precision.least_gain, "xtol": start.precision.tolerance, "gtol": None}
        least_squares(residuals, np.ones(len(origin)), jacobian, ends, max_nfev=FITTING.most_evaluations, **limits)
