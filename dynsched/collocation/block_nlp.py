"""A linear model with collocation blocks: many batches, whose outcomes equal some of the linear model's variables."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from dynsched.collocation.backends.derivatives import block_diagonal
from dynsched.collocation.margins import Margins
from dynsched.collocation.model import BatchModel
from dynsched.collocation.outcome import AMOUNT, DURATION
from dynsched.problems.arrays import Array
from dynsched.solvers.milp.model import Constraint, Expr, LinearModel, Solution
from dynsched.solvers.minlp.model import Minlp
from dynsched.solvers.nlp.assembly import (
    NonlinearConstraints,
    assemble_nlp,
    scaled_prices,
    sparse_matrix,
    with_penalties,
)
from dynsched.solvers.nlp.ipopt import Ipopt, Multipliers
from dynsched.solvers.nlp.presolve import TOUCHING, presolve
from dynsched.solvers.nlp.status import IpoptStatus
from dynsched.solvers.nlp.symbolic import builds_expressions, free_under_lock
from dynsched.solvers.run import Run

MOST_ITERATIONS = 200  # every block starts near its optimum, so a solve that needs more has failed
PULLED_TRIES = 3
FIRMER = 10.0  # times the pull, for a solve that goes on after its last iteration


class Block(NamedTuple):
    """One batch. `ties` maps positions in its outcome to the variables of the linear model that equal them."""

    model: BatchModel
    start: Array
    ties: dict[int, int]


class Coupling(NamedTuple):
    """`low <= linear + terms <= high`, for numbers of about this `size`.

    Each term is a block's number, a place in its vector, and the weight of that variable in the user's units.
    """

    linear: Expr
    terms: Sequence[tuple[int, int, float]]
    low: float
    high: float
    size: float


class _LinearPart(NamedTuple):
    """The presolved linear model in scaled variables, and the solver that holds its matrix."""

    lower: Array
    upper: Array
    g_lower: Array
    g_upper: Array
    ipopt: Ipopt


class BlockNLP:
    """`solve` takes all variables to be continuous, and `as_minlp` keeps the integers.

    The variables are the linear model's, each over its `scale`, and then the blocks'. Each block's constraints end with
    a row for each coordinate of its outcome, which is free unless it is tied.

    With a `roughness`, the NLP is regularised: a control's step over its whole scale costs half that share of a typical
    term of the objective, and a solve can be pulled towards its start.
    """

    def __init__(
        self,
        linear: LinearModel,
        blocks: Sequence[Block],
        run: Run,
        scale: Array | None = None,
        couplings: Sequence[Coupling] = (),
        options: Mapping[str, Any] | None = None,
        roughness: float = 0.0,
    ) -> None:
        self._couplings = couplings
        self._roughness = roughness
        self._options = {"max_iter": MOST_ITERATIONS, **(options or {})}  # Ipopt's
        self.linear = linear
        self.blocks = list(blocks)
        self._run = run
        self._scale = self._typical_scales() if scale is None else scale
        # Blocks on one model lie side by side, so that one call evaluates them all.
        self._by_model: dict[BatchModel, list[int]] = defaultdict(list)
        for number, block in enumerate(self.blocks):
            self._by_model[block.model].append(number)
        self._columns: dict[int, slice] = {}
        self._rows: dict[int, slice] = {}
        self._width = len(self._scale)
        self._height = 0
        for model, numbers in self._by_model.items():
            for number in numbers:
                self._place(number, model)
        self._constraints = self._block_constraints()
        free_under_lock(self, self._constraints)
        self._linear_part: _LinearPart | None = None
        hints = np.array([linear.hints.get(index, 0.0) for index in range(len(self._scale))])
        self._x = np.concatenate([hints / self._scale, *(block.start for block in self._placed)])
        self._multipliers: Multipliers | None = None
        self._price_factor = 1.0  # by which the last objective was divided
        self.status = ""  # Ipopt's, of the last solve
        self._margins: dict[int, Margins] = {}
        self._lowered = np.zeros(len(couplings))

    def back_off(self, number: int, position: int, margin: float) -> None:
        """Let the linear model count on this much less of a block's coordinate than the collocation gives."""
        row = self._outcome_rows(number)[position]
        scaled = margin / self.blocks[number].model.scales.outcome[position]
        self._constraints.low[row] = self._constraints.high[row] = scaled

    def tighten(self, number: int, margins: Margins) -> None:
        """Keep these margins from a block's own limits."""
        self._margins[number] = margins
        _, _, low, high = margins.bounds(self.blocks[number].model)
        rows = slice(self._rows[number].start, self._outcome_rows(number).start)
        self._constraints.low[rows], self._constraints.high[rows] = low, high

    def lower_couplings(self, numbers: range, margin: float) -> None:
        """Take this much more off their upper limits."""
        for number in numbers:
            self._lowered[number] += margin / self._couplings[number].size

    def coupling_multipliers(self) -> Array:
        """Of the last solve. That of a lower limit is negative."""
        assert self._multipliers is not None
        return self._multipliers.constraints[: len(self._couplings)]

    def solve(self, objective: Expr, pull: float = 0.0) -> tuple[Solution, list[Array]] | None:
        """Maximise the objective. Gives the linear model's values and each block's vector.

        The objective is a parameter of the NLP, so the rounds of a ratio share one solver and warm-start each other.
        `pull` is the weight of each block's mean squared distance from the last solution.
        """
        part = self._linear_part = self._linear_part or self._build_linear_part()
        prices, self._price_factor = scaled_prices(objective, self._scale)
        bounds = [self._bounds_of(number) for number in self._columns]
        lower = np.concatenate([part.lower, *(low for low, _ in bounds)])
        upper = np.concatenate([part.upper, *(high for _, high in bounds)])
        start, room, tries = self._x, 0.0, 0
        while True:
            eased = np.where(part.g_lower < part.g_upper, room, 0.0)
            eased[: len(self._couplings)] = 0.0  # loads that overlap for an instant would add up
            g_lower = np.append(part.g_lower - eased, self._constraints.low)
            g_upper = np.append(part.g_upper + eased, self._constraints.high)
            g_upper[: len(self._lowered)] -= self._lowered
            parameters = np.concatenate([prices, start, pull * self._pull_weights()]) if self._roughness else prices
            found = part.ipopt.solve(start, lower, upper, g_lower, g_upper, parameters, self._multipliers)
            self.status, tries = f"{found.status} after {found.iterations} iterations", tries + 1
            if found.success:
                break
            if self._roughness and found.status == IpoptStatus.ITERATION_LIMIT and tries < PULLED_TRIES:
                start, pull = found.x, FIRMER * pull  # it is mostly on its way, only slowly
            elif room or tries > 1:
                return None
            # A chain of constraints can leave no interior, as when fixed times just fill the horizon.
            room = 10 * TOUCHING
        self._x = found.x
        self._multipliers = found.multipliers
        solution = Solution((found.x[: len(self._scale)] * self._scale).tolist())
        solution.objective = solution(objective)
        return solution, self.vectors(found.x)

    def _pull_weights(self) -> Array:
        sizes = [len(self._scale), *(len(block.start) for block in self._placed)]
        return np.repeat([len(self.blocks) / sizes[0], *(1 / size for size in sizes[1:])], sizes)

    def _control_steps(self) -> Any:
        """The matrix that gives each control's weighted step from one of its numbers to the next."""
        firsts = [
            columns.start + place
            for number, columns in self._columns.items()
            for name in self.blocks[number].model.index.shapes
            for place in range(*self.blocks[number].model.index.slices[name].indices(self._width))[:-1]
        ]
        weight = math.sqrt(self._roughness)
        entries = [(row, first + on, weight * (2 * on - 1)) for row, first in enumerate(firsts) for on in (0, 1)]
        return sparse_matrix(entries, len(firsts), self._width)

    def _bounds_of(self, number: int) -> tuple[Array, Array]:
        model, start, _ = self.blocks[number]
        lower, upper = model.bounds_at_levels(start)
        if number not in self._margins:
            return lower, upper
        inner_lower, inner_upper, _, _ = self._margins[number].bounds(model)
        return np.maximum(lower, inner_lower), np.minimum(upper, inner_upper)

    def prices(self, number: int) -> Array:
        """What the last solve would have paid for more of each of a block's coordinates, up to a positive factor."""
        assert self._multipliers is not None
        of_blocks = self._multipliers.constraints[-self._height :]
        prices: Array = -of_blocks[self._outcome_rows(number)] / self.blocks[number].model.scales.outcome
        return prices

    def marginal_value(self, number: int, position: int) -> float:
        """One of the `prices`, in the objective's own units."""
        return float(self.prices(number)[position]) * self._price_factor

    def as_minlp(self, values: Sequence[float] | None = None) -> Minlp:
        """The same problem with its integers, starting from these values of the linear model's variables.

        Those variables come first, so they keep their places whatever the blocks' meshes are.
        """
        size = len(self._scale)
        whole = replace(self.linear, variables=list(self.linear.variables))
        start = np.zeros(self._width)
        if values:
            start[:size] = values[:size]
        for number, columns in self._columns.items():
            model, vector, ties = self.blocks[number]
            for index, bounds in enumerate(zip(model.lower.tolist(), model.upper.tolist(), strict=True)):
                whole.variable("collocated", (number, index), "amount", *bounds)
            start[columns] = vector
            start[list(ties.values())] = model.outcome(vector)[list(ties)]
        minlp = Minlp(whole, self._constraints, np.append(self._scale, np.ones(self._width - size)), start)
        free_under_lock(minlp, minlp.nonlinear)
        return minlp

    def vectors(self, values: Sequence[float] | Array) -> list[Array]:
        """Each block's vector w, out of the values of all variables."""
        return [np.asarray(values[self._columns[number]]) for number in range(len(self.blocks))]

    @property
    def _placed(self) -> list[Block]:
        """The blocks in the order of their variables."""
        return [self.blocks[number] for number in self._columns]

    def _place(self, number: int, model: BatchModel) -> None:
        columns = slice(self._width, self._width + len(model.lower))
        rows = slice(self._height, self._height + len(model.g_lower) + len(model.coordinates))
        self._columns[number] = columns
        self._rows[number] = rows
        self._width = columns.stop
        self._height = rows.stop

    def _outcome_rows(self, number: int) -> range:
        end = self._rows[number].stop
        return range(end - len(self.blocks[number].model.coordinates), end)

    def _typical_scales(self) -> Array:
        """The magnitudes of the linear model's variables, judged by the blocks' outcomes."""
        outcomes = [block.model.scales.outcome for block in self.blocks]
        by_kind = {
            "time": float(np.mean([each[DURATION] for each in outcomes])),
            "amount": max(each[AMOUNT] for each in outcomes),
        }
        scale = np.array([by_kind.get(variable.kind, 1.0) for variable in self.linear.variables])
        for block in self.blocks:
            for position, index in block.ties.items():
                scale[index] = block.model.scales.outcome[position]
        return scale

    def _ties(self) -> tuple[Any, Array, Array]:
        """The matrix that takes each tied variable from its coordinate's row, and the bounds of all the rows."""
        low = np.full(self._height, -math.inf)
        high = np.full(self._height, math.inf)
        entries = []
        for number, rows in self._rows.items():
            model = self.blocks[number].model
            outcome_rows = self._outcome_rows(number)
            low[rows.start : outcome_rows.start] = model.g_lower
            high[rows.start : outcome_rows.start] = model.g_upper
            for position, index in self.blocks[number].ties.items():
                row = outcome_rows[position]
                low[row] = high[row] = 0.0
                entries.append((row, index, -self._scale[index] / model.scales.outcome[position]))
        return sparse_matrix(entries, self._height, len(self._scale)), low, high

    @builds_expressions
    def _block_constraints(self) -> NonlinearConstraints:
        """Each model has been differentiated once, however many blocks repeat it."""
        size = len(self._scale)
        x = ca.MX.sym("x", self._width)
        multipliers = ca.MX.sym("multipliers", self._height)
        values = [ca.MX(0, 1)]
        jacobians = [ca.MX(0, 0)]
        hessians = [ca.MX(size, size)]
        for model, numbers in self._by_model.items():
            first = numbers[0]
            last = numbers[-1]
            count = len(numbers)
            w = ca.reshape(x[self._columns[first].start : self._columns[last].stop], -1, count)
            on_rows = ca.reshape(multipliers[self._rows[first].start : self._rows[last].stop], -1, count)
            values.append(ca.vec(model.derivatives.rows.map(count)(w)))
            jacobians.append(block_diagonal(model.derivatives.jacobian, count, w))
            hessians.append(block_diagonal(model.derivatives.hessian, count, w, on_rows))
        ties, low, high = self._ties()
        return NonlinearConstraints(
            ca.Function("values", [x], [ca.densify(ca.vertcat(*values) + ca.mtimes(ties, x[:size]))]),
            ca.Function("jacobian", [x], [ca.horzcat(ca.MX(ties), ca.diagcat(*jacobians))]),
            ca.Function("hessian", [x, multipliers], [ca.diagcat(*hessians)]),
            low,
            high,
        )

    def _as_constraint(self, coupling: Coupling) -> Constraint:
        linear, of_blocks, low, high, size = coupling
        terms = {index: weight * self._scale[index] / size for index, weight in linear.terms.items()}
        for number, place, weight in of_blocks:
            terms[self._columns[number].start + place] = weight * self.blocks[number].model.scale[place] / size
        return Constraint("coupling", terms, (low - linear.constant) / size, (high - linear.constant) / size)

    @builds_expressions
    def _build_linear_part(self) -> _LinearPart:
        variables, scale = self.linear.variables, self._scale
        lower = np.array([each.low for each in variables], dtype=float) / scale
        upper = np.array([each.high for each in variables], dtype=float) / scale
        scaled = [
            Constraint(each.rule, {i: weight * scale[i] for i, weight in each.terms.items()}, each.low, each.high)
            for each in self.linear.big_m_constraints()
        ]
        # The model times a schedule that an LP has found feasible, so limits that cross do so only by rounding.
        constraints = [*map(self._as_constraint, self._couplings), *presolve(scaled, lower, upper).constraints]
        g_lower = np.array([each.low for each in constraints])
        g_upper = np.array([max(each.low, each.high) for each in constraints])
        entries = [(row, *term) for row, each in enumerate(constraints) for term in each.terms.items()]
        matrix = sparse_matrix(entries, len(constraints), self._width)
        nlp, derivatives = assemble_nlp(matrix, self._constraints, ca.MX.sym("prices", len(scale)))
        if self._roughness:
            nlp, derivatives = with_penalties(nlp, derivatives, self._control_steps())
        ipopt = Ipopt(nlp, self._run, options=self._options, **derivatives)
        return _LinearPart(lower, upper, g_lower, g_upper, ipopt)
