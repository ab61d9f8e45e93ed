"""Many cheap batches with steady controls, across the ranges of the controls, the decisions and the duration.

A local solver stays in the basin of attraction where it starts. The screening shows which basins there are at any
prices, and gives recipes that meet the conditions where the solver finds none.
"""

import logging
import math
import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice, product
from typing import NamedTuple

import numpy as np

from dynsched.collocation.basins import Basin, Basins, neighbours_of
from dynsched.collocation.batch_nlp import BatchNlpParams, BatchObjective, Optimum, has_many_states
from dynsched.collocation.guess import GuessParams
from dynsched.collocation.outcome import BESIDES_DURATION, DURATION, coordinates_of, final_expressions, replayed_outcome
from dynsched.collocation.steady import at_level, controls_from_zero, setting_of, settings_of, simulate_steady
from dynsched.problems.arrays import Array
from dynsched.problems.flat import SAME_TIME, FlatProcess
from dynsched.solvers.run import Run
from dynsched.verification.replay import Replay, excesses_if_ended, replay
from dynsched.verification.series import Series
from dynsched.verification.timeline import constants_of, phase_edges

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ScreeningParams:
    fewest_settings: int = 10
    """Of the controls and decisions, however expensive a simulation is."""
    fewest_with_many_states: int = 7
    """The same where each simulation takes a good part of a second. The small levels are then left out too."""
    settings_per_range: int = 32
    """The most, for each control or decision."""
    work: int = 120_000
    """Samples times states, after which no further setting is simulated: about 0.2 s."""
    closing_in: int = 12
    """Further settings around the one that misses least, while none meets the conditions."""
    durations: int = 96
    """Evenly spaced, and half as many again in equal ratios. One simulation gives all the durations of a setting."""
    most_basins: int = 3
    """To start from, for one objective."""
    near_best: float = 0.05
    """Of the objective's terms. A basin is tried if it is this near the best, with what free controls may add."""
    clearly_better: float = 1e-3
    """Of the objective's terms: more than the error of a simulation's samples or of a sound mesh."""
    nearly_feasible: float = 0.02
    """Of a condition's scale. Free controls may well make up for a miss this small."""
    most_returns: int = 2
    """After so many solves from a basin have ended at the optimum known already, it is taken to be that one's."""
    same_outcome: float = 0.01
    """Of its scale. A solve that ends further than this from the known optimum has not returned to it."""
    wasted_work: int = 150_000
    """Iterations times variables, of such solves in a row. Beyond it only a basin that beats the optimum is tried."""
    typical_iterations: int = 150
    """From a steady batch to an optimum on a large mesh, to judge what another solve would cost."""
    met: float = 1e-5
    """Of a condition's scale. A smaller miss is well within the verifier's tolerance."""
    most_replays: int = 6
    """Of the best screened batches, to find one that passes."""


PARAMS = ScreeningParams()


class _ScreenedSetting(NamedTuple):
    """One setting. `outcomes` has a row for each coordinate, and `misses` is relative to the conditions' scales."""

    times: Array
    outcomes: Array
    misses: Array


class ScreenedStart(NamedTuple):
    """A basin to start from. `is_own` if the optimum that is known seems to lie in it."""

    basin: Basin
    is_own: bool = False

    @property
    def key(self) -> tuple[int, int, bool]:
        """The same at any prices."""
        return self.basin.setting, self.basin.rank, self.is_own


class Screening:
    """Of one process. Threads may share it. `sizes` are those of the controls and decisions that have no range."""

    def __init__(self, process: FlatProcess, sizes: dict[str, float], typical_duration: float) -> None:
        self._process = process
        self._sizes = sizes
        self._free = {name: each for name, each in settings_of(process).items() if each.low < each.high}
        self._shortest = process.duration.low
        if process.duration.high < math.inf:
            self._longest = process.duration.high
        else:
            self._longest = 100 * typical_duration
        self._samples_duration = self._shortest < self._longest and _trajectory_depends_on_duration(process)
        self._has_equations = any(each.sense == "==" for each in process.final)
        self._levels: list[Array] = []
        self._trials: list[_ScreenedSetting] = []
        self._returns: Counter[tuple[int, int, bool]] = Counter()
        self._wasted = 0
        self._lock = threading.Lock()
        self._is_done = False

    def simulations(self, run: Run) -> Iterator[Replay]:
        """Screen, unless that has been done, and give each batch. Raises `StoppedError` if the run ends first."""
        with self._lock:
            if self._is_done:
                return
            for levels in islice(self._settings_to_try(), len(self._levels), None):
                duration = self._duration_at(levels[-1]) if self._samples_duration else self._longest
                simulated = self._simulate(levels, duration, run)
                run.check()
                self._levels.append(levels)
                self._trials.append(self._trial(simulated))
                yield simulated
            self._tabulate()
            self._is_done = True
            log.debug("screened %d settings at %d durations", *self._misses.shape)

    @property
    def has_values(self) -> bool:
        return bool(np.isfinite(self._misses).any())

    def simulate(self, basin: Basin, run: Run) -> Replay:
        return self._simulate(self._levels[basin.setting], basin.duration, run)

    def promising(self, objective: BatchObjective, best: Optimum | None, is_new: bool) -> list[ScreenedStart]:
        """The basins to start from, best first. `is_new` says that the process has never been solved."""
        durations, values, misses = self._at(objective)
        basins = Basins(np.where(misses <= PARAMS.met, values, -np.inf), durations, self._neighbours)
        if best is not None:
            return self._rivals_of(best, objective, basins, durations, values, is_new)[: PARAMS.most_basins]
        largest_miss = np.inf if is_new else PARAMS.nearly_feasible
        least_missing = Basins(-misses, durations, self._neighbours).best_first()
        missing = [each for each in least_missing if PARAMS.met < -each.value < largest_miss]
        return [ScreenedStart(each) for each in [*basins.best_first(), *missing][: PARAMS.most_basins]]

    def _rivals_of(
        self, best: Optimum, objective: BatchObjective, basins: Basins, durations: Array, values: Array, is_new: bool
    ) -> list[ScreenedStart]:
        """The basins whose optimum may beat the one that is known."""
        value = objective.value(best.outcome)
        size = objective.size(best)
        if not objective.weights[BESIDES_DURATION].any():
            at_the_limit = (objective.weights[DURATION] * durations).max()
            if value >= at_the_limit - BatchNlpParams.same_optimum * size:
                return []
        own = basins.around(self._distances(best), best.duration)
        has_controls = bool(self._process.controls)
        by_free_controls = max(value - own.value, 0.0) if own and has_controls else 0.0
        # A schedule can do with a good recipe, so its later solves try only what is known to be better.
        may_speculate = (is_new or objective.needs_optimum) and self._can_afford(best)
        chosen = []
        for basin in basins.best_first():
            start = ScreenedStart(basin, is_own=basin == own)
            is_better = basin.value > value + PARAMS.clearly_better * size
            # Its optimum may lie anywhere up to a neighbouring setting, even one that misses a condition.
            beside = values[[*self._neighbours[basin.setting]], np.searchsorted(durations, basin.duration)]
            reach = float(beside.max(initial=basin.value))
            # In its own basin too, some of a control's intervals may be caught in another, which conditions can hide.
            may_differ = not start.is_own or (has_controls and reach > value)
            is_near = may_differ and reach + 2 * by_free_controls + PARAMS.near_best * size > value
            is_worth_a_try = is_better or (is_near and may_speculate)
            has_returned = self._returns[start.key] >= PARAMS.most_returns
            if (is_better and not self._has_equations) or (is_worth_a_try and not has_returned):
                chosen.append(start)
        return chosen

    def _can_afford(self, best: Optimum) -> bool:
        return self._wasted + PARAMS.typical_iterations * len(best.vector) <= PARAMS.wasted_work

    def note_solve(
        self, start: ScreenedStart, work: int, objective: BatchObjective, known: Optimum, found: Optimum | None
    ) -> None:
        """Where many recipes are equally good, as when only the duration is priced, a solve tells nothing."""
        if found is not None and abs(objective.gain(known, found)) > BatchNlpParams.same_optimum:
            self._wasted = 0
            return
        self._wasted += work
        if found is not None:
            apart = np.abs(found.outcome - known.outcome) / known.model.scales.outcome
            if not np.all(apart <= PARAMS.same_outcome):
                return
        self._returns[start.key] += 1

    def verified(self, objective: BatchObjective, run: Run, above: float = -math.inf) -> Replay | None:
        """The best screened batch within the objective's limits that passes its replay, if it is worth more than
        `above`.
        """
        durations, values, misses = self._at(objective)
        values = np.where((misses <= PARAMS.met) & (values > above), values, -np.inf)
        for place in np.argsort(-values, axis=None)[: PARAMS.most_replays]:
            setting, column = np.unravel_index(place, values.shape)
            if values[setting, column] == -np.inf or run.over:
                break
            rough = self.simulate(Basin(0.0, int(setting), float(durations[column])), run)
            exact = replay(self._process, rough.recipe, stop=lambda: run.over)
            outcome = replayed_outcome(exact)
            if exact.ok and objective.allows(outcome) and objective.value(outcome) > above:
                return exact
        return None

    @property
    def _ranges(self) -> int:
        """A setting has a level in each: the free controls and decisions, and last the duration if that is sampled."""
        if self._samples_duration:
            return len(self._free) + 1
        return len(self._free)

    def _settings_to_try(self) -> Iterator[Array]:
        """Each depends only on the trials before it, so a screening that was cut short can go on."""
        done = work = 0
        fewest = PARAMS.fewest_with_many_states if has_many_states(self._process) else PARAMS.fewest_settings
        for levels in islice(self._candidates(), max(PARAMS.settings_per_range * self._ranges, 1)):
            if work > PARAMS.work and done >= fewest:
                break
            yield levels
            work += len(self._trials[done].times) * (len(self._process.states) + 3)
            done += 1
        radius = done ** (-1 / max(self._ranges, 1))  # the spacing of the settings so far
        if work <= PARAMS.work or not has_many_states(self._process):
            for levels in self._small_settings():
                yield levels
                done += 1
        if not self._ranges:
            return
        for offset in islice(_golden(self._ranges), 1, 1 + PARAMS.closing_in):
            misses = [each.misses[each.times >= self._shortest].min(initial=np.inf) for each in self._trials[:done]]
            if self._has_equations or not PARAMS.met < min(misses) < np.inf:
                return
            yield np.clip(self._levels[int(np.argmin(misses))] + radius * (offset - 0.5), 0, 1)
            done += 1

    def _small_settings(self) -> Iterator[Array]:
        from_zero = [list(self._free).index(name) for name in controls_from_zero(self._process)]
        if not from_zero:
            return
        for level in GuessParams.small_levels:
            levels = np.full(self._ranges, 0.5)
            levels[from_zero] = level
            yield levels

    def _candidates(self) -> Iterator[Array]:
        return _spread(self._ranges)

    def _simulate(self, levels: Array, duration: float, run: Run) -> Replay:
        return simulate_steady(self._process, self._values(levels), run, duration)

    def _values(self, levels: Array) -> dict[str, float]:
        given = dict(zip(self._free, levels.tolist(), strict=False))
        every = settings_of(self._process)
        return {name: at_level(limits, given.get(name, 0.0), self._sizes[name]) for name, limits in every.items()}

    def _duration_at(self, level: float) -> float:
        shortest = self._shortest or 1e-3 * self._longest
        return float(shortest * (self._longest / shortest) ** level)

    def _trial(self, simulated: Replay) -> _ScreenedSetting:
        """What the batch would give, and how far it would miss its conditions, if it ended at each of its times."""
        process, times = self._process, simulated.times
        if not len(times) or (self._samples_duration and simulated.failure):
            return _ScreenedSetting(np.zeros(1), np.zeros((len(coordinates_of(process)), 1)), np.full(1, np.inf))
        ends = simulated.recipe.duration if self._samples_duration else times
        constants = constants_of(process, simulated.recipe)
        series = Series(process, {**simulated.values, **constants, "t": times, "duration": ends})
        outcomes = np.empty((len(coordinates_of(process)), len(times)))
        outcomes[DURATION] = times
        outcomes[BESIDES_DURATION] = [series(tree or 0.0) for tree in final_expressions(process).values()]
        misses = np.where(np.isfinite(outcomes).all(axis=0), excesses_if_ended(process, series), np.inf)
        if len(process.phases) > 1:
            last, lengths = process.phases[-1].duration, times - phase_edges(simulated.recipe)[-2]
            slack = SAME_TIME * simulated.recipe.duration
            misses[(lengths < max(last.low - slack, slack)) | (lengths > last.high + slack)] = np.inf
        kept = slice(-1, None) if self._samples_duration else slice(None)
        return _ScreenedSetting(times[kept], np.nan_to_num(outcomes[:, kept]), misses[kept])

    def _tabulate(self) -> None:
        """On common durations, among which is the one at which each setting comes nearest to the conditions."""
        # Of equal values the later setting counts as better, so in this sequence a plateau is one basin.
        ranks = np.argsort([levels.sum() for levels in self._levels], kind="stable")
        self._levels = [self._levels[n] for n in ranks]
        self._trials = [self._trials[n] for n in ranks]
        shortest = self._shortest or 1e-5 * self._longest
        grids = [np.linspace(shortest, self._longest, PARAMS.durations)]
        grids.append(np.geomspace(shortest, self._longest, PARAMS.durations // 2))
        for times, _, misses in self._trials:
            grids.append(times[[np.argmin(np.where(times >= shortest, misses, np.inf))]])
        self._durations = np.unique(np.clip(np.concatenate(grids), shortest, self._longest))
        self._outcomes, self._misses = self._sampled(self._durations)
        self._neighbours = neighbours_of(np.array(self._levels))
        self._settings = np.array([[self._values(levels)[name] for name in self._free] for levels in self._levels])

    def _sampled(self, durations: Array) -> tuple[Array, Array]:
        """The outcomes by setting, coordinate and duration; and the misses by setting and duration."""
        outcomes = np.array([[np.interp(durations, each.times, row) for row in each.outcomes] for each in self._trials])
        outcomes[:, DURATION] = durations
        misses = [np.interp(durations, each.times, each.misses, np.inf, np.inf) for each in self._trials]
        return outcomes, np.nan_to_num(misses, nan=np.inf, posinf=np.inf)

    def _at(self, objective: BatchObjective) -> tuple[Array, Array, Array]:
        """The durations within the objective's limits, the limits too, with each setting's values and misses there."""
        low = max(objective.low[DURATION], self._durations[0])
        high = min(objective.high[DURATION], self._durations[-1])
        if low > high:
            return np.array([low]), np.zeros((len(self._trials), 1)), np.full((len(self._trials), 1), np.inf)
        inside = (self._durations >= low) & (self._durations <= high)
        durations = self._durations[inside]
        outcomes = self._outcomes[..., inside]
        misses = self._misses[:, inside]
        if ends := sorted({low, high} - {*durations[:1], *durations[-1:]}):
            places = np.searchsorted(durations, ends)
            at_ends, missed = self._sampled(np.array(ends))
            durations = np.insert(durations, places, ends)
            outcomes = np.insert(outcomes, places, at_ends, axis=2)
            misses = np.insert(misses, places, missed, axis=1)
        beyond = np.abs(outcomes - np.clip(outcomes, objective.low[:, None], objective.high[:, None]))
        sizes = np.maximum(np.abs(outcomes), beyond) + 1e-300
        return durations, objective.weights @ outcomes, np.maximum(misses, (beyond / sizes).max(axis=1))

    def _distances(self, found: Optimum) -> Array:
        """Of each setting from an optimum's decisions and mean controls."""
        vector = found.model.unscaled(found.vector)
        index, process = found.model.index, self._process
        means = index.decisions(vector)
        for name, shape in index.shapes.items():
            for phase in range(len(process.phases)):
                means[setting_of(process, name, phase)] = vector[index.slices[name]][shape.phases == phase].mean()
        apart = np.abs(self._settings - [means.get(name, np.nan) for name in self._free])
        distances: Array = np.nansum(apart / (np.ptp(self._settings, axis=0) + 1e-300), axis=1)
        return distances


def _trajectory_depends_on_duration(process: FlatProcess) -> bool:
    """Then a shorter batch is not the beginning of a longer one."""
    trees = [*process.equations(), *process.along_the_path(), *(state.initial for state in process.states.values())]
    trees += [event.at for event in process.events]
    trees += process.new_values()
    last = process.phases[-1].duration
    if len(process.phases) > 1 and last.low == last.high:  # an earlier phase has to give way
        return True
    return "duration" in process.depends_on(*trees)


def _spread(ranges: int) -> Iterator[Array]:
    """Levels from 0 to 1 that cover all the ranges evenly, however many are taken. Optima gather at the corners."""
    if ranges <= 2:
        yield from map(np.array, product((0.0, 1.0), repeat=ranges))
    else:
        yield from (np.zeros(ranges), np.ones(ranges))
    yield from _golden(ranges)


def _golden(ranges: int) -> Iterator[Array]:
    """The additive sequence of low discrepancy, from the middle of the ranges."""
    ratio = 2.0
    for _ in range(30):  # the root of x^(n + 1) = x + 1, which is the golden ratio for one range
        ratio = (1 + ratio) ** (1 / (ranges + 1))
    for number in count():
        yield (0.5 + number / ratio ** np.arange(1, ranges + 1)) % 1
