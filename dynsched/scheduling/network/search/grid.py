"""Searches on one grid: the whole model for a bound, and a rolling horizon and neighbourhoods for schedules."""

import math
import random
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count, cycle, product

from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.common.lns import Attempt, NeighbourhoodSizing, adaptive_lns
from dynsched.scheduling.network.heuristics.construction import Construction
from dynsched.scheduling.network.heuristics.neighbourhoods import NEIGHBOURHOODS, Neighbourhood, small_shifts
from dynsched.scheduling.network.heuristics.restarts import Restarts
from dynsched.scheduling.network.models.grid.model import GridModel, SlotChoice
from dynsched.scheduling.network.models.grid.slots import GridSlot, TimeGrid
from dynsched.scheduling.network.schedule import NetworkSchedule
from dynsched.solvers.logs import timed, timed_search
from dynsched.solvers.milp.engines import QUICK
from dynsched.solvers.milp.highs import solve_lp
from dynsched.solvers.milp.model import Effort, Engine, Solution
from dynsched.solvers.run import Run

Recover = Callable[[NetworkSchedule], float]  # makes a schedule hold in real time, submits it, and gives its score


@dataclass(frozen=True)
class GridSearchParams:
    """Sizes are numbers of slots."""

    first_work: float = 0.2
    """For the first attempt at a whole model of `reference_size`. Smaller models get more, as they may well close."""
    reference_size: int = 2500
    work_growth: float = 5.0
    """After an attempt at the whole model that has run out of work."""
    inexact_gap: float = 1e-3
    """For the whole model on a grid that rounds the durations, where a smaller gap would mean nothing."""
    long_horizon: int = 600
    """Beyond this size the whole model seldom finds a schedule, and the heuristics go first."""
    largest_relaxed: int = 6000
    """Beyond this size even the linear relaxation takes many seconds, so no heuristic waits for it."""
    dispatch_patience: int = 10
    """Dispatching rules that may gain nothing in a row, before the neighbourhoods have their turn."""
    dispatch_gain: float = 0.01
    """A dispatched schedule that gains this share is retimed at once. Others wait for better ones."""
    patience: int = 40
    """Neighbourhoods that may gain nothing in a row, before the whole model has its next attempt."""
    neighbourhood_work: float = 0.2
    neighbourhood_gap: float = 1e-4
    first_neighbourhood: int = 150
    """Its size. HiGHS solves that within the work above."""
    growth: float = 1.2
    shrinkage: float = 0.85
    failures_per_restart: int = 8
    """After so many neighbourhoods without a gain, a fresh plan is tried, and their work has doubled."""
    first_beams: int = 4
    """The first restarts are beam searches, which are quick. Later ones alternate with branching."""
    restart_shortfall: float = 0.03
    """A fresh plan within this share of the best is worth a local search."""
    window_size: int = 250
    """What the rolling horizon decides at once."""
    window_gap: float = 5e-3
    """For one window, whose later batches are relaxed anyway."""


PARAMS = GridSearchParams()


def is_long(grid: TimeGrid) -> bool:
    return len(grid.promising) > PARAMS.long_horizon


def is_huge(grid: TimeGrid) -> bool:
    return len(grid.promising) > PARAMS.largest_relaxed


class GridSearch:
    """The best plan on one grid. A *plan* is the slots that its batches take.

    On an `exact` grid a plan's value is its real score. On another it is the model's, which retiming may beat.
    """

    def __init__(self, grid: TimeGrid, recover: Recover, incumbent: Incumbent, engine: Engine, exact: bool) -> None:
        self.grid = grid
        self.plan: list[GridSlot] | None = None
        self.value = -math.inf
        self.bound = math.inf
        self.is_solved = False
        self._recover = recover
        self._incumbent = incumbent
        self._engine = engine
        self._exact = exact
        self._relaxed: tuple[float, dict[GridSlot, float]] | None = None
        self._lock = threading.Lock()
        self._relaxation_lock = threading.Lock()

    @timed_search("solving the whole model on a grid")
    def solve_whole(
        self, run: Run, on_bound: Callable[[float], None] | None = None, work: float = PARAMS.first_work
    ) -> Iterator[None]:
        """The whole model, with more work each time, so that each attempt profits from the best schedule so far."""
        gap = self._incumbent.gap / 10 if self._exact else PARAMS.inexact_gap
        while not self.is_solved:
            before = (self.value, self.bound)
            solution, has_ended = self.solve(SlotChoice(self.grid.slots), run, work, gap)
            self.bound = min(self.bound, solution.bound)
            if on_bound is not None:
                on_bound(self.bound)
            # Recovering a plan may correct the costs that it was chosen on, and then the model has more to say.
            is_unchanged = solution.values is None or before == (self.value, self.bound)
            is_closed = self.bound <= self.value + (gap + 1e-9) * abs(self.value) + 1e-6
            self.is_solved = has_ended and (is_unchanged or is_closed)
            if not has_ended:
                work *= PARAMS.work_growth
            yield

    def prove(self, run: Run, on_bound: Callable[[float], None]) -> Iterator[None]:
        """First the promising slots alone. Where the whole model is hard, it waits until the neighbourhoods stall."""
        grid = self.grid
        on_bound(self._relaxation(run)[0])
        work = (PARAMS.reference_size / max(len(grid.promising), 1)) ** 2 * PARAMS.first_work
        is_easy = not self._is_long
        if is_easy and len(grid.promising) < 0.9 * len(grid.slots):
            _, is_easy = self.solve(SlotChoice(grid.promising), run, work)
            yield
        if is_easy:
            work *= PARAMS.work_growth
        whole = self.solve_whole(run, on_bound, work)
        if self._is_long and not any(map(grid.instance.shares_recipe, grid.instance.modes)):
            yield next(whole, None)  # a long horizon may yet be an easy one
        for rounds in count(1):
            if rounds > 1 or not is_easy:
                yield from self.improve(run, PARAMS.patience * rounds, worker=rounds)
            if self.is_solved:
                return
            yield next(whole, None)

    @timed_search("searching neighbourhoods on a grid")
    def improve(self, run: Run, patience: float = math.inf, worker: int = 0) -> Iterator[None]:
        """Large-neighbourhood search. On a long horizon it starts from a fresh plan, and restarts when it stalls."""
        grid = self.grid
        rng = random.Random(f"{run.options.seed} {worker}")
        restarts = Restarts(grid, self._engine, run, rng)
        restart_numbers = count()
        construction = None
        if self._is_long and not restarts.has_recipes:
            construction = Construction(grid, rng, run)
            self.construct(construction, PARAMS.dispatch_patience if self._is_huge else 0)
            yield
        is_relaxed = self._is_long and not (self._is_huge and self.plan)
        may_restart = is_relaxed and (restarts.has_beam or restarts.has_recipes)
        # With shared recipes, only a restart can change a recipe's duration in all of its batches.
        restarts_often = may_restart and restarts.has_recipes
        if may_restart:
            self._restart(restarts, run, rng, next(restart_numbers))
            yield
        if is_relaxed and worker == 0 and not restarts.has_recipes and (self.plan is None or not may_restart):
            yield from self.roll_horizon(run)

        def solve(neighbourhood: Neighbourhood, share: float, failures: int) -> Attempt | None:
            if self.is_solved or not grid.promising:
                return None
            before = self.value
            if may_restart and failures and (restarts_often or failures % PARAMS.failures_per_restart == 0):
                self._restart(restarts, run, rng, next(restart_numbers))
            if construction is not None and self._is_huge:
                self.construct(construction, PARAMS.dispatch_patience)
            work = PARAMS.neighbourhood_work
            if not restarts_often:
                work *= 1 + failures / PARAMS.failures_per_restart
            _, has_ended = self.solve(neighbourhood(grid, self.plan or [], share, rng), run, work)
            return Attempt(has_ended, has_gained=self.value > before)

        first_share = min(PARAMS.first_neighbourhood / max(len(grid.promising), 1), 0.5)
        sizing = NeighbourhoodSizing(first_share, largest=1.0, growth=PARAMS.growth, shrinkage=PARAMS.shrinkage)
        yield from adaptive_lns(cycle(NEIGHBOURHOODS), solve, sizing, patience)

    @timed("dispatching batches")
    def construct(self, construction: Construction, patience: int) -> None:
        """Try dispatching rules until so many in a row have gained nothing. Retiming costs more than several do."""
        failures, best = -1, None
        while failures < patience and not self._incumbent.closed:
            found = construction.attempt()
            if lacking := construction.lacking:
                text = f"The nearest schedule missed orders or demands for {', '.join(lacking)}."
                self._incumbent.note_obstacle(text, sum(lacking.values()))
            failures = 0 if found else max(failures, 0) + 1
            best = found or best
            gain = math.inf if self.plan is None or best is None else best.value - self.value
            if best is not None and (failures >= patience or gain > PARAMS.dispatch_gain * _size(self.value)):
                with self._lock:
                    if self.plan is None or best.value > self.value:
                        self._keep(best.plan, self._recover(best.schedule), best.value)
                best = None

    @timed_search("planning on a rolling horizon")
    def roll_horizon(self, run: Run) -> Iterator[None]:
        """Decide a window while the later batches are relaxed, keep its first half, and move on."""
        grid = self.grid
        length = max(round(grid.last * PARAMS.window_size / len(grid.promising)), 2)
        effort = Effort(gap=PARAMS.window_gap, work=PARAMS.neighbourhood_work)
        since = 0
        kept: list[GridSlot] = []
        while not self.is_solved:
            later = [slot for slot in grid.promising if slot.start >= since]
            built = GridModel(grid, SlotChoice([*kept, *later], set(kept), since + length), run)
            solution = self._engine(built.model, run, effort, None, QUICK)
            if solution.values is None:
                return
            if since + length >= grid.last:
                self._post(built, solution)
                return
            since += length // 2
            kept = [slot for slot in built.plan(solution) if slot.start < since]
            yield

    def warm_start(self, coarser: "GridSearch", run: Run) -> None:
        """Start from the best plan on a grid whose step is a multiple of this one's."""
        ratio = round(coarser.grid.step / self.grid.step)
        inside = set()
        for slot in coarser.plan or ():
            for late, early in product(range(ratio), repeat=2):
                inside.add((slot.option.mode, slot.start * ratio + late, slot.end * ratio - early))
        slots = [slot for slot in self.grid.slots if (slot.option.mode, slot.start, slot.end) in inside]
        self.solve(SlotChoice(slots), run)

    def solve(
        self,
        choice: SlotChoice,
        run: Run,
        work: float = PARAMS.neighbourhood_work,
        gap: float = PARAMS.neighbourhood_gap,
    ) -> tuple[Solution, bool]:
        """Look among these slots for a better plan. Also tells whether they were searched in full."""
        built = GridModel(self.grid, choice, run)
        cutoff = -math.inf
        if self.plan is not None:
            cutoff = self.value + 1e-7 + min(gap, 2e-5) * _size(self.value)
        effort = Effort(gap=gap, work=work, better_than=cutoff)
        # A long search reports as it goes, and so does a first one. With one thread that would depend on the clock.
        reports = run.threads > 1 and (work > 2 or (self.plan is None and not self._exact))
        listen = partial(self._post, built) if reports else None
        solution = self._engine(built.model, run, effort, listen, QUICK)
        self._post(built, solution)
        return solution, effort.is_met_by(solution)

    @property
    def _is_long(self) -> bool:
        return is_long(self.grid)

    @property
    def _is_huge(self) -> bool:
        return is_huge(self.grid)

    def _relaxation(self, run: Run) -> tuple[float, dict[GridSlot, float]]:
        """The bound of the linear relaxation, and the fractions of batches that reach it."""
        with self._relaxation_lock:
            if self._relaxed is None:
                built = GridModel(self.grid, SlotChoice(self.grid.slots), run)
                found = solve_lp(built.model, run, interior=True)
                fractions = {}
                if found.values is not None:
                    fractions = {slot: found(runs) for slot, runs in built.runs.items()}
                self._relaxed = (found.bound, fractions)
            return self._relaxed

    def _restart(self, restarts: Restarts, run: Run, rng: random.Random, number: int) -> None:
        """Make a fresh plan. One that is nearly the best may become the best once its batches can shift."""
        guides = [self._relaxation(run)[1]]
        if self.plan:
            guides.append(dict.fromkeys(self.plan, 1.0))
        worthwhile = self.value - PARAMS.restart_shortfall * _size(self.value)
        is_turn_of_beam = restarts.has_beam and (number < PARAMS.first_beams or number % 2 == 1)
        if is_turn_of_beam or not restarts.has_recipes:
            value, plan = restarts.by_beam_search(guides)
        else:
            value, plan = restarts.by_branching(guides, worthwhile)
        if value > worthwhile:
            self.solve(SlotChoice(plan), run)
            self.solve(small_shifts(self.grid, plan, 0.0, rng), run)

    def _post(self, built: GridModel, solution: Solution) -> None:
        with self._lock:
            if solution.values is None or solution.objective <= self.value + 1e-9 * _size(self.value):
                return
            self._keep(built.plan(solution), self._recover(built.schedule(solution)), solution.objective)

    def _keep(self, plan: list[GridSlot], score: float, on_the_grid: float) -> None:
        value = score if self._exact or score == -math.inf else on_the_grid
        if value > self.value:
            self.plan = plan
            self.value = value


def _size(value: float) -> float:
    return abs(value) if math.isfinite(value) else 0.0
