"""How a stage's recipes enter a linear scheduling model: as a set of outcomes, of which each run takes one."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import Protocol

from dynsched.collocation.outcome import BESIDES_DURATION, DURATION, Better, Outcome
from dynsched.problems.schedules import Recipe
from dynsched.problems.stages import Step
from dynsched.recipes.verified import VerifiedRecipe
from dynsched.solvers.milp.model import Expr, Key, LinearModel, Value, VariableKind, equal, total

STRAIGHT = 1e-9  # of a slope: a smaller bend is rounding


class RecipeModel(Protocol):
    """The outcomes that one stage can have on one unit."""

    @property
    def shortest(self) -> float: ...

    @property
    def longest(self) -> float: ...

    @property
    def most_amount(self) -> float: ...

    def add_to(self, model: LinearModel, key: Key, runs: Value, near: Outcome[float] | None = None) -> Outcome[Value]:
        """The summed outcome of `runs` runs, which may be a binary, a count or a number.

        With `near`, only the convex part around that outcome is added, so the model stays a linear programme.
        """

    def typical(self, duration: float | None = None) -> Outcome[float]:
        """One run that can be had: of about this duration, or a sensible one."""


def add_up(outcomes: Sequence[Outcome[Value]]) -> Outcome[Value]:
    """The sum of outcomes with the same coordinates."""
    if len(outcomes) == 1:
        return outcomes[0]
    return outcomes[0].coordinates.outcome(total(values) for values in zip(*outcomes, strict=True))


def share_out(model: LinearModel, key: Key, runs: Value, parts: int) -> list[Value]:
    """How many of the runs fall into each convex part of a recipe model."""
    if parts == 1:
        return [runs]
    _, most = model.extent(runs)
    kind: VariableKind = "binary" if most <= 1 else "count"
    shares: list[Value] = [model.variable("runs_in_part", (*key, part), kind, 0, max(most, 1)) for part in range(parts)]
    model.require("one_part_of_the_curve", equal(total(shares), runs))
    return shares


class OutcomeCurve:
    """Outcomes at some durations, joined by lines. Two points make a plain time range, and one a fixed recipe."""

    def __init__(self, points: Sequence[Outcome[float]], recipe: Recipe | None = None) -> None:
        self.points = list(points)
        self.recipe = recipe  # of a single point that runs a process
        self.shortest = points[0].duration
        self.longest = points[-1].duration
        self.most_amount = max(point.amount for point in points)
        self._parts = _convex_parts(self.points)

    @classmethod
    def of(cls, step: Step, horizon: float) -> "OutcomeCurve":
        """The recipe model of a step that has a `time` or a `curve`."""
        if step.curve is not None:
            return cls([Outcome(time, amount=0.0, cost=cost, impact=0.0) for time, cost in step.curve])
        longest = max(step.shortest, horizon if step.time_per_amount else min(step.longest, horizon))
        return cls([Outcome(time, amount=0.0, cost=0.0, impact=0.0) for time in sorted({step.shortest, longest})])

    def typical(self, duration: float | None = None) -> Outcome[float]:
        if duration is None or len(self.points) == 1:
            return self.points[0]
        after = bisect_right([point.duration for point in self.points], duration)
        after = min(max(after, 1), len(self.points) - 1)
        left, right = self.points[after - 1], self.points[after]
        duration = min(max(duration, self.shortest), self.longest)
        extra = duration - left.duration
        values = [value + slope * extra for value, slope in zip(left, _slopes(left, right), strict=True)]
        values[DURATION] = duration
        return left.coordinates.outcome(values)

    def add_to(self, model: LinearModel, key: Key, runs: Value, near: Outcome[float] | None = None) -> Outcome[Value]:
        parts = self._parts if near is None else [self._part_at(near.duration)]
        shares = share_out(model, key, runs, len(parts))
        return add_up([_add_part(model, (*key, n), shares[n], part) for n, part in enumerate(parts)])

    def _part_at(self, duration: float) -> list[Outcome[float]]:
        for part in self._parts:
            if duration <= part[-1].duration:
                return part
        return self._parts[-1]


class RecipeChoice(OutcomeCurve):
    """Verified recipes, of which a run takes one whole, sorted by duration. Only the annealing chooses among them.

    Every model sees the `usual` one alone.
    """

    def __init__(self, recipes: Sequence[VerifiedRecipe], usual: VerifiedRecipe) -> None:
        super().__init__([usual.outcome], usual.recipe)
        self.recipes = sorted(recipes, key=lambda each: each.outcome.duration)

    def place_of(self, outcome: Outcome[float], recipe: Recipe | None) -> float:
        """From 0 to 1, that of this recipe or of the one that is most like it."""
        distances = [
            (each.recipe is not recipe, abs(each.outcome.duration - outcome.duration)) for each in self.recipes
        ]
        return (distances.index(min(distances)) + 0.5) / len(distances)


class OpenDuration(OutcomeCurve):
    """Any duration in a range, for a stage whose recipe is that of several stages together."""


def _add_part(model: LinearModel, key: Key, runs: Value, points: list[Outcome[float]]) -> Outcome[Value]:
    """Earlier segments of a convex part pay best, so they fill first without a binary."""
    _, most_runs = model.extent(runs)
    terms = [_times(runs, points[0])]
    for segment, (left, right) in enumerate(pairwise(points)):
        width = right.duration - left.duration
        extra = model.variable("extra_time", (*key, segment), "time", 0, width * most_runs)
        if isinstance(runs, Expr):
            model.require("extra_time_only_if_run", extra <= runs * width)
        terms.append(_times(extra, _slopes(left, right)))
    return add_up(terms)


def _times(factor: Value, outcome: Outcome[float]) -> Outcome[Value]:
    return outcome.coordinates.outcome([factor * value for value in outcome])


def _slopes(left: Outcome[float], right: Outcome[float]) -> Outcome[float]:
    width = right.duration - left.duration
    return left.coordinates.outcome([(b - a) / width for a, b in zip(left, right, strict=True)])


def _convex_parts(points: list[Outcome[float]]) -> list[list[Outcome[float]]]:
    """Stretches on which each further hour pays less than the one before, in every coordinate."""
    parts = [points[:2]]
    for first, middle, last in zip(points, points[1:], points[2:], strict=False):
        if _has_diminishing_returns(_slopes(first, middle), _slopes(middle, last)):
            parts[-1].append(last)
        else:
            parts.append([middle, last])
    return parts


def _has_diminishing_returns(before: Outcome[float], after: Outcome[float]) -> bool:
    """Of two slopes in a row. A coordinate that is better in neither direction has to be straight."""
    rounding = STRAIGHT * max(map(abs, before[BESIDES_DURATION]))
    for coordinate, earlier, later in zip(before.coordinates, before, after, strict=True):
        bend = later - earlier
        gain = abs(bend) if coordinate.better is Better.NEITHER else coordinate.better * bend
        if gain > rounding:
            return False
    return True
