"""A beam search through time: thousands of partial schedules at once, ranked at the relaxation's prices.

It knows units, tanks, dates and profit. Its plan is only a proposal, which the grid model then sizes under every rule.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynsched.problems.arrays import Array
from dynsched.scheduling.network.heuristics.stocks import tick_of_flow
from dynsched.scheduling.network.models.grid.model import GridModel, SlotChoice
from dynsched.scheduling.network.models.grid.slots import GridSlot, TimeGrid, steps_to_cover
from dynsched.solvers.milp.highs import solve_lp
from dynsched.solvers.run import Run

BeamIndices = NDArray[np.intp]
FILLS = (1.0, 0.5)  # of its largest size, or whatever less is in stock
ROUNDING = 1e-7


class BeamStates(NamedTuple):
    """A row for each partial schedule. The last three have a column for each unit, and describe its latest batch."""

    profit: Array
    stock: Array
    slot: BeamIndices
    size: Array
    outlook: Array  # what its outputs will be worth

    def rows(self, chosen: BeamIndices) -> "BeamStates":
        return BeamStates(
            self.profit[chosen], self.stock[chosen], self.slot[chosen], self.size[chosen], self.outlook[chosen]
        )


class PriceDiscounts(NamedTuple):
    """Shares by which to mark the prices down, since they see no harm in delay, in large stocks, or in odd amounts."""

    stock: Array  # these three by material
    late: Array
    surplus: Array
    outlook: Array  # these two by unit
    unit_time: Array

    @classmethod
    def mild(cls, grid: TimeGrid) -> "PriceDiscounts":
        materials = np.ones(len(grid.instance.room))
        units = np.ones(len(grid.instance.units))
        return cls(0.05 * materials, 0.05 * materials, 0.03 * materials, 0.03 * units, 0.1 * units)

    def varied(self, rng: np.random.Generator) -> "PriceDiscounts":
        spreads = (0.08, 0.15, 0.06, 0.05, 0.25)
        shifts = (
            rng.normal(0, by, len(each)) * (rng.random(len(each)) < 0.3) for each, by in zip(self, spreads, strict=True)
        )
        return PriceDiscounts(*(each + shift for each, shift in zip(self, shifts, strict=True)))


class Beam:
    def __init__(self, grid: TimeGrid, run: Run) -> None:
        self._grid = grid
        self._run = run
        self._plant = grid.instance.plant
        self._slots = grid.promising
        self._materials = list(grid.instance.room)
        self._units = list(grid.instance.units)
        self._room = np.array(list(grid.instance.room.values()))
        self._starting: dict[tuple[int, int], list[int]] = defaultdict(list)
        for number, slot in enumerate(self._slots):
            self._starting[slot.start, self._units.index(slot.option.mode.unit)].append(number)
        # One more row stands for no batch, so that the slot -1 needs no special case.
        self._ends = np.array([*(slot.end for slot in self._slots), -1])
        self._inputs, self._outputs = (
            np.array([[side.get(name, 0.0) for name in self._materials] for side in (*sides, {})])
            for sides in ([s.option.mode.inputs for s in self._slots], [s.option.mode.outputs for s in self._slots])
        )
        self._stock_price, self._unit_price_until = self._prices()
        self._batch = max(mode.largest for mode in grid.instance.modes)
        self._overflow_penalty = 2 * max(1.0, *(abs(material.price) for material in self._plant.materials.values()))

    def search(self, width: int, discounts: PriceDiscounts) -> list[GridSlot]:
        """The most profitable plan among those that stay in a beam of this width. Empty if none meets the demand."""
        units, hasher = len(self._units), np.random.default_rng(0)
        initial = np.array([[self._plant.materials[name].initial for name in self._materials]])
        states = BeamStates(np.zeros(1), initial, np.full((1, units), -1), np.zeros((1, units)), np.zeros((1, units)))
        hash_weights = hasher.random(len(self._materials) + 2 * units)
        history = []
        for tick in range(self._grid.last + 1):
            self._run.check()
            self._receive(states, tick)
            for unit in range(units):
                states, parents, started = self._branch(states, tick, unit)
                if unit == units - 1:
                    self._penalise_overflow(states)
                kept = self._best(states, tick, discounts, hash_weights)[:width]
                states = states.rows(kept)
                history.append((parents[kept], started[kept]))
        meets = (states.stock >= self._least_final_stock() - ROUNDING).all(axis=1)
        if not meets.any():
            return []
        row = int(np.argmax(np.where(meets, states.profit, -np.inf)))
        plan = []
        for parents, started in reversed(history):
            if started[row] >= 0:
                plan.append(self._slots[started[row]])
            row = parents[row]
        return plan

    def _prices(self) -> tuple[Array, Array]:
        """What more of each material is worth from each tick on, and each unit's time is worth up to each tick."""
        grid = self._grid
        built = GridModel(self._grid, SlotChoice(self._slots), self._run)
        prices = solve_lp(built.model, self._run, interior=True).prices
        stock = np.zeros((grid.last + 2, len(self._materials)))
        unit_time = np.zeros((grid.last + 1, len(self._units)))
        for (name, instant), row in reversed(built.balance_constraints.items()):
            if prices and row is not None:
                stock[: steps_to_cover(instant, grid.step) + 1, self._materials.index(name)] = prices[row]
        for (unit, tick), row in built.unit_constraints.items():
            if prices and row is not None:
                unit_time[tick + 1, self._units.index(unit)] = prices[row]
        return stock, unit_time.cumsum(axis=0)

    def _least_final_stock(self) -> Array:
        demands = ((self._plant.materials[name].demand, self._plant.demand_is_hard(name)) for name in self._materials)
        return np.array([demand.low if demand and hard else 0.0 for demand, hard in demands])

    def _receive(self, states: BeamStates, tick: int) -> None:
        for unit in range(len(self._units)):
            done = self._ends[states.slot[:, unit]] == tick
            states.stock[done] += self._outputs[states.slot[done, unit]] * states.size[done, unit, None]
            states.slot[done, unit] = -1
            states.size[done, unit] = 0.0
            states.outlook[done, unit] = 0.0
        for date, name, gain in self._plant.dated_flows():
            if tick == tick_of_flow(date, gain, self._grid.step):
                states.stock[:, self._materials.index(name)] += gain

    def _branch(self, states: BeamStates, tick: int, unit: int) -> tuple[BeamStates, BeamIndices, BeamIndices]:
        """Each schedule as it is, and with each batch that the unit could start. Also their parents and new slots."""
        moves = [(np.arange(len(states.profit)), -1, np.empty(0)), *self._moves(states, tick, unit)]
        parents = np.concatenate([rows for rows, _, _ in moves])
        children, first = states.rows(parents), len(states.profit)
        for rows, number, size in moves[1:]:
            new = slice(first, first + len(rows))
            option = self._slots[number].option
            mode, first = option.mode, first + len(rows)
            sides = ((mode.outputs, 1), (mode.inputs, -1))
            margin = sum(
                sign * part * self._plant.materials[n].price for side, sign in sides for n, part in side.items()
            )
            running = np.interp(size, [at for at, _ in option.curve], [cost for _, cost in option.curve])
            children.profit[new] += size * (margin - mode.cost_per_size) - mode.cost - running
            children.stock[new] -= size[:, None] * self._inputs[number]
            children.slot[new, unit] = number
            children.size[new, unit] = size
            children.outlook[new, unit] = size * (self._outputs[number] @ self._stock_price[self._ends[number]])
        return children, parents, np.concatenate([np.full(len(rows), number) for rows, number, _ in moves])

    def _moves(self, states: BeamStates, tick: int, unit: int) -> Iterator[tuple[BeamIndices, int, Array]]:
        free = np.flatnonzero(states.slot[:, unit] < 0)
        for number in self._starting[tick, unit]:
            curve = self._slots[number].option.curve
            needs = np.flatnonzero(self._inputs[number])
            smallest = max(curve[0][0], 0.05 * curve[-1][0])
            largest = curve[-1][0]
            available = (states.stock[free][:, needs] / self._inputs[number, needs]).min(axis=1, initial=math.inf)
            for fill in (fill for fill in FILLS if fill * largest >= smallest):
                able = available >= (smallest if fill == 1 else fill * largest) - ROUNDING
                yield free[able], number, np.minimum(available[able], fill * largest)

    def _penalise_overflow(self, states: BeamStates) -> None:
        """An overflow is penalised and not forbidden, or every schedule in the beam could run into a dead end."""
        states.profit[:] -= self._overflow_penalty * np.maximum(states.stock - self._room, 0.0).sum(axis=1)
        np.minimum(states.stock, self._room, out=states.stock)

    def _best(self, states: BeamStates, tick: int, discounts: PriceDiscounts, hash_weights: Array) -> BeamIndices:
        """The rows by falling merit, with only the best of those in one state."""
        free_at = np.maximum(self._ends[states.slot], tick)
        units = np.arange(len(self._units))
        stock = np.minimum(states.stock, self._room)
        late = tick / self._grid.last
        counted = 1 - discounts.stock - discounts.late * late**2 - discounts.surplus * stock / self._batch
        merit = (
            states.profit + (stock * counted) @ self._stock_price[tick + 1] + states.outlook @ (1 - discounts.outlook)
        )
        merit -= self._unit_price_until[free_at, units] @ (1 - discounts.unit_time)
        order = np.argsort(-merit, kind="stable")
        order = order[states.stock.min(axis=1, initial=0.0)[order] >= -ROUNDING]
        hashes = np.round(np.hstack([states.stock, states.slot, states.size]) @ hash_weights, 7)
        firsts: BeamIndices = order[np.sort(np.unique(hashes[order], return_index=True)[1])]
        return firsts
