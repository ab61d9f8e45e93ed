"""The continuous-time state-task network of Maravelias and Grossmann (2003), with its tightening inequalities.

A unit carries its batch's size and end from point to point, so starts and finishes need one binary each.
"""

from collections.abc import Sequence

from dynsched.problems.network_tasks import Mode
from dynsched.scheduling.network.instance import NetworkInstance
from dynsched.scheduling.network.models.time_points.common import CommonPoints
from dynsched.scheduling.network.models.time_points.units import OptionalBatch, add_batch, together
from dynsched.solvers.milp.model import Expr, Value, equal, total


class StateTaskModel(CommonPoints):
    def __init__(self, instance: NetworkInstance, points: int) -> None:
        self._end: dict[tuple[str, int], Expr] = {}  # of the unit's latest batch, as of each point
        super().__init__(instance, points)

    def place_batches(self, unit: str, modes: Sequence[Mode]) -> None:
        for mode in modes:
            self._carry_the_size(mode)
        started = [together([self.starting[mode, n] for mode in modes]) for n in range(self.points - 1)]
        finished = [together([self.finishing[mode, n] for mode in modes]) for n in range(1, self.points)]
        for n in range(self.points - 1):
            in_use = total(batch.runs for batch in started[: n + 1]) - total(batch.runs for batch in finished[:n])
            self.model.require("one_batch_at_a_time", in_use <= 1)
        self._carry_the_end(unit, started, finished)
        self._tighten(started, finished)

    def end_no_sooner(self, modes: Sequence[Mode], point: int, time: Expr, unless: Value = 0.0) -> None:
        excused = 1 - total(self.finishing[mode, point].runs for mode in modes) + unless
        self.model.require("end_on_time", self._end[modes[0].unit, point - 1] >= time - excused * self.instance.horizon)

    def _carry_the_size(self, mode: Mode) -> None:
        """What has started is in process until it finishes, whole, and nothing is left at the last point."""
        model = self.model
        running = Expr({})
        inside = Expr({})
        for n in range(1, self.points):
            key = (*mode.key, n)
            started = add_batch(self.balances, mode, n - 1)
            finishes = model.binary("finishes", key)
            size = model.variable("size_out", key, "amount", 0, mode.largest)
            self.starting[mode, n - 1] = started
            self.finishing[mode, n] = OptionalBatch(
                finishes, size, finishes * mode.shortest + size * mode.time_per_size
            )
            running = running + started.runs - finishes
            inside = inside + started.size - size
            for amount, binary in ((size, finishes), (inside, running)):
                model.require("size_in_process", amount <= binary * mode.largest)
                model.require("size_in_process", amount >= binary * mode.smallest)
            if mode.smallest == mode.largest:  # a range of sizes implies this
                model.require("start_before_finishing", running >= 0)
        model.require("finish_what_starts", equal(running, 0))

    def _carry_the_end(self, unit: str, started: Sequence[OptionalBatch], finished: Sequence[OptionalBatch]) -> None:
        model = self.model
        horizon = self.instance.horizon
        earlier = Expr({})
        for n, (batch, finish) in enumerate(zip(started, finished, strict=True)):
            end = self._end[unit, n] = model.variable("end", (unit, n), "time", 0, horizon)
            idle = (1 - batch.runs) * horizon
            model.require("end_of_batch", end >= self.time[n] + batch.duration - idle)
            model.require("end_of_batch", end <= self.time[n] + batch.duration + idle)
            model.require("carry_the_end", end - earlier >= batch.duration)
            model.require("carry_the_end", end - earlier <= batch.runs * horizon)
            model.require("end_by_its_point", end <= self.time[n + 1] + (1 - finish.runs) * horizon)
            earlier = end

    def _tighten(self, started: Sequence[OptionalBatch], finished: Sequence[OptionalBatch]) -> None:
        """The work that starts from a point on fits after it, and the work that has finished by a point before it."""
        for n in range(self.points - 1):
            ahead, behind = (total(batch.duration for batch in work) for work in (started[n:], finished[: n + 1]))
            self.model.require("work_ahead", ahead <= self.time[-1] - self.time[n])
            self.model.require("work_behind", behind <= self.time[n + 1])
