"""One task's process on one unit, with the batch size as a decision: what a size and a duration cost at best."""

import math
from bisect import insort
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from dynsched.collocation.optimiser import Optimum, RecipeOptimiser
from dynsched.problems.network import steps_within
from dynsched.problems.network_tasks import SIZE, Mode
from dynsched.problems.processes import Decision
from dynsched.problems.schedules import Recipe
from dynsched.scheduling.network.grid.slots import Curve, Option, steps_to_cover
from dynsched.scheduling.network.layout import Network
from dynsched.solvers.run import Run

QUICKEST, LARGEST, SMALLEST, CHEAPEST = (-1, 0, 0, 0), (0, 1, 0, 0), (0, -1, 0, 0), (0, 0, -1, 0)
LEAST_FILL = 0.01  # of the largest size: models divide by the size
INSIDE = 1e-4  # of the largest size: how far to stay from a limit that the dynamics set, where the cost is steep
FILLS = (0.0, 0.4, 0.75, 1.0)
NEAR_THE_LIMIT = 0.94
MOST_DURATIONS = 12  # in continuous time


class Sample(NamedTuple):
    size: float
    cost: float
    slope: float


class Reactor:
    """Tabulates the least cost over the sizes, for each duration that is asked for."""

    def __init__(self, mode: Mode, network: Network, run: Run) -> None:
        assert mode.process is not None
        self.mode, self._network, self._run = mode, network, run
        self._smallest = max(mode.smallest, LEAST_FILL * mode.largest)
        size = Decision(min=self._smallest, max=mode.largest, guess=(self._smallest + mode.largest) / 2)
        process = mode.process.replace(decisions={**mode.process.decisions, SIZE: size}, amount=SIZE)
        self.optimiser = RecipeOptimiser(process, run)
        self._priced = network.plant.objective == "profit" and process.cost is not None
        self._starts = run.options.starts or 1
        self._longest = min(mode.longest, network.horizon)
        self._samples: dict[float, list[Sample]] = {}
        self._pieces: list[tuple[Option, float, list[Sample]]] = []
        self._known: list[Optimum] = []
        first = self.optimiser.settle(QUICKEST, high=(self._longest, *[math.inf] * 3), starts=self._starts)
        self.failure = None if first else self.optimiser.failure
        self.quickest = first.outcome[0] if first else math.inf
        self._known += [first] if first else []

    def tabulate(self, step: float) -> None:
        for _, duration in self._durations(step):
            if duration not in self._samples:
                self._samples[duration] = self._sample_sizes(duration)

    def options(self, step: float) -> Iterator[Option]:
        """One for each duration on the grid and each range of sizes over which its cost is convex."""
        self.tabulate(step)
        for steps, duration in self._durations(step):
            for number, samples in enumerate(_convex_pieces(self._samples[duration])):
                option = Option(self.mode, steps, _from_below(samples), number)
                self._pieces.append((option, duration, samples))
                yield option

    def learn(self, duration: float, size: float) -> None:
        """Make the table exact at a size that a schedule has chosen."""
        for option, tabulated, samples in self._pieces if self._priced else ():
            near = min(abs(size - sample.size) for sample in samples) <= INSIDE * self.mode.largest
            inside = abs(tabulated - duration) < 1e-6 and samples[0].size < size < samples[-1].size
            if inside and not near and (found := self.cheapest(tabulated, size)):
                insort(samples, _sample(found))
                option.curve = _from_below(samples)

    def cheapest(self, duration: float, size: float) -> Optimum | None:
        return self._best(CHEAPEST, duration, size)

    def nearest(self, duration: float, size: float) -> Optimum:
        def distance(known: Optimum) -> float:
            return float(abs(known.outcome[0] / duration - 1) + abs(known.outcome[1] - size) / self.mode.largest)

        return min(self._known, key=distance)

    def _durations(self, step: float) -> list[tuple[int, float]]:
        if self.failure is not None:
            return []
        if self._network.plant.step is not None:
            shortest = max(self.quickest * (1 - 1e-4), self.mode.shortest)
            return [(steps, steps * step) for steps in steps_within(shortest, self._longest, step)]
        counts = range(max(steps_to_cover(self.quickest, step), 1), max(steps_to_cover(self._longest, step), 1) + 1)
        thinned = dict.fromkeys([*counts[:4], *counts[:: math.ceil(len(counts) / MOST_DURATIONS) or 1], *counts[-1:]])
        return [(steps, min(steps * step, self._longest)) for steps in thinned]

    def _best(self, weights: Sequence[float], duration: float, size: float | None = None) -> Optimum | None:
        self._run.check()
        limits = (duration, size or math.nan, math.nan, math.nan)  # the others stay open
        start = self.nearest(duration, size or self._known[-1].outcome[1])
        found = self.optimiser.best(weights, limits, limits, start, self._starts)
        if found is not None and weights is CHEAPEST:
            self._known.append(found)
        return found

    def _limit(self, weights: Sequence[float], duration: float, allowed: float) -> float | None:
        """The largest or the smallest size that can be run in this time."""
        if (found := self._best(weights, duration)) is None:
            return None
        size, margin = float(found.outcome[1]), INSIDE * self.mode.largest
        return allowed if abs(size - allowed) <= margin else size - weights[1] * margin

    def _sample_sizes(self, duration: float) -> list[Sample]:
        """Asking for the largest size first spares Ipopt the sizes that cannot be run, of which it is a poor judge."""
        largest = self._limit(LARGEST, duration, self.mode.largest)
        if largest is None:
            return []
        least = self.cheapest(duration, self._smallest) if largest > self._smallest else None
        smallest = min(self._smallest if least else self._limit(SMALLEST, duration, self._smallest) or largest, largest)
        if not self._priced:
            return [Sample(size, 0.0, 0.0) for size in dict.fromkeys((smallest, largest))]
        fills = sorted([*FILLS, NEAR_THE_LIMIT] if largest < self.mode.largest else FILLS)
        sizes = dict.fromkeys(smallest + fill * (largest - smallest) for fill in fills)
        found = ((size, least if least and size == smallest else self.cheapest(duration, size)) for size in sizes)
        return [_sample(each)._replace(size=size) for size, each in found if each is not None]


def without_size(recipe: Recipe) -> Recipe:
    """In a result, the size belongs to the batch."""
    return recipe.replace(decisions={name: value for name, value in recipe.decisions.items() if name != SIZE})


def _sample(found: Optimum) -> Sample:
    """The slope is the multiplier of the row that fixes the size, which is the first after the model's own."""
    scales, multiplier = found.model.scales.outcome, found.multipliers.constraints[len(found.model.g_lower)]
    at_a_bound = found.multipliers.bounds[found.model.layout.slices[SIZE]].sum()
    slope = -(multiplier / scales[1] + at_a_bound / found.model.scale[found.model.layout.slices[SIZE]][0]) * scales[2]
    return Sample(float(found.outcome[1]), float(found.outcome[2]), float(slope))


def _chord(left: Sample, right: Sample) -> float:
    return (right.cost - left.cost) / (right.size - left.size)


def _convex_pieces(samples: list[Sample]) -> list[list[Sample]]:
    """A new piece begins wherever the chords get less steep."""
    pieces = [samples[:2]] if samples else []
    for left, middle, right in zip(samples, samples[1:], samples[2:], strict=False):
        before, after = _chord(left, middle), _chord(middle, right)
        if after < before - 1e-4 * (abs(before) + abs(after)) - 1e-9:
            pieces.append([middle])
        pieces[-1].append(right)
    return pieces


def _from_below(samples: Sequence[Sample]) -> Curve:
    """The tangents, which never overstate a convex cost; the chord where the cost is not convex."""
    curve = [samples[0][:2]]
    for number, (left, right) in enumerate(pairwise(samples), 2):
        chord = _chord(left, right)
        if left.slope < chord < right.slope:
            size = left.size + (right.size - left.size) * (right.slope - chord) / (right.slope - left.slope)
            curve.append((size, left.cost + left.slope * (size - left.size)))
        if number == len(samples) or not left.slope < chord < right.slope:
            curve.append(right[:2])
    return curve
