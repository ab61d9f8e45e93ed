"""Many samples through one interval in which no control jumps or bends. Each takes its own steps."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dynsched.problems.arrays import Array, Mask
from dynsched.problems.flat import FlatProcess
from dynsched.verification.params import SAMPLES
from dynsched.verification.samples.equations import Inputs, SampleEquations
from dynsched.verification.samples.rosenbrock import RosenbrockStep, take_step

Selection = Any  # the numbers of some samples


class SamplesStoppedError(Exception):
    """Time ran out for the samples."""


class StepControl(NamedTuple):
    tolerance: float
    stop: Callable[[], bool]


class Marching:
    """`held` has the value of each discontinuity. A sample `is_lost` if these steps cannot follow it any further."""

    def __init__(
        self, process: FlatProcess, unknowns: Array, varying: Array, duration: float, control: StepControl
    ) -> None:
        count = unknowns.shape[1]
        self.unknowns = unknowns
        self.peaks = np.nan_to_num(np.abs(unknowns[:, :1]))  # of the first sample, which is the nominal one
        self.held = np.zeros((len(process.discontinuities), count))
        self.is_lost: Mask = np.zeros(count, dtype=bool)
        self._varying = varying
        self._duration = duration
        self._tolerance, self._stop = control
        self._pieces = [(np.array(each.levels), np.array(each.values)) for each in process.discontinuities.values()]
        self._sizes = np.full(count, SAMPLES.first_step * duration)
        self._quick_switches = np.zeros(count, dtype=int)

    def run(
        self, equations: SampleEquations, span: tuple[float, float], controls: list[float], slopes: list[float]
    ) -> Array:
        """Gives the highest value of each watched expression. `controls` and `slopes` are those at time 0."""
        self._equations, self._controls, self._slopes = equations, controls, slopes
        start, end = span
        equations.peaks = self.peaks
        times = np.full(len(self.is_lost), start)
        everyone = np.arange(len(times))
        self._settle(times, everyone)
        self._last = equations.watched(times, self.unknowns, self._inputs(everyone))
        self._highest = self._last.copy()
        for _ in range(SAMPLES.most_steps):
            going = np.flatnonzero((times < end - 1e-13 * self._duration) & ~self.is_lost)
            if not len(going):
                break
            if self._stop():
                raise SamplesStoppedError
            self._advance(times, end, slice(None) if len(going) == len(times) else going)
        else:
            self.is_lost[going] = True
        return self._highest

    def _inputs(self, columns: Selection) -> Inputs:
        return [*self._controls, *self._varying[:, columns], *self.held[:, columns], *self._slopes]

    def _advance(self, times: Array, end: float, columns: Selection) -> None:
        """One attempt at a step."""
        now, inputs = times[columns], self._inputs(columns)
        wanted, left = self._sizes[columns], end - now
        sizes = np.where(wanted * SAMPLES.stretch >= left, left, wanted)
        step = take_step(self._equations, now, sizes, self.unknowns[:, columns], inputs)
        errors = self._relative_errors(step)
        is_taken = errors <= 1
        growth = np.clip(SAMPLES.safety * errors**-0.25, *SAMPLES.growth)
        next_sizes = np.where(is_taken & (sizes < wanted), np.maximum(wanted, sizes * growth), sizes * growth)
        self._sizes[columns] = np.minimum(next_sizes, SAMPLES.longest_step * self._duration)
        self.is_lost[columns] |= next_sizes < SAMPLES.shortest_step * self._duration
        if not is_taken.any():
            return
        shares = self._shares_before_a_switch(step, now, sizes, inputs, is_taken)
        after = step.after if shares is None else step.at(shares)
        self._watch(step, after, now, sizes, 1.0 if shares is None else shares, inputs, columns, is_taken)
        self.unknowns[:, columns] = np.where(is_taken, after, step.before)
        times[columns] = now + is_taken * sizes * (1.0 if shares is None else shares)
        np.fmax(self.peaks, np.abs(self.unknowns[:, :1]), out=self.peaks)
        if shares is not None:
            self._switch(times, np.arange(len(times))[columns], shares * sizes, is_taken)

    def _relative_errors(self, step: RosenbrockStep) -> Array:
        least = np.maximum(SAMPLES.absolute_share * self.peaks, 1e-6 * self.peaks.min(where=self.peaks > 0, initial=1))
        sizes = np.maximum(np.maximum(np.abs(step.before), np.abs(step.after)), least)
        errors = (np.abs(step.error) / sizes).max(axis=0, initial=1e-30) / self._tolerance
        return np.where(np.isnan(errors), np.inf, errors)

    def _watch(
        self,
        step: RosenbrockStep,
        after: Array,
        now: Array,
        sizes: Array,
        shares: Array | float,
        inputs: Inputs,
        columns: Selection,
        is_taken: Mask,
    ) -> None:
        """At the middle and the end of the step, and where a parabola through those has a new highest value."""
        if not len(self._last):
            return

        def at(part: Array | float) -> Array:
            times, between = now + part * shares * sizes, step.at(part * shares)
            solved = self._equations.with_consistent_algebraics(times, between, inputs)  # the cubic is poor for them
            return self._equations.watched(times, np.where(np.isnan(solved), between, solved), inputs)

        first, middle = self._last[:, columns], at(0.5)
        last = self._equations.watched(now + shares * sizes, after, inputs)
        highest = np.maximum(self._highest[:, columns], np.maximum(middle, last))
        bend = 2 * middle - first - last
        tops = 0.5 + (last - first) / (4 * bend)
        is_higher = is_taken & (bend > 0) & (np.abs(tops - 0.5) < 0.5)
        is_higher &= middle + (last - first) ** 2 / (8 * bend) > highest
        for row in np.flatnonzero(is_higher.any(axis=1)):
            highest = np.maximum(highest, at(np.where(is_higher[row], tops[row], 0.5)))
        self._highest[:, columns] = np.where(is_taken, highest, self._highest[:, columns])
        self._last[:, columns] = np.where(is_taken, last, first)

    def _values_of(self, functions: Array, held: Sequence[Array] | Array) -> Array:
        """Of the discontinuities. One whose function has no value keeps its own."""
        pieces = zip(self._pieces, functions, strict=True)
        found = [values[np.searchsorted(levels, each, side="right")] for (levels, values), each in pieces]
        return np.where(np.isnan(functions), held, found)

    def _shares_before_a_switch(
        self, step: RosenbrockStep, now: Array, sizes: Array, inputs: Inputs, is_taken: Mask
    ) -> Array | None:
        """How far each step goes until a discontinuity has just changed. None if none does."""
        if not self._pieces:
            return None
        first = len(self._controls) + len(self._varying)
        held = inputs[first : first + len(self._pieces)]

        def has_changed(shares: Array) -> Mask:
            functions = self._equations.switching_functions(now + shares * sizes, step.at(shares), inputs)
            changed: Mask = (self._values_of(functions, held) != held).any(axis=0) & is_taken
            return changed

        beyond = np.full(len(now), np.nan)
        for share in (1.0, 0.5):
            beyond = np.where(has_changed(np.full(len(now), share)), share, beyond)
        if np.isnan(beyond).all():
            return None
        width = 0.5
        for _ in range(SAMPLES.bisections):
            width /= 2
            beyond = np.where(has_changed(beyond - width), beyond - width, beyond)
        return np.where(np.isnan(beyond), 1.0, beyond)

    def _switch(self, times: Array, columns: Selection, advances: Array, is_taken: Mask) -> None:
        """A sample that slides along a level switches again at once."""
        is_quick = advances < SAMPLES.sliding_share * self._duration
        counts = self._quick_switches[columns]
        self._quick_switches[columns] = np.where(is_taken, is_quick * (counts + 1), counts)
        self.is_lost |= self._quick_switches > SAMPLES.most_quick_switches
        taken = columns[is_taken]
        self._settle(times, taken)
        self._last[:, taken] = self._equations.watched(times[taken], self.unknowns[:, taken], self._inputs(taken))
        self._highest[:, taken] = np.maximum(self._highest[:, taken], self._last[:, taken])

    def _settle(self, times: Array, columns: Selection) -> None:
        """The algebraics and the discontinuities with which these samples go on. Each may depend on the others."""
        now, unknowns = times[columns], self.unknowns[:, columns]
        for _ in range(len(self._pieces) + 1):
            solved = self._equations.with_consistent_algebraics(now, unknowns, self._inputs(columns))
            if not self._pieces:
                break
            held = self.held[:, columns]
            values = self._values_of(self._equations.switching_functions(now, solved, self._inputs(columns)), held)
            if (values == held).all():
                break
            self.held[:, columns] = values
        self.unknowns[:, columns] = solved
        self.is_lost[columns] |= ~np.isfinite(solved).all(axis=0)
