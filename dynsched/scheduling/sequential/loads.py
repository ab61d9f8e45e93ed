"""A bound and batch counts from the units' loads alone. Its size does not depend on the number of batches."""

import math
from collections import defaultdict
from collections.abc import Mapping

from dynsched.problems.changeovers import FREE, IDLE
from dynsched.problems.stages import Step
from dynsched.recipes.menus import Outcome
from dynsched.scheduling.sequential.first_schedule import mix_evenly
from dynsched.scheduling.sequential.goals import Ledger
from dynsched.scheduling.sequential.layout import Layout, Lot, handover
from dynsched.scheduling.sequential.placing import Wish
from dynsched.scheduling.sequential.structure import idle_margins
from dynsched.solvers.linear import Expr, LinearModel, Solution, Value, equal, total


class LoadModel:
    """Every schedule has counts and summed recipes that meet this model, so its optimum is a bound."""

    def __init__(self, layout: Layout, ranges: Mapping[Lot, tuple[int, int]] | None = None) -> None:
        self.layout, self.model = layout, LinearModel()
        self._ranges = ranges or {lot: (lot.fewest, lot.most) for lot in layout.lots}
        self.makespan = self.model.variable("makespan", (), "time", 0, layout.horizon)
        self.counts: dict[Lot, Value] = {}
        self.steps: dict[Lot, list[dict[Step, tuple[Value, Outcome[Value]]]]] = {}
        self._ledger = Ledger(self.model, layout)
        self._loads: dict[str, list[Value]] = defaultdict(list)
        self._users: dict[str, list[Value]] = defaultdict(list)
        self._least: dict[tuple[str, str], tuple[float, float]] = {}
        for number, lot in enumerate(layout.lots):
            self._add_lot(number, lot)
        for unit in layout.units:
            self._fit_load(unit)
        self.totals = self._ledger.close(self.makespan)

    def _count(self, family: str, key: tuple[object, ...], fewest: int, most: int) -> Value:
        return most if fewest == most else self.model.variable(family, key, "count", fewest, most)

    def _add_lot(self, number: int, lot: Lot) -> None:
        layout = self.layout
        count = self.counts[lot] = self._count("batches", (number,), *self._ranges[lot])
        stages = self.steps[lot] = []
        for place, alternatives in enumerate(lot.route):
            pinned = layout.pinned(lot, place)
            stage = {pinned.step.unit: pinned.step} if pinned else alternatives
            runs = {
                step: count if len(stage) == 1 else self._count("runs", (number, place, unit), 0, lot.most)
                for unit, step in stage.items()
            }
            self.model.require("choose_one_unit", equal(total(runs.values()), count))
            outcomes = {s: layout.menu(lot, s).offer(self.model, (number, place, s.unit), n) for s, n in runs.items()}
            stages.append({step: (runs[step], outcomes[step]) for step in runs})
            inbound = min(step.transfer for step in lot.route[place - 1].values()) if place else 0.0
            for step, times in runs.items():
                around = step.setup + inbound + step.load + handover(step)
                if not pinned:
                    self._loads[step.unit].append(times * around + outcomes[step].duration)
                    self._users[step.unit].append(times)
                if not layout.changeovers.plant_wide:
                    self._pay_least_changeover(step.unit, lot.product, times)
        if layout.changeovers.plant_wide:
            self._pay_least_changeover(layout.units[0], lot.product, count)
        self._ledger.book((number,), lot, count, stages)
        if lot.fewest:
            done = lot.release + layout.heads_and_tails(lot)[1][0]
            self.model.require("route_fits", self.makespan >= done)
            # An order can be held back, so the soonest that it can be done says nothing of its earliness.
            if lot.order_number is not None and "tardiness" in layout.watched and "earliness" not in layout.watched:
                self._ledger.completions[lot.order_number].append(Expr({}, done))

    def _pay_least_changeover(self, unit: str, product: str, times: Value) -> None:
        """Whatever precedes a product, or the idle state, changing over costs at least this."""
        changeovers = self.layout.changeovers
        befores = (IDLE, *self.layout.plant.products) if changeovers.listed(unit) else ()
        if (unit, product) not in self._least:
            ways = [way for before in befores for way in changeovers.ways(unit, before, product)] or [FREE]
            self._least[unit, product] = min(way.cost for way in ways), min(way.impact for way in ways)
        self._ledger.pay([(times, *self._least[unit, product])])

    def _fit_load(self, unit: str) -> None:
        layout, users = self.layout, total(self._users[unit])
        used: Value = 1.0
        if self.model.extent(users)[0] < 1:
            used = self.model.flag("unit_is_used", (unit,))
            self.model.require("unit_is_used", users <= used * self.model.extent(users)[1])
        before, after = idle_margins(layout, unit) if self._users[unit] else (0.0, 0.0)
        self.model.require("load_fits", total(self._loads[unit]) + used * (before + after) <= self.makespan)
        if layout.closed[unit] and not any(handover(step) for step in layout.steps() if step.unit == unit):
            ends = layout.horizon - after
            closed = sum(max(min(opens, ends) - max(closes, before), 0.0) for closes, opens in layout.closed[unit])
            self.model.require("load_fits", total(self._loads[unit]) <= max(ends - before - closed, 0.0))
        # A changeover to idle can only loosen the bound, by earning something.
        ways = [way for (_, after), each in layout.changeovers.listed(unit).items() if after == IDLE for way in each]
        self._ledger.pay([(1.0, min([0.0, *(way.cost for way in ways)]), min([0.0, *(way.impact for way in ways)]))])

    def batch_counts(self, solution: Solution) -> dict[Lot, int]:
        return {lot: math.floor(solution(count) + 0.5) for lot, count in self.counts.items()}

    def wishes(self, solution: Solution) -> dict[Lot, list[Wish]]:
        """Each lot's batches, with the mean recipes, and spread over alternative units as the loads are."""
        wishes = {}
        for lot, count in self.batch_counts(solution).items():
            outcomes: list[dict[Step, Outcome[float]]] = [{} for _ in range(count)]
            for stage in self.steps[lot]:
                runs = {step: round(solution(times)) for step, (times, _) in stage.items()}
                for batch, step in zip(outcomes, mix_evenly(runs), strict=True):
                    batch[step] = Outcome(*(solution(part) / runs[step] for part in stage[step][1]))
            wishes[lot] = [Wish(lot, each) for each in outcomes]
        return wishes
