"""One recipe under many samples of its parameters, all integrated together."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dynsched.problems.arrays import Array, Mask
from dynsched.problems.expressions import Node, call
from dynsched.problems.flat import SAME_TIME, FlatProcess
from dynsched.problems.schedules import Measurement, Past, Recipe
from dynsched.verification.batch_rates import line_of
from dynsched.verification.margins import Limit
from dynsched.verification.samples.equations import SampleEquations
from dynsched.verification.samples.marching import Marching, StepControl
from dynsched.verification.series import Series
from dynsched.verification.timeline import (
    Transition,
    TransitionKind,
    constants_of,
    planned_transitions,
    times_of_levels,
)


class SampleExcesses(NamedTuple):
    """`amounts` has a row for each limit, and a column for each sample. It is NaN where there is no value."""

    amounts: Array
    is_lost: Mask  # the sample was not followed to its end
    handed_over: dict[str, Array]
    leading: Array  # as `amounts`, but only from the intervals in which a sample is the worst of all


def replay_together(
    process: FlatProcess,
    recipe: Recipe,
    limits: Sequence[Limit],
    given: Mapping[str, Array],
    usual_sizes: Array,
    control: StepControl,
) -> SampleExcesses:
    """`given` has the parameters and hand-overs that vary, and its first sample is the nominal one.

    `usual_sizes` are those of the states. No event's time may vary.
    """
    with np.errstate(all="ignore"):
        return _Ensemble(process, recipe, limits, given, control).run(usual_sizes)


class _Ensemble:
    def __init__(
        self,
        process: FlatProcess,
        recipe: Recipe,
        limits: Sequence[Limit],
        given: Mapping[str, Array],
        control: StepControl,
    ) -> None:
        self._process = process
        self._recipe = recipe
        self._past = recipe.past or Past(until=0.0)
        self._limits = limits
        self._given = given
        self._constants = constants_of(process, recipe)
        self._ramps = tuple(name for name in process.controls if recipe.controls[name].interpolation == "linear")
        self._along_the_path = [row for row, limit in enumerate(limits) if limit.kind != "final"]
        self._watched = [_excess_tree(limits[row]) for row in self._along_the_path]
        self._watched += [peak.arguments[0] for peak in process.peaks.values()]
        varying = np.array(list(given.values()))
        count = varying.shape[1]
        self._amounts = np.full((len(limits), count), -math.inf)
        self._leading = self._amounts.copy()
        self._peaks = np.full((len(process.peaks), count), -math.inf)
        self._time, self._phase = 0.0, 0
        self._controls = dict.fromkeys(process.controls, math.nan)
        self._equations: dict[int, SampleEquations] = {}
        guesses = [[math.nan]] * len(process.states) + [[each.first_try] for each in process.algebraics.values()]
        self._marching = Marching(
            process, np.reshape(guesses, (-1, 1)) * np.ones(count), varying, recipe.duration, control
        )

    def run(self, usual_sizes: Array) -> SampleExcesses:
        process, marching = self._process, self._marching
        at_start = self._series(is_running=False)
        self._set({name: at_start(state.initial) for name, state in process.states.items()})
        marching.peaks[: len(usual_sizes), 0] = np.fmax(np.abs(marching.unknowns[: len(usual_sizes), 0]), usual_sizes)
        event_times = [float(at_start(event.at)[0]) for event in process.events]
        changes: list[Transition | Measurement] = [*planned_transitions(process, self._recipe, event_times)]
        breaks = sorted({float(time) for time in self._breaks()})
        for change in sorted([*changes, *self._past.measurements], key=lambda each: each.time):
            self._march_until(change.time, breaks)
            self._pass(change)
        self._march_until(self._recipe.duration, breaks)
        at_end = self._end_the_phase()
        handed_over = {name: at_end(name) for name in process.handed_over}
        return SampleExcesses(self._amounts, marching.is_lost, handed_over, self._leading)

    def _breaks(self) -> Iterator[float]:
        process = self._process
        yield from (time for profile in self._recipe.controls.values() for time in profile.times)
        yield from (self._past.until, *(each.until or 0.0 for each in self._past.allowances))
        if process.discontinuities or process.logged_inputs:
            unknown = dict.fromkeys((*process.integrated, *process.controls), math.nan)
            known = {**unknown, **self._constants}
            yield from times_of_levels(
                process, self._recipe.duration, lambda tree, times: Series(process, {**known, "t": times})(tree)
            )

    def _series(self, is_running: bool = True) -> Series:
        """Any expression at the present instant."""
        process, marching = self._process, self._marching
        values: dict[str, Any] = {**self._constants, **self._given, **self._controls, **self._phase_flags()}
        values |= zip([*process.states, *process.algebraics], marching.unknowns, strict=True)
        values |= zip(process.peaks, self._peaks, strict=True)
        if is_running:
            values |= zip(process.discontinuities, marching.held, strict=True)
        return Series(process, values | {"t": np.full(len(marching.is_lost), self._time)})

    def _phase_flags(self) -> dict[str, float]:
        return {name: float(number == self._phase) for number, name in enumerate(self._process.phase_names)}

    def _set(self, states: Mapping[str, Array | float]) -> None:
        for row, name in enumerate(self._process.states):
            if name in states:
                self._marching.unknowns[row] = states[name]

    def _march_until(self, until: float, breaks: Sequence[float]) -> None:
        process, slack = self._process, SAME_TIME * self._recipe.duration
        if self._phase not in self._equations:
            constants = {**process.parameters, **self._constants, **self._phase_flags()}
            self._equations[self._phase] = SampleEquations(
                process, self._ramps, [*self._given], constants, self._watched
            )
        inner = [time for time in breaks if self._time + 1e-6 * slack < time < until - slack]
        for start, end in pairwise([self._time, *inner, until]):
            lines = {name: line_of(self._recipe.controls[name], start, end) for name in process.controls}
            at_zero = [value - slope * since for since, value, slope in lines.values()]
            slopes = [lines[name][2] for name in self._ramps]
            self._note(self._marching.run(self._equations[self._phase], (start, end), at_zero, slopes), start, end)
            self._controls = {name: value + slope * (end - since) for name, (since, value, slope) in lines.items()}
            self._time = end

    def _note(self, highest: Array, start: float, end: float) -> None:
        """The highest excesses and peaks of one interval."""
        self._peaks = np.maximum(self._peaks, highest[len(self._along_the_path) :])
        if (start + end) / 2 < self._past.until:
            return
        for row, amounts in zip(self._along_the_path, highest, strict=False):
            condition = self._limits[row].condition
            if condition.phases is None or self._phase in condition.phases:
                allowance = self._past.allowance_for(condition, "path")
                is_allowed = allowance and (allowance.until is None or (start + end) / 2 < allowance.until)
                allowed = allowance.excess if allowance and is_allowed else 0.0
                self._amounts[row] = np.maximum(self._amounts[row], amounts - allowed)
                worst = amounts.argmax()
                self._leading[row, worst] = max(self._leading[row, worst], amounts[worst] - allowed)

    def _pass(self, change: Transition | Measurement) -> None:
        if isinstance(change, Measurement):
            self._set(change.states)
            return
        if change.change is TransitionKind.EVENT:
            series, new_values = self._series(), self._process.events[int(change.subject)].set
        else:
            series, new_values = self._end_the_phase(), self._process.phases[change.phase].set
        self._set({name: series(tree) for name, tree in new_values.items()})
        self._phase = change.phase

    def _end_the_phase(self) -> Series:
        series = self._series()
        if self._recipe.past and self._time <= self._past.until:
            return series
        for row, limit in enumerate(self._limits):
            if limit.kind == "final" and self._process.phase_of(limit.condition) == self._phase:
                allowance = self._past.allowance_for(limit.condition, "final")
                self._amounts[row] = series(_excess_tree(limit)) - (allowance.excess if allowance else 0.0)
        return series


def _excess_tree(limit: Limit) -> Node:
    difference = call("-", limit.condition.left, limit.condition.right)
    return call("abs", difference) if limit.condition.sense == "==" else difference
