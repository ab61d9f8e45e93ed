"""A bound that prices each limit, and each unit's time, slot by slot.

The master problem is an LP over runs with a start and a recipe. It keeps the limits only as weighted means over
slots, so it is a relaxation. Its prices leave each batch to be optimised alone, and what the best single batch still
gains at them, times the most batches, is added to its optimum.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dynsched.collocation.modes import has_modes
from dynsched.collocation.outcome import DURATION, STANDARD, Outcome
from dynsched.problems.arrays import Array
from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.loads import TimedLoad, summed
from dynsched.scheduling.sequential.core.schedule import tasks_of
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.core.steps import discharge
from dynsched.scheduling.sequential.decomposition.master_recovery import GLOBAL_RECIPES
from dynsched.scheduling.sequential.interleaving.library import ProcessRecipes, RecipeLibrary, caps_matter
from dynsched.scheduling.sequential.interleaving.relaxation import NO_NEGATIVE_LOAD
from dynsched.scheduling.sequential.interleaving.slot_prices import BatchPricing, Column, Knots, Placing, SlotPrices
from dynsched.scheduling.sequential.models.capacity.model import LoadModel
from dynsched.solvers.logs import timed
from dynsched.solvers.milp.highs import solve_lp
from dynsched.solvers.milp.model import Expr, Key, LinearModel, Solution, Value, equal, total
from dynsched.solvers.run import Run

log = logging.getLogger(__name__)

ONE_SEQUENCE = "no other sequence of events and switches is better than that of the recipes found"


@dataclass(frozen=True)
class SlotBoundParams:
    slots_in_a_batch: float = 6.0
    """Of typical duration. More tighten the bound little, and need more rounds."""
    tariff_knots: int = 2
    """For each slot. The tariff is rounded down over one of their intervals at each change."""
    elements: int = 16
    """Of each batch, with a ramp of its own in each."""
    most_work: int = 120_000
    """Slots times the variables of all steps' batches. Beyond it the horizon is one slot, at its lowest price."""
    starts: int = 3
    """Local solves for each step in a round."""
    thorough_starts: int = 12
    """The same in a round that gives a bound."""
    starts_in_a_slot: int = 2
    """At which the known recipes are tried."""
    most_known: int = 60
    """The latest recipes of a process, which are tried at every start."""
    shifts: int = 4
    """LPs in a round, each with the known recipes at further starts."""
    settled: float = 0.1
    """Of the gap to the best schedule. The rounds end once the single batches could add no more."""
    most_rounds: int = 40
    time_share: float = 0.35
    """Of the time left. After it, the next round that gives a bound is the last."""
    idle_lps: int = 6
    """After so many LPs without a use for it, a run leaves the master problem."""
    overdraft: float = 100.0
    """Times a batch's turnover: what the master problem pays to pass a limit by one batch, so that it has a solution."""


PARAMS = SlotBoundParams()


@dataclass(eq=False)
class _PlacedRun:
    """A column of the master problem. `rows` has what it takes of the unit's slots, and of each resource's."""

    column: Column
    start: float
    bill: float
    rows: dict[str, Array]
    share: float = 0.0  # in the last LP
    idle: int = 0


@dataclass(eq=False)
class _StepRuns:
    """The runs on one step. As a `RecipeModel`, it leaves their summed outcome to be tied to the columns."""

    step: Step
    pricing: BatchPricing
    known: list[Column]  # shared by the steps of one process
    placing: Placing
    shortest: float
    longest: float
    most_amount: float
    most_runs: int
    placed: list[_PlacedRun] = field(default_factory=list)
    uses: list[tuple[Value, Outcome[Value]]] = field(default_factory=list)

    def add_to(self, model: LinearModel, key: Key, runs: Value, near: Outcome[float] | None = None) -> Outcome[Value]:
        values = [model.variable("outcome", (*key, name), "amount", -math.inf, math.inf) for name in STANDARD.names]
        model.require("shortest_recipe", values[DURATION] >= runs * self.shortest)
        self.uses.append((runs, STANDARD.outcome(values)))
        return self.uses[-1][1]

    def typical(self, duration: float | None = None) -> Outcome[float]:
        return Outcome(*self.known[0].outcome.tolist())


class _Priced(NamedTuple):
    """`of_a_run` is what the master problem pays for a run as such."""

    prices: SlotPrices
    of_a_run: float


class SlotBound:
    def __init__(self, state: SequentialState, library: RecipeLibrary, run: Run) -> None:
        self._state = state
        self._library = library
        self._instance = instance = library.instance
        self._run = run
        runs = [task.outcome.duration for task in tasks_of(state.best or []) if task.step in library.of]
        known = [each.outcome.duration for recipes in library.processes for each in recipes.surveyed]
        self._typical = min(float(np.median(runs or known or [1.0])), float(np.median(known or [1.0])))
        intervals = math.ceil(instance.horizon * PARAMS.slots_in_a_batch / self._typical)
        if intervals * sum(recipes.loaded.size for recipes in library.of.values()) > PARAMS.most_work:
            intervals = 1
        self._slots = Knots(instance.horizon / intervals, intervals + 1)
        self._steps: list[_StepRuns] = []
        self.has_bound = False

    def _is_possible(self) -> bool:
        """The pricing keeps one mode sequence, so it is of no use where a process's recipes have several."""
        for recipes in (each for each in self._library.processes if has_modes(each.process)):
            meshes = (recipes.loaded.own_mesh(each.recipe, self._run).mesh for each in recipes.surveyed if each.recipe)
            if len({mesh.sequence.signature for mesh in meshes}) > 1:
                return False
        return "profit" in self._instance.measures and bool(self._library.of)

    def rounds(self) -> Iterator[None]:
        if not self._is_possible():
            return
        for recipes in self._library.processes:
            self._add_steps(recipes)
        is_thorough = self._slots.count == 2
        last_seconds = (1 - PARAMS.time_share) * self._run.remaining
        for number in range(PARAMS.most_rounds):
            with self._state.incumbent.working_on("pricing the limits slot by slot"):
                if (solved := self._solve_with_shifts()) is None:
                    return
                optimum, priced = solved
                gains = {each: self._price(each, priced[each], is_thorough) for each in self._steps}
            headroom, state = self._headroom(gains), self._state
            log.debug("The slots' master problem has %g, and single batches could add %g.", optimum, headroom)
            if is_thorough and math.isfinite(headroom):
                finer = f"controls finer than {PARAMS.elements} ramps gain nothing"
                in_sequence = ONE_SEQUENCE if any(has_modes(e.process) for e in self._library.processes) else None
                bound = self._objective.score_bound(optimum + headroom, state.least_denominator)
                state.incumbent.post_bound(bound, GLOBAL_RECIPES, finer, in_sequence, NO_NEGATIVE_LOAD)
                self.has_bound = True
            gap = optimum - (0.0 if self._objective.is_ratio else state.score)
            is_settled = headroom <= max(PARAMS.settled * min(gap, abs(optimum)), state.gap_worth() / 2)
            # One thread repeats exactly, so it asks no clock.
            is_late = self._run.threads > 1 and self._run.remaining < last_seconds
            if is_thorough and (is_settled or (is_late and self.has_bound)):
                return
            is_thorough = is_settled or is_late or number % 8 == 7 or self._slots.count == 2
            yield

    def rounded(self, offset: float) -> list[tuple[Step, float]]:
        """Whole runs with their durations, by start. Each unit's number is rounded up if its fraction passes `offset`."""
        whole: list[tuple[_PlacedRun, Step]] = []
        for unit in dict.fromkeys(runs.step.unit for runs in self._steps):
            own = [(each, runs.step) for runs in self._steps if runs.step.unit == unit for each in runs.placed]
            own.sort(key=lambda pair: pair[0].start)
            shares = np.cumsum([each.share for each, _ in own])
            count = math.ceil(shares[-1] - offset) if own else 0
            for place in np.searchsorted(shares, (np.arange(count) + 0.5) / max(count, 1) * shares[-1:].sum()).tolist():
                whole.append(own[place])
        return [(step, float(each.column.outcome[DURATION])) for each, step in sorted(whole, key=lambda p: p[0].start)]

    def _add_steps(self, recipes: ProcessRecipes) -> None:
        instance, slots = self._instance, self._slots
        parts = PARAMS.tariff_knots if slots.count > 2 else 1
        fine = Knots(slots.spacing / parts, parts * (slots.count - 1) + 1)
        utilities = {name: instance.utilities[name] for name in recipes.process.loads}
        tariffs = {name: fine.below(each.price) for name, each in utilities.items()}
        caps = {name: each.limit.highest(instance.now) for name, each in utilities.items()}
        found = [each.recipe for each in recipes.recipes if each.recipe]
        loaded = recipes.with_load_variables(utilities)
        pricing = BatchPricing(loaded, found[0], PARAMS.elements, slots, fine, tariffs, caps, self._run)
        known = [pricing.column_of(recipe) for recipe in found[-PARAMS.most_known // 2 :]]
        most_amount = 10 * max(each.outcome.amount for each in recipes.recipes)
        for step in dict.fromkeys(step for _, step in recipes.users):
            groups = [group for group, own in recipes.users if own is step]
            stage = next(number for number, each in enumerate(groups[0].route) if each.get(step.unit) is step)
            heads, tails = instance.offsets(groups[0])
            before = step.setup + step.load
            enters = min(group.release for group in groups) + heads[stage]
            earliest = max(max(enters, instance.now) + step.load, instance.ready[step.unit] + before)
            goes_on = step.link == "consecutive" and stage + 1 < len(tails)
            latest = instance.horizon - max(tails[stage + 1] if goes_on else 0.0, discharge(step))
            after = 0.0 if instance.closed[step.unit] else discharge(step)  # a closed unit may hand a batch on
            durations = recipes.table.shortest, recipes.table.longest
            most = sum(group.most for group in groups)
            placing = Placing(earliest, latest, before, after)
            self._steps.append(runs := _StepRuns(step, pricing, known, placing, *durations, most_amount, most))
            for column in known:
                for start in self._starts(runs, column)[:: int(2 * PARAMS.slots_in_a_batch)].tolist():
                    self._place(runs, column, start)

    def _starts(self, runs: _StepRuns, column: Column) -> Array:
        first, last = runs.placing.earliest, runs.placing.latest - column.outcome[DURATION]
        if last < first - 1e-7:
            return np.empty(0)
        return np.linspace(first, max(last, first), 2 + int(3 * max(last - first, 0.0) / self._slots.spacing))

    def _place(self, runs: _StepRuns, column: Column, start: float) -> None:
        taken = start - runs.placing.before, start + column.outcome[DURATION] + runs.placing.after
        rows = {name: self._slots.weighted(start + column.times, drawn) for name, drawn in column.drawn.items()}
        rows[""] = self._slots.between(*taken)
        runs.placed.append(_PlacedRun(column, start, runs.pricing.bill(column, start), rows))

    @timed("pricing the limits slot by slot")
    def _solve_with_shifts(self) -> tuple[float, dict[_StepRuns, _Priced]] | None:
        for remaining in range(PARAMS.shifts, 0, -1):
            self._run.check()
            if (solved := self._solve_master()) is None:
                return None
            added = 0
            for runs, priced in solved[1].items() if remaining > 1 else ():
                for gain, column, start in self._best_known(runs, priced)[: 2 * PARAMS.thorough_starts]:
                    if gain > 1e-5 * abs(solved[0]):
                        self._place(runs, column, start)
                        added += 1
            if not added:
                break
        return solved

    def _best_known(self, runs: _StepRuns, priced: _Priced) -> list[tuple[float, Column, float]]:
        """For each slot, the best known recipe that starts there. The best of those come first."""
        first = runs.placing.earliest
        slots = max(math.ceil((runs.placing.latest - first) / self._slots.spacing), 1)
        starts = first + self._slots.spacing * np.arange(slots * PARAMS.starts_in_a_slot) / PARAMS.starts_in_a_slot
        known = runs.known[-PARAMS.most_known :]
        # A recipe that would end too late starts as late as it can.
        own = np.minimum(starts, np.array([[runs.placing.latest - each.outcome[DURATION]] for each in known]))
        gains = runs.pricing.worth(known, own, priced.prices, runs.placing) + priced.of_a_run
        gains[(own < first - 1e-7) | (own < starts - self._slots.spacing)] = -math.inf
        best = []
        for slot in np.arange(len(starts)).reshape(slots, -1):
            number, place = np.unravel_index(np.argmax(gains[:, slot]), (len(known), len(slot)))
            if math.isfinite(gain := float(gains[number, slot[place]])):
                best.append((gain, known[number], float(own[number, slot[place]])))
        return sorted(best, key=lambda each: -each[0])

    @timed("pricing the limits slot by slot")
    def _price(self, runs: _StepRuns, priced: _Priced, is_thorough: bool) -> float:
        """What the best run gains, by local solves from starts that lie apart. Infinite if the first of them fails."""
        wanted = min(PARAMS.thorough_starts if is_thorough else PARAMS.starts, self._slots.count - 1)
        apart = (runs.placing.latest - runs.placing.earliest) / (2 * wanted)
        best_known = self._best_known(runs, priced)
        tried: list[float] = []
        most = best_known[0][0] if best_known else 0.0
        for _, column, start in best_known:
            if len(tried) == wanted or any(abs(start - each) < apart for each in tried):
                continue
            tried.append(start)
            found = runs.pricing.best_near(column, start, priced.prices, runs.placing)
            self._run.check()
            if found is None:
                most = math.inf if len(tried) == 1 else most
                continue
            gain = (
                runs.pricing.worth([found[0]], np.array([[found[1]]]), priced.prices, runs.placing)[0, 0]
                + priced.of_a_run
            )
            most = max(most, float(gain))
            if gain > 0:
                runs.known.append(found[0])
                self._place(runs, *found)
        return most

    def _headroom(self, gains: dict[_StepRuns, float]) -> float:
        """Each unit's best gain, times the most runs that it can have."""
        by_unit: dict[str, list[_StepRuns]] = defaultdict(list)
        for runs in self._steps:
            by_unit[runs.step.unit].append(runs)
        headroom = 0.0
        for steps in by_unit.values():
            cycle = min(each.placing.before + each.shortest + each.placing.after for each in steps)
            fitting = math.floor(self._instance.horizon / cycle + 1e-9) if cycle else math.inf
            each_alone = sum(max(gains[each], 0.0) * each.most_runs for each in steps)
            best = max(gains[each] for each in steps)
            headroom += min(each_alone, best * fitting) if best > 0 else 0.0
        return headroom

    def _solve_master(self) -> tuple[float, dict[_StepRuns, _Priced]] | None:
        for runs in self._steps:
            runs.uses.clear()
            runs.placed = [each for each in runs.placed if each.idle < PARAMS.idle_lps]
        loads = LoadModel(self._instance.with_recipe_models({runs.step: runs for runs in self._steps}))
        model = loads.model
        shares = {
            each: model.variable("runs", (id(each),), "amount", 0, math.inf) for r in self._steps for each in r.placed
        }
        costs: list[Value] = [share * each.bill for each, share in shares.items()]
        ties = {runs: self._tie(model, runs, shares, costs) for runs in self._steps}
        unit_rows = {
            unit: self._add_rows(
                model, self._open_hours(unit), [r for r in self._steps if r.step.unit == unit], "", shares, costs
            )
            for unit in dict.fromkeys(runs.step.unit for runs in self._steps)
        }
        resource_rows = {
            name: self._add_resource(model, name, shares, costs) for name in sorted(self._instance.profiled)
        }
        self._objective = self._state.objective()
        model.objective = self._objective.linear(loads.totals._replace(profit=loads.totals.profit - total(costs)))
        solution = solve_lp(model, self._run)
        if solution.values is None:
            return None
        for each, share in shares.items():
            each.share = solution(share)
            each.idle = 0 if each.share > 1e-9 else each.idle + 1
        of_resources = {
            name: sum(_prices_of(solution, rows) for rows in kinds) + np.zeros(self._slots.count)
            for name, kinds in resource_rows.items()
        }
        priced = {}
        for runs, rows in ties.items():
            of_a_run, *of_outcome = _prices_of(solution, rows).tolist()
            prices = SlotPrices(np.array(of_outcome), _prices_of(solution, unit_rows[runs.step.unit]), of_resources)
            priced[runs] = _Priced(prices, of_a_run)
        return solution.objective, priced

    def _turnover(self) -> float:
        worth = self._state.score * self._state.linear_scale() if self._state.best else 0.0
        return max(abs(worth), self._state.incumbent.typical, *(abs(e.bill) for r in self._steps for e in r.placed[:1]))

    def _tie(
        self, model: LinearModel, runs: _StepRuns, shares: dict[_PlacedRun, Expr], costs: list[Value]
    ) -> list[int | None]:
        """The rows by which the load model's runs, and their summed outcome, are those of the columns."""
        counted = [total(count for count, _ in runs.uses)]
        counted += [total(outcome[position] for _, outcome in runs.uses) for position in range(len(STANDARD))]
        rows = []
        for position, value in enumerate(counted):
            own = total(shares[each] * (each.column.outcome[position - 1] if position else 1.0) for each in runs.placed)
            rows.append(model.require("runs_are_columns", equal(value - own, 0.0)))
        return rows

    def _open_hours(self, unit: str) -> Array:
        periods = self._instance.plant.calendars()[unit].open_periods(self._instance.horizon)
        return sum((self._slots.between(*period) for period in periods), np.zeros(self._slots.count))

    def _add_rows(
        self,
        model: LinearModel,
        limits: "Array | list[Value]",
        steps: list[_StepRuns],
        name: str,
        shares: dict[_PlacedRun, Expr],
        costs: list[Value],
    ) -> list[int | None]:
        terms: list[dict[int, float]] = [{} for _ in range(self._slots.count)]
        largest = 0.0
        for each in (each for runs in steps for each in runs.placed if name in each.rows):
            (index,) = shares[each].terms
            largest = max(largest, float(each.rows[name].sum()))
            for slot in np.flatnonzero(np.abs(each.rows[name]) > 1e-12).tolist():
                terms[slot][index] = float(each.rows[name][slot])
        price, rows = PARAMS.overdraft * self._turnover() / (largest or 1.0), []
        for slot, (own, limit) in enumerate(zip(terms, limits, strict=True)):
            beyond = model.variable("overdraft", (name, len(costs), slot), "amount", 0, math.inf)
            costs.append(beyond * price)
            rows.append(model.require("limit_in_a_slot", Expr(own) - beyond <= limit))
        return rows

    def _add_resource(
        self, model: LinearModel, name: str, shares: dict[_PlacedRun, Expr], costs: list[Value]
    ) -> list[list[int | None]]:
        """The rows of its limit, and those of its peak."""
        instance, slots = self._instance, self._slots
        utility, started, kinds = instance.utilities[name], list(self._started_loads(name)), []
        costs += [each.cost(utility.price) for each in started]
        if not caps_matter(instance, name):
            return []
        drawing = [runs.placing for runs in self._steps if name in runs.known[0].drawn]
        since = min((each.earliest for each in drawing), default=0.0)
        until = max([since, *(each.latest for each in drawing)])
        taken = np.zeros(slots.count)
        for each in started:
            times = each.start + (each.profile.times[1:] + each.profile.times[:-1]) / 2
            taken += slots.weighted(times, np.diff(each.profile.totals) * (times > since) * (times < until))
        if utility.is_limited:
            supply = sum(value * slots.between(a, b) for a, b, value in utility.limit.pieces(since, until))
            kinds.append(self._add_rows(model, np.maximum(supply - taken, 0.0), self._steps, name, shares, costs))
        if utility.peak_price:
            peak = model.variable("peak", (name,), "amount", summed(started).peak, math.inf)
            costs.append(peak * utility.peak_price)
            room: list[Value] = [
                peak * hours - each for hours, each in zip(slots.between(since, until), taken, strict=True)
            ]
            kinds.append(self._add_rows(model, room, self._steps, name, shares, costs))
        return kinds

    def _started_loads(self, name: str) -> Iterator[TimedLoad]:
        instance = self._instance
        for group in instance.groups:
            for task in filter(None, (instance.pinned(group, stage) for stage in group.begun)):
                if (profile := instance.loads.of(task.step.process, task.recipe).get(name)) is not None:
                    yield TimedLoad(name, task.start, profile)


def _prices_of(solution: Solution, rows: list[int | None]) -> Array:
    assert solution.prices is not None
    return np.array([0.0 if row is None else solution.prices[row] for row in rows])
