"""The bi-level decomposition of Erdirik-Dogan and Grossmann (2008), with valid cuts only."""

import math
from collections.abc import Mapping
from functools import partial

from dynsched.scheduling.planning.board import Board
from dynsched.scheduling.planning.layout import Team, Turn
from dynsched.scheduling.planning.model.lineups import Sequencer
from dynsched.scheduling.planning.model.links import Links
from dynsched.scheduling.planning.model.plan import PlanModel
from dynsched.scheduling.planning.model.slots import Slots
from dynsched.solvers.linear import Effort, Expr, Solution, total
from dynsched.solvers.run import Run

Assignment = Mapping[Turn, list[str]]  # the products of each team that forms
UPPER_SHARE = 0.85  # of the time left, so that the lower level can still sequence what the upper one has found


def decompose(board: Board, run: Run) -> bool:
    """The upper level assigns products and may form subcycles. The lower level sequences that assignment exactly.

    Gives whether the plant was shown to have no plan.
    """
    upper, incumbent = PlanModel(board.layout, lambda team, period: Links, run), board.incumbent
    excluded = -math.inf  # the bound on the assignments that have been cut off

    def post(news: Solution) -> None:
        board.limit(max(news.bound, excluded))
        if news.values is not None and not _subcycles(upper, news):
            board.take(upper, news, run)

    while not incumbent.closed:
        run.check()
        effort = board.closing_effort()._replace(better_than=incumbent.score)
        solution = board.engine(upper.model, run.part(UPPER_SHARE * run.remaining), effort, post)
        post(solution)
        if solution.values is None or solution.objective <= effort.better_than or incumbent.closed:
            return solution.infeasible and excluded == -math.inf
        lower = PlanModel(board.layout, partial(_within, _assignment(upper, solution)), run)
        excluded = max(excluded, board.solve(lower, run, Effort(better_than=incumbent.score)).bound)
        _forbid_subcycles(upper, solution)
        _exclude_assignment(upper, solution)
    return False


def _assignment(upper: PlanModel, solution: Solution) -> Assignment:
    return {
        turn: [name for name, listed in lineup.listed.items() if solution(listed) > 0.5]
        for turn, lineup in upper.lineups.items()
        if solution(lineup.formed) > 0.5
    }


def _within(assignment: Assignment, team: Team, period: int) -> Sequencer | None:
    return partial(Slots, products=assignment[team, period]) if (team, period) in assignment else None


def _subcycles(upper: PlanModel, solution: Solution) -> list[frozenset[str]]:
    links = (lineup for lineup in upper.lineups.values() if isinstance(lineup, Links))
    return list(dict.fromkeys(cycle for lineup in links for cycle in lineup.subcycles(solution)))


def _forbid_subcycles(upper: PlanModel, solution: Solution) -> None:
    """A cycle that paid once would pay elsewhere, so it is forbidden to every team and period."""
    for cycle in _subcycles(upper, solution):
        for lineup in upper.lineups.values():
            if isinstance(lineup, Links) and cycle.issubset(lineup.team.products):
                lineup.forbid_cycle(cycle)


def _exclude_assignment(upper: PlanModel, solution: Solution) -> None:
    """Only this very assignment is cut off. One with a further product can have shorter changeovers."""
    flags = (flag for lineup in upper.lineups.values() for flag in (lineup.formed, *lineup.listed.values()))
    changes = (1 - flag if solution(flag) > 0.5 else flag for flag in flags if isinstance(flag, Expr))
    upper.model.require("another_assignment", total(changes) >= 1)
