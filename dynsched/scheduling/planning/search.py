"""The method `auto`: the whole model for the proof, beside searches for good plans."""

import math
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

from dynsched.scheduling.planning.heuristics.construction import TimeShares, construct_plan, share_out_time
from dynsched.scheduling.planning.heuristics.cycles import plan_in_cycles
from dynsched.scheduling.planning.heuristics.lns import improve, relax, replan_each_unit
from dynsched.scheduling.planning.heuristics.rolling_horizon import roll_horizon
from dynsched.scheduling.planning.heuristics.run_out import plan_by_run_out
from dynsched.scheduling.planning.heuristics.teams import lasting_teams
from dynsched.scheduling.planning.models.plan import PlanModel, everywhere, tightest
from dynsched.scheduling.planning.state import PROOF, PlanningState
from dynsched.solvers.background import POLL_SECONDS, side_by_side
from dynsched.solvers.milp.highs import BRANCH_AT_ONCE
from dynsched.solvers.run import Run, StoppedError

NO_HEURISTICS = {"mip_heuristic_effort": 0.0} | {key: False for key in BRANCH_AT_ONCE if "heuristic" in key}
FROM_A_GOOD_PLAN = PROOF | NO_HEURISTICS


@dataclass(frozen=True)
class PlanningParams:
    """Sizes are pairs of products times periods."""

    largest_for_proof: int = 10_000
    """For a larger plant the whole model is not tried."""
    largest_rolled: int = 3000
    """Up to here a rolling horizon is worth the wait, even when there is a plan already. Beyond, cycles are tried."""
    largest_unit: int = 600
    """Of a unit that is planned anew over the whole horizon."""
    head_start_share: float = 0.15
    """Of the time limit, for which the proof waits for a good plan as its warm start."""
    least_patience: int = 8
    """With one thread: the fewest neighbourhoods that may gain nothing in a row, before the proof begins."""


PARAMS = PlanningParams()


def search(state: PlanningState, run: Run) -> None:
    """One thread proves and another finds plans. Where the plant is too large for a proof, both find plans."""
    workers = _PlanningWorkers(state, run.part())
    if not workers.is_provable:
        searches = [workers.find_plans(), workers.keep_improving()][: run.threads]
    elif run.threads == 1:
        patience = max(len(state.instance.periods) * len(state.instance.makings) // 2, PARAMS.least_patience)
        searches = [chain(workers.find_plans(patience), workers.prove())]
    else:
        searches = [workers.prove(), chain(workers.find_plans(), workers.keep_improving())]
    side_by_side(searches, workers.run, lambda: state.is_settled)


class _PlanningWorkers:
    """Each search yields after a bounded step."""

    def __init__(self, state: PlanningState, run: Run) -> None:
        self.state = state
        self.run = run
        self._pairs = [len(state.instance.periods) * len(team.products) ** 2 for team in state.instance.teams]
        self._has_good_plan = threading.Event()
        self.is_provable = sum(self._pairs) <= PARAMS.largest_for_proof

    def prove(self) -> Iterator[None]:
        whole = PlanModel(self.state.instance, everywhere(tightest), self.run)
        head_start = self.run.part(PARAMS.head_start_share * self.run.options.time_limit)
        while not self._has_good_plan.wait(POLL_SECONDS) and not head_start.over:
            yield
        if self.state.best is not None:
            whole.hint(self.state.best)
        self.state.prove(whole, self.run, FROM_A_GOOD_PLAN if self._has_good_plan.is_set() else PROOF)
        yield

    def find_plans(self, patience: float = math.inf) -> Iterator[None]:
        state, run = self.state, self.run
        if shares := share_out_time(state, run):
            yield from self._construct_plans(shares)
        if state.best is None:
            roll_horizon(state, run)
        elif len(self._pairs) > 1 and max(self._pairs) <= PARAMS.largest_unit:
            yield from replan_each_unit(state, run)
        elif sum(self._pairs) <= PARAMS.largest_rolled:
            with suppress(StoppedError):  # half of the time is kept for improvement
                roll_horizon(state, run.part(run.remaining / 2))
        self._has_good_plan.set()
        yield
        favoured = relax(state, run) if self.is_provable else {}
        yield from improve(state, run, favoured, patience)

    def _construct_plans(self, shares: TimeShares) -> Iterator[None]:
        """Only the run-out rule minds the demands, so it goes first where any is hard."""
        state, run = self.state, self.run
        teams = lasting_teams(state.instance, shares, run) if sum(self._pairs) > PARAMS.largest_rolled else []
        by_run_out = plan_by_run_out(state, teams, shares, run) if teams else iter(())
        if state.instance.has_hard_demands:
            yield from by_run_out
        construct_plan(state, shares, run)
        yield
        if teams:
            yield from plan_in_cycles(state, teams, shares, run)
        yield from by_run_out

    def keep_improving(self) -> Iterator[None]:
        """From whatever plan another worker finds first."""
        while not self.state.has_plan.wait(POLL_SECONDS):
            yield
        yield from improve(self.state, self.run, {}, worker=1)
