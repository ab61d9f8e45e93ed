"""Where the integration of a recorded batch restarts: at its logged changes, phases, doses and switches in time."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from dynsched.fitting.params import FITTING
from dynsched.fitting.sensitivities import SensitivityEquations, SpanInputs
from dynsched.problems.arrays import Array
from dynsched.problems.recorded_batches import SAME_INSTANT
from dynsched.problems.schedules import Profile, Recipe


@dataclass
class Restart:
    """`delay` has the derivatives of its time by the unknowns, where it moves with them."""

    time: float
    events: list[str] = field(default_factory=list)  # their places
    delay: Array | None = None


class LoggedSpans:
    """The spans of a recipe in which neither the phase nor the line of any control changes."""

    def __init__(self, recipe: Recipe, controls: Sequence[str]) -> None:
        self.end = recipe.duration
        profiles = [recipe.controls[name] for name in controls]
        self._phase_starts = [span.start for span in recipe.phases]
        changes = {0.0, *self._phase_starts, *(time for each in profiles for time in _changes(each))}
        self.starts = sorted(time for time in changes if time < self.end)
        self._lines = [np.reshape([_line(each, start) for each in profiles], (-1, 2)).T for start in self.starts]

    def phase_at(self, time: float) -> int:
        return max(bisect_right(self._phase_starts, time) - 1, 0)

    def flags(self, phase: int) -> Array:
        return np.where(np.arange(len(self._phase_starts)) == phase, 1.0, 0.0)

    def inputs_at(self, time: float, inputs: SpanInputs) -> SpanInputs:
        span = bisect_right(self.starts, time) - 1
        controls, slopes = self._lines[span]
        phases = self.flags(self.phase_at(time))
        return inputs._replace(controls=controls, slopes=slopes, origin=self.starts[span], phases=phases, midway=time)


def _changes(profile: Profile) -> list[float]:
    """A log may repeat its value in every row."""
    if profile.interpolation == "linear":
        return profile.times
    return [time for time, (old, new) in zip(profile.times[1:], pairwise(profile.values), strict=False) if old != new]


def _line(profile: Profile, time: float) -> tuple[float, float]:
    """The value just after a time, and the slope."""
    at = bisect_right(profile.times, time) - 1
    if profile.interpolation == "constant":
        return profile.values[at], 0.0
    slope = (profile.values[at + 1] - profile.values[at]) / (profile.times[at + 1] - profile.times[at])
    return profile.values[at] + slope * (time - profile.times[at]), slope


def restarts_of(equations: SensitivityEquations, spans: LoggedSpans, inputs: SpanInputs) -> list[Restart]:
    """In the order of time, from 0. Those at the same instant are one."""
    found = [Restart(time) for time in spans.starts]
    if equations.process.events:
        rows = equations("event_times", 0, 0, 0, 0, spans.inputs_at(0.0, inputs).packed())
        for event, (time, *delay) in zip(equations.process.events, rows.tolist(), strict=True):
            if -SAME_INSTANT * spans.end <= time < spans.end:
                found.append(Restart(max(time, 0.0), [event.place], np.array(delay)))
    if equations.switches:
        for start, end in pairwise([*spans.starts, spans.end]):
            found += _crossings(equations, spans.inputs_at(start, inputs).packed(), start, end, spans.end)
    merged: list[Restart] = []
    for restart in sorted(found, key=lambda each: each.time):
        if not merged or restart.time - merged[-1].time > SAME_INSTANT * spans.end:
            merged.append(Restart(restart.time))
        merged[-1].events += restart.events
        if restart.delay is not None and restart.delay.any():
            merged[-1].delay = restart.delay
    listed = [event.place for event in equations.process.events]
    for restart in merged:
        restart.events.sort(key=listed.index)
    return merged


def _crossings(
    equations: SensitivityEquations, inputs: Array, start: float, end: float, duration: float
) -> Iterator[Restart]:
    """Where the function of a switch in time meets a level. The implicit function theorem gives the delay."""
    from scipy.optimize import brentq

    def beyond(time: float, row: int, level: float) -> float:
        return float(equations("switching", time, inputs)[row, 0] - level)

    times = np.linspace(start, end, 2 + int(FITTING.switch_grid * (end - start) / duration))
    functions = equations("switching", times[None], inputs)
    for row, (switch, values) in enumerate(zip(equations.switches, functions, strict=True)):
        # A level that is met exactly counts from either side, as at the start of a span.
        lows = np.searchsorted(switch.levels, np.minimum(values[:-1], values[1:]), side="left")
        highs = np.searchsorted(switch.levels, np.maximum(values[:-1], values[1:]), side="right")
        for cell in np.flatnonzero((lows < highs) & (np.abs(np.diff(values)) > 0)):
            for level in switch.levels[lows[cell] : highs[cell]]:
                time = brentq(beyond, times[cell], times[cell + 1], (row, level), xtol=1e-14 * duration)
                slope, *derivatives = equations("switch_derivatives", time, 0, 0, 0, inputs)[row]
                if time < duration:
                    yield Restart(time, [], -np.array(derivatives) / slope if slope else None)
