"""Initial guesses by simulation, for users who give none."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from dynsched.collocation.steady import MIDDLE, at_level, controls_from_zero, settings_of, simulate_steady
from dynsched.collocation.trajectory import Trajectory, trajectory_of
from dynsched.problems.flat import FlatProcess
from dynsched.solvers.run import Run
from dynsched.verification.replay import Replay
from dynsched.verification.series import Series
from dynsched.verification.timeline import constants_of

FOREVER = 1e9  # stands for a duration without an upper limit


@dataclass(frozen=True)
class GuessParams:
    levels: tuple[float, ...] = (MIDDLE, 0.2, 0.8)
    """Of the first steady batches. They avoid the ends, where rates often vanish or explode."""
    last_resorts: tuple[float, ...] = (0.02, 0.98, 0.0, 1.0)
    """Levels that are tried while every batch so far has broken down."""
    outer_levels: tuple[tuple[float, ...], ...] = ((0.2, 0.06, 0.02, 0.006, 0.002), (0.8, 0.94, 0.98, 0.994, 0.998))
    """From one of the first levels towards each end. An oversized pump has all its useful rates near one end."""
    small_levels: tuple[float, ...] = (1 / 64, 1 / 256, 1 / 1024)
    """Of a control whose range starts at zero, for the same reason."""
    next_to_nothing: float = 0.1
    """Of what another steady batch makes. No gradient leads away from a batch that makes less."""
    near_path: float = 1e-2
    """Of a path condition's scale. A solver can make up for this excess without leaving the guess."""
    near_final: float = 5e-2
    """The same for a final condition, which the whole batch can work towards."""
    less_excess: float = 0.9
    """Of the least excess so far: what an outer level must reach to be clearly better."""
    corners: int = 4
    """Of the decisions' ranges, that are tried before other starts. Local optima gather at the bounds."""
    clear_change: float = 0.7
    """Relative, of a state. It sets the duration of a guess where no final condition does."""


PARAMS = GuessParams()


class Guess(NamedTuple):
    """A simulated batch, as a starting point."""

    trajectory: Trajectory
    simulated: Replay

    @classmethod
    def of(cls, simulated: Replay) -> "Guess":
        """With the states of the simulation, whatever an optimiser saw."""
        recipe = simulated.recipe.replace(collocation=None)
        return cls(trajectory_of(simulated.process, recipe, simulated), simulated)

    @property
    def almost_feasible(self) -> bool:
        """It meets the process's conditions so nearly that the solver should look close by."""
        simulated = self.simulated
        if simulated.failure or not (simulated.process.final or simulated.process.path):
            return False
        return self.path_excess < PARAMS.near_path and simulated.final_excess < PARAMS.near_final

    @property
    def path_excess(self) -> float:
        return float(self.simulated.path_excess.max(initial=0.0))

    @property
    def amount(self) -> float:
        return max(self.simulated.amount or 0.0, 0.0)


def failure_at_the_limits(process: FlatProcess, duration: float, run: Run) -> str | None:
    """How a batch breaks down with all its controls and decisions at their highest, or at their lowest."""
    free = settings_of(process)
    for level in (1.0, 0.0):
        values = {name: at_level(limits, level, 1.0) for name, limits in free.items()}
        if (failure := simulate_steady(process, values, run, duration).failure) and not run.over:
            return failure
    return None


def typical_sizes(process: FlatProcess, run: Run) -> dict[str, float]:
    """For each control or decision with no range, a size at which it clearly affects the batch; 1 for the others."""
    free = settings_of(process)
    sizes = dict.fromkeys(free, 1.0)
    unsized = [name for name, limits in free.items() if at_level(limits, 1, size=1) != at_level(limits, 1, size=2)]
    if not unsized or process.duration.high == math.inf:
        return sizes
    duration = (process.duration.low + process.duration.high) / 2
    values = {name: at_level(limits, MIDDLE, 0.0) for name, limits in free.items()}
    at_rest = simulate_steady(process, values, run, duration)
    if at_rest.failure:
        return sizes
    for name in unsized:
        size = 1.0
        for _ in range(6):  # each trial takes the effect to be proportional to the size
            moved = simulate_steady(process, values | {name: at_level(free[name], 0.6, size)}, run, duration)
            effect = _effect(at_rest, moved)
            if 1e-2 < effect < 1e2:
                sizes[name] = size
                break
            size /= min(max(effect, 1e-6), 1e6)
    return sizes


def _effect(before: Replay, after: Replay) -> float:
    """The largest relative change in a state that does not start at zero, or in how far a final condition is missed."""
    if after.failure:
        return 1e3
    effects = [0.0]
    for name in before.process.states:
        state = before.values[name]
        if state[0] != 0:
            moved = np.interp(before.times, after.times, after.values[name])
            effects.append(np.abs(moved - state).max() / np.abs(state).max())
    for condition in before.process.final:
        first, second = (each.final(condition.left) - each.final(condition.right) for each in (before, after))
        if first and math.isfinite(second / first):
            effects.append(abs(second / first - 1))
    return float(max(effects))


def first_guesses(process: FlatProcess, run: Run, sizes: dict[str, float], wants_amount: bool = False) -> list[Guess]:
    """Steady batches at a few levels, the most promising first.

    With `wants_amount`, one that makes next to nothing counts as poor.
    """
    batches = _GuessSimulator(process, run, sizes)
    by_level = batches.at_the_usual_levels()
    guesses = [*by_level.values(), *batches.towards_the_ends(by_level, wants_amount)]
    if wants_amount and process.amount is not None:
        guesses += batches.far_better_when_small(guesses)

    # The first has the user's guesses, so it gives way only to one that is clearly better.
    is_users = any(limits.guess is not None for limits in batches.free.values())
    first_weight = 0.0 if is_users else 0.5
    least_amount = 0.0
    if wants_amount and not is_users:
        least_amount = PARAMS.next_to_nothing * max(guess.amount for guess in guesses)

    def rank(guess: Guess) -> tuple[bool, float, bool]:
        weight = first_weight if guess is guesses[0] else 1.0
        return bool(guess.simulated.failure), _infeasibility(guess, weight), guess.amount < least_amount

    return sorted(guesses, key=rank)


def _infeasibility(guess: Guess, weight: float) -> float:
    """Less is better. Of batches that break down, the one that gets furthest is best."""
    simulated = guess.simulated
    if simulated.failure:
        return float(-simulated.times.max(initial=-1.0) / simulated.recipe.duration)
    return weight * (guess.path_excess + simulated.final_excess) + len(simulated.undefined)


def random_guesses(process: FlatProcess, run: Run, sizes: dict[str, float]) -> Iterator[Guess]:
    """Further starts without end: corners of the decisions' ranges, and then Latin hypercube samples of four."""
    generator = np.random.default_rng(run.options.seed)
    batches = _GuessSimulator(process, run, sizes)
    if process.decisions:
        corners = list(islice(product((0.0, 1.0), repeat=len(process.decisions)), 64))
    else:
        corners = []
    for corner in generator.permutation(np.array(corners))[: PARAMS.corners]:
        yield batches.at(dict(zip(process.decisions, corner, strict=True)))
    while True:
        strata = generator.permuted(np.tile(np.arange(4.0), (len(batches.free) + 1, 1)), axis=1)
        # The samples reach beyond both ends, so that some lie on the bounds.
        samples = np.clip((strata + generator.random(strata.shape)) * 0.35 - 0.2, 0, 1)
        for duration_level, *levels in samples.T:
            yield batches.at(dict(zip(batches.free, levels, strict=True)), max(float(duration_level), 0.1))


class _GuessSimulator:
    """Simulates steady batches of one process, each for a duration that suits it."""

    def __init__(self, process: FlatProcess, run: Run, sizes: dict[str, float]) -> None:
        self._process = process
        self._run = run
        self._sizes = sizes
        self.free = settings_of(process)

    def at(self, levels: Mapping[str, float], duration_level: float = MIDDLE) -> Guess:
        """What has no level is in the middle of its range."""
        values = {name: at_level(each, levels.get(name, MIDDLE), self._sizes[name]) for name, each in self.free.items()}
        return self._simulate(values, duration_level)

    def at_the_usual_levels(self) -> dict[float, Guess]:
        by_level: dict[float, Guess] = {}
        tried: list[dict[str, float]] = []
        for level in (*PARAMS.levels, *PARAMS.last_resorts):
            if level in PARAMS.last_resorts and any(not guess.simulated.failure for guess in by_level.values()):
                break
            values = {
                name: at_level(limits, level, self._sizes[name], keep_guess=not tried)
                for name, limits in self.free.items()
            }
            if values not in tried:
                tried.append(values)
                by_level[level] = self._simulate(values, MIDDLE)
        return by_level

    def towards_the_ends(self, by_level: dict[float, Guess], wants_amount: bool) -> Iterator[Guess]:
        """Further levels beyond the best of the usual ones, while each is clearly better."""
        sound = [guess for guess in by_level.values() if not guess.simulated.failure]

        def beats(guess: Guess, others: list[Guess], in_excess: float, in_amount: float) -> bool:
            if guess.simulated.failure or not others:
                return False
            least_excess = min(each.path_excess for each in others)
            if least_excess > PARAMS.near_path:
                return guess.path_excess < in_excess * least_excess
            makes_more = max(each.amount for each in others) < in_amount * guess.amount
            return wants_amount and makes_more and guess.path_excess <= PARAMS.near_path

        for usual, *further in PARAMS.outer_levels:
            inner = by_level.get(usual)
            if inner is None or not beats(inner, [each for each in sound if each is not inner], 1, 1):
                continue
            for level in further:
                guess = self.at(dict.fromkeys(self.free, level))
                if not beats(guess, sound, PARAMS.less_excess, PARAMS.next_to_nothing):
                    break
                sound.append(guess)
                yield guess

    def far_better_when_small(self, others: list[Guess]) -> list[Guess]:
        """The best at a small level, if the others make next to nothing beside it. Their scales would mislead Ipopt."""
        if not (small := controls_from_zero(self._process)):
            return []
        best = []
        most = max(each.amount for each in others) / PARAMS.next_to_nothing
        for level in PARAMS.small_levels:
            guess = self.at(dict.fromkeys(small, level))
            if not guess.simulated.failure and guess.amount > most:
                best, most = [guess], guess.amount
        return best

    def _simulate(self, values: dict[str, float], duration_level: float) -> Guess:
        """A batch that breaks down is simulated again, to end well before that."""
        process = self._process
        duration = self._duration(values, duration_level)
        simulated = simulate_steady(process, values, self._run, duration)
        reached = float(simulated.times[-1]) if len(simulated.times) else 0.0
        if simulated.failure and process.duration.low < process.duration.high and reached > 1e-9 * duration:
            simulated = simulate_steady(process, values, self._run, max(process.duration.low, 0.7 * reached))
        return Guess.of(simulated)

    def _duration(self, values: dict[str, float], level: float) -> float:
        """At this level of its range, unless final conditions or a very wide range call for the batch's own."""
        low = self._process.duration.low
        high = self._process.duration.high
        duration = low + level * (high - low)
        if low >= high or not (self._process.final or high > 100 * low):
            return duration
        if natural := self._natural_duration(values, min(high, max(FOREVER, 100 * low))):
            duration = natural
        elif high == math.inf:
            duration = 2 * low or 1.0
        return min(max(duration, low), high)

    def _natural_duration(self, values: dict[str, float], horizon: float) -> float | None:
        natural = None
        for _ in range(12):  # long steps blur the early times, so close in on them
            long_run = simulate_steady(self._process, values, self._run, horizon)
            natural = _time_of_completion(long_run) or natural
            if natural is None or np.searchsorted(long_run.times, natural) > 8:
                break
            horizon = 4 * natural
        return natural


def _time_of_completion(long_run: Replay) -> float | None:
    """When a long batch comes nearest to its final conditions, or else when its states have clearly moved."""
    process, times = long_run.process, long_run.times
    if len(times) < 2 or not process.states:
        return None
    series = Series(
        process, {**long_run.values, **constants_of(process, long_run.recipe), "t": times, "duration": times}
    )
    misses = []  # of each final condition, as shares of the miss at the start
    first = int(np.argmax(series(process.phase_names[-1]))) if process.has_phases else 0  # of the last phase
    times = times[first:]
    for condition in (each for each in process.final if process.phase_of(each) == len(process.phases) - 1):
        difference = (series(condition.left) - series(condition.right))[first:]
        miss = np.abs(difference) if condition.sense == "==" else np.maximum(difference, 0)
        if 0 < miss[0] < math.inf:
            misses.append(np.nan_to_num(miss / miss[0], nan=math.inf))
    if misses:
        miss = np.mean(misses, axis=0)
        comes_nearer = miss.min() < 0.9
        is_done = miss <= miss.min() + 0.02 * (1 - miss.min()) if comes_nearer else miss > 2
        if is_done.any():
            return float(times[np.argmax(is_done)])
    states = [long_run.values[name][first:] for name in process.states]
    changes = [np.abs(state / state[0] - 1) for state in states if state[0] != 0]
    if not changes:
        return None
    has_moved = np.max(changes, axis=0) > PARAMS.clear_change
    return float(times[np.argmax(has_moved)]) if has_moved.any() else None
