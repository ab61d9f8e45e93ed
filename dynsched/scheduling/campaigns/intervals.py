"""The stock at every instant, for a train: the campaigns that material links, directly or through others.

A train's starts and ends cut time into intervals. Averaging each rate over each interval keeps every rule, and makes
stock linear there. So one point for each start and each end loses no schedule, and checking the points is exact.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from dynsched.scheduling.campaigns.slots import Slot
from dynsched.scheduling.campaigns.supplies import Supply
from dynsched.solvers.linear import Expr, LinearModel, Solution, Truth, Value, equal, negate, total
from dynsched.solvers.run import Run


class Train(NamedTuple):
    slots: Sequence[Slot]
    supplies: Sequence[Supply]


def trains_of(slots: Sequence[Slot], supplies: Sequence[Supply]) -> list[Train]:
    """A campaign that neither feeds nor is fed is in none: it runs at its mean rate."""
    leader = {slot: slot for slot in slots}
    for supply in supplies:
        old, new = leader[supply.consumer], leader[supply.supplier]
        if old is not new:
            leader = {slot: new if each is old else each for slot, each in leader.items()}
    return [
        Train([slot for slot in slots if leader[slot] is head], [s for s in supplies if leader[s.supplier] is head])
        for head in dict.fromkeys(leader[supply.supplier] for supply in supplies)
    ]


class Intervals:
    """With a `sketch`, starts and ends keep the order that they have there, and the rules are linear."""

    def __init__(self, model: LinearModel, train: Train, horizon: float, run: Run, sketch: Solution | None) -> None:
        self._model, self._horizon, self.train = model, horizon, train
        self._name = train.slots[0].material
        self.made: dict[Slot, dict[int, Expr]] = {}  # by interval, where the campaign may run in it
        self.drawn: dict[tuple[Slot, Slot], dict[int, Expr]] = {}  # by supplier and consumer, likewise
        self.stock: list[Expr] = []
        self._busy: dict[tuple[str, int], list[Expr]] = defaultdict(list)
        self.points, active = self._choose_order(run) if sketch is None else self._keep_order(sketch)
        for earlier, later in pairwise(self.points):
            model.require("points_in_order", earlier <= later)
        for slot in train.slots:
            run.check()
            self._run_throughout(slot, active[slot])
        self._share_lines()
        self._draw_in_proportion(run)
        for slot in train.slots:
            run.check()
            self._keep_stock_in_bounds(slot)

    def _keep_order(self, sketch: Solution) -> tuple[list[Expr], dict[Slot, dict[int, Value]]]:
        events = []
        for slot in (slot for slot in self.train.slots if sketch.holds(slot.runs)):
            start, end = round(sketch(slot.start), 7), round(sketch(slot.end), 7)
            # At one instant, ends come before starts, so that the two are free to move apart.
            events += [((start, 1), slot, slot.start), ((end, 0) if end > start else (start, 2), slot, slot.end)]
        events.sort(key=lambda event: event[0])
        active: dict[Slot, dict[int, Value]] = {slot: {} for slot in self.train.slots}
        for slot in active:
            if own := [number for number, event in enumerate(events) if event[1] is slot]:
                active[slot] = dict.fromkeys(range(*own), 1.0)
        return [time for _, _, time in events], active

    def _choose_order(self, run: Run) -> tuple[list[Expr], dict[Slot, dict[int, Value]]]:
        """Each point is one start or one end."""
        model, count = self._model, 2 * len(self.train.slots)
        points = [model.variable("point", (self._name, n), "time", 0, self._horizon) for n in range(count)]
        active: dict[Slot, dict[int, Value]] = {}
        passed = []
        for slot in self.train.slots:
            run.check()
            started = self._passes("started", slot, slot.start, points)
            ended = self._passes("ended", slot, slot.end, points)
            for has_started, has_ended in zip([False, *started], ended, strict=False):
                model.require("ends_after_start", total([has_ended]) <= has_started)
            active[slot] = {n: total([started[n]]) - ended[n] for n in range(count - 1)}
            passed += [started, ended]
        for n in range(count - 1):
            model.require("one_event_at_a_point", equal(total(flags[n] for flags in passed), n + 1))
        return points, active

    def _passes(self, family: str, slot: Slot, time: Expr, points: Sequence[Expr]) -> list[Truth]:
        """For each point, whether this time has come by then."""
        model = self._model
        flags: list[Truth] = [*(model.flag(family, (*slot.key, n)) for n in range(len(points) - 1)), True]
        for point, before, by_now in zip(points, [False, *flags], flags, strict=False):
            model.require("stays_passed", total([before]) <= by_now)
            model.require("at_its_point", time <= point, by_now)
            model.require("at_its_point", time >= point, negate(before))
        return flags

    def _run_throughout(self, slot: Slot, active: dict[int, Value]) -> None:
        """A campaign fills the intervals from its start to its end, and keeps to its line's rates in each."""
        model, spent = self._model, defaultdict(list)
        self.made[slot] = {}
        for n, is_active in active.items():
            times = {
                line: model.variable("time_in", (*slot.key, line, n), "time", 0, self._horizon) for line in slot.on
            }
            made = model.variable("made_in", (*slot.key, n), "amount", 0, self._horizon * slot.fastest)
            model.require("only_while_active", total(times.values()) <= self._horizon * is_active)
            model.require("within_interval", total(times.values()) <= self.points[n + 1] - self.points[n])
            model.require("lowest_rate_in", made >= total(slot.rates[line][0] * time for line, time in times.items()))
            model.require("highest_rate_in", made <= total(slot.rates[line][1] * time for line, time in times.items()))
            self.made[slot][n] = made
            for line, time in times.items():
                spent[line].append(time)
                self._busy[line, n].append(time)
        for line, length in slot.length.items():
            model.require("fills_its_intervals", equal(total(spent[line]), length))
        model.require("makes_its_amount", equal(total(self.made[slot].values()), slot.amount))

    def _share_lines(self) -> None:
        """A line works no longer than an interval lasts. The sequence implies that; its relaxation does not."""
        for (_, n), times in self._busy.items():
            if len(times) > 1:
                self._model.require("line_within_interval", total(times) <= self.points[n + 1] - self.points[n])

    def _draw_in_proportion(self, run: Run) -> None:
        """In each interval, a campaign draws the inputs for what it makes."""
        model, owed = self._model, dict[tuple[Slot, str, int], Expr]()
        for supply in self.train.supplies:
            run.check()
            drawn = self.drawn[supply.supplier, supply.consumer] = {}
            most = model.extent(supply.amount)[1]
            for n, made in self.made[supply.consumer].items():
                need, key = supply.share * made, (supply.consumer, supply.supplier.material, n)
                drawn[n] = need if supply.is_sole else model.variable("drawn_in", (*supply.key, n), "amount", 0, most)
                owed[key] = owed.get(key, need) - drawn[n]
            if not supply.is_sole:
                model.require("draws_its_supply", equal(total(drawn.values()), supply.amount))
        for rest in owed.values():
            model.require("draws_in_proportion", equal(rest, 0))

    def _keep_stock_in_bounds(self, slot: Slot) -> None:
        """After each interval, what a campaign has made and others have not drawn lies between zero and its room."""
        draws = [drawn for (supplier, _), drawn in self.drawn.items() if supplier is slot]
        before: Value = 0.0
        for n in range(len(self.points) - 1 if draws else 0):
            stock = self._model.variable("stock", (*slot.key, n), "amount", 0, self._horizon * slot.fastest)
            gain = self.made[slot].get(n, 0.0) - total(drawn.get(n, 0.0) for drawn in draws)
            self._model.require("stock_balance", equal(stock, gain + before))
            if slot.room is not None:
                self._model.require("stock_fits", stock <= slot.room)
            self.stock.append(before := stock)
