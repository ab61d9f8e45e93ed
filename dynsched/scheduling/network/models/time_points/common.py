"""Time points that all units share, with the rules that the state-task and the resource-task model have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise

from dynsched.problems.network_tasks import Mode
from dynsched.scheduling.network.instance import NetworkInstance
from dynsched.scheduling.network.models.balances import Balances, claims, load_of
from dynsched.scheduling.network.models.time_points.units import OptionalBatch, StartPoint, UnitRules, together
from dynsched.scheduling.network.schedule import NetworkSchedule, PlannedBatch
from dynsched.solvers.milp.model import Expr, LinearModel, Solution, Value, equal, total


class CommonPoints(ABC):
    """A batch starts at a point and *finishes* at the first later one by which it has left its unit."""

    def __init__(self, instance: NetworkInstance, points: int) -> None:
        self.instance = instance
        self.points = points
        self.model = LinearModel()
        self.balances = Balances(instance, self.model)
        latest = [0.0] + [instance.horizon] * (points - 1)
        self.time = [self.model.variable("time", (n,), "time", 0, latest[n]) for n in range(points)]
        self.starting: dict[tuple[Mode, int], OptionalBatch] = {}
        self.finishing: dict[tuple[Mode, int], OptionalBatch] = {}
        for earlier, later in pairwise(self.time):
            self.model.require("points_in_order", later >= earlier)
        for unit, modes in instance.units.items():
            self.place_batches(unit, modes)
        for (mode, n), batch in self.starting.items():
            self.balances.take(mode, batch.size, n)
        for (mode, n), batch in self.finishing.items():
            self.balances.give(mode, batch.size, n)
        self._units = {unit: self._unit_rules(unit, modes) for unit, modes in instance.units.items()}
        self._match_dates()
        self._limit_resources()
        self.balances.balance_materials()
        self._leave_into_room()
        # The integral multiplies stock by time. The sum over the points is its surrogate, and is 0 when it is.
        self.balances.set_objective(
            self.balances.stock_before(s, n + 1) for s in instance.ordered for n in range(points)
        )

    @abstractmethod
    def place_batches(self, unit: str, modes: Sequence[Mode]) -> None:
        """Fill `starting` for every point but the last and `finishing` for every point but the first."""

    @abstractmethod
    def end_no_sooner(self, modes: Sequence[Mode], point: int, time: Expr, unless: Value = 0.0) -> None:
        """A batch of one unit's `modes` that finishes at this point does not end before this time."""

    @staticmethod
    def fewest_points(instance: NetworkInstance) -> int:
        return max(instance.depth(), len({date for date, _, _ in instance.plant.dated_flows()})) + 1

    def condition(self) -> str:
        held = any(mode.hold_in_unit and (mode.uses or mode.uses_per_size) for mode in self.instance.modes)
        suffice = f"{self.points} common time points suffice"
        if held:
            return f"{suffice}, and a held batch keeps its utilities"
        return suffice

    def schedule(self, solution: Solution) -> NetworkSchedule:
        schedule = []
        for unit, rules in self._units.items():
            batches = [
                self._batch(mode, n, solution)
                for n in range(self.points - 1)
                for mode in self.instance.units[unit]
                if solution(self.starting[mode, n].runs) > 0.5
            ]
            schedule += rules.with_changeovers(batches, solution)
        return schedule

    def _batch(self, mode: Mode, point: int, solution: Solution) -> PlannedBatch:
        batch = self.starting[mode, point]
        start = solution(self.time[point])
        leaves = end = start + solution(batch.duration)
        if self._waits(mode):
            finish = next(n for n in range(point + 1, self.points) if solution(self.finishing[mode, n].runs) > 0.5)
            leaves = max(solution(self.time[finish]), end)
        return PlannedBatch(mode, solution(batch.size), start, end, leaves)

    def _waits(self, mode: Mode) -> bool:
        """Whether its batches stay in the unit until the point at which they finish."""
        return mode.hold_in_unit and not self.instance.leaves_freely(mode)

    def _unit_rules(self, unit: str, modes: Sequence[Mode]) -> UnitRules:
        model = self.model
        horizon = self.instance.horizon
        starts = []
        vacated = Expr({})
        tracked = self.instance.changes_over(unit) or self.instance.plant.objective == "makespan"
        for n in range(self.points - 1):
            starts.append(StartPoint({mode: self.starting[mode, n] for mode in modes}, self.time[n], vacated))
            if tracked:
                batch = together([self.starting[mode, n] for mode in modes])
                earlier = vacated
                waited = total(self.finishing[mode, n + 1].runs for mode in modes if self._waits(mode))
                vacated = model.variable("vacated", (unit, n + 1), "time", 0, horizon)
                model.require("vacate", vacated >= earlier + batch.duration)
                model.require("vacate", vacated >= self.time[n] + batch.duration - (1 - batch.runs) * horizon)
                model.require("vacate", vacated >= self.time[n + 1] - (1 - waited) * horizon)
        return UnitRules(self.balances, unit, starts, vacated)

    def _match_dates(self) -> None:
        """Each date falls on a point of its own, in their sequence (Maravelias and Grossmann, 2003)."""
        model = self.model
        flows = self.instance.plant.dated_flows()
        points = range(self.points)
        falls = {date: [model.binary("falls_on", (date, n)) for n in points] for date in sorted({f[0] for f in flows})}
        if not falls:
            return
        for binaries in falls.values():
            model.require("each_date_on_a_point", equal(total(binaries), 1))
        for n in points:
            taken = total(f[n] for f in falls.values())
            date = total(f[n] * date for date, f in falls.items())
            model.require("each_date_on_a_point", taken <= 1)
            model.require("point_at_its_date", self.time[n] >= date)
            model.require("point_at_its_date", self.time[n] <= date + (1 - taken) * self.instance.horizon)
            for earlier, later in pairwise(falls.values()):
                model.require("dates_in_order", total(earlier[:n]) >= total(later[: n + 1]))
        for time, name, gain in flows:
            for n in points:
                self.balances.ship(name, falls[time][n] * gain, n)

    def _limit_resources(self) -> None:
        """A batch gives its utilities back at the point at which it finishes, in time for one that starts there."""
        for name, limit in self.instance.limits.items():
            modes = [mode for mode in self.instance.modes if claims(mode, name)]
            load = Expr({})
            for n in range(self.points - 1):
                load += total(load_of(mode, name, *self.starting[mode, n][:2]) for mode in modes)
                load -= total(load_of(mode, name, *self.finishing[mode, n][:2]) for mode in modes if n)
                self.model.require("resource_limit", load <= limit.lowest())

    def _leave_into_room(self) -> None:
        """A batch that cannot wait in its unit ends on its point, unless the tank has room for it before then."""
        instance, model = self.instance, self.model
        for name, room in instance.room.items():
            on_time = room == 0 or (instance.plant.objective == "stock" and name in instance.ordered)
            makers = [mode for mode in instance.modes if name in mode.outputs and not mode.hold_in_unit]
            if not makers or (room == math.inf and not on_time):
                continue
            by_unit = [[mode for mode in makers if mode.unit == unit] for unit in dict.fromkeys(m.unit for m in makers)]
            for n in range(1, self.points):
                has_room: Value = 0.0
                if not on_time:
                    has_room = binary = model.binary("has_room", (name, n))
                    made = total(self.finishing[mode, n].size * mode.outputs[name] for mode in makers)
                    model.require("fit_the_tank", self.balances.stock_before(name, n) + made <= room, binary)
                for modes in by_unit:
                    self.end_no_sooner(modes, n, self.time[n], unless=has_room)
                    if not on_time:
                        self.end_no_sooner(modes, n, self.time[n - 1])
