"""Plans for long horizons: built by a rolling horizon, then improved one part at a time."""

import random
from collections.abc import Callable, Collection, Iterator
from functools import partial

from dynsched.scheduling.planning.board import Board
from dynsched.scheduling.planning.drafts import Draft
from dynsched.scheduling.planning.layout import Layout, Team
from dynsched.scheduling.planning.model.lineups import Given, Sequencer
from dynsched.scheduling.planning.model.plan import Choice, PlanModel, tightest
from dynsched.solvers.highs import BRANCH_AT_ONCE
from dynsched.solvers.linear import Effort
from dynsched.solvers.run import Run

MOST_STEPS = 12  # of a rolling horizon, each of which builds a model of the whole plan
LOOK_AHEAD = 3  # periods beyond the window whose sequences are relaxed. Later ones only share the open time
MARGIN = 2  # periods on each side of a window in which batch counts may still change
STEP_EFFORT = Effort(gap=1e-3, work=0.1)
PART_WORK = 0.3
SMALL_MODEL = BRANCH_AT_ONCE | {"mip_pool_soft_limit": 1}


def keeping(layout: Layout, draft: Draft | None, units: Collection[str], window: range) -> Choice:
    """The draft's sequences, except those of teams that lie wholly within these units and periods."""
    open_choice = tightest(layout)
    orders = {} if draft is None else draft.orders
    held = {
        (unit, period)
        for team, period in orders
        if period not in window or not set(team.units).issubset(units)
        for unit in team.units
    }

    def choose(team: Team, period: int) -> Sequencer | None:
        if not any((unit, period) in held for unit in team.units):
            return open_choice(team, period)
        if draft is None or (team, period) not in orders:
            return None
        near = window.start - MARGIN <= period < window.stop + MARGIN
        return partial(Given, orders[team, period], None if near else draft.counts((team, period)))

    return choose


def roll(board: Board, run: Run, look_ahead: int = LOOK_AHEAD) -> None:
    """Decide the first periods with the rest relaxed, fix them, and move on. A dead end reopens earlier periods."""
    layout, periods = board.layout, len(board.layout.periods)
    stride = -(-periods // MOST_STEPS)
    draft, decided, reopened = None, 0, 0
    while decided < periods:
        window = range(max(decided - reopened, 0), min(decided + stride, periods))
        choice = keeping(layout, draft, layout.makings, range(window.start, periods))
        built = PlanModel(layout, choice, run, exact=window.stop, sequenced=window.stop + look_ahead)
        share = run.remaining * stride / (periods - decided + stride)
        solution = board.engine(built.model, run.part(share), STEP_EFFORT, None, SMALL_MODEL)
        if solution.values is None and not solution.infeasible:
            first_found = {"mip_max_improving_sols": 1}
            solution = board.engine(built.model, run, Effort(), None, first_found)
        if window.start == 0:  # nothing is fixed yet, so the model is a relaxation
            board.limit(solution.bound)
        if solution.values is not None:
            draft, decided, reopened = built.draft(solution), window.stop, 0
            if decided == periods:
                board.take(built, solution, run)
        elif window.start == 0:
            return
        else:
            reopened = 2 * reopened + 1


def improve(board: Board, run: Run, patience: Callable[[int], bool]) -> Iterator[None]:
    """Plan parts of the best plan anew: a window of periods, or a longer one on some of the units.

    The parts grow while they are solved without gain, and shrink when they prove too hard. The search goes on while
    `patience` holds for the number of parts in a row that brought nothing.
    """
    layout, chance = board.layout, random.Random(run.options.seed)
    periods, units = len(layout.periods), list(layout.makings)
    size, failures = 2.0 * len(units), 0  # in units times periods
    while (draft := board.best) is not None and units and patience(failures):
        chosen = units if chance.random() < 0.4 else _related_units(layout, chance)
        length = min(max(round(size / len(chosen)), 1), periods)
        start = min(max(chance.randint(1 - length, periods - 1), 0), periods - length)
        built = PlanModel(layout, keeping(layout, draft, chosen, range(start, start + length)), run)
        score = board.incumbent.score
        effort = Effort(better_than=score + 1e-7 * abs(score) + 1e-7, gap=1e-6, work=PART_WORK)
        solution = board.solve(built, run.part(run.options.time_limit / 10), effort, SMALL_MODEL)
        failures = 0 if board.incumbent.score > effort.better_than else failures + 1
        size *= 0.8 if not effort.is_met_by(solution) else 1.06 if failures else 1.0
        size = min(max(size, 1.0), len(units) * periods)
        yield


def _related_units(layout: Layout, chance: random.Random) -> list[str]:
    """A team, often with others that make one of its products, so that work can move between them."""
    team = chance.choice(layout.teams)
    others = [other for other in layout.teams if other != team and set(other.products) & set(team.products)]
    chosen = [team, *chance.sample(others, min(len(others), chance.choice([0, 1, 1, 2])))]
    return list(dict.fromkeys(unit for each in chosen for unit in each.units))
