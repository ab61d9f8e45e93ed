"""A bound and batch counts from the units' loads alone. Its size does not depend on the number of batches."""

import math
from collections import defaultdict
from collections.abc import Mapping

from dynsched.collocation.outcome import Outcome
from dynsched.problems.changeovers import IDLE
from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.steps import discharge
from dynsched.scheduling.sequential.models.capacity import paths
from dynsched.scheduling.sequential.models.capacity.bills import least_bill
from dynsched.scheduling.sequential.models.capacity.blocking import Blocking, working_hours
from dynsched.scheduling.sequential.models.capacity.hours import common_closures
from dynsched.scheduling.sequential.models.capacity.late_orders import LateOrders, weight_of
from dynsched.scheduling.sequential.models.capacity.params import TICK, LoadParams
from dynsched.scheduling.sequential.models.capacity.paths import ProductPath
from dynsched.scheduling.sequential.models.capacity.queues import HeadAndTail, Queues
from dynsched.scheduling.sequential.models.capacity.windows import TimeWindows, Window, lead_time
from dynsched.scheduling.sequential.models.capacity.workload import Capacity, Workload, resource_shares
from dynsched.scheduling.sequential.models.objective_builder import ObjectiveBuilder
from dynsched.solvers.milp.model import Expr, LinearModel, Solution, Value, equal, total


class LoadModel:
    """Every schedule has counts and summed recipes that meet this model, so its optimum is a bound.

    It rests on nothing but the recipe models. `ranges` narrows each group's number of batches. `least_lateness` is
    what `LateOrders` has found.
    """

    def __init__(
        self,
        instance: Instance,
        ranges: Mapping[BatchGroup, tuple[int, int]] | None = None,
        params: LoadParams | None = None,
        least_lateness: float = 0.0,
    ) -> None:
        self.instance = instance
        self.model = LinearModel()
        self.makespan = self.model.variable("makespan", (), "time", 0, instance.horizon)
        self.counts: dict[BatchGroup, Value] = {}
        self.steps: dict[BatchGroup, list[dict[Step, tuple[Value, Outcome[Value]]]]] = {}
        self._ranges = ranges or {group: (group.fewest, group.most) for group in instance.groups}
        self._params = params or LoadParams()
        self._objective_builder = ObjectiveBuilder(self.model, instance)
        self._windows = TimeWindows(instance)
        self._works: dict[str, list[Workload]] = {unit: [] for unit in instance.units}
        self._soonest: dict[BatchGroup, float] = {}  # when a batch can be complete
        self._lateness: dict[BatchGroup, Expr] = {}  # of the group's order
        self._paths: dict[str, ProductPath] = {}
        self._margins: dict[str, HeadAndTail] = {}
        for number, group in enumerate(instance.groups):
            self._add_group(number, group)
        self._add_lateness(least_lateness)
        self._plant_path = self._follow_plant() if instance.changeovers.plant_wide else None
        for unit in instance.units:
            if unit not in instance.unlimited_units:
                self._add_unit(unit)
        Queues(self.model, instance, self._works).stagger(self._margins)
        for resource, utility in instance.utilities.items():
            if utility.is_limited:
                self._add_resource(resource, utility.limit.highest(instance.now))
        self._objective_builder.costs.append(least_bill(self.model, instance, self._works, self._params))
        self.totals = self._objective_builder.close(self.makespan)

    def _count(self, family: str, key: tuple[object, ...], fewest: int, most: int) -> Value:
        if fewest == most:
            return most
        return self.model.variable(family, key, "count", fewest, most)

    def _add_group(self, number: int, group: BatchGroup) -> None:
        instance, most = self.instance, self._ranges[group][1]
        count = self.counts[group] = self._count("batches", (number,), *self._ranges[group])
        windows, self._soonest[group] = self._windows.of(group)
        stages = self.steps[group] = []
        for place, stage in enumerate(windows):
            runs = {
                step: count if len(stage) == 1 else self._count("runs", (number, place, step.unit), 0, most)
                for step in stage
            }
            self.model.require("choose_one_unit", equal(total(runs.values()), count))
            outcomes = {
                s: instance.recipe_model(group, s).add_to(self.model, (number, place, s.unit), n)
                for s, n in runs.items()
            }
            stages.append({step: (runs[step], outcomes[step]) for step in runs})
            if not instance.pinned(group, place):
                for step, window in stage.items():
                    self._add_work(group, place, step, runs[step], outcomes[step].duration, window)
        self._objective_builder.add_batches((number,), group, count, stages)
        if group.fewest:
            self.model.require("route_fits", self.makespan >= self._soonest[group])

    def _add_work(
        self, group: BatchGroup, place: int, step: Step, runs: Value, duration: Value, window: Window
    ) -> None:
        around = lead_time(group, place, step) + discharge(step)
        least = around + self.instance.shortest(group, step)
        if window.earliest + least > window.latest + TICK:
            self.model.require("route_fits", total((runs,)) <= 0)
        load = runs * around + duration
        self._works[step.unit].append(Workload(group, place, step, runs, duration, load, least, window))

    def late_orders(self) -> LateOrders:
        return LateOrders(self.instance, self._windows, self._works, self._soonest, self._params)

    def _add_lateness(self, least: float) -> None:
        # An order can be held back, so the soonest that it can be done says nothing of its earliness.
        if not self.instance.counts_tardiness or "earliness" in self.instance.watched:
            return
        of_order: dict[int, Expr] = {}
        for group in self.instance.groups:
            number = group.order_number
            if number is None or group.due is None or not group.fewest:
                continue
            if number not in of_order:
                latest = self.instance.horizon - min(group.due, 0.0)
                of_order[number] = self.model.variable("overdue", (number + 1,), "time", 0, latest)
                self._objective_builder.completions[number].append((of_order[number] + group.due, True))
            self._lateness[group] = of_order[number]
            self.model.require("route_fits", of_order[number] >= self._soonest[group] - group.due)
        weighted = {
            group.order_number: late * weight_of(self.instance, group) for group, late in self._lateness.items()
        }
        self.model.require("orders_are_late", total(weighted.values()) >= least * (1 - 1e-9), least > 0)

    def _has_room_for_path(self, products: int, paths: int) -> bool:
        return products**2 * paths <= self._params.most_successions

    def _follow_plant(self) -> ProductPath | None:
        """With `scope = "plant"`, the batches have one path, whose changeovers are paid for once."""
        counts: dict[str, Value] = defaultdict(float)
        for group, count in self.counts.items():
            counts[group.product] += count
        if not counts:
            return None
        unit = self.instance.units[0]
        if not self._has_room_for_path(len(counts), 1):
            self._objective_builder.add_changeovers(paths.cheapest_changeovers(self.instance, unit, counts))
            return None
        used = paths.any_run(self.model, "plant_is_used", (), total(counts.values()))
        path = paths.full_path(self.model, self.instance, unit, IDLE, counts, used, self._params)
        self._objective_builder.add_changeovers(path.charges())
        return path

    def _follow_unit(self, unit: str, blocks: bool) -> ProductPath:
        """The unit's path through the tasks that have not started. Its changeovers are paid for."""
        instance, model = self.instance, self.model
        runs: dict[str, Value] = defaultdict(float)
        for work in self._works[unit]:
            runs[work.group.product] += work.runs
        used = paths.any_run(model, "unit_is_used", (unit,), total(runs.values()))
        if instance.changeovers.plant_wide:
            passed_by_all = all(any(list(stage) == [unit] for stage in group.route) for group in instance.groups)
            if self._plant_path is not None and passed_by_all and not any(group.begun for group in instance.groups):
                return self._plant_path
            return paths.path_ends(model, unit, runs, used)
        started = [product for product, _ in self._windows.pinned[unit]]
        if (blocks or instance.changeovers.listed(unit)) and self._has_room_for_path(len(runs), len(instance.units)):
            path = paths.full_path(model, instance, unit, [IDLE, *started][-1], runs, used, self._params)
            self._objective_builder.add_changeovers(
                [*paths.past_changeovers(instance, unit, started, used), *path.charges()]
            )
            self._paths[unit] = path
            return path
        every_run = {name: runs.get(name, 0.0) + started.count(name) for name in dict.fromkeys([*runs, *started])}
        self._objective_builder.add_changeovers(paths.cheapest_changeovers(instance, unit, every_run))
        return paths.path_ends(model, unit, runs, used)

    def _add_unit(self, unit: str) -> None:
        instance, works = self.instance, self._works[unit]
        blocking = Blocking(instance, works)
        path = self._follow_unit(unit, blocking.can_occur)
        if not works:
            return
        capacity = Capacity(self.model, works, working_hours(self._windows, unit, works), self._params)
        self._fit_path(unit, path, capacity, blocking.lost_time(self.model, unit, path))
        self._fit_dates(capacity)
        capacity.pack_open_periods(self._windows.hours[unit])

    def _fit_path(self, unit: str, path: ProductPath, capacity: Capacity, blocked: Expr) -> None:
        """The work and its changeovers lie between the first product's head and the last product's tail."""
        model = self.model
        hours = capacity.hours
        horizon = self.instance.horizon
        windows: dict[str, Window] = {}
        for work in capacity.works:
            windows[work.group.product] = work.window.widened(windows.get(work.group.product, work.window))
        free = self._windows.free[unit]
        heads = [(each.times, max(windows[each.after].earliest, free + each.method.time)) for each in path.first]
        ends = [(each.times, min(windows[each.before].latest, horizon - each.method.time)) for each in path.last]
        tails = [(each.times, max(windows[each.before].tail, each.method.time)) for each in path.last]
        head = model.variable("head", (unit,), "time", 0, horizon)
        tail = model.variable("tail", (unit,), "time", 0, horizon)
        model.require("head", head >= total(chosen * time for chosen, time in heads))
        model.require("tail", tail >= total(chosen * time for chosen, time in tails))
        self._margins[unit] = HeadAndTail(head, tail, path)
        busy = total(work.load for work in capacity.works) + total(each.times * each.method.time for each in path.inner)
        model.require("load_fits", head + busy + blocked + tail <= self.makespan)
        # Cleanings and waits may fall in the time in which the unit is blocked.
        cleaning, held = self._periodic_cleaning(unit), self._least_waits(unit)
        if cleaning.terms or held.terms or held.constant:
            model.require("load_fits", head + busy + cleaning + held + tail <= self.makespan)
        busy = busy + cleaning
        worked = total(chosen * hours.least_by(time) for chosen, time in heads) + busy
        model.require("load_fits_open_hours", worked <= total(chosen * hours.most_by(time) for chosen, time in ends))
        if hours.closures and "makespan" in self.instance.watched:
            closed = capacity.closed_time_before(unit, worked, horizon)
            model.require("load_fits_open_hours", worked + closed + tail <= self.makespan)

    def _periodic_cleaning(self, unit: str) -> Expr:
        """The time of those between the tasks that have not started. They are paid for."""
        if (rule := self.instance.periodic_cleanings.get(unit)) is None:
            return Expr({})
        batches = total({work.group: work.runs for work in self._works[unit]}.values())
        count = self.model.variable("cleanings", (unit,), "count", 0, math.ceil(self.model.extent(batches)[1]))
        self.model.require("clean_often_enough", batches <= (count + 1) * rule.every)
        self._objective_builder.costs.append(count * rule.cost)
        return count * rule.time

    def _least_waits(self, unit: str) -> Expr:
        """The time for which the unit holds batches that must wait and have nowhere else to go."""
        works = (work for work in self._works[unit] if work.step.min_wait and work.step.storage == "NIS")
        return total(work.runs * work.step.min_wait for work in works if not self.instance.tanks_after(work.step))

    def _fit_dates(self, capacity: Capacity) -> None:
        capacity.fit_windows()
        capacity.fit_due_dates(self._lateness, self._soonest)
        if "makespan" in self.instance.watched:
            capacity.fit_makespan(self.makespan, self._soonest)

    def _add_resource(self, resource: str, limit: float) -> None:
        """A resource is like one more unit, of which each task takes a share while it is processed."""
        claims = [work.processing() for works in self._works.values() for work in works if resource in work.step.uses]
        cleanings = [
            (unit, each)
            for unit, path in self._paths.items()
            for each in path.inner
            if resource in each.method.uses and each.method.time
        ]
        needs = [work.step.uses[resource] for work in claims] + [each.method.uses[resource] for _, each in cleanings]
        units = {work.step.unit for work in claims} | {unit for unit, _ in cleanings}
        hours = common_closures([self._windows.hours[unit] for unit in units])
        for shares in resource_shares(needs, limit, self._params):
            works = [
                work._replace(load=work.duration * share)
                for work in claims
                if (share := shares.get(work.step.uses[resource]))
            ]
            self._fit_dates(Capacity(self.model, works, hours, self._params))
            if cleanings:
                load = total(work.load for work in works)
                load += total(c.times * c.method.time * shares.get(c.method.uses[resource], 0.0) for _, c in cleanings)
                self.model.require("resource_suffices", load <= self.makespan)
                self.model.require("resource_suffices", load <= hours.between(0.0, self.instance.horizon))

    def batch_counts(self, solution: Solution) -> dict[BatchGroup, int]:
        return {group: math.floor(solution(count) + 0.5) for group, count in self.counts.items()}
