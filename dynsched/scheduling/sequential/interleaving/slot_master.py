"""The master problem of the slot bound: an LP that blends runs, each with a start and a recipe.

It keeps each limit, and each unit's time, only as weighted means over slots, so it is a relaxation.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dynsched.collocation.outcome import DURATION, STANDARD, Outcome
from dynsched.problems.arrays import Array
from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.loads import TimedLoad, summed
from dynsched.scheduling.sequential.core.objectives import LinearObjective
from dynsched.scheduling.sequential.interleaving.slot_prices import BatchPricing, Knots, LoadColumn, Placing, SlotPrices
from dynsched.scheduling.sequential.models.capacity.model import LoadModel
from dynsched.solvers.milp.highs import solve_lp
from dynsched.solvers.milp.model import Expr, Key, LinearModel, Solution, Value, equal, total
from dynsched.solvers.run import Run

IDLE_LPS = 6  # after so many without a use for it, a run leaves the master problem
OVERDRAFT = 100.0  # times the turnover: what passing a limit by one run costs, so that there is always a solution
OF_THE_UNIT = ""  # among a run's rows, which are otherwise named by their resources


@dataclass(eq=False)
class PlacedRun:
    """A column of the master problem. `rows` has what it takes of the unit's slots, and of each resource's."""

    column: LoadColumn
    start: float
    bill: float
    rows: dict[str, Array]
    share: float = 0.0  # in the last LP
    idle: int = 0


@dataclass(eq=False)
class StepRuns:
    """The runs on one step. As a `RecipeModel`, it leaves their summed outcome to be tied to the columns."""

    step: Step
    pricing: BatchPricing
    known: list[LoadColumn]  # shared by the steps of one process
    placing: Placing
    shortest: float
    longest: float
    most_amount: float
    groups: list[BatchGroup]
    placed: list[PlacedRun] = field(default_factory=list)
    uses: list[tuple[Value, Outcome[Value]]] = field(default_factory=list)

    def add_to(self, model: LinearModel, key: Key, runs: Value, near: Outcome[float] | None = None) -> Outcome[Value]:
        values = [model.variable("outcome", (*key, name), "amount", -math.inf, math.inf) for name in STANDARD.names]
        model.require("shortest_recipe", values[DURATION] >= runs * self.shortest)
        self.uses.append((runs, STANDARD.outcome(values)))
        return self.uses[-1][1]

    def typical(self, duration: float | None = None) -> Outcome[float]:
        return Outcome(*self.known[0].outcome.tolist())

    def place(self, column: LoadColumn, start: float, slots: Knots) -> None:
        taken = start - self.placing.before, start + column.outcome[DURATION] + self.placing.after
        rows = {name: slots.weighted(start + column.times, drawn) for name, drawn in column.drawn.items()}
        rows[OF_THE_UNIT] = slots.between(*taken)
        self.placed.append(PlacedRun(column, start, self.pricing.bill(column, start), rows))


class RunPrices(NamedTuple):
    """`of_a_run` is what the master problem pays for a run as such."""

    prices: SlotPrices
    of_a_run: float


SlotRows = list[int | None]


class SlotMaster:
    """The load model, with each step's runs as a blend of its columns. `turnover` is the size of the objective."""

    def __init__(self, instance: Instance, slots: Knots, steps: Sequence[StepRuns], turnover: float) -> None:
        self._instance = instance
        self._slots = slots
        self._steps = steps
        self._turnover = turnover
        for runs in steps:
            runs.uses.clear()
            runs.placed = [each for each in runs.placed if each.idle < IDLE_LPS]
        loads = LoadModel(instance.with_recipe_models({runs.step: runs for runs in steps}))
        self._model = model = loads.model
        placed = [each for runs in steps for each in runs.placed]
        self._shares = {each: model.variable("runs", (n,), "amount", 0, math.inf) for n, each in enumerate(placed)}
        self._costs: list[Value] = [share * each.bill for each, share in self._shares.items()]
        self._overdrafts: list[Value] = []
        self._makespan = loads.makespan
        self._ties = {runs: self._tie(runs) for runs in steps}
        self._unit_rows = {unit: self._add_unit(unit) for unit in dict.fromkeys(runs.step.unit for runs in steps)}
        self._resource_rows = {name: self._add_resource(name) for name in sorted(instance.profiled)}
        self._totals = loads.totals._replace(profit=loads.totals.profit - total(self._costs))

    def solve(self, objective: LinearObjective, run: Run) -> tuple[float, dict[StepRuns, RunPrices]] | None:
        """Its optimum, and what it would pay for each step's runs."""
        self._model.objective = objective.linear(self._totals) - total(self._overdrafts)
        solution = solve_lp(self._model, run)
        if solution.values is None:
            return None
        for each, share in self._shares.items():
            each.share = solution(share)
            each.idle = 0 if each.share > 1e-9 else each.idle + 1
        of_resources = {
            name: sum((_prices_of(solution, rows) for rows in kinds), np.zeros(self._slots.count))
            for name, kinds in self._resource_rows.items()
        }
        priced = {}
        for runs, rows in self._ties.items():
            of_a_run, *of_outcome = _prices_of(solution, rows).tolist()
            of_unit = _prices_of(solution, self._unit_rows[runs.step.unit])
            priced[runs] = RunPrices(SlotPrices(np.array(of_outcome), of_unit, of_resources), of_a_run)
        return solution.objective, priced

    def _tie(self, runs: StepRuns) -> SlotRows:
        """The rows by which the load model's runs, and their summed outcome, are those of the columns."""
        shares = [self._shares[each] for each in runs.placed]
        differences = [total(count for count, _ in runs.uses) - total(shares)]
        for position in range(len(STANDARD)):
            own = total(share * each.column.outcome[position] for share, each in zip(shares, runs.placed, strict=True))
            differences.append(total(outcome[position] for _, outcome in runs.uses) - own)
        return [self._model.require("runs_are_columns", equal(each, 0.0)) for each in differences]

    def _add_rows(self, limits: Sequence[Value], steps: Sequence[StepRuns], name: str) -> SlotRows:
        terms: list[dict[int, float]] = [{} for _ in range(self._slots.count)]
        largest = 0.0
        for each in (each for runs in steps for each in runs.placed if name in each.rows):
            (index,) = self._shares[each].terms
            largest = max(largest, float(each.rows[name].sum()))
            for slot in np.flatnonzero(np.abs(each.rows[name]) > 1e-12).tolist():
                terms[slot][index] = float(each.rows[name][slot])
        price, rows = OVERDRAFT * self._turnover / (largest or 1.0), []
        for own, limit in zip(terms, limits, strict=True):
            beyond = self._model.variable("overdraft", (len(self._overdrafts),), "amount", 0, math.inf)
            self._overdrafts.append(beyond * price)
            rows.append(self._model.require("limit_in_a_slot", Expr(own) - beyond <= limit))
        return rows

    def _add_unit(self, unit: str) -> SlotRows:
        periods = self._instance.plant.calendars()[unit].open_periods(self._instance.horizon)
        hours = sum((self._slots.between(*period) for period in periods), np.zeros(self._slots.count))
        return self._add_rows(hours.tolist(), [runs for runs in self._steps if runs.step.unit == unit], OF_THE_UNIT)

    def _add_resource(self, name: str) -> list[SlotRows]:
        """The rows of its limit, and those of its peak."""
        instance, slots = self._instance, self._slots
        utility, started, kinds = instance.utilities[name], list(self._started_loads(name)), []
        self._costs += [each.cost(utility.price) for each in started]
        drawing = [runs.placing for runs in self._steps if name in runs.known[0].drawn]
        since = min((each.earliest for each in drawing), default=0.0)
        until = max([since, *(each.latest for each in drawing)])
        taken = np.zeros(slots.count)
        for each in started:
            times = each.start + (each.profile.times[1:] + each.profile.times[:-1]) / 2
            taken += slots.weighted(times, np.diff(each.profile.totals) * (times > since) * (times < until))
        if utility.is_limited:
            supply = sum(value * slots.between(a, b) for a, b, value in utility.limit.pieces(since, until))
            kinds.append(self._add_rows(np.maximum(supply - taken, 0.0).tolist(), self._steps, name))
        if utility.limit.highest() < math.inf and "makespan" in instance.watched:
            kinds.append([self._fit_the_makespan(name, float(taken.sum()))] * slots.count)
        if utility.peak_price and instance.pays_bills:
            peak = self._model.variable("peak", (name,), "amount", summed(started).peak, math.inf)
            self._costs.append(peak * utility.peak_price)
            room = [peak * hours - each for hours, each in zip(slots.between(since, until), taken, strict=True)]
            kinds.append(self._add_rows(room, self._steps, name))
        return kinds

    def _fit_the_makespan(self, name: str, taken: float) -> int | None:
        """All that is drawn must be supplied before the last batch is complete. Its price is the same in every slot."""
        drawn = total(share * float(each.rows[name].sum()) for each, share in self._shares.items() if name in each.rows)
        supply = self._makespan * self._instance.utilities[name].limit.highest()
        return self._model.require("resource_suffices", drawn + taken <= supply)

    def _started_loads(self, name: str) -> Iterator[TimedLoad]:
        instance = self._instance
        for task in instance.pinned_tasks():
            if (profile := instance.loads.of(task.step.process, task.recipe).get(name)) is not None:
                yield TimedLoad(name, task.start, profile)


def _prices_of(solution: Solution, rows: SlotRows) -> Array:
    assert solution.prices is not None
    return np.array([0.0 if row is None else solution.prices[row] for row in rows])
