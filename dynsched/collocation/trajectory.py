"""The trajectory of one batch, apart from any mesh, and the magnitudes that it suggests for scaling."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from dynsched.collocation.crossings import Crossing, crossings_of, may_cross
from dynsched.collocation.modes import Breakpoint, sequence_of
from dynsched.collocation.outcome import DURATION, coordinates_of, final_expressions
from dynsched.problems.arrays import Array
from dynsched.problems.expressions import Node
from dynsched.problems.flat import FlatProcess, FlatVariable
from dynsched.problems.schedules import Profile, Recipe
from dynsched.verification.integration import Accuracy
from dynsched.verification.replay import Replay, replay
from dynsched.verification.series import Series
from dynsched.verification.timeline import phase_edges

# Shares of the duration at which a trajectory is sampled. They are dense at first, where fast transients lie.
_SAMPLES = np.concatenate([[0.0], np.geomspace(1e-6, 4e-3, 12), np.linspace(0.005, 1, 200)])


@dataclass(frozen=True)
class Trajectory:
    """`at` gives the states, controls and algebraics at shares of the duration.

    `crossings` gives its smooth switches and kinks, and `breakpoints` the times of its events and discontinuities.
    """

    phase_edges: Sequence[float]
    decisions: dict[str, float]
    at: Callable[[Array], dict[str, Array]]
    crossings: Callable[[], Sequence[Crossing]]
    breakpoints: Callable[[], Mapping[Breakpoint, float]]

    @property
    def duration(self) -> float:
        return self.phase_edges[-1]

    def series(self, process: FlatProcess, shares: Array | None = None) -> Series:
        if shares is None:  # however short a phase is
            middles = (np.add(self.phase_edges[1:], self.phase_edges[:-1]) / (2 * self.duration or 1.0))[:-1]
            shares = np.union1d(_SAMPLES, middles)
        times = {"t": shares * self.duration, **dict(zip(process.phase_ends, self.phase_edges[1:], strict=True))}
        return Series(process, {**self.at(shares), **self.decisions, **times})


def trajectory_of(process: FlatProcess, recipe: Recipe, simulated: Replay | None = None) -> Trajectory:
    """A recipe's collocated states where it has them, and its simulation for the rest."""
    duration = max(recipe.duration, 1e-300)
    curves: dict[str, tuple[Array, Array]] = {}
    if recipe.collocation is not None and recipe.collocation.times:
        shares = np.array(recipe.collocation.times) / duration
        curves = {name: (shares, np.array(values)) for name, values in recipe.collocation.states.items()}
    for name, limits in (process.states | process.algebraics).items():
        if name not in curves:
            simulated = simulated or replay(process, recipe, accuracy=Accuracy.ROUGH)
            curves[name] = _simulated_curve(simulated, name, limits)

    def at(shares: Array) -> dict[str, Array]:
        values = {name: np.interp(shares, *curve) for name, curve in curves.items()}
        return values | {name: _follow(recipe.controls[name], shares * duration) for name in process.controls}

    @cache
    def simulation() -> Replay:
        return simulated or replay(process, recipe, accuracy=Accuracy.ROUGH)

    @cache
    def crossings() -> list[Crossing]:
        return crossings_of(simulation()) if may_cross(process) else []

    @cache
    def breakpoints() -> dict[Breakpoint, float]:
        sequence, times = sequence_of(simulation())
        return dict(zip(sequence.breakpoints, times, strict=True))

    return Trajectory(phase_edges(recipe), dict(recipe.decisions), at, crossings, breakpoints)


def _simulated_curve(simulated: Replay, name: str, limits: FlatVariable) -> tuple[Array, Array]:
    """Of a simulation that broke down, the sound part is stretched over the batch."""
    times = simulated.times
    if not len(times) or times[-1] <= 0:
        return np.zeros(1), np.array([min(max(1.0, limits.low), limits.high)])
    end = 0.8 * times[-1] if simulated.failure else times[-1]
    return times / end, simulated.values[name]


def _follow(profile: Profile, times: Array) -> Array:
    before = times * (1 - 1e-12)  # at a jump, the value that ends there
    if profile.interpolation == "linear":
        return np.interp(before, profile.times, profile.values)
    return np.array(profile.values)[np.clip(np.searchsorted(profile.times, before) - 1, 0, len(profile.values) - 1)]


class Scales:
    """Typical magnitudes, so that the NLP's variables and equations are of order one in any units.

    `of` has those of the variables by name, and `outcome` those of the outcome's coordinates.

    They come from the first trajectory. The others speak for quantities that happen to be about zero in it. `floor`
    holds the scales of an earlier guess, below a hundredth of which nothing falls because one solution leaves it idle.
    """

    def __init__(self, process: FlatProcess, trajectories: Sequence[Trajectory], floor: "Scales | None" = None) -> None:
        self._every = [trajectory.series(process) for trajectory in trajectories]
        self._floor = floor
        self.series = self._every[0]
        self.of = {"duration": trajectories[0].duration or 1.0}
        for name, limits in process.variables.items():
            bound = max((abs(end) for end in (limits.low, limits.high) if math.isfinite(end)), default=0.0)
            given = process.states[name].scale if name in process.states else None
            self.of[name] = given or self.size(name, otherwise=bound or 1.0)
        self.of |= {name: self.size(peak.arguments[0]) for name, peak in process.peaks.items()}
        coordinates = coordinates_of(process)
        self.outcome = np.ones(len(coordinates))
        self.outcome[DURATION] = self.of["duration"]
        for name, tree in final_expressions(process).items():
            if tree is not None:
                position = coordinates.position(name)
                finals = [abs(float(series(tree)[-1])) for series in self._every]
                least = 1e-4 * floor.outcome[position] if floor else 1e-2 * self.size(tree)
                self.outcome[position] = max(_typical(finals), least)

    def size(self, node: Node, otherwise: float = 1.0) -> float:
        """The magnitude of an expression's largest term."""
        size = _typical([series.size(node) for series in self._every])
        if self._floor is None:
            return size or otherwise
        return max(size, 1e-2 * self._floor.size(node, otherwise))


def _typical(sizes: list[float]) -> float:
    first = sizes[0] if math.isfinite(sizes[0]) else 0.0
    other = min((size for size in sizes[1:] if 0 < size < math.inf), default=0.0)
    return first if first >= 1e-2 * other else other
