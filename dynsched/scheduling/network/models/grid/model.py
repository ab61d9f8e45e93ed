"""The discrete-time state-task network of Kondili, Pantelides and Sargent (1993), over any set of slots."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from dynsched.problems.network_tasks import Mode
from dynsched.scheduling.network.models.balances import Balances, claims, load_of
from dynsched.scheduling.network.models.grid.changeovers import UnitChangeovers
from dynsched.scheduling.network.models.grid.slots import GridSlot, Option, TimeGrid
from dynsched.scheduling.network.schedule import NetworkSchedule, PlannedBatch
from dynsched.solvers.milp.model import Expr, LinearModel, Solution, Value, equal, total
from dynsched.solvers.run import Run


class SlotChoice(NamedTuple):
    """The slots that a model may use, and those among them that it must.

    From `relaxed_from` on, the binaries are relaxed.
    """

    slots: Sequence[GridSlot]
    kept: Collection[GridSlot] = ()
    relaxed_from: float = math.inf


class GridModel:
    """With `cumulative`, the whole numbers are how many batches have started by each tick, not whether one starts
    there.

    A branch on such a count splits early from late, where a branch on one slot only pushes its batch to the next.
    That pays on long horizons, and costs time on short ones.
    """

    def __init__(self, grid: TimeGrid, choice: SlotChoice, run: Run, cumulative: bool = False) -> None:
        self._cumulative = cumulative
        self._started: dict[Option, tuple[Expr, int]] = {}  # the latest count, and the first start
        self.grid = grid
        self.instance = grid.instance
        self.model = LinearModel()
        self.runs: dict[GridSlot, Expr] = {}
        self.sizes: dict[GridSlot, Expr] = {}
        self._choice = choice
        self._balances = Balances(grid.instance, self.model)
        self._busy: dict[tuple[str, int], list[Value]] = defaultdict(list)  # by unit and step
        self._loads: dict[tuple[str, int], list[Value]] = defaultdict(list)  # by resource and step
        self.unit_constraints: dict[tuple[str, int], int | None] = {}
        self.balance_constraints = self._balances.balance_constraints
        self._leaving: dict[Mode, dict[int, Expr]] = {}
        self._by_mode: dict[Mode, dict[Option, list[GridSlot]]] = defaultdict(lambda: defaultdict(list))
        for slot in sorted(choice.slots, key=lambda slot: slot.start):
            self._by_mode[slot.option.mode][slot.option].append(slot)
        for mode, options in self._by_mode.items():
            run.check()
            has_one_option = len(options) == 1 and all(len(option.curve) == 1 for option in options)
            if self.instance.shares_recipe(mode) and not has_one_option:
                self._share_one_recipe(mode, options)
            else:
                self._size_each_batch(options)
            self._add_flows(mode, [slot for slots in options.values() for slot in slots])
        self._count_batches()
        self._changeovers = {unit: self._change_over(unit) for unit in self.instance.units}
        self._limit_units_and_resources()
        self._add_objective()

    def plan(self, solution: Solution) -> list[GridSlot]:
        return sorted((slot for slot, runs in self.runs.items() if solution(runs) > 0.5), key=lambda slot: slot.start)

    def schedule(self, solution: Solution) -> NetworkSchedule:
        plan = self.plan(solution)
        time = self.grid.time
        batches = []
        for unit, changeovers in self._changeovers.items():
            slots = [slot for slot in plan if slot.option.mode.unit == unit]
            changeover = changeovers.chosen(solution) if changeovers else [None] * (len(slots) + 1)
            for number, slot in enumerate(slots):
                mode, size = slot.option.mode, solution(self.sizes[slot])
                leaves = next(t for t, it in self._leaving[mode].items() if t >= slot.end and solution(it) > 0.5)
                after = changeover[-1] if number == len(slots) - 1 else None
                batches.append(
                    PlannedBatch(mode, size, time(slot.start), time(slot.end), time(leaves), changeover[number], after)
                )
        return batches

    def _add_slot(self, slot: GridSlot) -> Expr:
        """Whether a batch runs in the slot. An option's slots come in the sequence of their starts."""
        kept = float(slot in self._choice.kept)
        whole = slot.start < self._choice.relaxed_from
        if whole and self._cumulative:
            earlier, first = self._started.get(slot.option, (Expr({}), slot.start))
            most = (slot.start - first) // slot.option.steps + 1
            started = self.model.variable("started_by", slot.key, "count", 0, most)
            self.runs[slot] = started - earlier
            self._started[slot.option] = (started, first)
            self.model.require("count_batches", self.runs[slot] >= kept)
        else:
            self.runs[slot] = self.model.variable("runs", slot.key, "binary" if whole else "amount", kept, 1)
        return self.runs[slot]

    def _on_curve(self, family: str, key: tuple[str | int, ...], option: Option, count: Expr) -> Expr:
        """The total size of `count` batches, whose cost is a mean of the curve's points."""
        (smallest, base), *others = option.curve
        weights = [self.model.variable(family, (*key, n), "amount", 0, self.grid.last) for n in range(len(others))]
        if weights:
            self.model.require("batch_size", total(weights) <= count)
        points = list(zip(weights, others, strict=True))
        self._balances.costs += [count * base, *(weight * (cost - base) for weight, (_, cost) in points)]
        return total([count * smallest, *(weight * (size - smallest) for weight, (size, _) in points)])

    def _size_each_batch(self, options: dict[Option, list[GridSlot]]) -> None:
        for option, slots in options.items():
            for slot in slots:
                self.sizes[slot] = self._on_curve("fill", slot.key, option, self._add_slot(slot))

    def _share_one_recipe(self, mode: Mode, options: dict[Option, list[GridSlot]]) -> None:
        """One duration is chosen, and whichever batch is running has the common fill."""
        model, chosen = self.model, []
        for option, slots in options.items():
            key = (*mode.key, option.steps, option.piece)
            smallest = option.curve[0][0]
            largest = option.curve[-1][0]
            picks = model.binary("picks_recipe", key)
            chosen.append(picks)
            common = model.variable("common_fill", key, "amount", 0, 1)
            running: dict[int, list[tuple[Expr, Expr]]] = defaultdict(list)
            for slot in slots:
                runs = self._add_slot(slot)
                fill = model.variable("fill", (*slot.key, 0), "amount", 0, 1)
                model.require("batch_size", fill <= runs)
                self.sizes[slot] = runs * smallest + fill * (largest - smallest)
                for tick in range(slot.start, slot.end):
                    running[tick].append((runs, fill))
            for tick in dict.fromkeys(slot.start for slot in slots):
                model.require("share_the_size", total(fill for _, fill in running[tick]) <= common)
                model.require("share_the_size", total(runs - fill for runs, fill in running[tick]) <= picks - common)
            volume = self._on_curve("shared_fill", key, option, total(self.runs[slot] for slot in slots))
            model.require("price_the_volume", equal(volume, total(self.sizes[slot] for slot in slots)))
        model.require("share_the_duration", total(chosen) <= 1)

    def _add_flows(self, mode: Mode, slots: Sequence[GridSlot]) -> None:
        resources = [name for name in self.instance.utilities if claims(mode, name)]
        has_tariff = any(name in self.instance.tariffs for name in resources)
        ending: dict[int, list[GridSlot]] = defaultdict(list)
        for slot in slots:
            runs, size = self.runs[slot], self.sizes[slot]
            self._balances.take(mode, size, self.grid.time(slot.start))
            self._balances.pay(mode, runs, size)
            if has_tariff:
                self._pay_for_energy(slot)
            ending[slot.end].append(slot)
            for tick in range(slot.start, slot.end):
                self._busy[mode.unit, tick].append(runs)
                for name in resources:
                    self._loads[name, tick].append(load_of(mode, name, runs, size))
        self._leaving[mode] = {}
        for tick, leaves, size in self._departures(mode, ending):
            self._leaving[mode][tick] = leaves
            self._balances.give(mode, size, self.grid.time(tick))

    def _pay_for_energy(self, slot: GridSlot) -> None:
        """A duration that the grid has rounded up is paid for as it is."""
        mode, start = slot.option.mode, self.grid.time(slot.start)
        end = min(self.grid.time(slot.end), start + mode.longest + mode.time_per_size * slot.option.curve[-1][0])
        for amount, loads in ((self.runs[slot], mode.uses), (self.sizes[slot], mode.uses_per_size)):
            self._balances.costs.append(amount * self.instance.energy_cost(loads, start, end))

    def _departures(self, mode: Mode, ending: dict[int, list[GridSlot]]) -> Iterator[tuple[int, Expr, Expr]]:
        """Whether a batch leaves at each tick, and its size. One that is held keeps its unit, and leaves whole."""
        model = self.model
        may_wait = mode.hold_in_unit and not self.instance.leaves_freely(mode)
        holds = held = Expr({})
        ticks = range(min(ending), self.grid.last + 1) if may_wait else sorted(ending)
        for tick in ticks:
            leaves = holds + total(self.runs[slot] for slot in ending[tick])
            size = held + total(self.sizes[slot] for slot in ending[tick])
            if may_wait and tick < self.grid.last:
                key = (*mode.key, tick)
                holds = model.variable("holds", key, "binary" if tick < self._choice.relaxed_from else "amount", 0, 1)
                held = model.variable("held", key, "amount", 0, mode.largest)
                leaves, size = leaves - holds, size - held
                for relation in (held <= holds * mode.largest, size >= 0, size <= leaves * mode.largest):
                    model.require("hold_the_whole_batch", relation)
                self._busy[mode.unit, tick].append(holds)
            yield tick, leaves, size

    def _count_batches(self) -> None:
        """Branching on how many batches there are settles more than branching on when one starts."""
        groups: dict[tuple[str, ...], list[Expr]] = defaultdict(list)
        for slot, runs in self.runs.items():
            task, unit = slot.option.mode.key
            groups[task, unit].append(runs)
            if len(self.instance.plant.tasks[task].unit) > 1:
                groups[task,].append(runs)
        for key, members in groups.items():
            count = self.model.variable("batches", key, "count", 0, len(members))
            self.model.require("count_batches", equal(count, total(members)))

    def _change_over(self, unit: str) -> UnitChangeovers | None:
        if not self.instance.changes_over(unit):
            return None
        starting = [(slot.option.mode.task, slot.start, runs) for slot, runs in self._on(unit)]
        modes = [mode for mode in self._leaving if mode.unit == unit]
        leaving = [(mode.task, tick, leaves) for mode in modes for tick, leaves in self._leaving[mode].items()]
        return UnitChangeovers(self.grid, unit, starting, leaving, self._balances, self._loads)

    def _on(self, unit: str) -> Iterator[tuple[GridSlot, Expr]]:
        return ((slot, runs) for slot, runs in self.runs.items() if slot.option.mode.unit == unit)

    def _limit_units_and_resources(self) -> None:
        for (unit, tick), users in self._busy.items():
            busy = total(users)
            if busy.terms:
                self.unit_constraints[unit, tick] = self.model.require("one_batch_at_a_time", busy <= 1)
            self._balances.work_until(busy * self.grid.time(tick + 1))
        for unit in self.instance.units:
            self._balances.work_until(total(runs * self.grid.time(slot.option.steps) for slot, runs in self._on(unit)))
        peaks = {name: self._balances.peak_of(name) for name in self.instance.peak_prices}
        for (name, tick), loads in self._loads.items():
            if name in self.instance.limits:
                self.model.require("resource_limit", total(loads) <= self.grid.limit_during(name, tick))
            if name in peaks:
                self.model.require("peak_covers_loads", total(loads) <= peaks[name])

    def _add_objective(self) -> None:
        instance = self.instance
        balances = self._balances
        held = []
        for date, name, gain in instance.plant.dated_flows():
            nearest = self.grid.time(round(date / self.grid.step))
            balances.ship(name, gain, nearest if abs(nearest - date) < 1e-6 else date)
        balances.balance_materials()
        for name in instance.ordered:
            levels = [(0.0, Expr({}, instance.plant.materials[name].initial)), *balances.stock[name].items()]
            ends = [*balances.stock[name], instance.horizon]
            held += [level * (end - since) for (since, level), end in zip(levels, ends, strict=True)]
        balances.set_objective(held)
