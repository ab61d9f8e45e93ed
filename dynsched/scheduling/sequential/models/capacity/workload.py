"""The work of a unit or a resource must fit into its open hours, within every window of time."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.steps import discharge
from dynsched.scheduling.sequential.models.capacity.hours import OpenHours
from dynsched.scheduling.sequential.models.capacity.params import TICK, LoadParams
from dynsched.scheduling.sequential.models.capacity.windows import Window, lead_time
from dynsched.solvers.milp.model import Expr, LinearModel, Value, total


class Workload(NamedTuple):
    """The tasks that one group has on one step, and which have not started."""

    group: BatchGroup
    place: int  # in the route
    step: Step
    runs: Value
    duration: Value  # of their processing, summed
    load: Value  # the hours that they take of the unit or the resource, summed
    least: float  # the least load of one task
    window: Window

    def processing(self) -> "Workload":
        """The part from start to end, for which the tasks claim their resources."""
        before = lead_time(self.group, self.place, self.step)
        after = discharge(self.step)
        earliest, latest, tail = self.window
        window = Window(earliest + before, latest - after, tail + after)
        return self._replace(load=self.duration, least=self.least - before - after, window=window)


def sample(numbers: Iterable[float], most: int) -> list[float]:
    """The distinct numbers, sorted. If they are too many, some that are evenly spread, with the first and last."""
    distinct = sorted(set(numbers))
    most = max(most, 2)
    if len(distinct) <= most:
        return distinct
    return [distinct[round(number * (len(distinct) - 1) / (most - 1))] for number in range(most)]


class Capacity:
    """States the constraints of one unit, or of a resource whose loads are shares of its limit."""

    def __init__(self, model: LinearModel, works: Sequence[Workload], hours: OpenHours, params: LoadParams) -> None:
        self.model = model
        self.works = works
        self.hours = hours
        self.params = params
        self._most_windows = params.most_window_terms // max(len(works), 1)
        self._releases = sample((work.window.earliest for work in works), math.isqrt(self._most_windows))

    def fit_windows(self) -> None:
        """What can neither start before one time nor finish after another fits between the two."""
        most_deadlines = self._most_windows // max(len(self._releases), 1)
        deadlines = sample((work.window.latest for work in self.works), most_deadlines)
        seen: set[tuple[int, ...]] = set()
        for release in self._releases:
            later = [(number, work) for number, work in enumerate(self.works) if work.window.earliest >= release]
            for deadline in deadlines:
                within = {number: work for number, work in later if work.window.latest <= deadline}
                if within and tuple(within) not in seen:
                    seen.add(tuple(within))
                    load = total(work.load for work in within.values())
                    room = self.hours.between(*_span_of(within.values()))
                    if self.model.extent(load)[1] > room:
                        self.model.require("load_fits_window", load <= room)

    def fit_makespan(self, makespan: Expr, soonest: Mapping[BatchGroup, float]) -> None:
        """What cannot start before a time is done after it. `soonest` is when each group can be complete."""
        for release in self._releases:
            later = [work for work in self.works if work.window.earliest >= release]
            self.model.require("load_fits", self._completion(later, soonest) <= makespan)

    def fit_due_dates(self, lateness: Mapping[BatchGroup, Expr], soonest: Mapping[BatchGroup, float]) -> None:
        """Of the orders that are due by some time, the last one is complete only after the work of them all."""
        dated = [(work.group.due, work) for work in self.works if work.group.due is not None and work.group in lateness]
        for date in sample((due for due, _ in dated), self._most_windows):
            urgent = [work for due, work in dated if due <= date]
            orders = {work.group.order_number: lateness[work.group] for work in urgent}
            self.model.require("load_makes_late", self._completion(urgent, soonest) - date <= total(orders.values()))

    def _completion(self, works: Sequence[Workload], soonest: Mapping[BatchGroup, float]) -> Expr:
        """A time before which the batches with this work are not all complete."""
        margins = min(work.window.earliest for work in works) + min(work.window.tail for work in works)
        if self.model.extent(total(work.runs for work in works))[0] < 1:
            # All of the work may go to other units, or be left undone. The constraint must hold then too.
            margins = min(margins, max((soonest[work.group] for work in works if work.group.fewest), default=0.0))
        return total(work.load for work in works) + margins

    def pack_open_periods(self, calendar: OpenHours) -> None:
        """A task that cannot pause lies within one open period, so what is left of each period is lost.

        Rounding down is superadditive: tasks whose lengths fit into a period still fit when all are counted in whole
        multiples of one length.
        """
        rigid = [work for work in self.works if not work.step.pausable and work.least > 0]
        periods = calendar.open_lengths(*_span_of(rigid)) if rigid else []
        if len(periods) < 2:
            return
        overhang = max(discharge(work.step) for work in rigid)  # the last task may leave after closing time
        for length in sample((work.least for work in rigid), self.params.most_divisors):
            room = sum(math.floor((period + overhang + 2 * TICK) / length) for period in periods)
            taken = total(work.runs * math.floor(work.least / length) for work in rigid)
            self.model.require("tasks_fit_open_periods", taken <= room)

    def closed_time_before(self, name: str, worked: Expr, horizon: float) -> Expr:
        """The closed time that passes before so many working hours have."""
        closures = [closure for closure in self.hours.closures if closure.since < horizon and closure.lost > 0]
        whole = len(closures) <= self.params.most_closure_binaries
        passed = [
            self.model.variable("works_after_closure", (name, number), "binary" if whole else "amount", 0, 1)
            for number in range(len(closures))
        ]
        for earlier, later in pairwise(passed):
            self.model.require("works_after_closure", later <= earlier)
        marks = [self.hours.most_by(closure.until) for closure in closures]
        marks.append(max([self.hours.most_by(horizon), *marks]))
        gained = (binary * (after - before) for binary, (before, after) in zip(passed, pairwise(marks), strict=True))
        self.model.require("works_after_closure", worked <= total(gained) + marks[0])
        return total(binary * closure.lost for binary, closure in zip(passed, closures, strict=True))


def resource_shares(needs: Iterable[float], limit: float, params: LoadParams) -> Iterator[dict[float, float]]:
    """Ways to count each need as a share of the resource, such that what runs at once never adds up to over 1.

    The first is need over limit. The others count in whole multiples of one need, so two needs of 60 from a limit
    of 100 each count as all of it.
    """
    possible = sorted({need for need in needs if 0 < need <= limit})
    if not possible:
        return
    countings = [{need: need / limit for need in possible}]
    for divisor in sample(possible, params.most_divisors):
        at_once = math.floor(limit / divisor * (1 + TICK))
        shares = {need: math.floor(need / divisor) / at_once for need in possible}
        if any(shares[need] > countings[0][need] + TICK for need in possible) and shares not in countings:
            countings.append(shares)
    yield from countings


def _span_of(works: Iterable[Workload]) -> tuple[float, float]:
    windows = [work.window for work in works]
    return min(window.earliest for window in windows), max(window.latest for window in windows)
