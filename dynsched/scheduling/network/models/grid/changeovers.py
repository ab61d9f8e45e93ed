"""A unit's changeovers on the grid, as one unit of flow: from a task, through a changeover, to the next."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product

from dynsched.problems.changeovers import IDLE, Cleaning
from dynsched.scheduling.network.models.balances import Balances
from dynsched.scheduling.network.models.grid.slots import TimeGrid, steps_to_cover
from dynsched.scheduling.network.schedule import NetworkChangeover
from dynsched.solvers.milp.model import Binary, Expr, Solution, Value, equal, total

ChangeoverArcs = Sequence[tuple[str, int, Expr]]  # a task, a tick, and whether a batch starts or leaves then


class UnitChangeovers:
    """Only direct neighbours are charged, so the times need not obey the triangle inequality."""

    def __init__(
        self,
        grid: TimeGrid,
        unit: str,
        starting: ChangeoverArcs,
        leaving: ChangeoverArcs,
        balances: Balances,
        loads: dict[tuple[str, int], list[Value]],
    ) -> None:
        self._grid = grid
        self._unit = unit
        self._balances = balances
        self._loads = loads
        self._cleanings: list[tuple[int, bool, Cleaning, Binary]] = []
        self._after_task: dict[tuple[str, int], list[Value]] = defaultdict(list)  # what each state gains at each tick
        self._ready: dict[tuple[str, int], list[Value]] = defaultdict(list)
        for task, tick, leaves in leaving:
            self._after_task[task, tick].append(leaves)
        for task, tick, runs in starting:
            self._ready[task, tick].append(-runs)
        tasks = list(dict.fromkeys(task for task, _, _ in starting))
        for before, after in product([IDLE, *tasks], repeat=2):
            if before == after == IDLE:
                continue
            for cleaning in grid.instance.changeovers.cleanings(unit, before, after):
                self._add_changeovers(before, after, cleaning)
        balances.model.require("start_from_idle", total(self._after_task[IDLE, 0]) >= -1)
        for task in tasks:
            self._follow("soiled", task, self._after_task)
            self._follow("ready", task, self._ready)

    def chosen(self, solution: Solution) -> list[NetworkChangeover | None]:
        """In sequence: one before each batch, then the one to idle."""
        taken = sorted((each for each in self._cleanings if solution.holds(each[3])), key=lambda each: each[:2])
        return [NetworkChangeover(cleaning, self._grid.time(tick)) for tick, _, cleaning, _ in taken]

    def _starts(self, before: str, cleaning: Cleaning) -> Iterator[int]:
        """A changeover that takes no time has no reason to wait."""
        if cleaning.time > 0:
            return self._grid.open_starts(self._unit, cleaning.time)
        return iter([0] if before == IDLE else [tick for task, tick in list(self._after_task) if task == before])

    def _add_changeovers(self, before: str, after: str, cleaning: Cleaning) -> None:
        grid = self._grid
        steps = steps_to_cover(cleaning.time, self._grid.step)
        for tick in self._starts(before, cleaning):
            if after != IDLE and tick + steps >= grid.last:
                continue
            cleans = self._balances.model.binary(
                "changes_over", (self._unit, before, after, cleaning.method or "", tick)
            )
            self._cleanings.append((tick, after == IDLE, cleaning, cleans))
            self._after_task[before, 0 if before == IDLE else tick].append(-cleans)
            self._ready[after, tick + steps].append(cleans)
            energy_cost = grid.instance.energy_cost(cleaning.uses, grid.time(tick), grid.time(tick) + cleaning.time)
            self._balances.costs.append(cleans * (cleaning.cost + energy_cost))
            if after == IDLE and cleaning.time > 0:
                self._balances.work_until(cleans * (grid.time(tick) + cleaning.time))
            for (name, need), during in product(cleaning.uses.items(), range(tick, tick + steps)):
                self._loads[name, during].append(cleans * need)

    def _follow(self, state: str, task: str, gains: dict[tuple[str, int], list[Value]]) -> None:
        """The unit stays in a state until it moves on, and ends in none but idle."""
        model = self._balances.model
        last = self._grid.last
        waiting = Expr({})
        for tick in range(last + 1):
            still = model.variable(state, (self._unit, task, tick), "amount", 0, float(tick < last))
            model.require("follow_the_unit", equal(still, waiting + total(gains[task, tick])))
            waiting = still
