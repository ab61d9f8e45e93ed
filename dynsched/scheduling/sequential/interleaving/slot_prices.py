"""Prices that run smoothly from one knot in time to the next, and one batch's best start and recipe under them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from dynsched.collocation.mesh import differentiation
from dynsched.collocation.mesh_times import STRETCH
from dynsched.collocation.tied_meshes import LoadedProcess
from dynsched.problems.arrays import Array
from dynsched.problems.schedules import Recipe
from dynsched.problems.step_functions import StepFunction
from dynsched.solvers.nlp.ipopt import Ipopt
from dynsched.solvers.nlp.symbolic import builds_expressions
from dynsched.solvers.run import Run

MOST_ITERATIONS = 150


@dataclass(frozen=True)
class Knots:
    """Evenly spaced from time 0. A function is given by its values there, which S-shaped cubics join.

    So each knot has a *slot*: a weight that is 1 there and falls to 0 at its neighbours. The weights add up to 1.
    """

    spacing: float
    count: int

    def _locate(self, times: Any, library: ModuleType) -> tuple[Any, Any]:
        places = times / self.spacing
        before = library.fmin(library.fmax(library.floor(places), 0), self.count - 2)
        return (before if library is ca else before.astype(int)), places - before

    def at(self, values: Any, times: Any, library: ModuleType = np) -> Any:
        before, share = self._locate(times, library)
        return values[before] + (values[before + 1] - values[before]) * share**2 * (3 - 2 * share)

    def integral_to(self, values: Any, times: Any, library: ModuleType = np) -> Any:
        before, share = self._locate(times, library)
        sums = library.cumsum(values) - (values + values[0]) / 2
        rise = values[before + 1] - values[before]
        return self.spacing * (sums[before] + values[before] * share + rise * share**3 * (1 - share / 2))

    def weighted(self, times: Array, amounts: Array) -> Array:
        """The sum of these amounts at these times, under the weight of each slot."""
        before, share = self._locate(times, np)
        onward = share**2 * (3 - 2 * share)
        both = np.concatenate([before, before + 1]), np.concatenate([(1 - onward) * amounts, onward * amounts])
        return np.asarray(np.bincount(*both, minlength=self.count), dtype=float)

    def between(self, since: float, until: float) -> Array:
        """The integral of each slot's weight."""
        # That of a weight up to its own knot plus x spacings is 1/2 + x - |x|^3 sign(x) (1 - |x| / 2).
        x = np.clip(np.array([[since], [until]]) / self.spacing - np.arange(self.count), -1.0, 1.0)
        integrals: Array = self.spacing * np.diff(x - x**3 * (1 - np.abs(x) / 2), axis=0)[0]
        return integrals

    def below(self, steps: StepFunction) -> Array:
        """The values of a function that is nowhere above these steps."""
        times, reach = self.spacing * np.arange(self.count), self.spacing * (1 - 1e-9)
        return np.array([steps.lowest(max(time - reach, 0.0), time + reach) for time in times.tolist()])


class LoadColumn(NamedTuple):
    """A recipe, with what it draws of each resource at each of its collocation points."""

    vector: Array
    outcome: Array
    times: Array
    drawn: Mapping[str, Array]


class SlotPrices(NamedTuple):
    """What one step's runs earn and pay. `of_unit` and `of_resources` are values at the slots' knots."""

    outcome: Array
    of_unit: Array
    of_resources: Mapping[str, Array]


class Placing(NamedTuple):
    """When a step's processing may happen, and for how long its unit is taken before and after."""

    earliest: float
    latest: float
    before: float
    after: float


class BatchPricing:
    """The batch NLP with a free start. `tariffs` are values at the `fine` knots, and `caps` limit each load alone."""

    def __init__(
        self,
        loaded: LoadedProcess,
        recipe: Recipe,
        elements: int,
        slots: Knots,
        fine: Knots,
        tariffs: Mapping[str, Array],
        caps: Mapping[str, float],
        run: Run,
    ) -> None:
        self._loaded = loaded
        self._slots, self._fine, self._tariffs = slots, fine, tariffs
        own = loaded.own_mesh(recipe, run, elements)
        self.model = model = loaded.model(own.mesh, own.guess, run)
        index, mesh = model.index, model.mesh
        columns = index.time_columns()
        self._times = columns["t"][index.collocated] * model.scale[: 1 + len(mesh.anchors)]
        stretch = columns.get(STRETCH, np.ones((index.instants.size, 1)))[index.collocated]
        # The quadrature that the collocation itself gives to a state with this rate.
        weights = np.linalg.inv(differentiation(mesh.nodes)[1:, 1:])[-1]
        shares = np.outer(mesh.lengths, weights).reshape(-1, 1)
        self._lengths = shares * stretch * model.scale[: 1 + len(mesh.anchors)]
        self._places = {name: index.slices[v].start + index.collocated for name, v in loaded.variables.items()}
        self._lower, self._upper = model.lower.copy(), model.upper.copy()
        for name, variable in loaded.variables.items():
            where = index.slices[variable]
            self._upper[where] = caps[name] / model.scale[where]
        self._time_scale = float(model.scale[0])
        self._ipopt = self._build(run)

    def column_of(self, recipe: Recipe) -> LoadColumn:
        return self._column(self.model.follow(self._loaded.trajectory(recipe)))

    def _column(self, vector: Array) -> LoadColumn:
        times = vector[: self._times.shape[1]]
        values, lengths = self.model.unscaled(vector), self._lengths @ times
        drawn = {name: values[places] * lengths for name, places in self._places.items()}
        return LoadColumn(vector, self.model.outcome(vector), self._times @ times, drawn)

    def bill(self, column: LoadColumn, start: float) -> float:
        tariffs = self._tariffs
        return sum(float(self._fine.at(tariffs[n], start + column.times) @ d) for n, d in column.drawn.items())

    def worth(self, columns: Sequence[LoadColumn], starts: Array, prices: SlotPrices, placing: Placing) -> Array:
        """Of each column at each of the starts in its row."""
        outcomes = np.array([each.outcome for each in columns])
        times = starts[:, :, None] + np.array([each.times for each in columns])[:, None, :]
        taken = np.array([starts - placing.before, starts + outcomes[:, :1] + placing.after])
        worth: Array = (outcomes @ prices.outcome)[:, None] - np.diff(
            self._slots.integral_to(prices.of_unit, taken), axis=0
        )[0]
        for name in self._places:
            price = self._fine.at(self._tariffs[name], times) + self._slots.at(prices.of_resources[name], times)
            worth -= np.einsum("csp,cp->cs", price, np.array([each.drawn[name] for each in columns]))
        return worth

    @builds_expressions
    def _build(self, run: Run) -> Ipopt:
        model, slots = self.model, self._slots
        x = ca.MX.sym("x", model.index.size + 1)
        w, start = x[:-1], x[-1] * self._time_scale
        sizes = [len(model.coordinates), 3, *[slots.count] * (1 + len(self._places))]
        parameters = ca.MX.sym("parameters", sum(sizes))
        of_outcome, numbers, of_unit, *of_resources = ca.vertsplit(parameters, np.cumsum([0, *sizes]).tolist())
        before, after, size = ca.vertsplit(numbers)
        time_variables = w[: self._times.shape[1]]
        times, lengths = start + ca.mtimes(self._times, time_variables), ca.mtimes(self._lengths, time_variables)
        end = start + w[0] * self._time_scale
        paid = slots.integral_to(of_unit, end + after, ca) - slots.integral_to(of_unit, start - before, ca)
        for (name, places), prices in zip(self._places.items(), of_resources, strict=True):
            price = self._fine.at(ca.MX(self._tariffs[name]), times, ca) + slots.at(prices, times, ca)
            paid += ca.dot(price * lengths, w[places.tolist()] * model.scale[places])
        weights, derived, height = of_outcome * model.scales.outcome / size, model.derivatives, len(model.g_lower)
        objective = paid / size - ca.dot(weights, derived.outcome(w))
        g = ca.densify(ca.vertcat(derived.rows(w)[:height], end / self._time_scale))
        jacobian = ca.vertcat(ca.horzcat(derived.jacobian(w)[:height, :], ca.MX(height, 1)), ca.jacobian(g[-1], x))
        sigma, multipliers = ca.MX.sym("sigma"), ca.MX.sym("multipliers", height + 1)
        own = ca.diagcat(derived.hessian(w, ca.vertcat(multipliers[:height], -sigma * weights)), ca.MX(1, 1))
        hessian = own + sigma / size * ca.triu(ca.hessian(paid, x)[0])
        return Ipopt(
            {"x": x, "p": parameters, "f": objective, "g": g},
            run,
            jac_g=ca.Function("nlp_jac_g", [x, parameters], [g, jacobian]),
            hess_lag=ca.Function("nlp_hess_l", [x, parameters, sigma, multipliers], [hessian]),
            options={"max_iter": MOST_ITERATIONS, "tol": 1e-6},
            barrier=1e-2 / model.index.size,
            watch_every=10,
        )

    def best_near(
        self, column: LoadColumn, start: float, prices: SlotPrices, placing: Placing
    ) -> tuple[LoadColumn, float] | None:
        """The local optimum, and its start."""
        model, scale = self.model, self._time_scale
        size = float(np.abs(prices.outcome * model.scales.outcome).sum() + abs(self.bill(column, start))) or 1.0
        of_resources = [prices.of_resources[name] for name in self._places]
        parameters = np.concatenate(
            [prices.outcome, [placing.before, placing.after, size], prices.of_unit, *of_resources]
        )
        found = self._ipopt.solve(
            np.append(column.vector, start / scale),
            np.append(self._lower, placing.earliest / scale),
            np.append(self._upper, placing.latest / scale),
            np.append(model.g_lower, -np.inf),
            np.append(model.g_upper, placing.latest / scale),
            parameters,
        )
        return (self._column(found.x[:-1]), float(found.x[-1]) * scale) if found.success else None
