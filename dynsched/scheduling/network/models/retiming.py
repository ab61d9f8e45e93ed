"""The best sizes and times for a schedule's sequence of events: a linear programme that is exact in real time.

It removes a MILP's rounding, closes the gaps that a grid leaves, and repairs a schedule that overflows a tank.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from dynsched.scheduling.network.instance import INSTANT, NetworkInstance
from dynsched.scheduling.network.models.balances import Balances, claims, load_of
from dynsched.scheduling.network.models.moving_bills import MovingLoad, bill_of, energy_cost_near
from dynsched.scheduling.network.schedule import NetworkChangeover, NetworkSchedule, PlannedBatch, without_empty_batches
from dynsched.scheduling.network.state import NetworkState
from dynsched.solvers.milp.highs import solve_lp
from dynsched.solvers.milp.model import Expr, LinearModel, Solution, Value, equal, total
from dynsched.solvers.run import Run

SAME_INSTANT = 2e-5  # big-M constraints let a MILP's times slip by about this much
MOST_TERMS = 20  # in a tank's level. A variable then stands for them, so the model grows only as the batches do


@dataclass(frozen=True)
class RetimingParams:
    tariff_rounds: int = 6
    """Off every grid, the most times that a schedule is retimed under a tariff. Each starts from the last."""
    least_gain: float = 1e-7
    """Of the score. A round that gains less has found nothing."""


PARAMS = RetimingParams()


class BatchVariables(NamedTuple):
    """A batch's variables."""

    batch: PlannedBatch
    size: Expr
    duration: Expr
    start: Expr
    leaves: Expr
    running_cost: Expr
    cleanings: tuple[Expr, Expr]  # when those before and after it start


class BalanceEvent(NamedTuple):
    """A gain or a loss to a tank or a resource."""

    rank: float  # its planned time, or the number of its time point
    time: Value
    gains: bool
    amount: Value
    planned: float  # the amount in the schedule that is retimed


class Retiming:
    """With a `step` only the sizes move. The stock objective multiplies sizes by times, so then only the times do.

    Under a tariff, the programme has the bill exactly only near the planned times. One that lies on a change of price
    may see just the price after it, or if the programme `looks_back`, that before it.
    """

    def __init__(
        self, instance: NetworkInstance, schedule: NetworkSchedule, keeps_sizes: bool = False, looks_back: bool = False
    ) -> None:
        self.instance = instance
        self.model = LinearModel()
        self._on_grid = instance.plant.step is not None
        self._keeps_sizes = keeps_sizes or (instance.plant.objective == "stock" and not self._on_grid)
        self._balances = Balances(instance, self.model)
        self.timed: list[BatchVariables] = []
        for number, batch in enumerate(sorted(schedule, key=lambda batch: (batch.start, batch.leaves))):
            self.timed.append(self._add_batch(number, batch))
        for unit in instance.units:
            self._keep_sequence_on([each for each in self.timed if each.batch.mode.unit == unit])
        for name, room in instance.room.items():
            self._keep_within(name, instance.plant.materials[name].initial, room, list(self._flows_of(name)))
        for name, limit in instance.limits.items():
            self._keep_within(f"[{name}]", limit.values[0], math.inf, [*self._claims_on(name), *self._changes_of(name)])
        self._bill = self._add_bill(looks_back)
        self._add_objective()

    def score(self, solution: Solution, timing: Solution | None = None) -> float:
        """The objective with the true bill. `timing` has the same sizes at other times."""
        if solution.values is None or not self.instance.pays_bills:
            return solution.objective
        draws = {name: list(self._draws_on(name)) for name in self.instance.utilities}
        return solution.objective + solution(self._bill) - bill_of(self.instance, draws, timing or solution)

    def schedule(self, solution: Solution) -> NetworkSchedule:
        batches = []
        for batch, size, duration, start, leaves, _, cleanings in self.timed:
            before, after = (
                changeover and NetworkChangeover(changeover.cleaning, solution(at))
                for changeover, at in zip((batch.before, batch.after), cleanings, strict=True)
            )
            times = solution(start), solution(start + duration), solution(leaves)
            batches.append(PlannedBatch(batch.mode, solution(size), *times, before, after, batch.recipe))
        return batches

    def start_early(self, solution: Solution) -> None:
        """Among the schedules with these sizes, this makespan and no higher bill, ask for the least delay."""
        self.model.require("keep_the_optimum", self._bill <= solution(self._bill))
        for value in (self._balances.makespan, *(each.size for each in self.timed)):
            self.model.require("keep_the_optimum", equal(value, solution(value)))
        self.model.objective = -total(each.leaves + each.duration + total(each.cleanings) for each in self.timed)

    def _time(self, family: str, number: int, planned: float, low: float, high: float) -> Expr:
        if self._on_grid:
            return Expr({}, planned)
        return self.model.variable(family, (number,), "time", low, high, planned)

    def _add_batch(self, number: int, batch: PlannedBatch) -> BatchVariables:
        mode = batch.mode
        model = self.model
        horizon = self.instance.horizon
        size, duration, running_cost = self._recipe_of(number, batch)
        opens, closes = self._period(batch.mode.unit, batch.start, batch.end)
        start = self._time("start", number, batch.start, opens, closes)
        leaves = start + duration
        if not self._on_grid:
            model.require("work_while_open", leaves <= closes)
        if mode.hold_in_unit or self._on_grid:
            leaves = self._time("leaves", number, batch.leaves, 0, horizon)
            if not self._on_grid:
                model.require("leave_when_done", leaves >= start + duration)
        before, after = (
            self._add_changeover(family, number, mode.unit, changeover)
            for family, changeover in (("clean_before", batch.before), ("clean_after", batch.after))
        )
        return BatchVariables(batch, size, duration, start, leaves, running_cost, (before, after))

    def _period(self, unit: str, start: float, end: float) -> tuple[float, float]:
        middle = (start + end) / 2
        return self.instance.period_around(unit, middle, middle) or (0.0, self.instance.horizon)

    def _recipe_of(self, number: int, batch: PlannedBatch) -> tuple[Expr, Expr, Expr]:
        """Its size, its duration and its process's cost. Batches that share a recipe share these."""
        mode = batch.mode
        model = self.model
        plant = self.instance.plant
        key = (number,)
        if mode.process is not None and plant.recipes == "shared":
            for each in (each for each in self.timed if each.batch.mode is mode):
                return each.size, each.duration, each.running_cost
        sizes = (batch.size, batch.size) if self._keeps_sizes else (mode.smallest, mode.largest)
        size = model.variable("size", key, "amount", *sizes, batch.size)
        planned = batch.end - batch.start
        times = (planned, planned) if self._on_grid else (mode.shortest, min(mode.longest, self.instance.horizon))
        if mode.process is not None:
            cost = model.variable("running_cost", key, "amount", -math.inf, math.inf)
            return size, model.variable("duration", key, "time", *times, planned), cost
        if times[0] == times[1]:
            fixed = Expr({}, times[0])
        else:
            fixed = model.variable("duration", key, "time", *times, planned)
        return size, fixed + size * mode.time_per_size, Expr({})

    def _add_changeover(self, family: str, number: int, unit: str, changeover: NetworkChangeover | None) -> Expr:
        if changeover is None:
            return Expr({})
        time = changeover.cleaning.time
        self._balances.costs.append(changeover.cleaning.cost)
        opens, closes = 0.0, self.instance.horizon
        if time:
            opens, closes = self._period(unit, changeover.start, changeover.start + time)
        return self._time(family, number, changeover.start, opens, closes - time)

    def _keep_sequence_on(self, batches: Sequence[BatchVariables]) -> None:
        spans: list[tuple[Expr, Expr]] = []
        for each in batches:
            before, after = each.cleanings
            if each.batch.before:
                spans.append((before, before + each.batch.before.cleaning.time))
            spans.append((each.start, each.leaves))
            if each.batch.after:
                spans.append((after, after + each.batch.after.cleaning.time))
        if not self._on_grid:
            for (_, free), (taken, _) in pairwise(spans):
                self.model.require("one_thing_at_a_time", taken >= free)
        if spans:
            self._balances.work_until(spans[-1][1])

    def _flows_of(self, name: str) -> Iterator[BalanceEvent]:
        for each in self.timed:
            batch = each.batch
            starts, leaves = batch.points or (batch.start, batch.leaves)
            if fraction := batch.mode.inputs.get(name):
                yield BalanceEvent(starts, each.start, False, each.size * fraction, batch.size * fraction)
            if fraction := batch.mode.outputs.get(name):
                yield BalanceEvent(leaves, each.leaves, True, each.size * fraction, batch.size * fraction)
        for date, material, gain in self.instance.plant.dated_flows():
            if material == name:
                yield BalanceEvent(date, date, gain > 0, abs(gain), abs(gain))

    def _draws_on(self, name: str) -> Iterator[MovingLoad]:
        for each in self.timed:
            batch, mode = each.batch, each.batch.mode
            if claims(mode, name):
                load = total([load_of(mode, name, 1.0, each.size)])
                planned_load = mode.uses.get(name, 0.0) + mode.uses_per_size.get(name, 0.0) * batch.size
                end = min(batch.end, batch.start + mode.longest + mode.time_per_size * batch.size)
                yield MovingLoad(
                    each.start, each.start + each.duration, load, batch.start, end, planned_load, batch.end
                )
            for changeover, start in zip((batch.before, batch.after), each.cleanings, strict=True):
                if changeover and changeover.cleaning.time and (need := changeover.cleaning.uses.get(name)):
                    time = changeover.cleaning.time
                    end = changeover.start + time
                    yield MovingLoad(start, start + time, Expr({}, need), changeover.start, end, need, end)

    def _claims_on(self, name: str) -> Iterator[BalanceEvent]:
        """A resource is like a tank, which a task draws from at its start and refills at its end."""
        for draw in self._draws_on(name):
            yield BalanceEvent(draw.planned_start, draw.start, False, draw.load, 0.0)
            yield BalanceEvent(draw.claimed_until, draw.end, True, draw.load, 0.0)

    def _changes_of(self, name: str) -> Iterator[BalanceEvent]:
        """A limit that rises is like a delivery, and one that falls like an order."""
        for (_, _, before), (time, _, after) in pairwise(self.instance.limits[name].pieces(0.0, self.instance.horizon)):
            yield BalanceEvent(time, time, after > before, abs(after - before), 0.0)

    def _add_bill(self, looks_back: bool) -> Expr:
        instance = self.instance
        energy_cost = total(
            energy_cost_near(self.model, (name, number), draw, price, looks_back)
            for name, price in instance.tariffs.items()
            for number, draw in enumerate(self._draws_on(name))
        )
        self._balances.costs.append(energy_cost)
        peaks = {name: self._balances.peak_of(name) for name in instance.peak_prices}
        for name, peak in peaks.items():
            bought = BalanceEvent(-math.inf, 0.0, True, peak, 0.0)  # like a delivery before all else
            self._keep_within(f"[peak of {name}]", 0.0, math.inf, [bought, *self._claims_on(name)])
        return energy_cost + total(peak * instance.peak_prices[name] for name, peak in peaks.items())

    def _keep_within(self, name: str, initial: float, room: float, events: list[BalanceEvent]) -> None:
        """Nothing is drawn before the gains that it counts on, nor added before the draws that make room for it."""
        level, planned = Expr({}, initial), initial
        filled = _Milestone(self.model, f"filled {name}", self.instance.horizon, idle=self._on_grid)
        drawn = _Milestone(self.model, f"drawn {name}", self.instance.horizon, idle=self._on_grid or room == math.inf)
        for number, instant in enumerate(_simultaneous(events)):
            if len(level.terms) > MOST_TERMS:
                named = self.model.variable("level", (name, number), "amount", -math.inf, math.inf)
                self.model.require("name_the_level", equal(named, level))
                level = named
            gains = [event for event in instant if event.gains]
            draws = [event for event in instant if not event.gains]
            level += total(event.amount for event in gains)
            planned += sum(event.planned for event in gains)
            passes_through = bool(draws) and (self._on_grid or planned > room + INSTANT * max(room, 1.0) or room == 0)
            if gains and not passes_through and room < math.inf:
                self.model.require("fit_the_tank", level <= room + _slack(level))
            filled.follows(gains)
            filled.precedes(draws)
            if not passes_through:
                drawn.precedes(gains)
            drawn.follows(draws)
            level -= total(event.amount for event in draws)
            planned -= sum(event.planned for event in draws)
            if draws:
                self.model.require("never_run_dry", level >= -_slack(level))
            if passes_through and gains and room < math.inf:
                drawn.precedes(gains)
                self.model.require("fit_the_tank", level <= room + _slack(level))

    def _add_objective(self) -> None:
        instance, balances = self.instance, self._balances
        held: list[Value] = []
        for each in self.timed:
            mode = each.batch.mode
            balances.take(mode, each.size, 0)
            balances.give(mode, each.size, 0)
            balances.pay(mode, 1.0, each.size)
            balances.costs.append(each.running_cost)
        for _, name, gain in instance.plant.dated_flows():
            balances.ship(name, gain, 0)
        for name in instance.ordered:
            held.append(instance.plant.materials[name].initial * instance.horizon)
            for event in self._flows_of(name):
                if self._on_grid:
                    area = event.amount * (instance.horizon - event.rank)
                else:
                    area = (instance.horizon - event.time) * event.planned
                held.append(area if event.gains else -area)
        balances.balance_materials()
        balances.set_objective(held)


def _slack(level: Expr) -> float:
    """A sum of plain numbers may miss its limit by rounding alone."""
    return 0.0 if level.terms else 1e-7


class _Milestone:
    """A time by which all the events so far have happened. An `idle` one states nothing."""

    def __init__(self, model: LinearModel, name: str, horizon: float, idle: bool) -> None:
        self._model = model
        self._name = name
        self._horizon = horizon
        self._idle = idle
        self._times: list[Value] = []

    def follows(self, events: Sequence[BalanceEvent]) -> None:
        if not self._idle:
            self._times += [event.time for event in events]

    def precedes(self, events: Sequence[BalanceEvent]) -> None:
        if events and len(self._times) > 3:  # one variable for many times keeps the model's size linear
            latest = self._model.variable(
                "milestone", (self._name, len(self._model.constraints)), "time", 0, self._horizon
            )
            for time in self._times:
                self._model.require("keep_turns", latest >= time)
            self._times = [latest]
        for event in events:
            for time in self._times:
                self._model.require("keep_turns", total([event.time]) >= time)


def _simultaneous(events: list[BalanceEvent]) -> list[list[BalanceEvent]]:
    """The events in sequence, with those of one instant together."""
    instants: list[list[BalanceEvent]] = []
    for event in sorted(events, key=lambda event: event.rank):
        if instants and event.rank - instants[-1][0].rank <= SAME_INSTANT:
            instants[-1].append(event)
        else:
            instants.append([event])
    return instants


def retime_and_submit(state: NetworkState, schedule: NetworkSchedule, run: Run) -> float:
    """For a schedule without processes. Gives its score, or minus infinity if it cannot be made to hold."""
    schedule = without_empty_batches(schedule, state.instance)
    by_times = [replace(batch, points=None) for batch in schedule]
    unlimited = Run(run.options)  # these small programmes secure an answer, so the time limit does not cut them short
    if state.instance.tariffs:
        score = _submit_under_tariffs(state, by_times, unlimited, lambda: run.over)
    else:
        score = _submit_retimed(state, Retiming(state.instance, by_times), unlimited).score
    if any(batch.points for batch in schedule):
        score = max(score, _submit_retimed(state, Retiming(state.instance, schedule), unlimited).score)
    if score == -math.inf:
        return state.submit(schedule).score
    return score


class Retimed(NamedTuple):
    score: float
    schedule: NetworkSchedule


def _submit_under_tariffs(
    state: NetworkState, schedule: NetworkSchedule, run: Run, is_late: Callable[[], bool]
) -> float:
    """Successive programmes, each near the best times so far. On an exact grid, the model has chosen those already."""
    instance = state.instance
    plant = instance.plant
    is_sized = any(batch.mode.uses_per_size.get(name) for batch in schedule for name in instance.tariffs)
    # Sizes times times are linearised, which may mislead. With the sizes kept, the schedule cannot get worse.
    sizings = (True, False) if is_sized and plant.step is None else (False,)
    best, fruitless = Retimed(-math.inf, schedule), 0
    for number in range(1 if instance.has_exact_grid else PARAMS.tariff_rounds):
        before = best.score
        for keeps_sizes in sizings:
            found = _submit_retimed(state, Retiming(instance, best.schedule, keeps_sizes, number % 2 == 1), run)
            if found.score > best.score:
                best = found
        has_gained = best.score > -math.inf and best.score - before > PARAMS.least_gain * abs(best.score)
        fruitless = 0 if has_gained else fruitless + 1
        if best.score == -math.inf or fruitless == 2 or is_late():  # it has looked both ways
            break
    return best.score


def _submit_retimed(state: NetworkState, retiming: Retiming, run: Run) -> Retimed:
    solution = solve_lp(retiming.model, run)
    if solution.values is None:
        return Retimed(-math.inf, [])
    score = retiming.score(solution)
    may_move = state.instance.plant.objective != "stock" and state.instance.plant.step is None
    if may_move and score > state.score:
        retiming.start_early(solution)
        early = solve_lp(retiming.model, run)
        # The programme's bill is not the true one far from the planned times.
        if early.values is not None and (kept := retiming.score(solution, early)) >= score - 1e-9 * abs(score):
            schedule = retiming.schedule(early)
            if (submission := state.submit(schedule, kept)).is_verified:
                return Retimed(submission.score, schedule)
    schedule = retiming.schedule(solution)
    return Retimed(state.submit(schedule, score).score, schedule)
