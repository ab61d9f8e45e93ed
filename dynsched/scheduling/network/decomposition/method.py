"""The decomposition for a network with processes, in a sequence of work that always holds a verified schedule.

1. Each process gets a first verified recipe, and a coarse survey of its durations and sizes.
2. A search on time grids finds schedules on blends of those recipes.
3. Primal recovery gives the best of them real recipes, and column generation improves those.
4. Finer controls and the bound get the time that is left.
5. The recipes are simplified.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from dynsched.problems.results import relative_gap
from dynsched.recipes.table import first_recipes
from dynsched.scheduling.common.incumbent import Assumptions, Incumbent
from dynsched.scheduling.common.request import Request
from dynsched.scheduling.network.decomposition.continuous import ContinuousSearch
from dynsched.scheduling.network.decomposition.recovery import NetworkRecovery
from dynsched.scheduling.network.decomposition.refinement import ControlRefinement
from dynsched.scheduling.network.decomposition.simplification import simplify_recipes
from dynsched.scheduling.network.decomposition.tables import ModeTable
from dynsched.scheduling.network.decomposition.tangents import Tangents
from dynsched.scheduling.network.models.grid.slots import TimeGrid, plain_options
from dynsched.scheduling.network.schedule import NetworkSchedule
from dynsched.scheduling.network.search.grid import GridSearch
from dynsched.scheduling.network.search.horizon import NoSchedule, search_horizons
from dynsched.scheduling.network.search.portfolio import search_by_structure
from dynsched.scheduling.network.search.strategies import first_plan, search_exactly
from dynsched.scheduling.network.state import NetworkState
from dynsched.solvers.background import in_parallel
from dynsched.solvers.milp.engines import engine_for
from dynsched.solvers.milp.model import Engine
from dynsched.solvers.run import Run, StoppedError

SOLVED_GLOBALLY = "each batch's control problem was solved globally"
FINER_CONTROLS = "finer controls gain no more than the last refinement suggests"
CONVEX_COST = "its cost is convex between the tabulated sizes"
OUT_OF_TIME = "No schedule was found in time, and none was ruled out. Raise the time limit."
NONE_ON_THESE_RECIPES = "No schedule was found with the recipes that a local solver gave, which does not rule one out."


@dataclass(frozen=True)
class NetworkDecompositionParams:
    survey_share: float = 0.3
    """Of the time: the most for the survey. A schedule is still needed after it."""
    simplifying_share: float = 0.06
    """Of the time: what the search leaves for simplifying the recipes, which takes a few solves for each."""
    last_improvement_share: float = 0.4
    """Of that: what may go to better recipes for the best schedule first."""
    first_durations: int = 8
    """With a `step`: about how many durations of each process are tabulated before the first schedule."""
    room_for_a_batch: float = 0.02
    """A gap this wide, after a search that has ended by itself, may stand for a batch that only just fits."""


PARAMS = NetworkDecompositionParams()


def decompose(request: Request, incumbent: Incumbent, run: Run) -> None:
    engine = engine_for(run, has_nlps=True)
    if request.problem.has_dynamics:
        search_horizons(request, incumbent, run, lambda state: NetworkDecomposition(state, engine, run).solve())
    else:
        search_horizons(request, incumbent, run, partial(search_by_structure, engine=engine, run=run))


class NetworkDecomposition:
    """One search within one horizon."""

    def __init__(self, state: NetworkState, engine: Engine, run: Run) -> None:
        self.instance = state.instance
        self.incumbent = state.incumbent
        self.engine = engine
        self.run = run
        modes = [mode for mode in self.instance.modes if mode.process is not None]
        self.tables = {mode: ModeTable(mode, self.instance, run, state.replays) for mode in modes}
        self.recovery = NetworkRecovery(state, self.tables, run)

    def solve(self) -> NoSchedule:
        failures = self._find_first_recipes()
        self.incumbent.explanation = " ".join(failures) or None
        if self.instance.plant.step is None:
            with suppress(StoppedError):
                self._survey()
        searching = self._go_on_for(1 - PARAMS.simplifying_share)
        with suppress(StoppedError):
            if self.instance.plant.step is None:
                self._solve_in_continuous_time(searching)
            else:
                self._solve_on_the_step(self.instance.plant.step, searching)
        verdict = OUT_OF_TIME if searching.over else NONE_ON_THESE_RECIPES
        self._go_on_for(1.0 if self.incumbent.closed else PARAMS.last_improvement_share)
        with suppress(StoppedError):
            self.recovery.improve_best()  # the search may have ended on the first recipes that fitted
        simplify_recipes(self.recovery, self._go_on_for(1.0))
        return NoSchedule(" ".join([*failures, verdict]))

    def _go_on_for(self, share: float) -> Run:
        """Give all further solves this share of the time that is left."""
        self.recovery.run = part = self.run.part(share * self.run.remaining)
        for table in self.tables.values():
            table.table.run = part
        return part

    def _find_first_recipes(self) -> list[str]:
        """Gives a sentence for each process that has none."""
        names = ", ".join(dict.fromkeys(f'"{mode.process_name}"' for mode in self.tables))
        with self.incumbent.working_on(f"finding first recipes for {names}"):
            first_recipes([(table.table, table.first_prices) for table in self.tables.values()], self.run)
            failed = {mode: each.table for mode, each in self.tables.items() if not each.table.recipes}
            for mode in failed:
                self.incumbent.do_without(f"{mode}, for which no recipe was found")
            return [f"No recipe was found for {mode}: {table.failure}" for mode, table in failed.items()]

    def _survey(self) -> None:
        with self.incumbent.working_on("surveying recipes of other durations and sizes"):
            in_parallel([table.survey for table in self.tables.values()], self._go_on_for(PARAMS.survey_share))

    def _solve_in_continuous_time(self, run: Run) -> None:
        """If a batch finds no room, the first mesh or the grids' rounding may be what takes it up."""
        ContinuousSearch(self.recovery, self.engine, self._assumptions(), run).solve()
        run.check()
        score = self.incumbent.score
        bound = self.incumbent.bound().score
        is_near = self.recovery.best is not None and relative_gap(score, bound) < PARAMS.room_for_a_batch
        if is_near or self.incumbent.closed:
            return
        with self.incumbent.working_on("refining the quickest recipes"):
            in_parallel([table.refine_for_the_shortest for table in self.tables.values()], run)
        ContinuousSearch(self.recovery, self.engine, self._assumptions(), run, rounds_down=True).solve()

    def _solve_on_the_step(self, step: float, run: Run) -> None:
        """The plant's own grid, on tangents to the costs. With every duration on it, its optimum is a bound."""
        refinement = ControlRefinement(self.recovery)
        widest = max((each.table.longest - each.table.shortest for each in self.tables.values()), default=0.0)
        # Where the exact search is still far off, a first schedule comes from a few of the durations.
        if widest / step >= PARAMS.first_durations or not refinement.is_done:
            search = self._search_on(step, run, PARAMS.first_durations)
            with self.incumbent.working_on("searching for a schedule"):
                first_plan(search, run)
        self.recovery.improve_best()  # which also settles the prices that refinement goes by
        while refinement.round():
            self.recovery.improve_best()
        refinement.drop_margins()
        self.recovery.improve_best()
        search = self._search_on(step, run)
        assumptions = self._assumptions(CONVEX_COST, search.grid.condition)
        with self.incumbent.working_on("searching for a schedule"):
            search_exactly(search, self.incumbent, run, assumptions, tuned=True, headroom=refinement.headroom)

    def _search_on(self, step: float, run: Run, most_durations: int | None = None) -> GridSearch:
        tangents = {mode: Tangents(table, run) for mode, table in self.tables.items() if table.recipes}
        with self.incumbent.working_on("tabulating each process's cost by duration and size"):
            in_parallel([partial(each.tabulate, most_durations) for each in tangents.values()], run)

        def recover(schedule: NetworkSchedule) -> float:
            # The tangents have chosen the sizes already, and the search waits for this.
            score = self.recovery.recover(schedule, improve=False)
            # The tangents give the bound, so they must not stay optimistic where schedules are.
            for batch in [*schedule, *self.recovery.latest]:
                if batch.mode in tangents:
                    tangents[batch.mode].learn(batch.end - batch.start, batch.size)
            return score

        options = [option for each in tangents.values() for option in each.options()]
        grid = TimeGrid(self.instance, step, [*plain_options(self.instance, step), *options])
        return GridSearch(grid, recover, self.incumbent, self.engine, exact=True)

    def _assumptions(self, *conditions: str | None) -> Assumptions:
        """What a bound rests on."""
        tables = self.tables.values()
        stated = [SOLVED_GLOBALLY, *conditions]
        if self.run.options.elements is not None:
            stated.append(f"the controls keep to {self.run.options.elements} elements")
        elif any(each.has_free_controls for each in tables):
            stated.append(FINER_CONTROLS)
        if floors := [each.smallest / each.largest for each in tables if each.smallest > each.mode.smallest]:
            stated.append(f"no process is run below {max(floors):.0%} of its largest size")
        return tuple(filter(None, stated))
