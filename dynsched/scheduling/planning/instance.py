"""A planning plant as the methods read it. Periods count from 0 in this package."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from dynsched.problems.calendars import Unit
from dynsched.problems.changeovers import IDLE, Cleaning
from dynsched.problems.planning import PlanningPlant

ROUNDING = 1e-9


class Team(NamedTuple):
    """Units that run one sequence: a work group, or a unit by itself."""

    name: str
    units: tuple[str, ...]
    products: tuple[str, ...]


TeamPeriod = tuple[Team, int]  # a team in a period


class PlanningInstance:
    def __init__(self, plant: PlanningPlant) -> None:
        self.plant = plant
        self.periods = range(plant.periods)
        self.makings = plant.makings()
        self.teams = [self._team(units) for units in plant.groups or [[unit] for unit in self.makings]]
        if len({team.name for team in self.teams}) < len(self.teams):  # a unit's own name has a plus sign
            self.teams = [team._replace(name=f"{number}: {team.name}") for number, team in enumerate(self.teams, 1)]
        self.stretches = {unit: self._open_stretches(calendar) for unit, calendar in plant.calendars().items()}
        self.open_time = {
            unit: [sum(until - since for since, until in period) for period in periods]
            for unit, periods in self.stretches.items()
        }
        self._table = plant.changeover_table()
        self._cleanings: dict[tuple[str, str, str], list[Cleaning]] = {}
        demands = (product.demand for product in plant.products.values())
        self.has_hard_demands = any(each.is_hard and any(map(each.low, self.periods)) for each in demands)
        self._longest: dict[str, float] = {}
        # Only a negative cost lets a model that leaves changeovers out earn less than the plant can.
        self.changeovers_never_pay = all(
            cleaning.cost >= 0 for unit in self.makings for cleaning in self.all_cleanings(unit)
        )

    def cleanings(self, unit: str, before: str, after: str) -> list[Cleaning]:
        """The cleanings that no other beats in both time and cost, quickest first. A forbidden pair has none."""
        if (key := (unit, before, after)) not in self._cleanings:
            kept: list[Cleaning] = []
            for cleaning in sorted(self._table.cleanings(*key), key=lambda cleaning: (cleaning.time, cleaning.cost)):
                if not kept or cleaning.cost < kept[-1].cost:
                    kept.append(cleaning)
            self._cleanings[key] = kept
        return self._cleanings[key]

    def changeover_time(self, unit: str, before: str, after: str) -> float:
        """By the quickest cleaning. A forbidden pair takes for ever."""
        cleanings = self.cleanings(unit, before, after)
        return cleanings[0].time if cleanings else math.inf

    def may_follow(self, team: Team, before: str, after: str) -> bool:
        """Within a period."""
        return before != after and all(self.cleanings(unit, before, after) for unit in team.units)

    def may_idle(self, team: Team, period: int) -> bool:
        """Units that work together are set up for a common product, unless a closure leaves one no time to run."""
        least = min(self.open_time[unit][period] for unit in team.units)
        return len(team.units) == 1 or least <= ROUNDING or least < self.plant.min_run - ROUNDING

    def all_cleanings(self, unit: str) -> list[Cleaning]:
        """Those that are not simply free."""
        names = {*self.makings[unit], IDLE}
        return [
            cleaning
            for pair in self._table.listed(unit)
            if names.issuperset(pair)
            for cleaning in self.cleanings(unit, *pair)
        ]

    def longest_changeover(self, unit: str) -> float:
        if unit not in self._longest:
            self._longest[unit] = max((cleaning.time for cleaning in self.all_cleanings(unit)), default=0.0)
        return self._longest[unit]

    def least_lots(self, unit: str, product: str) -> float:
        """The shortest run. A *lot* is a batch, or one unit of time on a line."""
        making = self.makings[unit][product]
        lots = self.plant.min_run / making.time
        return math.ceil(lots - ROUNDING) if making.in_batches else lots

    def shortest_run(self, unit: str, product: str) -> float:
        return self.least_lots(unit, product) * self.makings[unit][product].time

    def most_lots(self, unit: str, product: str, time: float) -> float:
        making = self.makings[unit][product]
        if making.in_batches:
            return math.floor(time / making.time + ROUNDING)
        return time / making.time

    def speed(self, team: Team, product: str) -> float:
        """The amount that its units make in one unit of time."""
        return sum(self.makings[unit][product].amount / self.makings[unit][product].time for unit in team.units)

    def makers(self, product: str) -> Iterable[str]:
        return (unit for unit, makings in self.makings.items() if product in makings)

    def _team(self, units: list[str]) -> Team:
        common = [name for name in self.plant.products if all(name in self.makings[unit] for unit in units)]
        return Team("+".join(units), tuple(units), tuple(common))

    def _open_stretches(self, calendar: Unit) -> list[list[tuple[float, float]]]:
        length = self.plant.period_length
        stretches = calendar.open_periods()
        clipped = (
            [(max(since, period * length), min(until, (period + 1) * length)) for since, until in stretches]
            for period in self.periods
        )
        return [[(since, until) for since, until in period if until - since > ROUNDING] for period in clipped]
