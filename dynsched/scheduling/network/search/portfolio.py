"""The rules by which `auto` chooses its searches for a network without processes."""

import math
from functools import partial
from itertools import chain

from dynsched.problems.network import CLEANING_CREWS, DATES, UTILITIES
from dynsched.problems.resources import CHANGING_LIMITS, PEAK_CHARGES, TARIFFS
from dynsched.scheduling.network.models.grid.slots import rough_step
from dynsched.scheduling.network.models.retiming import retime_and_submit
from dynsched.scheduling.network.models.unit_sequences import bound_by_sequences
from dynsched.scheduling.network.search.grid import GridSearch, is_huge, is_long
from dynsched.scheduling.network.search.horizon import NoSchedule
from dynsched.scheduling.network.search.strategies import (
    dispatch_finely,
    halved_steps,
    plain_grid,
    possible_on_grid,
    refine_grids,
    roll_grids,
    search_exactly,
    steps_from_a_small_grid,
)
from dynsched.scheduling.network.search.time_points import FORMULATIONS, PointSearch
from dynsched.scheduling.network.state import NetworkState
from dynsched.solvers.background import side_by_side
from dynsched.solvers.milp.model import Engine
from dynsched.solvers.run import Run

BOUND_SHARE = 0.5  # of the time that is left, for a bound that assumes no number of time points
NOT_ON_POINTS = frozenset({CLEANING_CREWS, CHANGING_LIMITS, TARIFFS, PEAK_CHARGES})  # only the grids know these


def search_by_structure(state: NetworkState, engine: Engine, run: Run) -> NoSchedule:
    """On a grid where one loses nothing. Otherwise on time points, beside grids whose schedules are retimed."""
    instance, incumbent = state.instance, state.incumbent
    if instance.plant.exact_step() is not None:
        return search_on_the_grid(state, engine, run, tuned=True)
    features = instance.plant.features()
    needs_common_points = bool(features & {UTILITIES, DATES})
    part = run.part()
    step = rough_step(instance, [mode.shortest + mode.time_per_size * mode.largest for mode in instance.modes])
    recover = partial(retime_and_submit, state, run=run)
    grid_at = partial(plain_grid, instance)
    points = PointSearch(FORMULATIONS["stn" if needs_common_points else "ssn"], state, engine)
    if NOT_ON_POINTS.isdisjoint(features):
        searches = [refine_grids(grid_at, halved_steps(step), recover, incumbent, engine, part), points.rounds(part)]
    else:  # no time points give an early schedule, so a coarse grid must
        steps = steps_from_a_small_grid(grid_at, step)
        searches = [
            refine_grids(grid_at, steps, recover, incumbent, engine, part),
            roll_grids(map(grid_at, steps), recover, incumbent, engine, part),
        ]
    if is_long(first_grid := grid_at(step)):
        dispatching = dispatch_finely(instance, recover, incumbent, part)
        next(dispatching)
        searches = [chain(dispatching, searches[1]), searches[0]] if is_huge(first_grid) else [*searches, dispatching]
    side_by_side(searches, part, lambda: incumbent.closed)
    if run.options.points is None:
        # Unlike those of each unit, common points can hold every schedule.
        if not needs_common_points:
            points = PointSearch(FORMULATIONS["stn"], state, engine)
        _seek_proof(state, points, run.part())
    points.conclude()
    return NoSchedule("No schedule was found, but continuous time allows no proof that there is none. Try a step.")


def _seek_proof(state: NetworkState, points: PointSearch, run: Run) -> None:
    plant, incumbent = state.instance.plant, state.incumbent
    searches = [bound_by_sequences(state, run, BOUND_SHARE, offers=True)]
    may_need_more_time = incumbent.best is None and plant.horizon is None
    if NOT_ON_POINTS.isdisjoint(plant.features()) and not may_need_more_time:
        searches.append(points.further_rounds(run))
    side_by_side(searches, run, lambda: incumbent.closed)


def search_on_the_grid(state: NetworkState, engine: Engine, run: Run, tuned: bool) -> NoSchedule:
    step = state.instance.plant.exact_step() or state.instance.horizon
    grid = plain_grid(state.instance, step)
    search = GridSearch(grid, partial(retime_and_submit, state, run=run), state.incumbent, engine, exact=True)
    assumptions = () if grid.condition is None else (grid.condition,)
    search_exactly(search, state.incumbent, run, assumptions, tuned)
    proven = search.bound == -math.inf and grid.condition is None
    text = f"No schedule was found in which {grid.condition or 'every rule holds'}. Try a shorter step."
    return NoSchedule(text, possible_on_grid(step, run) if proven else None)
