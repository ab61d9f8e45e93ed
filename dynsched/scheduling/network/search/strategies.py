"""How the searches on a grid are put together: on a grid that loses nothing, and on ever finer ones that do."""

import math
import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from dynsched.problems.network import dividing_step
from dynsched.scheduling.common.incumbent import Assumptions, Incumbent
from dynsched.scheduling.network.heuristics.construction import Construction
from dynsched.scheduling.network.infeasibility import FeasibilityTest
from dynsched.scheduling.network.instance import NetworkInstance
from dynsched.scheduling.network.models.grid.model import GridModel, SlotChoice
from dynsched.scheduling.network.models.grid.slots import TimeGrid, full_options, plain_options
from dynsched.scheduling.network.models.retiming import retime_and_submit
from dynsched.scheduling.network.search.grid import GridSearch, GridSearchParams, Recover, is_long
from dynsched.scheduling.network.state import NetworkState
from dynsched.solvers.background import side_by_side
from dynsched.solvers.milp.engines import HIGHS
from dynsched.solvers.milp.model import Effort, Engine, Expr
from dynsched.solvers.run import Run, StoppedError


@dataclass(frozen=True)
class GridSequenceParams:
    """Sizes are numbers of slots."""

    grids: int = 3
    """Each has half the step of the last. After that, retiming gains more than a finer grid."""
    patience: int = 12
    """Neighbourhoods that may gain nothing in a row, before the next grid."""
    rolling_patience: int = 2
    """The same after a rolling horizon, whose plan leaves little to gain."""
    fewest_steps: int = 10
    """In the horizon. A coarser grid holds no useful plan."""
    small: int = 400
    """A whole model of this size may well be solved at the first attempt."""
    largest: int = 20_000
    """A larger grid takes too long to build."""
    largest_rolled: int = 6000
    """For a rolling horizon, in which each window solves the relaxation of all the later ones."""
    dispatch_steps: int = 200_000
    """In the horizon, on the grid for dispatching. Its work does not grow with them, but its memory does."""
    first_dispatch_patience: int = 5
    """Dispatching rules that may gain nothing in a row, before any model is built."""
    dispatch_patience: int = 100
    """The same beside the models."""


PARAMS = GridSequenceParams()


def plain_grid(instance: NetworkInstance, step: float) -> TimeGrid:
    return TimeGrid(instance, step, list(plain_options(instance, step)))


def dispatch_finely(instance: NetworkInstance, recover: Recover, incumbent: Incumbent, run: Run) -> Iterator[None]:
    """For continuous time, on a grid so fine that it loses next to nothing. Its first step gives a first schedule."""
    finest = instance.horizon / PARAMS.dispatch_steps
    times = {time for time in instance.plant.times() if 0 < time < math.inf}
    step = dividing_step(times, min(times), finest) if times else None
    if step is None or any(mode.time_per_size for mode in instance.modes):
        step = float(2.0 ** math.ceil(math.log2(finest)))
    grid = TimeGrid(instance, step, list(full_options(instance, step)))
    search = GridSearch(grid, recover, incumbent, HIGHS, exact=False)
    construction = Construction(grid, random.Random(run.options.seed), run)
    search.construct(construction, PARAMS.first_dispatch_patience)
    yield
    for patience in range(PARAMS.first_dispatch_patience, PARAMS.dispatch_patience, PARAMS.first_dispatch_patience):
        search.construct(construction, patience)
        yield


def first_plan(search: GridSearch, run: Run) -> None:
    """One quick try at a schedule, by whichever search suits the grid."""
    next(search.improve(run), None)
    if not search.plan:
        next(search.solve_whole(run), None)


def search_exactly(
    search: GridSearch, incumbent: Incumbent, run: Run, assumptions: Assumptions, tuned: bool, headroom: float = 0.0
) -> None:
    """Until the gap is closed.

    A `tuned` search also searches neighbourhoods. `headroom` is added to the model's bound.
    """

    def on_bound(bound: float) -> None:
        if bound > -math.inf:
            incumbent.post_bound(bound + headroom, *assumptions)

    part = run.part()
    if tuned:
        searches = [search.prove(part, on_bound), search.improve(part)]
        if is_long(search.grid):  # with one thread, a schedule must not wait for the relaxation
            searches.reverse()
    else:
        searches = [search.solve_whole(part, on_bound)]
    side_by_side(searches, part, lambda: search.is_solved or incumbent.closed)


def grid_bounds(grid: TimeGrid, incumbent: Incumbent, run: Run) -> Iterator[None]:
    """Post the bounds of a grid that loses nothing, for a method that finds its schedules by itself."""
    if len(grid.slots) > PARAMS.largest:
        return
    apart = Incumbent(run, grid.instance.plant.maximizes, incumbent.gap)
    search = GridSearch(
        grid, partial(retime_and_submit, NetworkState(grid.instance, apart), run=run), apart, HIGHS, exact=True
    )
    with suppress(StoppedError):
        for _ in search.solve_whole(run):
            if search.bound > -math.inf:
                incumbent.post_bound(search.bound)
            yield
            run.check()


def halved_steps(step: float) -> list[float]:
    return [step / 2**number for number in range(PARAMS.grids)]


def steps_from_a_small_grid(grid_at: Callable[[float], TimeGrid], step: float) -> list[float]:
    """As `halved_steps`, after coarser ones down from a grid on which a first plan is easy to find."""
    steps = halved_steps(step)
    while len((grid := grid_at(steps[0])).slots) > PARAMS.small and grid.last >= 2 * PARAMS.fewest_steps:
        steps.insert(0, 2 * steps[0])
    return steps


def refine_grids(
    grid_at: Callable[[float], TimeGrid],
    steps: Sequence[float],
    recover: Recover,
    incumbent: Incumbent,
    engine: Engine,
    run: Run,
) -> Iterator[None]:
    """For continuous time: search until progress stalls, halve the step, and go on from the best plan."""
    coarser = None
    for step in steps:
        search = GridSearch(grid_at(step), recover, incumbent, engine, exact=False)
        if coarser is not None and coarser.plan is not None:
            search.warm_start(coarser, run)
        whole = search.solve_whole(run)
        if len(search.grid.slots) <= PARAMS.small:
            yield next(whole, None)
        yield from search.improve(run, PARAMS.patience)
        if search.plan is None:
            while search.plan is None and not search.is_solved:
                yield next(whole, None)
            yield from search.improve(run, PARAMS.patience)
        if 4 * len(search.grid.slots) > PARAMS.largest:
            return
        coarser = search


def roll_grids(
    grids: Iterable[TimeGrid], recover: Recover, incumbent: Incumbent, engine: Engine, run: Run
) -> Iterator[None]:
    """A fresh plan from a rolling horizon on each of ever finer grids, with a few neighbourhoods to follow.

    A rolling horizon packs the batches tightly, and so finds room for one more where neighbourhoods cannot.
    """
    for grid in grids:
        if len(grid.promising) > PARAMS.largest_rolled:
            return
        if len(grid.promising) > GridSearchParams.window_size:
            search = GridSearch(grid, recover, incumbent, engine, exact=False)
            yield from search.roll_horizon(run)
            if search.plan is not None:
                yield from search.improve(run, PARAMS.rolling_patience, worker=1)


def possible_on_grid(step: float, run: Run) -> FeasibilityTest:
    """Whether a plant whose times all lie on this grid has any schedule."""

    def is_possible(instance: NetworkInstance) -> bool | None:
        grid = plain_grid(instance, step)
        model = GridModel(grid, SlotChoice(grid.slots), Run(run.options)).model
        model.objective = Expr({})
        solution = HIGHS(model, run, Effort(work=1.0))
        if solution.values is not None:
            return True
        return False if solution.infeasible else None

    return is_possible
