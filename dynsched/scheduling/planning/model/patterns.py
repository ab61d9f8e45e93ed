"""A sequence as one of a list of patterns. The relaxation is tight, but the list grows fast with the products."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations, pairwise, permutations
from typing import NamedTuple

from dynsched.scheduling.planning.layout import ROUNDING, Layout, Team
from dynsched.scheduling.planning.model.lineups import Lineup
from dynsched.solvers.linear import LinearModel, Solution, equal, total

MOST_PRODUCTS = 5  # 165 patterns or more. Six products would give 486
LARGEST_SUBSET = 3


class Pattern(NamedTuple):
    order: tuple[str, ...]
    times: tuple[float, ...]  # of the changeovers, for each unit of the team
    cost: float
    has_rival: bool = False  # another order has the same products, first and last


def suits(layout: Layout, team: Team) -> bool:
    """There are few products, and no choice of cleaning method."""
    return len(team.products) <= MOST_PRODUCTS and all(
        len(layout.ways(unit, *pair)) <= 1 for unit in team.units for pair in permutations(team.products, 2)
    )


@lru_cache(maxsize=64)
def patterns_of(layout: Layout, team: Team) -> list[Pattern]:
    """For each set of products with its first and last, the orders that no other beats in both time and cost."""
    alike: dict[tuple[frozenset[str], str, str], list[Pattern]] = defaultdict(list)
    for pattern in sorted(_orders(layout, team), key=lambda each: (each.cost, each.times)):
        rivals = alike[frozenset(pattern.order), pattern.order[0], pattern.order[-1]]
        if not any(all(a <= b for a, b in zip(rival.times, pattern.times, strict=True)) for rival in rivals):
            rivals.append(pattern)
    return [each._replace(has_rival=len(rivals) > 1) for rivals in alike.values() for each in rivals]


def _orders(layout: Layout, team: Team) -> Iterator[Pattern]:
    for size in range(1, len(team.products) + 1):
        for order in permutations(team.products, size):
            if all(layout.may_follow(team, *pair) for pair in pairwise(order)):
                ways = [[layout.ways(unit, *pair)[0] for pair in pairwise(order)] for unit in team.units]
                times = tuple(sum(way.time for way in own) for own in ways)
                yield Pattern(order, times, sum(way.cost for own in ways for way in own))


class Patterns(Lineup):
    def __init__(self, model: LinearModel, layout: Layout, team: Team, period: int, exact: bool) -> None:
        super().__init__(model, layout, team, period, exact)
        self.choose_products(team.products)
        self.first = {name: self.decision("first", name) for name in team.products}
        self.last = {name: self.decision("last", name) for name in team.products}
        self._weights = {
            pattern: self.decision("takes", number) if pattern.has_rival else self.share("pattern", number)
            for number, pattern in enumerate(patterns_of(layout, team))
            if self._fits(pattern)
        }
        self._take_one_pattern()
        for number, unit in enumerate(team.units):
            self.changeover_times[unit] += (each.times[number] * weight for each, weight in self._weights.items())
            self._run_in_the_time_left(number, unit)
        self.changeover_costs += (each.cost * weight for each, weight in self._weights.items())

    def order(self, solution: Solution) -> Sequence[str]:
        return next((each.order for each, weight in self._weights.items() if solution(weight) > 0.5), ())

    def _fits(self, pattern: Pattern) -> bool:
        runs = len(pattern.order) * self.layout.plant.min_run
        times = zip(self.team.units, pattern.times, strict=True)
        return all(runs + time <= self.open_time(unit) + ROUNDING for unit, time in times)

    def _take_one_pattern(self) -> None:
        """A team takes at most one pattern, which gives its products, its first and its last."""
        self.require("one_pattern", total(self._weights.values()) <= self.formed)
        for flags, part in ((self.listed, slice(None)), (self.first, slice(1)), (self.last, slice(-1, None))):
            for name, flag in flags.items():
                having = total(weight for each, weight in self._weights.items() if name in each.order[part])
                self.require("as_in_pattern", equal(flag, having))

    def _run_in_the_time_left(self, number: int, unit: str) -> None:
        """Any few products together run no longer than the patterns with one of them leave time for."""
        for size in range(1, LARGEST_SUBSET + 1):
            for names in combinations(self.team.products, size):
                room = (self._room(each, number, names) * weight for each, weight in self._weights.items())
                self.require("time_left_by_pattern", self.time_on(unit, names) <= total(room))

    def _room(self, pattern: Pattern, number: int, names: Sequence[str]) -> float:
        unit, present = self.team.units[number], [name for name in names if name in pattern.order]
        others = (len(pattern.order) - len(present)) * self.layout.plant.min_run
        time = self.open_time(unit) - pattern.times[number] - others if present else 0.0
        if len(present) == 1:
            return self.layout.most_lots(unit, present[0], time) * self.layout.makings[unit][present[0]].time
        return time
