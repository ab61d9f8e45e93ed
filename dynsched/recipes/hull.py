"""The recipe hull: planes that enclose everything a process can do, as a schedule sees it.

For any prices of duration, amount, cost and impact, one small control problem gives the most that a recipe is worth.
No recipe is worth more, whether or not the recipes form a convex set, so that is a plane which every batch obeys.
The planes hold only if those control problems were solved globally. A recipe found beyond one mends it.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dynsched.collocation.mesh import Array
from dynsched.collocation.optimiser import Optimum, RecipeOptimiser
from dynsched.recipes.menus import Outcome, add_up, share_out
from dynsched.solvers.highs import solve_lp
from dynsched.solvers.linear import Key, LinearModel, Solution, Value, total
from dynsched.verification.replay import replay

DURATION, AMOUNT = 0, 1
BETTER = (0.0, 1.0, -1.0, -1.0)  # the sign in which each of amount, cost and impact is better
MOST_PARTS, MOST_REFINEMENTS, SAME_HEADING = 24, 3, 2e-3
_NAMES = ("duration", "yield", "process_cost", "process_impact")


class Plane(NamedTuple):
    """`prices . outcome <= worth`."""

    prices: Array
    worth: float


@dataclass(eq=False)
class Part:
    """The recipes within a box of outcomes. Where the hull is hollow, two parts enclose them more tightly than one."""

    low: Array
    high: Array
    planes: list[Plane] = field(default_factory=list)


class Use(NamedTuple):
    """Where a model has taken runs from a part."""

    part: Part
    runs: Value
    outcome: Outcome[Value]
    rows: list[tuple[int, Array]]


class Hull:
    """A `Menu` for a process. Of amount, cost and impact it knows those that `matter` to the objective."""

    def __init__(self, optimiser: RecipeOptimiser, matter: list[int], longest: float) -> None:
        self.optimiser, self.matter = optimiser, matter
        low, high = np.full(4, -math.inf), np.full(4, math.inf)
        low[DURATION], high[DURATION] = optimiser.process.duration.low, longest
        self.parts = [Part(low, high)]
        self.points: list[Optimum] = []
        self.usual: Optimum | None = None  # the recipe of a first schedule
        self.revisions = 0  # how often a plane has had to give way; bounds from before then are void
        self._uses: WeakKeyDictionary[LinearModel, list[Use]] = WeakKeyDictionary()

    @property
    def shortest(self) -> float:
        return float(min(part.low[DURATION] for part in self.parts))

    @property
    def longest(self) -> float:
        return float(max(part.high[DURATION] for part in self.parts))

    @property
    def most_amount(self) -> float:
        return 2 * max(float(point.outcome[AMOUNT]) for point in self.points)

    @property
    def scale(self) -> Array:
        return np.maximum(np.abs([point.outcome for point in self.points]).max(axis=0), 1e-12)  # type: ignore[no-any-return]

    def typical(self, duration: float | None = None) -> Outcome[float]:
        point = self.usual if duration is None else self.nearest(Outcome(duration, 0.0, 0.0, 0.0), [DURATION])
        assert point is not None
        return Outcome(*point.outcome.tolist())

    def nearest(self, outcome: Outcome[float], judged_by: list[int] | None = None) -> Optimum:
        which = judged_by or [DURATION, *self.matter]
        distances = np.abs(np.array([point.outcome for point in self.points]) - outcome) / self.scale
        return self.points[int(distances[:, which].sum(axis=1).argmin())]

    def offer(self, model: LinearModel, key: Key, runs: Value, near: Outcome[float] | None = None) -> Outcome[Value]:
        parts = self.parts if near is None else [min(self.parts, key=lambda part: self._distance(part, near))]
        shares = share_out(model, key, runs, len(parts))
        return add_up([self._offer_part(model, (*key, n), shares[n], part) for n, part in enumerate(parts)])

    def _distance(self, part: Part, outcome: Outcome[float]) -> float:
        return float((np.maximum(np.maximum(part.low - outcome, outcome - part.high), 0) / self.scale).sum())

    def _offer_part(self, model: LinearModel, key: Key, runs: Value, part: Part) -> Outcome[Value]:
        """The planes scale with the number of runs, which makes one set of them serve a batch or a campaign."""
        most = model.extent(runs)[1]
        values: list[Value] = [0.0] * 4
        values[DURATION] = model.variable("duration", key, "time", 0, float(part.high[DURATION]) * most)
        for number in self.matter:
            values[number] = model.variable(_NAMES[number], key, "amount", -math.inf, math.inf)
        along = np.eye(4)[DURATION]
        limits = [Plane(along, part.high[DURATION]), Plane(-along, -part.low[DURATION])]
        rows = []
        for prices, worth in (*limits, *part.planes):
            value = total(
                [*(value * price for value, price in zip(values, prices.tolist(), strict=True)), runs * -worth]
            )
            if (row := model.require("recipe_hull", value <= 0)) is not None:
                rows.append((row, prices))
        if most > 0 and AMOUNT in self.matter:
            floor = min(0.0, *(float(point.outcome[AMOUNT]) for point in self.points))
            model.require("recipe_hull", total((values[AMOUNT],)) >= runs * floor)
        outcome = Outcome(*values)
        self._uses.setdefault(model, []).append(Use(part, runs, outcome, rows))
        return outcome

    def _best(
        self, prices: Array, low: Array, high: Array, start: Optimum | None = None, starts: int = 1
    ) -> Optimum | None:
        """A recipe far beyond the known ones may be a false root of a coarse mesh, so it must pass the replay."""
        for _ in range(MOST_REFINEMENTS):
            found = self.optimiser.best(prices, low, high, start, starts)
            if found is None or not self._is_surprising(found.outcome):
                return found
            replayed = replay(self.optimiser.process, found.recipe, stop=lambda: self.optimiser.run.over)
            if replayed.error is not None and replayed.error < 1e-2:
                return found
            if not self.optimiser.refine([found.recipe]):
                break
        return None

    def _is_surprising(self, outcome: Array) -> bool:
        known = np.array([point.outcome for point in self.points]) * BETTER
        leads = (outcome * BETTER - known.max(axis=0)) / self.scale
        return bool((leads[self.matter] > 0.05).any())

    def probe(self, prices: Array, part: Part | None = None, starts: int = 1) -> Optimum | None:
        """Add the plane for these prices, and the recipe that touches it."""
        part, known = part or self.parts[0], self._points_in(part or self.parts[0])
        start = max(known, key=lambda point: float(prices @ point.outcome), default=None)
        found = self._best(prices, part.low, part.high, start, starts)
        if found is None:
            return None
        self.add(found)
        size = np.abs(prices * self.scale).max() / self.scale[DURATION]  # so that a row's error reads as a time
        worth = max(float(prices @ point.outcome) for point in (found, *known))
        prices = np.where(np.abs(prices * self.scale) < 1e-9 * size * self.scale[DURATION], 0.0, prices)
        part.planes = [*part.planes, Plane(prices / size, worth / size)]
        return found

    def touch(self, prices: Array, outcome: Array) -> None:
        """Add the plane at a polished recipe, unless there is one at nearly these prices."""
        prices = prices * np.isin(np.arange(4), [DURATION, *self.matter])
        part = min(self.parts, key=lambda part: self._distance(part, Outcome(*outcome)))

        def heading(prices: Array) -> Array:
            return prices * self.scale / np.abs(prices * self.scale).max()  # type: ignore[no-any-return]

        if np.abs(prices * self.scale)[self.matter].max(initial=0.0) > 1e-6 * abs(prices * self.scale)[DURATION]:
            wanted = heading(prices)
            if all(np.abs(heading(plane.prices) - wanted).max() > SAME_HEADING for plane in part.planes):
                self.probe(prices, part)

    @property
    def size(self) -> int:
        """Grows whenever the hull is made tighter."""
        return sum(len(part.planes) for part in self.parts)

    def add(self, point: Optimum) -> None:
        self.points.append(point)
        self.admit(point.outcome)

    def admit(self, outcome: Array) -> None:
        """Mend every plane that a real recipe lies beyond."""
        for part in (part for part in self.parts if self._distance(part, Outcome(*outcome)) <= 1e-9):
            worths = [float(plane.prices @ outcome) for plane in part.planes]
            excess = max((worth - plane.worth for plane, worth in zip(part.planes, worths, strict=True)), default=0)
            self.revisions += bool(excess > 1e-4 * self.scale[DURATION])
            part.planes = [Plane(p.prices, max(p.worth, worth)) for p, worth in zip(part.planes, worths, strict=True)]

    def _points_in(self, part: Part) -> list[Optimum]:
        if len(self.parts) == 1:
            return list(self.points)
        return [point for point in self.points if self._distance(part, Outcome(*point.outcome)) <= 1e-6]

    def enclose(self, part: Part, starts: int = 1) -> bool:
        """Find the part's true range of durations and its best of each outcome. False if it holds no recipe."""
        for number in self.matter:
            self.probe(np.eye(4)[number] * BETTER[number], part, starts)
        for sign, limit in ((-1.0, part.low), (1.0, part.high)):
            known = self._points_in(part)
            reached = any(abs(p.outcome[DURATION] - limit[DURATION]) <= 1e-6 * p.outcome[DURATION] for p in known)
            if not reached and (end := self._best(np.eye(4)[DURATION] * sign, part.low, part.high, starts=starts)):
                self.add(end)
                furthest = sign * max(sign * point.outcome[DURATION] for point in (end, *known))
                if abs(furthest - limit[DURATION]) > 1e-6 * furthest:
                    limit[DURATION] = furthest
        return bool(self._points_in(part))

    def fan(self, prices: Array, tolerance: float, part: Part | None = None, most: int = 10) -> None:
        """At these prices of the outcomes, add planes over all durations until they are within `tolerance`."""
        part, prices = part or self.parts[0], prices * (np.arange(4) != DURATION)
        if not prices.any() or part.high[DURATION] - part.low[DURATION] < 1e-9:
            return
        for end in (part.low[DURATION], part.high[DURATION]):
            start = self.nearest(Outcome(end, 0.0, 0.0, 0.0), [DURATION])
            limits = [np.where(np.arange(4) == DURATION, end, limit) for limit in (part.low, part.high)]
            if found := self._best(prices, *limits, start):
                self.add(found)
        tried: set[float] = set()
        for _ in range(most):
            chords = [each for each in self._chords(prices, part) if each[1] not in tried]
            if not chords or max(chords)[0] <= tolerance:
                return
            slope = max(chords)[1]
            tried.add(slope)
            self.probe(prices - slope * np.eye(4)[DURATION], part)

    def front(self, prices: Array, part: Part | None = None) -> list[tuple[float, float]]:
        """The concave envelope of the known recipes' worth against their duration."""
        points = self.points if part is None else self._points_in(part)
        best: dict[str, tuple[float, float]] = {}
        for duration, worth in sorted(((p.outcome[DURATION], prices @ p.outcome) for p in points), key=lambda p: p[1]):
            best[f"{duration:.5g}"] = duration, worth
        front: list[tuple[float, float]] = []
        for point in sorted(best.values()):
            while len(front) > 1 and _is_below(front[-2], front[-1], point):
                front.pop()
            front.append(point)
        return front

    def _chords(self, prices: Array, part: Part) -> list[tuple[float, float]]:
        """For each chord of the front: how far above it the truth may lie, and its slope."""
        front = self.front(prices, part)
        widths = [right[0] - left[0] for left, right in pairwise(front)]
        slopes = [(right[1] - left[1]) / (right[0] - left[0]) for left, right in pairwise(front)]
        if len(slopes) == 1:
            return [(math.inf, slopes[0])]
        chords = []
        for n, (width, slope) in enumerate(zip(widths, slopes, strict=True)):  # the bend, as a parabola would have it
            near = [m for m in (n - 1, n + 1) if 0 <= m < len(slopes)]
            chords.append((max(abs(slopes[m] - slope) / (width + widths[m]) for m in near) * width**2 / 4, slope))
        return chords

    def priced_uses(self, model: LinearModel, solution: Solution) -> list[tuple[Part, float, Array, Array]]:
        """For each use in a solved LP: its part, its runs, one run's outcome, and what the LP would pay for more."""
        assert solution.prices is not None
        priced = []
        for use in self._uses.get(model, ()):
            if (runs := solution(use.runs)) > 1e-6:
                prices = sum((solution.prices[row] * normal for row, normal in use.rows), np.zeros(4))
                priced.append((use.part, runs, np.array([solution(value) for value in use.outcome]) / runs, prices))
        return priced

    def sharpen(self, model: LinearModel, solution: Solution, tolerance: float) -> bool:
        """Add planes where a solved LP counts on over `tolerance` a run more than a blend of known recipes gives."""
        sharpened, seen = False, set()
        for part, _, outcome, prices in self.priced_uses(model, solution):
            rounded = tuple(np.round(outcome / self.scale, 4))
            if rounded in seen or part not in self.parts:
                continue
            seen.add(rounded)
            for _ in range(2):  # a probe may also show that the outcome can be had
                if self._excludes(part, outcome):
                    sharpened = True
                    break
                direction, excess = self._separate(part, outcome, prices, tolerance)
                if excess <= tolerance or self.probe(direction, part) is None:
                    break
            sharpened |= self._excludes(part, outcome)
        return sharpened

    def _separate(self, part: Part, outcome: Array, prices: Array, tolerance: float) -> tuple[Array, float]:
        """The prices at which an outcome beats all known recipes by most, and by how much.

        The LP's own prices will not do: on a flat face of the hull they stay the same however far the outcome lies
        from any recipe. They only set the scale.
        """
        scale = self.scale
        worth = max(float(np.abs(prices * scale)[self.matter].max(initial=0.0)), 1e3 * tolerance)
        lp, weights = LinearModel(), {}
        for number in (DURATION, *self.matter):
            most = 3.0 if number in (DURATION, AMOUNT) else abs(prices[number]) * scale[number] / worth
            limits = sorted((0.0, most * BETTER[number])) if number != DURATION else (-most, most)
            weights[number] = lp.variable("price", (number,), "amount", *limits)
        lp.objective = excess = lp.variable("excess", (), "amount", -math.inf, 1e3)
        for point in self._points_in(part):
            ahead = ((outcome - point.outcome) / scale).tolist()
            lp.require("beats", excess <= total(weight * ahead[number] for number, weight in weights.items()))
        best = solve_lp(lp, self.optimiser.run)
        if best.values is None:
            return prices, 0.0
        return np.array([best(weights.get(number, 0.0)) for number in range(4)]) / scale, best.objective * worth

    def _excludes(self, part: Part, outcome: Array) -> bool:
        return any(plane.prices @ outcome - plane.worth > 1e-6 * self.scale[DURATION] for plane in part.planes)

    def split_where_hollow(self, model: LinearModel, solution: Solution, tolerance: float) -> bool:
        """Where a solved LP counts on a blend of recipes that no single one matches, part the recipes there."""
        split = False
        for part, _, outcome, prices in self.priced_uses(model, solution):
            if part not in self.parts or len(self.parts) >= MOST_PARTS:
                continue
            low, high = part.low.copy(), part.high.copy()
            for number in (DURATION, *{AMOUNT}.intersection(self.matter)):
                low[number] = high[number] = outcome[number]
                inside = min(outcome[number] - part.low[number], part.high[number] - outcome[number])
                if inside <= 1e-3 * self.scale[number]:
                    continue
                aim = prices if prices[self.matter].any() else np.array(BETTER) * (np.arange(4) == AMOUNT) / self.scale
                found = self._best(aim, low, high, self.nearest(Outcome(*outcome)))
                self.optimiser.run.check()
                if found is not None:
                    self.add(found)
                if found is None or aim @ (outcome - found.outcome) > (tolerance if aim is prices else 1e-4):
                    self._split(part, number, outcome[number], aim, tolerance)
                    split = True
                    break
        return split

    def _split(self, part: Part, number: int, at: float, prices: Array, tolerance: float) -> None:
        halves = [Part(part.low.copy(), part.high.copy(), part.planes) for _ in range(2)]
        halves[0].high[number] = halves[1].low[number] = at
        self.parts = [*(each for each in self.parts if each is not part), *halves]
        for half in halves:
            if self.enclose(half):
                self.probe(prices, half)
                self.fan(prices, tolerance, half, most=3)
            elif not self.optimiser.run.over and len(self.parts) > 1:
                self.parts = [each for each in self.parts if each is not half]

    def reprobe(self) -> None:
        """Take every plane afresh, after the mesh has changed."""
        for part in self.parts:
            for plane in list(part.planes):
                start = max(self._points_in(part), key=lambda point: float(plane.prices @ point.outcome), default=None)
                if found := self._best(plane.prices, part.low, part.high, start):
                    self.add(found)


def _is_below(left: tuple[float, float], middle: tuple[float, float], right: tuple[float, float]) -> bool:
    return (middle[1] - left[1]) * (right[0] - left[0]) <= (right[1] - left[1]) * (middle[0] - left[0])
