"""Plans in which each run covers several periods' share of its product, so that fewer changeovers are needed."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate

from dynsched.problems.changeovers import IDLE
from dynsched.scheduling.planning.heuristics.construction import NOTICEABLE, TimeShares, size_given_runs
from dynsched.scheduling.planning.instance import PlanningInstance, Team
from dynsched.scheduling.planning.state import PlanningState
from dynsched.solvers.logs import timed_search
from dynsched.solvers.run import Run

CYCLES = (2, 4, 8, 16, 32)  # in periods


@timed_search("planning in cycles of several periods")
def plan_in_cycles(state: PlanningState, teams: Sequence[Team], shares: TimeShares, run: Run) -> Iterator[None]:
    """Ever longer cycles, until one earns less than the one before."""
    instance = state.instance
    profit = -math.inf
    for cycle in CYCLES:
        sequences = {
            (team, period): sequence
            for team in teams
            for period, sequence in enumerate(_Rotation(instance, team, shares, cycle).sequences())
        }
        before, profit = profit, size_given_runs(state, sequences, run)
        if profit <= before and state.best is not None and cycle > CYCLES[0]:
            return
        yield


class _Rotation:
    """One team's products in turn, as they fall behind their shares of its time. Its slowest unit sets the times."""

    def __init__(self, instance: PlanningInstance, team: Team, shares: TimeShares, cycle: int) -> None:
        self._instance = instance
        self._team = team
        self._cycle = cycle
        self._rounding = NOTICEABLE * instance.plant.period_length
        self._due: Mapping[str, Sequence[float]] = {
            name: list(
                accumulate(sum(shares[u, t][name] for u in team.units) / len(team.units) for t in instance.periods)
            )
            for name in team.products
        }
        self._given: dict[str, float] = defaultdict(float)
        self._last = IDLE
        self._spare = 0.0  # of the period before, in which the changeover to a period's first run lies

    def sequences(self) -> Iterator[list[str]]:
        """For each period."""
        return map(self._fill, self._instance.periods)

    def _fill(self, period: int) -> list[str]:
        instance = self._instance
        left = spare = min(instance.open_time[unit][period] for unit in self._team.units)
        # The first runs are short, since every product is waiting for its turn.
        covered = min(period + min(self._cycle, period + 1), len(instance.periods)) - 1
        sequence: list[str] = []
        while left > self._rounding and (name := self._next(period, sequence, spare)):
            changeover = self._changeover(self._last, name) if sequence or period == 0 else 0.0
            least = self._shortest_run(name)
            time = max(min(self._due[name][covered] - self._given[name], left - changeover), least)
            self._given[name] += time
            left -= changeover + time
            spare -= changeover + least
            sequence.append(name)
            self._last = name
        self._spare = spare
        return sequence

    def _next(self, period: int, sequence: list[str], spare: float) -> str | None:
        """Of the products that have waited over half as long as the longest, the one with the quickest changeover."""
        must_run = not sequence and not self._instance.may_idle(self._team, period)
        is_within = bool(sequence) or period == 0
        is_final = period + 1 == len(self._instance.periods)
        waits = {}
        for name in self._team.products:
            wait = period + 1 - bisect_right(self._due[name], self._given[name] + self._rounding)
            if (wait > 0 or must_run) and name not in sequence:
                changeover = self._changeover(self._last, name)
                needed = self._shortest_run(name) + (self._changeover(name, IDLE) if is_final else 0.0)
                if changeover + needed <= spare if is_within else changeover <= self._spare and needed <= spare:
                    waits[name] = (wait, changeover)
        longest = max((wait for wait, _ in waits.values()), default=0)
        urgent = (name for name, (wait, _) in waits.items() if 2 * wait > longest or longest <= 0)
        return min(urgent, key=lambda name: waits[name][1], default=None)

    def _shortest_run(self, name: str) -> float:
        return max(self._instance.shortest_run(unit, name) for unit in self._team.units)

    def _changeover(self, before: str, after: str) -> float:
        return max(self._instance.changeover_time(unit, before, after) for unit in self._team.units)
