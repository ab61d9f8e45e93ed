"""An implicit Runge-Kutta method for stiff batches: Radau IIA of order 13.

It follows Hairer and Wanner, "Stiff differential equations solved by Radau methods" (1999). At the replay's tolerance
seven stages take a fifth of the steps of SciPy's three. It is used like the solvers of `scipy.integrate`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from dynsched.problems.arrays import Array
from dynsched.verification.params import RADAU

STAGES = 7

_ROOTS = np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real)
_NODES = np.append((_ROOTS[:-1] + 1) / 2, 1.0)
_POWERS = np.arange(1, STAGES + 1)
_TO_COEFFICIENTS = np.linalg.inv(_NODES[:, None] ** _POWERS)  # from the stages' increments to their polynomial
_TO_SLOPES = (_POWERS * _NODES[:, None] ** (_POWERS - 1)) @ _TO_COEFFICIENTS  # the inverse of Butcher's matrix


def _decoupling() -> tuple[Array, Array, Array]:
    """The eigenvalues that split Newton's system by stage, the real one first, and the maps to and from them."""
    values, vectors = np.linalg.eig(_TO_SLOPES)
    kept = np.argsort(values.imag)[STAGES // 2 :]  # one of each conjugate pair
    counts = np.where(values.imag[kept] > 0, 2.0, 1.0)
    return values[kept], np.linalg.inv(vectors)[kept], vectors[:, kept] * counts


_EIGENVALUES, _DECOUPLE, _COUPLE = _decoupling()


class Radau:
    """Steps from `start` to `end`.

    `rates(times, states)` has a row of each for every instant, and gives NaN where the model is undefined.
    """

    def __init__(
        self,
        rates: Callable[[Array, Array], Array],
        start: float,
        states: Array,
        end: float,
        *,
        first_step: float,
        rtol: float,
        atol: Array,
        max_step: float,
    ) -> None:
        self.t = start
        self.t_old = start
        self.y = states
        self.status = "running"
        self.rtol = rtol
        self.atol = atol
        self.h_abs = first_step
        self._rates = rates
        self._end = end
        self._max_step = max_step
        self._slope = rates(np.array([start]), states[None])[0]
        self._jacobian: Array | None = None
        self._identity = np.eye(len(states))
        self._y_old = states
        self._coefficients = np.zeros((STAGES, len(states)))

    def step(self) -> None:
        """Take one step that meets the tolerance, or set `status` to "failed"."""
        length = min(self.h_abs, self._max_step)
        fresh = False
        rejected = False
        while length > 10 * math.ulp(self.t):
            last = self.t + 1.05 * length >= self._end
            if last:
                length = self._end - self.t
            if self._jacobian is None:
                self._jacobian = self._differences()
                fresh = True
            shifts = (_EIGENVALUES / length)[:, None, None] * self._identity
            inverses: Any = np.linalg.inv(shifts - self._jacobian)
            increments, contraction = self._newton(length, inverses, extrapolate=not rejected)
            if increments is None and not fresh:
                self._jacobian = None
                continue
            if increments is None:
                error = math.inf
            else:
                error = self._error(length, increments, inverses[0].real)
            factor = RADAU.safety * max(error, 1e-10) ** (-1 / (STAGES + 1))
            if increments is not None and error <= 1:
                self._accept(self._end if last else self.t + length, increments)
                self.h_abs = length * min(factor, 1.0 if rejected else RADAU.most_growth)
                if contraction > RADAU.quick_contraction:
                    self._jacobian = None
                return
            if increments is None:
                length *= RADAU.shrink_after_divergence
            else:
                # A transient far shorter than the step gives an error that hardly falls with the step.
                least, most = RADAU.shrink_after_rejection
                length *= min(max(factor**2, least), most)
            rejected = True
        self.status = "failed"

    def dense_output(self) -> Callable[[Array], Array]:
        """The last step's polynomial: a row for each state, and a column for each time."""
        start = self.t_old
        length = self.t - self.t_old
        first = self._y_old
        coefficients = self._coefficients
        return lambda times: (first + ((times - start) / length)[:, None] ** _POWERS @ coefficients).T

    def _accept(self, time: float, increments: Array) -> None:
        self.t_old = self.t
        self._y_old = self.y
        self._coefficients = _TO_COEFFICIENTS @ increments
        self.t = time
        self.y = self.y + increments[-1]
        self._slope = self._rates(np.array([time]), self.y[None])[0]
        if time == self._end:
            self.status = "finished"

    def _differences(self) -> Array:
        perturbations = 1e-8 * np.maximum(np.abs(self.y), 1e-2 * self.atol / self.rtol)
        columns = self._rates(np.full(len(self.y), self.t), self.y + np.diag(perturbations))
        jacobian = (columns - self._slope).T / perturbations
        return np.where(np.isfinite(jacobian), jacobian, 0.0)

    def _newton(self, length: float, inverses: Array, extrapolate: bool) -> tuple[Array | None, float]:
        """The states' increments at the stages, or None if the iteration fails; and its rate of contraction."""
        increments = np.zeros_like(self._coefficients)
        if extrapolate and length < 2 * (self.t - self.t_old):
            nodes = 1 + _NODES * (length / (self.t - self.t_old))
            increments = (nodes[:, None] ** _POWERS - 1) @ self._coefficients
        times = self.t + length * _NODES
        to_slopes = _TO_SLOPES / length
        weights = 1 / (self.atol + self.rtol * np.abs(self.y))
        before = math.inf
        for iteration in range(RADAU.most_iterations):
            slopes = self._rates(times, self.y + increments)
            residuals = _DECOUPLE @ (slopes - to_slopes @ increments)
            change = (_COUPLE @ (inverses @ residuals[:, :, None])[:, :, 0]).real
            increments = increments + change
            size = _norm(change * weights)
            contraction = size / before
            if size < 0.1 * RADAU.newton_tolerance:
                return increments, contraction
            if not contraction < 1:  # NaN too
                break
            remaining = size * contraction / (1 - contraction)
            if iteration and remaining < RADAU.newton_tolerance:
                return increments, contraction
            iterations_left = RADAU.most_iterations - iteration - 1
            if iteration > 1 and remaining * contraction**iterations_left > RADAU.newton_tolerance:
                break
            before = size
        return None, 1.0

    def _error(self, length: float, increments: Array, damping: Array) -> float:
        """The polynomial's defect at the step's start, damped so that stiff states do not inflate it."""
        defect = self._slope - _TO_COEFFICIENTS[0] @ increments / length
        allowed = self.atol + self.rtol * np.maximum(np.abs(self.y), np.abs(self.y + increments[-1]))
        error = _norm(damping @ defect / allowed)
        return error if math.isfinite(error) else math.inf


def _norm(values: Array) -> float:
    return math.sqrt(np.vdot(values, values) / values.size)
