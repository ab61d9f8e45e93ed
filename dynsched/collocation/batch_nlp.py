"""The batch NLP: one batch's best recipe for any prices, on one mesh."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from dynsched.collocation.backends.derivatives import as_casadi
from dynsched.collocation.margins import Margins
from dynsched.collocation.model import BatchModel
from dynsched.collocation.outcome import AMOUNT, DURATION, ByCoordinate, Coordinates, final_expressions
from dynsched.problems.arrays import Array, Mask
from dynsched.problems.flat import FlatProcess
from dynsched.problems.schedules import Recipe
from dynsched.solvers.nlp.feasible_path import FeasiblePath, NlpFunctions
from dynsched.solvers.nlp.ipopt import Ipopt, Multipliers, NlpSolution
from dynsched.solvers.nlp.symbolic import builds_expressions, free_under_lock
from dynsched.solvers.run import Run

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BatchNlpParams:
    most_iterations: int = 400
    """Of Ipopt. A solve that needs more is better restarted from another point."""
    many_states: int = 12
    """And algebraics. From this many on, a solve in which Ipopt wanders is left to the feasible-path method."""
    wandering_iterations: int = 120
    """Of Ipopt, with so many states. Most solves that succeed take under half as many."""
    move_penalty: float = 2e-5
    """For a schedule's recipes: a swing over a control's whole range must earn this share of the largest term."""
    same_optimum: float = 1e-4
    """Of the objective's terms. Two optima that differ by less are taken to be one."""
    at_the_edge: float = 0.99
    """Of the trust region's radius. An interior-point method never quite reaches a bound."""
    next_to_zero: float = 2e-4
    """Of a control's range. A smaller value is only the barrier's distance from zero."""
    outcome_slack: float = 1e-6
    """Of a coordinate's scale: how far a solution may pass a limit on its outcome. It is Ipopt's acceptable level."""
    work_between_watches: int = 6000
    """Variables times iterations between two looks at the clock, which is about 20 ms."""


PARAMS = BatchNlpParams()


def has_many_states(process: FlatProcess) -> bool:
    """The copies in other scenarios are not coupled to each other, and do not count."""
    return sum(process.variables[name].copy_of is None for name in process.integrated) >= PARAMS.many_states


class BatchObjective(NamedTuple):
    """Maximise `weights . outcome`, with the outcome between `low` and `high`."""

    weights: Array
    low: Array
    high: Array
    margins: Margins = Margins()
    """They tighten the process's own limits."""
    move_penalty: float = 0.0
    """On the squares of the controls' steps, relative to the objective."""
    held: Mask | None = None
    """Which of the controls' steps must be zero. Only an NLP that `holds_steps` obeys it."""
    floors: tuple[tuple[str, float], ...] = ()
    """States that are kept above a share of their scale."""
    trust_region: float | None = None
    """Keeps the duration, the decisions and the controls within this share of their ranges from the start."""
    needs_optimum: bool = True
    """A bound needs the optimum. A schedule can do with a good recipe."""
    leeway: float = 0.0
    """By which the constraints that keep the mode sequence may be passed, as a share of their scales."""

    @classmethod
    def of(
        cls,
        coordinates: Coordinates,
        weights: ByCoordinate,
        low: ByCoordinate | None = None,
        high: ByCoordinate | None = None,
    ) -> "BatchObjective":
        """A limit that is left out, None or infinite is open."""
        return cls(coordinates.vector(weights), coordinates.vector(low, -np.inf), coordinates.vector(high, np.inf))

    def value(self, outcome: Array) -> float:
        return float(self.weights @ outcome)

    @property
    def key(self) -> bytes:
        """The same for two that ask for the same."""
        return np.concatenate([self.weights, self.low, self.high]).tobytes()

    def allows(self, outcome: Array) -> bool:
        return bool(((self.low <= outcome) & (outcome <= self.high)).all())

    def size(self, found: "Optimum") -> float:
        """The summed magnitude of the objective's terms, which means something even when they cancel."""
        magnitudes = np.maximum(np.abs(found.outcome), 1e-2 * found.model.scales.outcome)
        return float(np.abs(self.weights) @ magnitudes) or 1.0

    def gain(self, before: "Optimum", after: "Optimum") -> float:
        """The improvement, relative to the size of the objective's terms."""
        return self.value(after.outcome - before.outcome) / self.size(after)


@dataclass(frozen=True, eq=False)
class Optimum:
    """A local optimum of a batch NLP. `vector` holds the scaled variables w of `model`."""

    outcome: Array
    vector: Array
    model: BatchModel
    multipliers: Multipliers
    floors: tuple[tuple[str, float], ...] = ()  # those of its objective

    @property
    def duration(self) -> float:
        return float(self.outcome[DURATION])

    @cached_property
    def recipe(self) -> Recipe:
        return self.model.recipe(self.vector, self.duration)


class _TrustInterval(NamedTuple):
    """The trust region of the duration, a decision or a control, whose variables are at `place` in w."""

    place: slice
    centre: Array
    radius: Array

    def binds(self, vector: Array) -> bool:
        """A value that its own bounds fix has no radius, so the region does not bind it."""
        is_at_edge = np.abs(vector[self.place] - self.centre) >= PARAMS.at_the_edge * self.radius
        return bool((is_at_edge & (self.radius > 0)).any())


class BatchNLP:
    """The weights are parameters and the outcome's limits are bounds, so Ipopt is built once for all objectives.

    The constraints are the model's, then one for each coordinate that has an expression, and then, if the NLP
    `holds_steps`, one for each step of the controls. `patience` limits the iterations of a warm start.

    Once Ipopt has wandered on a process with many states, the NLP `uses_feasible_path` instead.
    """

    def __init__(self, model: BatchModel, run: Run, patience: int | None = None, holds_steps: bool = False) -> None:
        self.model = model
        self.run = run
        self.patience = patience
        self.relaxes_levels = False  # a control with `values` may then lie between them
        self.last: NlpSolution | None = None
        self.work = 0  # iterations times variables, of all solves so far
        self.uses_feasible_path = False
        self._feasible_path: FeasiblePath | None = None
        self._holds_steps = holds_steps
        defined = [name for name, tree in final_expressions(model.process).items() if tree is not None]
        self._constrained = [model.coordinates.position(name) for name in defined]
        self._ipopt, self._functions = self._build()
        free_under_lock(self, self._functions)

    @property
    def may_use_feasible_path(self) -> bool:
        """The parts of a kink are not determined by equations alone."""
        return has_many_states(self.model.process) and not self.model.index.parts

    @builds_expressions
    def _build(self) -> tuple[Ipopt, NlpFunctions | None]:
        model, derived = self.model, self.model.derivatives
        height, count = len(model.g_lower), len(model.coordinates)
        w = ca.MX.sym("w", model.index.size)
        prices = ca.MX.sym("prices", count + 1)
        weights, penalty = prices[:count], prices[count]
        steps = as_casadi(model.steps.matrix)
        objective = penalty * ca.sumsqr(ca.mtimes(steps, w)) - ca.dot(weights, derived.outcome(w))

        held = steps if self._holds_steps else ca.DM(0, model.index.size)
        kept = [*range(height), *(height + position for position in self._constrained)]
        g = ca.densify(ca.vertcat(derived.rows(w)[kept, :], ca.mtimes(held, w)))
        jacobian = ca.vertcat(derived.jacobian(w)[kept, :], held)

        # The objective's curvature is that of the outcome's rows, so its weights join their multipliers.
        sigma = ca.MX.sym("sigma")
        multipliers = ca.MX.sym("multipliers", g.numel())
        on_rows = ca.mtimes(ca.DM.eye(height + count)[:, kept], multipliers[: len(kept), :])
        on_rows -= ca.vertcat(ca.MX(height, 1), sigma * weights)
        hessian = derived.hessian(w, on_rows) + 2 * sigma * penalty * ca.triu(ca.mtimes(steps.T, steps))
        ipopt = Ipopt(
            {"x": w, "p": prices, "f": objective, "g": g},
            self.run,
            jac_g=ca.Function("nlp_jac_g", [w, prices], [g, jacobian]),
            hess_lag=ca.Function("nlp_hess_l", [w, prices, sigma, multipliers], [hessian]),
            options={"max_iter": PARAMS.wandering_iterations if self.may_use_feasible_path else PARAMS.most_iterations},
            # Each bound adds a barrier term, and together they must not drown an objective of size one.
            barrier=min(1e-2, 1 / model.index.size),
            watch_every=min(max(PARAMS.work_between_watches // model.index.size, 1), 25),
            patience=self.patience,
        )
        if not self.may_use_feasible_path:
            return ipopt, None
        return ipopt, NlpFunctions(
            ca.Function("values", [w, prices], [objective, g]),
            ca.Function("gradient", [w, prices], [ca.gradient(objective, w)]),
            ca.Function("jacobian", [w, prices], [jacobian]),
            ca.Function("hessian", [w, prices, sigma, multipliers], [hessian]),
        )

    def solve(
        self,
        objective: BatchObjective,
        start: Array,
        multipliers: Multipliers | None = None,
        near: bool = False,
        cautious: bool = False,
        levels: tuple[Array, Array] | None = None,
    ) -> Optimum | None:
        """One run of Ipopt. `multipliers`, `near` and `cautious` choose the kind of start, as in `Ipopt.solve`.

        The controls that have `values` lie between `levels`, or else keep the values that are nearest to the start.
        """
        self._ipopt.run = self.run
        prices = np.append(self.direction(objective), objective.move_penalty)
        lower, upper, g_lower, g_upper = self.bounds(objective)
        for place, centre, radius in self._trust_region(objective, start):
            lower[place] = np.maximum(lower[place], centre - radius)
            upper[place] = np.minimum(upper[place], centre + radius)
        allowed = self.model.levels
        if len(allowed) and (levels is not None or not self.relaxes_levels):
            lower[allowed.places], upper[allowed.places] = levels or (allowed.nearest(start),) * 2
        start = self.model.index.with_times_in_order(start, lower, upper)
        if not self.uses_feasible_path:
            self.last = self._ipopt.solve(start, lower, upper, g_lower, g_upper, prices, multipliers, near, cautious)
            self.work += self.last.iterations * len(start)
            if self.last.failed_numerically and self.may_use_feasible_path:
                log.info("Ipopt ended with %s, so the feasible-path method takes over", self.last.status)
                self.uses_feasible_path = True
        if self.uses_feasible_path:
            self.last = self._on_the_feasible_path().solve(start, (lower, upper, g_lower, g_upper), prices, self.run)
            self.work += self.last.iterations * len(start)
        if self.last is not None and self.last.success:
            return self._as_optimum(objective, self.last)
        return None

    def _on_the_feasible_path(self) -> FeasiblePath:
        if self._feasible_path is None:
            assert self._functions is not None
            model = self.model
            first = min(model.index.slices[name].start for name in model.process.integrated)
            equations, dependent = np.flatnonzero(model.defines_states), np.arange(first, model.index.size)
            self._feasible_path = FeasiblePath(self._functions, equations, dependent)
        return self._feasible_path

    def _as_optimum(self, objective: BatchObjective, found: NlpSolution) -> Optimum | None:
        model, vector = self.model, found.x
        if objective.held is not None:
            vector = model.steps.levelled(vector, objective.held)
        outcome = model.outcome(vector)
        # A coordinate that the process lacks has no constraint to hold it within its limits.
        slack = PARAMS.outcome_slack * model.scales.outcome
        if not ((outcome >= objective.low - slack) & (outcome <= objective.high + slack)).all():
            return None
        outcome[DURATION] = min(max(outcome[DURATION], objective.low[DURATION]), objective.high[DURATION])
        return Optimum(outcome, vector, model, found.multipliers, objective.floors)

    @property
    def failed_numerically(self) -> bool:
        """The last solve failed in a way that says nothing about the problem."""
        return self.last is not None and self.last.failed_numerically

    @property
    def inconclusive(self) -> bool:
        """The last solve has shown neither that the NLP is infeasible nor that it is unbounded."""
        return self.last is not None and (self.last.success or self.last.failed_numerically)

    def direction(self, objective: BatchObjective) -> Array:
        """The weights of the scaled outcome, at a size that suits Ipopt's tolerances."""
        scaled: Array = objective.weights * self.model.scales.outcome
        return scaled / (float(np.abs(scaled).max()) or 1.0)

    def bounds(self, objective: BatchObjective) -> tuple[Array, Array, Array, Array]:
        """The lower and upper bounds on the variables, and then on the constraints."""
        model = self.model
        lower, upper, g_lower, g_upper = objective.margins.bounds(model)
        g_upper[model.keeps_sequence] += objective.leeway
        for name, floor in objective.floors:
            place = model.index.slices[name]
            lower[place] = np.maximum(lower[place], floor)
        low = objective.low / model.scales.outcome
        high = objective.high / model.scales.outcome
        for position, name in self._variable_coordinates().items():
            at = model.index.slices[name].start
            lower[at] = max(lower[at], objective.low[position] / model.scale[at])
            upper[at] = min(upper[at], objective.high[position] / model.scale[at])
            low[position], high[position] = -np.inf, np.inf
        g_lower = np.append(g_lower, low[self._constrained])
        g_upper = np.append(g_upper, high[self._constrained])
        if self._holds_steps:
            assert objective.held is not None
            room = np.where(objective.held, 0.0, np.inf)
            g_lower = np.append(g_lower, -room)
            g_upper = np.append(g_upper, room)
        return lower, upper, g_lower, g_upper

    def _variable_coordinates(self) -> dict[int, str]:
        """The coordinates that are variables of the NLP. As bounds, their limits are met exactly."""
        process = self.model.process
        variables = {DURATION: "duration"}
        if process.amount in process.decisions:
            variables[AMOUNT] = str(process.amount)
        return variables

    def _trust_region(self, objective: BatchObjective, start: Array) -> Iterator[_TrustInterval]:
        """A range that is open, or wide against the start, counts as twice the start's size.

        A control that starts small keeps to about its own size. One step would otherwise cross all the useful rates of
        an oversized pump.
        """
        if objective.trust_region is None:
            return
        process = self.model.process
        lower, upper, _, _ = self.bounds(objective)
        for name in ("duration", *process.decisions, *process.controls):
            place = self.model.index.slices[name]
            centre = np.clip(start[place], lower[place], upper[place])
            width = np.minimum(upper[place] - lower[place], 2 * np.maximum(np.abs(centre), 1.0))
            radius = objective.trust_region * width
            largest = centre.max()
            is_small = PARAMS.next_to_zero * width.max() < largest < radius.max() / 2
            if is_small and name in process.controls and not lower[place].any():
                radius = np.minimum(radius, largest / 2)
            yield _TrustInterval(place, centre, radius)

    def trust_region_binds(self, objective: BatchObjective, start: Array, within: Optimum) -> bool:
        """Whether this optimum lies at the edge of the objective's trust region around `start`."""
        return any(interval.binds(within.vector) for interval in self._trust_region(objective, start))

    def has_left_basin(self, objective: BatchObjective, start: Array, within: Optimum, free: Optimum) -> bool:
        """Whether lifting the trust region has moved a variable far, although the region did not bind it."""
        for interval in self._trust_region(objective, start):
            if interval.binds(within.vector) or not interval.radius.any():
                continue
            moved = np.abs(free.vector[interval.place] - within.vector[interval.place])
            if (moved > 2 * interval.radius).all():
                return True
        return False

    def row_prices(self, objective: BatchObjective, multipliers: Multipliers) -> Array:
        """What a unit more of each constraint, and then of each scaled coordinate, adds to the Lagrangian."""
        height = len(self.model.g_lower)
        on_outcome = self.direction(objective)
        on_outcome[self._constrained] -= multipliers.constraints[height : height + len(self._constrained)]
        return np.append(-multipliers.constraints[:height], on_outcome)

    def no_multipliers(self) -> Multipliers:
        constraints = len(self.model.g_lower) + len(self._constrained)
        return Multipliers(np.zeros(self.model.index.size), np.zeros(constraints))
