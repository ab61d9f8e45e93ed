"""What a schedule draws of each resource over time, and what that costs, by the methods' own figures."""

import math
import weakref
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
        self._known: dict[int, dict[str, LoadProfile]] = {}  # by the id of each recipe, while it lives

    def of(self, process: FlatProcess | None, recipe: Recipe | None) -> Mapping[str, LoadProfile]:
        if process is None or recipe is None or not process.loads:
            return {}
        if id(recipe) not in self._known:
            self.remember(recipe, self._replays.for_a_method(process, recipe))
        return self._known[id(recipe)]

    def remember(self, recipe: Recipe, replayed: Replayed) -> None:
        self._known[id(recipe)] = {name: LoadProfile(*curve) for name, curve in replayed.loads.items()}
        weakref.finalize(recipe, self._known.pop, id(recipe), None).atexit = False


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


def summed(loads: Iterable[TimedLoad]) -> LoadProfile:
    """On the plant's clock, without its integral."""
    loads = list(loads)
    samples = np.concatenate([np.zeros(1), *(load.start + load.profile.times for load in loads)])
    times = np.unique(np.concatenate([samples - BESIDE, samples + BESIDE]))
    values = np.zeros_like(times)
    for load in loads:
        within = slice(*np.searchsorted(times, [load.start + BESIDE / 2, load.end - BESIDE / 2]))
        values[within] += np.interp(times[within] - load.start, *load.profile[:2])
    return LoadProfile(times, values, np.full_like(times, math.nan))


def bill_for(loads: Sequence[TimedLoad], utilities: Mapping[str, Utility]) -> float:
    bill = 0.0
    for name, utility in utilities.items():
        own = [load for load in loads if load.resource == name]
        if utility.has_price:
            bill += sum(load.cost(utility.price) for load in own)
        if utility.peak_price:
            bill += utility.peak_price * summed(own).peak
    return bill
