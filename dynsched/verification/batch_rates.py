"""The rates of one batch at any time and state, under its recipe's controls and the values that are held."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.flat import FlatProcess
from dynsched.problems.schedules import Profile, Recipe
from dynsched.verification.discontinuities import HeldValues
from dynsched.verification.equations import Equations, UndefinedError
from dynsched.verification.params import DISCONTINUITIES, INTEGRATION
from dynsched.verification.tape import LayeredTape, Tape
from dynsched.verification.timeline import TransitionKind, constants_of


class BatchRates:
    """`names` are the rows of its samples. `peaks` has each state's largest magnitude so far."""

    def __init__(self, process: FlatProcess, recipe: Recipe) -> None:
        self._process = process
        self._recipe = recipe
        self.equations = Equations(process, constants_of(process, recipe))
        self._held_names = [*process.phase_names, *process.discontinuities]
        self.names = ["t", *process.states, *process.controls, *process.algebraics, *self._held_names]
        self._lines: list[tuple[str, float, float, float]] = []  # each control's name, time, value and slope
        self._tapes: dict[tuple[float, ...], Tape | None] = {}
        self._tape: Tape | None = None
        self._layered: dict[Tape, LayeredTape | None] = {}
        self.held: HeldValues | None = None
        self.peaks: Array = np.empty(0)

    def start(self) -> Array:
        """The initial states."""
        self.enter_phase(0)
        states = np.array(self.equations.start())
        sizes = np.abs(states)
        self.peaks = np.where(sizes > 0, sizes, 1e-6 * sizes.min(initial=1.0, where=sizes > 0))
        if self._process.discontinuities:
            self.held = HeldValues(self._process, self.equations.values, self.names)
        return states

    def enter_phase(self, phase: int) -> None:
        self.equations.values.update((name, float(n == phase)) for n, name in enumerate(self._process.phase_names))

    def enter_interval(self, start: float, end: float) -> None:
        """One in which no control jumps or bends."""
        self._lines = [(name, *line_of(self._recipe.controls[name], start, end)) for name in self._process.controls]

    def settle(self, time: float, states: Array) -> list[tuple[TransitionKind, str, int]]:
        """Before the integration goes on from here. Tells which discontinuities have changed."""
        changes = self.held.settle(_ProbeAt(self, time, states.tolist())) if self.held else []
        if self.held and self.held.sliding:
            self._tape = None
            return changes
        held = tuple(self.equations.values[name] for name in self._held_names)
        if held not in self._tapes:
            self._tapes[held] = self.equations.tape(Tape)
        self._tape = self._tapes[held]
        return changes

    def __call__(self, time: float, states: list[float]) -> list[float]:
        time = float(time)
        if self._tape is not None:
            controls = [value + slope * (time - since) for _, since, value, slope in self._lines]
            if (rates := self._tape([time, *controls, *states])) is not None:
                return rates
        if self.held and self.held.sliding:
            self.held.slide(_ProbeAt(self, time, states))
        try:
            return self.by_trees(time, states)  # the trees can name the expression that is undefined
        except UndefinedError:
            if self.held is None:
                raise
            with self.held.as_written(_ProbeAt(self, time, states)):
                return self.by_trees(time, states)

    def at_once(self, times: Array, states: Array) -> Array | None:
        """A row of rates for each row of states. None where that is no quicker than one by one, or not defined."""
        if self._tape is None:
            return None
        if self._tape not in self._layered:
            self._layered[self._tape] = self.equations.tape(LayeredTape)
        tape = self._layered[self._tape]
        if tape is None or tape.width * len(times) < INTEGRATION.operations_for_an_array:
            return None
        controls = [value + slope * (times - since) for _, since, value, slope in self._lines]
        rates = tape.rows(np.vstack([times, *controls, states.T])).T
        return None if np.isnan(rates[0, 0]) else rates

    def by_trees(self, time: float, states: Sequence[float]) -> list[float]:
        self.set_clock(time)
        try:
            return self.equations.rates(states)
        except UndefinedError:
            given = np.array(states)
            has_just_run_out = (given < 0) & (given > -INTEGRATION.depletion_share * self.peaks)
            return self.equations.rates(np.where(has_just_run_out, 0.0, given).tolist())

    def set_clock(self, time: float) -> None:
        values = self.equations.values
        values["t"] = time
        for name, since, value, slope in self._lines:
            values[name] = value + slope * (time - since)

    def rows(self, times: Array, states: Array) -> Array:
        """A row for each name, from a row for each state."""
        values = self.equations.values
        others = [*self._process.algebraics, *self._held_names]
        rows = [times, *states, *(value + slope * (times - since) for _, since, value, slope in self._lines)]
        if self._process.algebraics or (self.held and self.held.sliding):
            columns = []
            for time, column in zip(times, states.T.tolist(), strict=True):
                self(time, column)
                columns.append([values[name] for name in others])
            rows.extend(np.transpose(columns))
        else:
            rows.extend(np.full(len(times), values[name]) for name in others)
        return np.array(rows)


class _ProbeAt:
    def __init__(self, rates: BatchRates, time: float, states: Sequence[float]) -> None:
        self._rates = rates
        self._time = time
        self._states = states

    def functions(self) -> Array:
        return np.array(self._functions_at(self._time, self._states))

    def slopes(self) -> Array:
        """By central differences along the trajectory."""
        batch, time, states = self._rates, self._time, self._states
        try:
            rates = batch.by_trees(time, states)
        except UndefinedError:
            rates = [0.0] * len(states)
        duration = batch.equations.values["duration"]
        speeds = (
            abs(rate) / max(peak, abs(x)) for rate, peak, x in zip(rates, batch.peaks.tolist(), states, strict=True)
        )
        step = DISCONTINUITIES.difference * duration / min(max(max(speeds, default=0.0) * duration, 1.0), 1e3)
        before, after = (
            self._functions_at(time + each, [x + each * rate for x, rate in zip(states, rates, strict=True)])
            for each in (-step, step)
        )
        count = len(after) // 2
        rises = [(after[n] - before[n], after[count + n]) for n in range(count)]
        return np.array([rise / (2 * step) if abs(rise) > 1e-14 * size else 0.0 for rise, size in rises])

    def literal(self, name: str) -> float:
        self.functions()
        return self._rates.equations.literal(name)

    def _functions_at(self, time: float, states: Sequence[float]) -> Sequence[float]:
        self._rates.set_clock(time)
        return self._rates.equations.switching_functions(states)


def line_of(profile: Profile, start: float, end: float) -> tuple[float, float, float]:
    """The time, value and slope of the piece of a profile that covers an interval."""
    piece = min(max(bisect_right(profile.times, (start + end) / 2) - 1, 0), len(profile.times) - 2)
    since, until = profile.times[piece : piece + 2]
    if profile.interpolation == "constant" or until == since:
        return since, profile.values[piece], 0.0
    return since, profile.values[piece], (profile.values[piece + 1] - profile.values[piece]) / (until - since)
