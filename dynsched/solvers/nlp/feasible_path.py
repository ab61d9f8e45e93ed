"""A feasible-path method: reduced-space SQP, which solves the model's equations at every iterate.

Ipopt may leave the equations unmet on its way. Where a front travels through many states, as in a tray column, it then
wanders for hundreds of iterations. This method gains at every step that it takes, and stops when the gains are small.
It is Fletcher's Sl-infinity-QP in the independent variables, with Levenberg-Marquardt damping and second-order
corrections.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dynsched.problems.arrays import Array, Indices
from dynsched.solvers.logs import timed
from dynsched.solvers.nlp.blas import ONE_BLAS_THREAD
from dynsched.solvers.nlp.ipopt import Multipliers, NlpSolution
from dynsched.solvers.nlp.status import IpoptStatus
from dynsched.solvers.nlp.symbolic import builds_expressions, free_under_lock
from dynsched.solvers.run import Run


@dataclass(frozen=True)
class FeasiblePathParams:
    most_iterations: int = 200
    """Trial steps, the refused ones too."""
    least_gain: float = 2e-4
    """Relative, over the last `window` steps. The solve ends when it gains less."""
    window: int = 6
    """Steps that were taken. One alone may be short by chance."""
    feasible: float = 1e-8
    """The largest violation of a scaled constraint in a solution, as for Ipopt."""
    first_damping: float = 0.1
    """With an objective of order one, the first step may then change a variable by about its own size."""
    most_damping: float = 1e8
    """Steps that must be so short only meet the constraints."""
    small_variable: float = 0.1
    """A step is measured against its variable's size, or against this share of the scale if that is more."""
    first_penalty: float = 20.0
    """On the largest violation. It then follows the multipliers."""
    most_penalty: float = 1e6
    """If the constraints cannot be met at this price, they are taken to be out of reach."""
    newton_step: float = 0.15
    """Of a dependent variable's size: the most that one Newton step changes it. A longer one may cross a pole."""
    newton_iterations: int = 12
    """For a trial step. If it needs more, a shorter step is cheaper."""
    first_newton_iterations: int = 80
    """For the starting point, which has no alternative."""
    newton_tolerance: float = 1e-5
    """Of the last Newton step. The error that is left is about its square."""
    corrections: int = 2
    """Second-order corrections of a step that the constraints' curvature has spoilt."""
    watched: float = 0.2
    """Of its scale. A constraint with more room than this is left out of a QP, and the merit function guards it."""


PARAMS = FeasiblePathParams()


class NlpFunctions(NamedTuple):
    """CasADi's functions of the variables and the parameters, as its NLP solvers take them."""

    values: Any  # f and g
    gradient: Any
    jacobian: Any
    hessian: Any  # the upper triangle, also of the objective's factor and the multipliers


class _Iterate(NamedTuple):
    """It meets the equations. `others` has the other constraints, and then the dependent variables."""

    x: Array
    objective: float
    others: Array


class _Reduced(NamedTuple):
    """The derivatives at a point, by the independent variables. `tangent` gives the change in all variables."""

    tangent: Array
    gradient: Array
    jacobian: Array
    hessian: Array


class _QpStep(NamedTuple):
    change: Array
    on_bounds: Array  # the multipliers
    on_others: Array


class FeasiblePath:
    """The rows `equations` determine the variables `dependent`. One instance serves one thread at a time."""

    def __init__(self, functions: NlpFunctions, equations: Indices, dependent: Indices) -> None:
        self.functions = functions
        self.equations = equations
        self.dependent = dependent
        height, width = functions.jacobian.size_out(0)
        self.independent = np.setdiff1d(np.arange(width), dependent)
        self.other_rows = np.setdiff1d(np.arange(height), equations)
        self.jacobian = _SparseFunction(functions.jacobian)
        self.hessian = _SparseFunction(functions.hessian)
        self.square = _SparseFunction(functions.jacobian, equations, dependent)
        free_under_lock(self, functions)

    def solve(self, start: Array, bounds: tuple[Array, Array, Array, Array], p: Array, run: Run) -> NlpSolution:
        """`bounds` has the lower and upper ones of the variables, and then of the constraints."""
        with ONE_BLAS_THREAD, timed("the feasible-path method"), np.errstate(all="ignore"):
            return _Descent(self, bounds, p, run).from_(start)


class _SparseFunction:
    """A matrix function of CasADi's, or a part of it, with SciPy's matrices as values."""

    def __init__(self, function: Any, rows: Indices | None = None, columns: Indices | None = None) -> None:
        self._function = function
        pattern = function.sparsity_out(0)
        places = sparse.csc_array((np.arange(1, pattern.nnz() + 1), pattern.row(), pattern.colind()), pattern.shape)
        self._places = places if rows is None else sparse.csc_array(places[rows][:, columns])
        self._places.sort_indices()

    def __call__(self, *arguments: Array) -> Any:
        values, places = np.empty(self._function.nnz_out(0)), self._places
        buffer, evaluate = self._function.buffer()  # it spares a conversion, which takes longer than the evaluation
        for number, argument in enumerate(arguments):
            buffer.set_arg(number, argument.data)
        buffer.set_res(0, values.data)
        evaluate()
        return sparse.csc_array((values[places.data - 1], places.indices, places.indptr), places.shape)


class _Descent:
    def __init__(self, nlp: FeasiblePath, bounds: tuple[Array, Array, Array, Array], p: Array, run: Run) -> None:
        self._nlp = nlp
        self._p = p
        self._run = run
        self._lower, self._upper, g_lower, g_upper = bounds
        self._low = np.append(g_lower[nlp.other_rows], self._lower[nlp.dependent])
        self._high = np.append(g_upper[nlp.other_rows], self._upper[nlp.dependent])
        self._penalty = PARAMS.first_penalty
        self._damping = PARAMS.first_damping
        self._on_bounds = np.zeros(len(nlp.independent))
        self._on_others = np.zeros(len(self._low))
        self._on_equations = np.zeros(len(nlp.equations))
        self._iterations = 0

    def from_(self, start: Array) -> NlpSolution:
        if (self._lower > self._upper).any() or (self._low > self._high).any():
            return self._solution(start, np.nan, IpoptStatus.INFEASIBLE)
        point = self._on_the_path(np.clip(start, self._lower, self._upper), PARAMS.first_newton_iterations)
        if point is None:
            return self._solution(start, np.nan, IpoptStatus.STOPPED if self._run.over else IpoptStatus.STEP_FAILED)
        point, status = self._descend(point)
        return self._solution(point.x, point.objective, status)

    def _descend(self, point: _Iterate) -> tuple[_Iterate, IpoptStatus]:
        """Once the gains are small, the damping only rises, and so the last steps just meet the constraints."""
        taken, is_finishing = [point], False
        reduced = self._reduced(point)
        for self._iterations in range(1, PARAMS.most_iterations + 1):
            if self._run.over:
                return point, IpoptStatus.STOPPED
            if reduced is None:
                return point, IpoptStatus.STEP_FAILED
            trial, achieved = self._trial(point, reduced)
            if trial is not None:
                point = trial
                taken.append(point)
                reduced = self._reduced(point)
            is_finishing |= self._has_stalled(taken) or self._damping > PARAMS.most_damping
            if is_finishing and self._violation(point.others) <= PARAMS.feasible:
                return point, IpoptStatus.ACCEPTABLE
            if is_finishing:
                self._damping = min(10 * self._damping, PARAMS.most_damping)
                self._penalty = 10 * self._penalty
                if self._penalty > PARAMS.most_penalty * PARAMS.most_damping:
                    return point, IpoptStatus.INFEASIBLE
            elif achieved > 0.5:
                self._damping /= 3
            elif achieved < 0.1:
                self._damping *= 5
        return point, IpoptStatus.ITERATION_LIMIT

    def _has_stalled(self, taken: list[_Iterate]) -> bool:
        """Over fewer steps than the window, only if they have gained next to nothing."""
        last = self._merit(taken[-1])
        least = PARAMS.least_gain * max(abs(last), 1.0)
        if len(taken) > PARAMS.window and self._merit(taken[-1 - PARAMS.window]) - last < least:
            return True
        return len(taken) > 2 and self._merit(taken[-3]) - last < 1e-4 * least

    def _trial(self, point: _Iterate, reduced: _Reduced) -> tuple[_Iterate | None, float]:
        """The next point if it is better, and the share of the predicted gain that it achieves."""
        if (step := self._step(point, reduced, point.others)) is None:
            return None, 0.0
        change = step.change
        modelled = point.objective + float(reduced.gradient @ change + change @ reduced.hessian @ change / 2)
        predicted = self._merit(point) - self._merit(
            _Iterate(point.x, modelled, point.others + reduced.jacobian @ change)
        )
        if (trial := self._moved(point, reduced, change)) is None:
            return None, 0.0
        for _ in range(PARAMS.corrections):
            if self._merit(point) - self._merit(trial) > predicted / 2 or not self._violation(trial.others):
                break
            corrected = self._step(point, reduced, trial.others - reduced.jacobian @ change)
            nearer = corrected and self._moved(trial, reduced, corrected.change - change)
            if not corrected or not nearer or self._merit(nearer) >= self._merit(trial):
                break
            trial, change = nearer, corrected.change
        gain = self._merit(point) - self._merit(trial)
        if gain < 0:
            return None, 0.0
        self._on_bounds, self._on_others = step.on_bounds, step.on_others
        needed = 2 * np.abs(step.on_others).sum()
        if needed > self._penalty or self._penalty <= PARAMS.most_penalty:
            self._penalty = max(min(needed, PARAMS.most_penalty), 0.7 * self._penalty, 1.0)
        return trial, gain / predicted if predicted > 0 else 1.0

    def _violation(self, others: Array) -> float:
        return float(np.maximum(self._low - others, others - self._high).max(initial=0.0))

    def _merit(self, point: _Iterate) -> float:
        return point.objective + self._penalty * self._violation(point.others)

    def _moved(self, point: _Iterate, reduced: _Reduced, change: Array) -> _Iterate | None:
        nlp, x = self._nlp, point.x.copy()
        x[nlp.independent] = np.clip(x[nlp.independent] + change, *self._independent_bounds())
        x[nlp.dependent] += _limited(reduced.tangent[nlp.dependent] @ change, x[nlp.dependent])
        return self._on_the_path(x, PARAMS.newton_iterations)

    def _independent_bounds(self) -> tuple[Array, Array]:
        return self._lower[self._nlp.independent], self._upper[self._nlp.independent]

    def _on_the_path(self, x: Array, iterations: int) -> _Iterate | None:
        """Newton's method on the equations."""
        nlp, step = self._nlp, np.ones(1)
        for _ in range(iterations + 1):
            objective, g = (each.full().ravel() for each in nlp.functions.values(x, self._p))
            if self._run.over or not np.isfinite(g).all() or not np.isfinite(objective).all():
                return None
            if np.abs(step).max() < PARAMS.newton_tolerance:
                return _Iterate(x, float(objective[0]), np.append(g[nlp.other_rows], x[nlp.dependent]))
            if (factors := _factorised(nlp.square(x, self._p))) is None:
                return None
            step = factors.solve(-g[nlp.equations])
            x[nlp.dependent] += _limited(step, x[nlp.dependent])
        return None

    def _reduced(self, point: _Iterate) -> _Reduced | None:
        """The Hessian's eigenvalues are made positive, so that each QP is convex."""
        nlp, x, count = self._nlp, point.x, len(self._nlp.other_rows)
        if (factors := _factorised(nlp.square(x, self._p))) is None:
            return None
        jacobian = nlp.jacobian(x, self._p)
        tangent = np.zeros((len(x), len(nlp.independent)))
        tangent[nlp.independent] = np.eye(len(nlp.independent))
        tangent[nlp.dependent] = -factors.solve(jacobian[:, nlp.independent].toarray()[nlp.equations])
        gradient = nlp.functions.gradient(x, self._p).full().ravel()
        multipliers = np.zeros(jacobian.shape[0])
        multipliers[nlp.other_rows] = self._on_others[:count]
        pull = (gradient + jacobian.T @ multipliers)[nlp.dependent] + self._on_others[count:]
        self._on_equations = multipliers[nlp.equations] = factors.solve(-pull, trans="T")
        upper = nlp.hessian(x, self._p, np.ones(1), multipliers)
        hessian = tangent.T @ ((upper + sparse.triu(upper, 1).T) @ tangent)
        if not np.isfinite(hessian).all():
            return None
        values, vectors = np.linalg.eigh(hessian)
        of_others = np.vstack([jacobian[nlp.other_rows] @ tangent, tangent[nlp.dependent]])
        return _Reduced(tangent, gradient @ tangent, of_others, (vectors * np.abs(values)) @ vectors.T)

    def _step(self, point: _Iterate, reduced: _Reduced, others: Array) -> _QpStep | None:
        """The QP's last variable is the largest violation of the linearised constraints, which start at `others`."""
        at = point.x[self._nlp.independent]
        lower, upper = self._independent_bounds()
        above = np.flatnonzero(others > self._high - PARAMS.watched)
        below = np.flatnonzero(others < self._low + PARAMS.watched)
        rows = np.vstack([reduced.jacobian[above], -reduced.jacobian[below]])
        room = np.append((self._high - others)[above], (others - self._low)[below])
        # In variables of these units, the QP is well scaled at any damping.
        units = np.maximum(np.abs(at), PARAMS.small_variable)
        size = max(self._damping, 1.0)
        hessian = np.eye(len(at) + 1)
        hessian[:-1, :-1] = (units[:, None] * reduced.hessian * units + self._damping * hessian[:-1, :-1]) / size
        found = _quadratic_program(
            h=hessian,
            g=np.append(units * reduced.gradient, self._penalty) / size,
            a=np.column_stack([rows * units, -np.ones(len(room))]),
            uba=room,
            lbx=np.append((lower - at) / units, 0.0),
            ubx=np.append((upper - at) / units, np.inf),
        )
        if found is None:
            return None
        solution, on_bounds, on_rows = found
        on_others = np.zeros(len(others))
        on_others[above] += on_rows[: len(above)]
        on_others[below] -= on_rows[len(above) :]
        return _QpStep(solution[:-1] * units, size * on_bounds[:-1] / units, size * on_others)

    def _solution(self, x: Array, objective: float, status: IpoptStatus) -> NlpSolution:
        nlp, count = self._nlp, len(self._nlp.other_rows)
        on_bounds, on_rows = np.zeros(len(x)), np.zeros(count + len(nlp.equations))
        on_bounds[nlp.independent], on_bounds[nlp.dependent] = self._on_bounds, self._on_others[count:]
        on_rows[nlp.equations], on_rows[nlp.other_rows] = self._on_equations, self._on_others[:count]
        is_solved = status is IpoptStatus.ACCEPTABLE
        return NlpSolution(x, objective, Multipliers(on_bounds, on_rows), is_solved, status, self._iterations)


def _limited(step: Array, at: Array) -> Array:
    most = PARAMS.newton_step * np.maximum(np.abs(at), 1.0)
    return np.clip(step, -most, most)


def _factorised(matrix: Any) -> Any:
    """None if it is singular."""
    try:
        return splu(matrix)
    except RuntimeError:
        return None


@builds_expressions
def _quadratic_program(**data: Array) -> tuple[Array, Array, Array] | None:
    """A dense convex QP's solution, and its multipliers for the bounds and the rows."""
    patterns = {key: ca.Sparsity.dense(*data[key].shape) for key in ("h", "a")}
    solver = ca.conic("step", "daqp", patterns, {"error_on_fail": False, "daqp": {"primal_tol": 1e-11}})
    found = solver(**data)
    if not solver.stats()["success"]:
        return None
    solution, on_bounds, on_rows = (found[key].full().ravel() for key in ("x", "lam_x", "lam_a"))
    return solution, on_bounds, on_rows
