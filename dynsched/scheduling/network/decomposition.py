"""Networks with processes: tabulate each process's cost, schedule on the table, and polish with the real dynamics."""

from collections.abc import Iterator
from functools import partial

from dynsched.problems.network_tasks import Mode
from dynsched.scheduling.incumbent import Incumbent
from dynsched.scheduling.methods import Request
from dynsched.scheduling.network.drafts import Judge
from dynsched.scheduling.network.dynamics.polishing import Polisher
from dynsched.scheduling.network.dynamics.reactors import LEAST_FILL, Reactor
from dynsched.scheduling.network.frame import Failure, frame
from dynsched.scheduling.network.grid.search import GridSearch
from dynsched.scheduling.network.grid.slots import Grid, plain_options, rough_step
from dynsched.scheduling.network.grid.strategies import refine_grids, search_exactly
from dynsched.scheduling.network.layout import Network
from dynsched.scheduling.network.methods import search_plain
from dynsched.solvers.background import side_by_side
from dynsched.solvers.engines import HIGHS, ThroughPyomo
from dynsched.solvers.ipopt import NLP_SOLVERS
from dynsched.solvers.linear import Engine
from dynsched.solvers.run import Run

TABLE_HOLDS = "each batch's control problem was solved globally, and its cost is convex between the tabulated sizes"


def decompose(request: Request, incumbent: Incumbent, run: Run) -> None:
    solver = run.options.solver
    engine = HIGHS if solver is None or solver.lower() in ("highs", *NLP_SOLVERS) else ThroughPyomo(solver)
    search = _search if request.problem.has_dynamics else search_plain
    frame(request, incumbent, run, partial(search, engine=engine, run=run))


def _search(judge: Judge, engine: Engine, run: Run) -> Failure:
    network, incumbent = judge.network, judge.incumbent
    reactors = _tabulated(network, run)
    realise = Polisher(judge, reactors, run).realise
    failures = [f"No recipe was found for {mode}: {each.failure}" for mode, each in reactors.items() if each.failure]
    incumbent.explanation = " ".join(failures) or None

    def grid_at(step: float) -> Grid:
        tabulated = (option for reactor in reactors.values() for option in reactor.options(step))
        return Grid(network, step, [*plain_options(network, step), *tabulated])

    if network.plant.step is not None:
        grid = grid_at(network.plant.step)
        search = GridSearch(grid, realise, incumbent, engine, exact=True)
        search_exactly(search, incumbent, run, _condition(grid, bool(failures)), tuned=True)
    else:
        durations = [
            reactors[mode].quickest if mode in reactors else mode.shortest + mode.time_per_size * mode.largest
            for mode in network.modes
        ]
        grids = refine_grids(grid_at, rough_step(network, durations), realise, incumbent, engine, run)
        side_by_side([grids], run.part(), lambda: incumbent.closed)
    text = "No schedule was found with the recipes that a local solver gave, which does not rule one out."
    return Failure(" ".join([*failures, text]))


def _tabulated(network: Network, run: Run) -> dict[Mode, Reactor]:
    """The reactors do not depend on each other, so they share out the threads."""
    modes, reactors = [mode for mode in network.modes if mode.process is not None], {}

    def tabulate(mode: Mode) -> Iterator[object]:
        reactors[mode] = Reactor(mode, network, run)
        if network.plant.step is not None:
            reactors[mode].tabulate(network.plant.step)
        yield mode

    side_by_side([tabulate(mode) for mode in modes], run, lambda: False)
    run.check()
    return {mode: reactors[mode] for mode in modes}


def _condition(grid: Grid, some_failed: bool) -> str:
    tiny = any(mode.process and mode.smallest < LEAST_FILL * mode.largest for mode in grid.network.modes)
    conditions = (
        TABLE_HOLDS,
        f"no process is run below {LEAST_FILL:.0%} of its largest size" if tiny else None,
        "the tasks for which no recipe was found have none" if some_failed else None,
        grid.condition,
    )
    return "; ".join(filter(None, conditions))
