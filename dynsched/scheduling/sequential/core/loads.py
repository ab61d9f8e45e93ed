"""What a schedule draws of each resource over time, and what that costs, by the methods' own figures."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.flat import FlatProcess
from dynsched.problems.resources import Utility
from dynsched.problems.schedules import Recipe
from dynsched.problems.step_functions import StepFunction
from dynsched.verification.confirmation import Replayed
from dynsched.verification.recipes import Replays

BESIDE = 2e-7  # a summed load is looked at this far from each jump, so that rounding adds no two neighbours


class LoadProfile(NamedTuple):
    """A load at `times` from its start, with its integral up to each of them."""

    times: Array
    values: Array
    totals: Array

    @classmethod
    def constant(cls, need: float, duration: float) -> "LoadProfile":
        return cls(np.array([0.0, duration]), np.array([need, need]), np.array([0.0, need * duration]))

    @property
    def peak(self) -> float:
        return max(float(self.values.max()), 0.0)

    def at_its_peak(self) -> "LoadProfile":
        return self.constant(self.peak, float(self.times[-1]))

    def envelope(self, edges: Array) -> Array:
        """The highest load between each two edges."""
        inner = np.maximum(
            np.interp(edges[:-1] + BESIDE, self.times, self.values, left=0.0, right=0.0),
            np.interp(edges[1:] - BESIDE, self.times, self.values, left=0.0, right=0.0),
        )
        cells = np.searchsorted(edges, self.times - BESIDE) - 1
        is_inside = (cells >= 0) & (cells < len(inner)) & (cells == np.searchsorted(edges, self.times + BESIDE) - 1)
        np.maximum.at(inner, cells[is_inside], self.values[is_inside])
        envelope: Array = np.maximum(inner, 0.0)
        return envelope


class RecipeLoads:
    """The load profiles of recipes, each from one replay. Threads may share it."""

    def __init__(self, replays: Replays) -> None:
        self._replays = replays
        self._known: dict[int, tuple[Recipe, dict[str, LoadProfile]]] = {}  # the recipe keeps its id taken

    def of(self, process: FlatProcess | None, recipe: Recipe | None) -> Mapping[str, LoadProfile]:
        if process is None or recipe is None or not process.loads:
            return {}
        if id(recipe) not in self._known:
            self.remember(recipe, self._replays.for_a_method(process, recipe))
        return self._known[id(recipe)][1]

    def remember(self, recipe: Recipe, replayed: Replayed) -> None:
        self._known[id(recipe)] = recipe, {name: LoadProfile(*curve) for name, curve in replayed.loads.items()}


class TimedLoad(NamedTuple):
    """A load that begins at `start`. It is claimed during its `pauses`, but not paid for."""

    resource: str
    start: float
    profile: LoadProfile
    pauses: Sequence[tuple[float, float]] = ()

    @property
    def end(self) -> float:
        return self.start + float(self.profile.times[-1])

    def times(self, factor: float) -> "TimedLoad":
        times, values, totals = self.profile
        return self._replace(profile=LoadProfile(times, factor * values, factor * totals))

    def cost(self, price: StepFunction) -> float:
        times, values, totals = self.profile
        if len(times) == 2 and values[0] == values[1]:
            paused = sum(price.integral(*pause) for pause in self.pauses)
            return float(values[0]) * (price.integral(self.start, self.end) - paused)
        starts, ends, prices = np.transpose(list(price.pieces(self.start, self.end)))
        return float(prices @ np.diff(np.interp(np.append(starts, ends[-1]) - self.start, times, totals)))


def constant_loads(
    uses: Mapping[str, float], start: float, end: float, pauses: Sequence[tuple[float, float]] = ()
) -> Iterator[TimedLoad]:
    if end > start:
        yield from (
            TimedLoad(name, start, LoadProfile.constant(need, end - start), pauses) for name, need in uses.items()
        )


def summed(draws: Iterable[TimedLoad]) -> LoadProfile:
    """On the plant's clock, without its integral."""
    draws = list(draws)
    samples = np.concatenate([np.zeros(1), *(draw.start + draw.profile.times for draw in draws)])
    times = np.unique(np.concatenate([samples - BESIDE, samples + BESIDE]))
    values = np.zeros_like(times)
    for draw in draws:
        within = slice(*np.searchsorted(times, [draw.start + BESIDE / 2, draw.end - BESIDE / 2]))
        values[within] += np.interp(times[within] - draw.start, *draw.profile[:2])
    return LoadProfile(times, values, np.full_like(times, math.nan))


def bill_for(draws: Sequence[TimedLoad], utilities: Mapping[str, Utility]) -> float:
    bill = 0.0
    for name, utility in utilities.items():
        own = [draw for draw in draws if draw.resource == name]
        if utility.has_price:
            bill += sum(draw.cost(utility.price) for draw in own)
        if utility.peak_price:
            bill += utility.peak_price * summed(own).peak
    return bill
