"""The method `auto`: the whole model for the proof, beside searches for good plans."""

import math
import threading
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from dynsched.scheduling.planning.board import PROOF, Board
from dynsched.scheduling.planning.improvement import improve, relax, replan_each_unit
from dynsched.scheduling.planning.model.plan import PlanModel, everywhere, tightest
from dynsched.scheduling.planning.rolling import roll
from dynsched.scheduling.planning.sketch import sketch
from dynsched.solvers.background import POLL_SECONDS, side_by_side
from dynsched.solvers.highs import BRANCH_AT_ONCE
from dynsched.solvers.run import Run, StoppedError

# In pairs of products times periods.
LARGEST_WHOLE = 10_000  # of a plant for which a proof is tried
LARGEST_ROLLED = 3000  # of a plant whose rolling horizon is worth the wait when there is a plan already
LARGEST_UNIT = 600  # of a unit that is planned anew over the whole horizon

HEAD_START = 0.15  # of the time limit, for which the proof waits for a good plan to start from
FROM_A_GOOD_PLAN = PROOF | {"mip_heuristic_effort": 0.0} | {key: False for key in BRANCH_AT_ONCE if "heuristic" in key}


def search(board: Board, run: Run) -> None:
    """A plant that is too large for a proof gets two searches for plans."""
    lanes = _Lanes(board, run.part())
    if not lanes.is_provable:
        chosen = [lanes.find_plans(), lanes.keep_improving()][: run.threads]
    elif run.threads == 1:
        # So many parts in a row bring nothing before the only thread turns to the proof.
        patience = max(len(board.layout.periods) * len(board.layout.makings) // 2, 8)
        chosen = [chain(lanes.find_plans(patience), lanes.prove())]
    else:
        chosen = [lanes.prove(), chain(lanes.find_plans(), lanes.keep_improving())]
    side_by_side(chosen, lanes.run, lambda: board.is_settled)


class _Lanes:
    """Each search yields after a bounded step."""

    def __init__(self, board: Board, run: Run) -> None:
        self.board, self.run = board, run
        self._pairs = [len(board.layout.periods) * len(team.products) ** 2 for team in board.layout.teams]
        self._has_opened = threading.Event()
        self.is_provable = sum(self._pairs) <= LARGEST_WHOLE

    def prove(self) -> Iterator[None]:
        whole = PlanModel(self.board.layout, everywhere(tightest), self.run)
        head_start = self.run.part(HEAD_START * self.run.options.time_limit)
        while not self._has_opened.wait(POLL_SECONDS) and not head_start.over:
            yield
        if self.board.best is not None:
            whole.hint(self.board.best)
        self.board.prove(whole, self.run, FROM_A_GOOD_PLAN if self._has_opened.is_set() else PROOF)
        yield

    def find_plans(self, patience: float = math.inf) -> Iterator[None]:
        board, run = self.board, self.run
        sketch(board, run)
        yield
        if board.best is None:
            roll(board, run)
        elif len(self._pairs) > 1 and max(self._pairs) <= LARGEST_UNIT:
            yield from replan_each_unit(board, run)
        elif sum(self._pairs) <= LARGEST_ROLLED:
            with suppress(StoppedError):  # half of the time is kept for improvement
                roll(board, run.part(run.remaining / 2))
        self._has_opened.set()
        yield
        yield from improve(board, run, relax(board, run) if self.is_provable else {}, patience)

    def keep_improving(self) -> Iterator[None]:
        """From whatever plan another lane finds first."""
        while not self.board.has_plan.wait(POLL_SECONDS):
            yield
        yield from improve(self.board, self.run, {}, lane=1)
