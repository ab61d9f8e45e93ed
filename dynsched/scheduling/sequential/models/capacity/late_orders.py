"""A bound on lateness from the orders that cannot all be complete by each time.

Weighted tardiness is the integral, over time, of the weight of the orders that are due and not complete. At any one
time, a small linear programme gives the least such weight that the units' open hours allow.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.steps import gives_amount
from dynsched.scheduling.sequential.models.capacity.blocking import working_hours
from dynsched.scheduling.sequential.models.capacity.params import TICK, LoadParams
from dynsched.scheduling.sequential.models.capacity.unit_pools import unit_pools, weight_left_out
from dynsched.scheduling.sequential.models.capacity.windows import TimeWindows
from dynsched.scheduling.sequential.models.capacity.workload import Workload, sample
from dynsched.solvers.logs import timed
from dynsched.solvers.milp.highs import solve_lp
from dynsched.solvers.milp.model import Expr, LinearModel, equal, total
from dynsched.solvers.run import Run

Weights = dict[int | None, float]  # by the order's number


class LateOrders:
    """`works` and `soonest` are those of the load model."""

    def __init__(
        self,
        instance: Instance,
        windows: TimeWindows,
        works: Mapping[str, Sequence[Workload]],
        soonest: Mapping[BatchGroup, float],
        params: LoadParams,
    ) -> None:
        self._instance = instance
        self._params = params
        self._windows = windows
        self._soonest = soonest
        self._batches = {group: self._fewest(group) for group in instance.groups if weight_of(instance, group)}
        self._works = {unit: [work for work in own if self._batches.get(work.group)] for unit, own in works.items()}
        self._hours = {unit: working_hours(windows, unit, own) for unit, own in works.items() if own}
        self._changeovers = {unit: self._least_changeovers(unit, own) for unit, own in works.items()}
        pools = unit_pools(self._works, self._batches)
        self._pools = [pool for pool in pools if not any(unit in instance.unlimited_units for unit in pool.works)]

    @timed("bounding by the orders that must be late")
    def least_lateness(self, until: float, run: Run) -> float:
        """Of the time before `until`. Each part of that time adds to the bound, so it holds if `run` ends early."""
        dues = [group.due for group in self._batches if group.due is not None]
        first = min(dues, default=math.inf)
        if first >= until:
            return 0.0
        count = self._params.most_lateness_terms // max(sum(map(len, self._works.values())), 1)
        count = min(max(count, self._params.fewest_lateness_times), self._params.most_lateness_times)
        reopenings = (closure.until for hours in self._hours.values() for closure in hours.closures)
        times = {
            *np.linspace(first, until, count).tolist(),
            *sample((t for t in reopenings if first < t < until), count // 4),
        }
        lateness = 0.0
        for since, end in pairwise(sorted(times)):
            if run.over:
                break
            throughout = self._least_weight(since, end, run)
            for begin, finish in pairwise(np.linspace(since, end, self._params.pooled_parts + 1).tolist()):
                lateness += (finish - begin) * max(throughout, 0.0 if run.over else self._pooled_weight(begin, finish))
        return lateness

    def _due_orders(self, due_by: float, complete_by: float) -> tuple[list[BatchGroup], Weights, set[int | None]]:
        """Their groups, their weights, and those whose own route cannot end in time."""
        groups = [group for group in self._batches if group.due is not None and group.due <= due_by + TICK]
        weights = {group.order_number: weight_of(self._instance, group) for group in groups}
        hopeless = {each.order_number for each in groups if each.fewest and self._soonest[each] > complete_by + TICK}
        return groups, weights, hopeless

    def _latest_ends(self, groups: Iterable[BatchGroup], complete_by: float) -> Callable[[Workload], float]:
        """When a work of these groups has to leave its unit, for its batch to be complete by then."""
        routes = {id(group.route): group for group in groups if not group.begun}
        latest = {key: self._windows.latest_leaves(group, complete_by) for key, group in routes.items()}
        return lambda work: complete_by if work.group.begun else latest[id(work.group.route)][work.place][work.step]

    def _pooled_weight(self, due_by: float, complete_by: float) -> float:
        """A weaker `_least_weight`, which is quick enough for far more times."""
        _, weights, hopeless = self._due_orders(due_by, complete_by)
        latest_end = self._latest_ends(self._batches, complete_by)

        def hours(unit: str, works: list[Workload]) -> float:
            end = max(map(latest_end, works))
            start = min(work.window.earliest for work in works)
            return self._hours[unit].between(start, max(start, end)) + TICK

        room = (sum(hours(unit, works) for unit, works in pool.works.items()) for pool in self._pools)
        left_out = (
            weight_left_out(pool, weights, hopeless, each) for pool, each in zip(self._pools, room, strict=True)
        )
        return max(left_out, default=0.0)

    def _fewest(self, group: BatchGroup) -> int:
        """An order's amount needs a number of batches, if none of them has begun."""
        instance, number = self._instance, group.order_number
        if number is None or number not in instance.order_amounts or instance.now > 0 or group.is_coupled:
            return group.fewest
        models = [instance.recipe_models.get(step) for step in group.steps() if gives_amount(step)]
        yields = [math.inf if model is None else model.most_amount for model in models]
        most = max(instance.plant.products[group.product].amount, *yields)
        return max(group.fewest, math.ceil(instance.order_amounts[number] / most - 1e-3)) if most > 0 else group.fewest

    def _least_changeovers(self, unit: str, works: Sequence[Workload]) -> dict[str, float]:
        """Into each product, from any other."""
        instance, products = self._instance, dict.fromkeys(work.group.product for work in works)
        if instance.changeovers.plant_wide or not instance.changeovers.listed(unit):
            return {}
        listed, least = instance.changeovers.listed(unit), {}
        for after in products:
            ways = (listed.get((before, after)) for before in products if before != after)
            times = (0.0 if each is None else min((way.time for way in each), default=math.inf) for each in ways)
            least[after] = min(times, default=0.0)
        return {name: time for name, time in least.items() if 0 < time < math.inf}

    def _least_weight(self, due_by: float, complete_by: float, run: Run) -> float:
        """Of the orders that are due by one time, and not complete by a later one."""
        model = LinearModel()
        groups, weights, hopeless = self._due_orders(due_by, complete_by)
        done = {order: model.variable("complete", (order,), "amount", 0, order not in hopeless) for order in weights}
        counted = {group for group in groups if group.order_number not in hopeless}
        latest_end = self._latest_ends(counted, complete_by)
        shares: dict[tuple[BatchGroup, int], list[Expr]] = defaultdict(list)
        for unit, works in self._works.items():
            on_unit = [
                (work, model.variable("share", (unit, n), "amount", 0, 1))
                for n, work in enumerate(works)
                if work.group in counted
            ]
            for work, share in on_unit:
                shares[work.group, work.place].append(share)
            if on_unit and unit not in self._instance.unlimited_units:
                self._fit_unit(model, unit, on_unit, max(latest_end(work) for work, _ in on_unit))
        for (group, _), own in shares.items():
            model.require("choose_one_unit", equal(total(own), done[group.order_number]))
        model.objective = total(done[order] * weight for order, weight in weights.items())
        late = sum(weights.values()) - solve_lp(model, run).bound
        if not late > 0:
            return 0.0
        is_whole = all(weight == round(weight) for weight in weights.values())
        return math.ceil(late - 1e-4) if is_whole else late

    def _fit_unit(self, model: LinearModel, unit: str, works: list[tuple[Workload, Expr]], end: float) -> None:
        for release in sample((work.window.earliest for work, _ in works), self._params.most_lateness_releases):
            later = [(work, share) for work, share in works if work.window.earliest >= release]
            load = total(share * (work.least * self._batches[work.group]) for work, share in later)
            if len(later) == len(works):
                load += self._changeover_time(model, unit, works)
            model.require("load_fits", load <= self._hours[unit].between(release, end) + TICK)

    def _changeover_time(self, model: LinearModel, unit: str, works: list[tuple[Workload, Expr]]) -> Expr:
        """Each product that the unit runs needs one, except the first."""
        times, runs = self._changeovers[unit], dict[str, Expr]()
        for work, share in ((work, share) for work, share in works if work.group.product in times):
            name = work.group.product
            if name not in runs:
                runs[name] = model.variable("runs_product", (unit, name), "amount", 0, 1)
            model.require("runs_product", runs[name] >= share)
        return total(each * times[name] for name, each in runs.items()) - max([0.0, *(times[name] for name in runs)])


def weight_of(instance: Instance, group: BatchGroup) -> float:
    """What the plant's own objective loses for each unit of time by which the group's order is late."""
    return 0.0 if group.due is None or instance.plant.objective == "earliness" else instance.lateness_weight(group)
