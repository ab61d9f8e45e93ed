"""A unit's set-up from period to period, as one unit of flow from `idle` back to `idle`.

A period without runs *keeps* the last product. The changeover to the next comes in the period just before that run,
which loses nothing unless that period is too short for it. Only then may it come earlier, and the unit *waits*.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dynsched.problems.changeovers import IDLE, Cleaning
from dynsched.scheduling.planning.instance import ROUNDING, PlanningInstance
from dynsched.scheduling.planning.models.sequences import PeriodSequence
from dynsched.solvers.milp.model import Expr, LinearModel, Solution, Value, equal, total

Flows = dict[str, list[Value]]  # by product


class BoundaryChangeover(NamedTuple):
    """A changeover before a period's first run or after the plan's last, and the period that it takes time from."""

    period: int
    before: str
    after: str
    cleaning: Cleaning
    happens: Expr


class Setups:
    def __init__(
        self, model: LinearModel, instance: PlanningInstance, unit: str, sequences: Sequence[Sequence[PeriodSequence]]
    ) -> None:
        """`sequences` are those that the unit can be part of, by period. They may end before the horizon does."""
        self.model = model
        self.instance = instance
        self.unit = unit
        self.changeovers: list[list[BoundaryChangeover]] = [[] for _ in sequences]
        self.continues: list[Flows] = [defaultdict(list) for _ in range(len(sequences) + 1)]
        self._exact = [all(sequence.exact for sequence in period) for period in sequences]
        self._firsts = [_merged([sequence.first for sequence in period]) for period in sequences]
        longest = instance.longest_changeover(unit)
        self._is_short = [time + ROUNDING < longest for time in instance.open_time[unit]]
        self._wanted = self._products_to_prepare()
        kept: Flows = {IDLE: [1.0]}
        prepared: Flows = defaultdict(list)
        for period, own in enumerate(sequences):
            waiting = self._enter(period, kept, prepared)
            lasts = _merged([sequence.last for sequence in own])
            if period + 1 < len(self._wanted):
                kept, prepared = self._leave(period, kept, lasts, waiting)
        if len(sequences) == len(instance.periods):
            self._end_idle(kept)

    def taken(self, solution: Solution) -> list[BoundaryChangeover]:
        """In sequence: one for each period with runs, and one to `idle` if there is any such period."""
        return [
            changeover for period in self.changeovers for changeover in period if solution(changeover.happens) > 0.5
        ]

    def _products_to_prepare(self) -> list[list[str]]:
        """For each period, what the unit can be set up for as it begins. `IDLE` stands for the end of all work."""
        wanted = [[IDLE]] if len(self._firsts) == len(self.instance.periods) else []
        for period, firsts in reversed(list(enumerate(self._firsts))):
            later = []
            if self._is_short[period]:
                later = wanted[-1] if wanted else [*self.instance.makings[self.unit], IDLE]
            wanted.append(list(dict.fromkeys([*firsts, *later])))
        return wanted[::-1]

    def _enter(self, period: int, kept: Flows, prepared: Flows) -> Flows:
        """A period's first run is of the product that the unit is set up for. Gives the set-ups that wait on."""
        waiting: Flows = defaultdict(list)
        if IDLE in kept and (period == 0 or self._is_short[period - 1]):
            for name in self._firsts[period]:
                for start in self._changeover_arcs("starts_up", period, IDLE, name, decided=period > 0):
                    prepared[name].append(start)
                    kept[IDLE].append(-start)
            self.model.require("start_up_once", total(kept[IDLE]) >= 0)
        for name in self._wanted[period]:
            if self._is_short[period] and period > 0 and self._may_wait_for(name, period):
                waiting[name].append(self._variable("waits", period, name, decided=True))
                self.continues[period][name].append(-waiting[name][0])
            used = total([*self._firsts[period].get(name, ()), *waiting[name]])
            self.model.require("set_up_for_first_run", equal(total(prepared[name]), used))
        return waiting

    def _may_wait_for(self, name: str, period: int) -> bool:
        return period + 1 == len(self._wanted) or name in self._wanted[period + 1]

    def _leave(self, period: int, kept: Flows, lasts: Flows, prepared: Flows) -> tuple[Flows, Flows]:
        """The unit changes over from its last product, or keeps that into the next period."""
        keeping: Flows = {}
        surely_runs = any(flow == 1.0 for flows in lasts.values() for flow in flows)
        befores = list(lasts) if surely_runs else list(dict.fromkeys([*kept, *lasts]))
        for before in befores:
            keeping[before] = [self._variable("keeps", period, before)]
            leaving = list(keeping[before])
            for after in self._wanted[period + 1]:
                flows = [] if before == after == IDLE else self._changeover_arcs("switches", period, before, after)
                prepared[after] += flows
                leaving += flows
                if before == after:
                    self.continues[period + 1][after] += [*flows, -total(kept.get(before, ()))]
            held = total([*kept.get(before, ()), *lasts.get(before, ())])
            self.model.require("change_over_from_last_run", equal(total(leaving), held))
        if surely_runs:
            self.model.require("keep_only_while_idle", total(flow for flows in kept.values() for flow in flows) <= 0)
        return keeping, prepared

    def _end_idle(self, kept: Flows) -> None:
        """A unit that has run anything changes over to `idle` by the horizon."""
        self.model.require("end_idle", total(flows[0] for name, flows in kept.items() if name != IDLE) <= 0)

    def _changeover_arcs(self, family: str, period: int, before: str, after: str, decided: bool = False) -> list[Expr]:
        cleanings = self.instance.cleanings(self.unit, before, after)
        flows = []
        for cleaning in cleanings:
            if cleaning.time <= self.instance.open_time[self.unit][period] + ROUNDING:
                key = before, after, str(cleaning.method or "")
                flows.append(self._variable(family, period, *key, decided=decided or len(cleanings) > 1))
                self.changeovers[period].append(BoundaryChangeover(period, before, after, cleaning, flows[-1]))
        return flows

    def _variable(self, family: str, period: int, *key: str, decided: bool = False) -> Expr:
        whole = decided and self._exact[period]
        return self.model.variable(family, (self.unit, period + 1, *key), "binary" if whole else "amount", 0, 1)


def _merged(tables: Sequence[Mapping[str, Value]]) -> Flows:
    merged: Flows = {}
    for table in tables:
        for name, value in table.items():
            merged.setdefault(name, []).append(value)
    return merged
