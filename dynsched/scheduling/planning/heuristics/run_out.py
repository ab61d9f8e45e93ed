"""Plans by the run-out rule: the product whose stock will be gone first is made first, for several periods ahead."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate

from dynsched.problems.changeovers import IDLE
from dynsched.scheduling.planning.heuristics.construction import TimeShares, made_by_shares, size_given_runs
from dynsched.scheduling.planning.instance import ROUNDING, PlanningInstance, Team, TeamPeriod
from dynsched.scheduling.planning.state import PlanningState
from dynsched.solvers.logs import timed_search
from dynsched.solvers.run import Run

COVERS = (2, 3, 5, 8, 16)  # in periods
AMBITIONS = (1.0, 0.5, 0.0)  # how far a product's target lies from its least demand towards its share of the time


@timed_search("planning by the run-out rule")
def plan_by_run_out(state: PlanningState, teams: Sequence[Team], shares: TimeShares, run: Run) -> Iterator[None]:
    """Ever longer runs, each time for the highest targets that leave the hard demands met, until that earns less."""
    instance = state.instance
    least = {name: _least_made(instance, name) for name in instance.plant.products}
    if not any(each[-1] > 0 for each in least.values()):
        return
    most = {name: made_by_shares(instance, shares, name) for name in least}
    profit = -math.inf
    for cover in COVERS:
        for ambition in AMBITIONS:
            targets = {
                name: [low + ambition * (high - low) for low, high in zip(least[name], most[name], strict=True)]
                for name in least
            }
            if (planned := _RunOutPlan(instance, teams, least, targets, cover).runs(run)) is not None:
                sequences = {key: runs.sequence for key, runs in planned.items()}
                counts = None if instance.plant.equal_batches else {key: runs.lots for key, runs in planned.items()}
                before, profit = profit, size_given_runs(state, sequences, run, counts)
                if before > -math.inf and profit <= before:
                    return
                break
        yield


def _least_made(instance: PlanningInstance, name: str) -> list[float]:
    """By the end of each period, to meet the least demands. It is negative while the first stock lasts."""
    product = instance.plant.products[name]
    return list(accumulate(map(product.demand.low, instance.periods), initial=-product.initial))[1:]


class _TeamRuns:
    """One team's runs in one period. Each unit keeps time back for the changeover into a later period."""

    def __init__(self, instance: PlanningInstance, team: Team, period: int, last: str) -> None:
        self._instance = instance
        self._is_first = period == 0  # so it holds its own first changeover
        self._last = last
        self.team = team
        self.sequence: list[str] = []
        self.lots: dict[tuple[str, str], float] = {}
        self.left = {unit: instance.open_time[unit][period] - instance.longest_changeover(unit) for unit in team.units}

    def insertion(self, name: str) -> tuple[float, int]:
        """The least time that a run of it adds to the changeovers, and its place. It is infinite if none fits."""
        if name in self.sequence:
            return 0.0, self.sequence.index(name)
        places = range(len(self.sequence) + 1)
        added, place = min((self._added(self.team.units[0], name, place), place) for place in places)
        fits = all(time <= self.left[unit] for unit, time in self._needed(name, place))
        return added if fits else math.inf, place

    def make(self, name: str, place: int, amount: float) -> float:
        """As much of this amount as fits, in whole batches. Gives what is made."""
        instance, made = self._instance, 0.0
        makings = {unit: instance.makings[unit][name] for unit in self.team.units}
        if name not in self.sequence:
            for unit, time in list(self._needed(name, place)):
                self.left[unit] -= time
                self.lots[unit, name] = instance.least_lots(unit, name)
                made += self.lots[unit, name] * makings[unit].amount
            self.sequence.insert(place, name)
        for number, (unit, making) in enumerate(makings.items()):
            lots = max(amount - made, 0.0) / (len(makings) - number) / making.amount
            if making.in_batches:
                lots = math.ceil(lots - ROUNDING)
            lots = min(lots, instance.most_lots(unit, name, max(self.left[unit], 0.0)))
            self.lots[unit, name] += lots
            self.left[unit] -= lots * making.time
            made += lots * making.amount
        return made

    def _added(self, unit: str, name: str, place: int) -> float:
        """To the unit's changeovers, by a run in this place."""
        time = self._instance.changeover_time
        before = self.sequence[place - 1] if place else self._last
        if place == len(self.sequence):
            return time(unit, before, name)
        after = self.sequence[place]
        return time(unit, before, name) + time(unit, name, after) - time(unit, before, after)

    def _needed(self, name: str, place: int) -> Iterator[tuple[str, float]]:
        """Each unit's time in this period, for the shortest run in this place."""
        instance = self._instance
        for unit in self.team.units:
            added = self._added(unit, name, place)
            if place == 0 and not self._is_first and added < math.inf:
                added = instance.changeover_time(unit, name, self.sequence[0]) if self.sequence else 0.0
            yield unit, added + instance.shortest_run(unit, name)


class _RunOutPlan:
    """`least` and `targets` are what is to be made of each product by the end of each period."""

    def __init__(
        self,
        instance: PlanningInstance,
        teams: Sequence[Team],
        least: Mapping[str, Sequence[float]],
        targets: Mapping[str, Sequence[float]],
        cover: int,
    ) -> None:
        self.instance = instance
        self._teams = teams
        self._least = least
        self._targets = targets
        self._cover = cover
        self._made = dict.fromkeys(least, 0.0)

    def runs(self, run: Run) -> dict[TeamPeriod, _TeamRuns] | None:
        """None if a hard demand is missed."""
        planned: dict[TeamPeriod, _TeamRuns] = {}
        last = dict.fromkeys(self._teams, IDLE)
        for period in self.instance.periods:
            run.check()
            now = [_TeamRuns(self.instance, team, period, last[team]) for team in self._teams]
            if not self._fill(period, now):
                return None
            planned |= {(runs.team, period): runs for runs in now}
            last |= {runs.team: runs.sequence[-1] for runs in now if runs.sequence}
        return planned

    def _fill(self, period: int, planned: Sequence[_TeamRuns]) -> bool:
        """First what is due at once. Then a run covers its target, as long as time is left."""
        instance, made = self.instance, self._made
        products = instance.plant.products
        teams_of = {name: [runs for runs in planned if name in runs.team.products] for name in made}
        for name in sorted(made, key=lambda name: (not products[name].demand.is_hard, len(teams_of[name]))):
            choices = list(teams_of[name])
            while (lacking := self._least[name][period] - made[name]) > ROUNDING * made[name]:
                if (runs := self._make(name, lacking, choices)) is None:
                    if products[name].demand.is_hard:
                        return False
                    break
                choices.remove(runs)
        covered = min(period + self._cover, len(instance.periods)) - 1
        for name in sorted(made, key=lambda name: (self._run_out(name), name)):
            is_running = any(name in runs.sequence for runs in teams_of[name])
            is_due = bisect_right(self._targets[name], made[name]) <= period + self._cover // 2
            if (is_running or is_due) and (lacking := self._targets[name][covered] - made[name]) > 0:
                self._make(name, lacking, teams_of[name])
        for runs in planned:
            if not runs.sequence and not instance.may_idle(runs.team, period):
                for name in sorted(runs.team.products, key=self._run_out):
                    if self._make(name, 0.0, [runs]):
                        break
        return True

    def _run_out(self, name: str) -> tuple[int, int]:
        """The first period in which the product misses its least demand, and that in which it misses its target."""
        made = self._made[name]
        return bisect_right(self._least[name], made), bisect_right(self._targets[name], made)

    def _make(self, name: str, amount: float, planned: Sequence[_TeamRuns]) -> _TeamRuns | None:
        """On the team that makes most of it for each hour, changeovers included. None if there is no room."""
        best: tuple[float, _TeamRuns, int] | None = None
        for runs in planned:
            added, place = runs.insertion(name)
            speed = self.instance.speed(runs.team, name)
            time = min(amount / speed, min(runs.left.values()) - added)
            merit = speed * time / (time + max(added, 0.0)) / len(runs.team.units) if time > ROUNDING else 0.0
            if added < math.inf and (best is None or merit > best[0]):
                best = merit, runs, place
        if best is None:
            return None
        _, runs, place = best
        self._made[name] += runs.make(name, place, amount)
        return runs
