"""Steady batches, which hold each control constant within each phase.

A *setting* is a control in one phase, a decision, or how long a phase lasts, from 0 for short to 1 for long. A *level*
is a place in a setting's range, from 0 at its low end to 1 at its high end.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np

from dynsched.problems.flat import FlatControl, FlatProcess, FlatVariable
from dynsched.problems.schedules import PhaseSpan, Profile, Recipe
from dynsched.solvers.run import Run
from dynsched.verification.integration import Accuracy
from dynsched.verification.replay import Replay, replay
from dynsched.verification.series import Series
from dynsched.verification.timeline import constants_of

MIDDLE = 0.5
LOGARITHMIC_RATIO = 1e3  # a positive range that is wider than this factor has its levels in equal ratios
LEAST_LENGTH = 0.02  # of an even share of the time: the shortest that a phase is made if it is free
MOST_TAKEN = 0.9  # of the time that is left: what a phase may take while it tries to meet its final conditions


def setting_of(process: FlatProcess, control: str, phase: int) -> str:
    return f"{control} in phase {phase + 1}" if process.has_phases else control


def _length_setting(phase: int) -> str:
    return f"length of phase {phase + 1}"


@lru_cache(maxsize=256)
def settings_of(process: FlatProcess) -> dict[str, FlatVariable]:
    settings: dict[str, FlatVariable] = {}
    for number, phase in enumerate(process.phases):
        settings |= {setting_of(process, name, number): control for name, control in phase.controls.items()}
    for number, phase in enumerate(process.phases[:-1]):
        if phase.duration.low < phase.duration.high:
            settings[_length_setting(number)] = FlatVariable(low=0.0, high=1.0)
    return settings | process.decisions


def controls_from_zero(process: FlatProcess) -> list[str]:
    """The settings of controls whose range starts at zero."""
    settings = settings_of(process).items()
    return [name for name, each in settings if isinstance(each, FlatControl) and each.low == 0 < each.high]


def at_level(limits: FlatVariable, level: float, size: float, keep_guess: bool = False) -> float:
    """The value at a level of its range. `size` stands in for the width of a range that is open."""
    low, high = limits.low, limits.high
    if keep_guess and limits.guess is not None:
        value = limits.guess
    elif 0 < LOGARITHMIC_RATIO * low < high < math.inf:
        value = low * (high / low) ** level
    elif math.isfinite(high - low):
        value = low + level * (high - low)
    elif limits.guess:
        value = limits.guess * (0.5 + level)
    elif math.isfinite(low):
        value = low + 2 * level * (abs(low) / 2 or size)
    elif math.isfinite(high):
        value = high - 2 * level * (abs(high) / 2 or size)
    else:
        value = 10 * (level - MIDDLE) * size
    if isinstance(limits, FlatControl) and limits.values:
        return min(limits.values, key=lambda each: abs(each - value))
    return float(min(max(value, low), high))


def simulate_steady(process: FlatProcess, values: Mapping[str, float], run: Run, duration: float) -> Replay:
    """A rough simulation with these settings. As far as it can, only the last phase suits the duration."""
    lengths = _earlier_lengths(process, tuple(values.items())) if len(process.phases) > 1 else ()
    recipe = _recipe(process, values, edges_for(process, lengths, duration))
    return replay(process, recipe, stop=lambda: run.over, accuracy=Accuracy.ROUGH)


def edges_for(process: FlatProcess, earlier: Sequence[float], duration: float) -> list[float]:
    """Where the phases begin and end. All but the last have these lengths, unless a range rules that out."""
    if not earlier:
        return [0.0, duration]
    low, high = np.transpose([(each.duration.low, min(each.duration.high, duration)) for each in process.phases])
    lengths = np.clip([*earlier, duration - sum(earlier)], low, high)
    if lengths[-1] <= 0:
        lengths[-1] = min(LEAST_LENGTH * duration / len(lengths), high[-1])
    missing = duration - lengths.sum()
    room = high - lengths if missing > 0 else lengths - low
    if room.sum() > abs(missing):
        lengths += missing * room / room.sum()
    elif missing:  # the duration itself is out of its range
        lengths = np.where(missing > 0, high, low + 1e-300)
        lengths *= duration / lengths.sum()
    return [0.0, *np.minimum(np.cumsum(lengths[:-1]), duration).tolist(), duration]


def phase_spans(process: FlatProcess, edges: Sequence[float]) -> list[PhaseSpan]:
    spans = zip(process.phases, pairwise(edges), strict=True)
    return [PhaseSpan(name=phase.name, start=start, end=end) for phase, (start, end) in spans if phase.name]


def _recipe(process: FlatProcess, values: Mapping[str, float], edges: Sequence[float]) -> Recipe:
    phases = range(len(process.phases))
    controls = {
        name: Profile(times=edges, values=[values[setting_of(process, name, phase)] for phase in phases])
        for name in process.controls
    }
    decisions = {name: values[name] for name in process.decisions}
    return Recipe(duration=edges[-1], decisions=decisions, controls=controls, phases=phase_spans(process, edges))


@lru_cache(maxsize=1024)
def _earlier_lengths(process: FlatProcess, settings: tuple[tuple[str, float], ...]) -> tuple[float, ...]:
    """Of all phases but the last. One with final conditions lasts until it meets them, and another as it is set."""
    values, lengths = dict(settings), list[float]()
    whole = process.duration.high
    if math.isinf(whole):
        whole = 2 * process.duration.low or float(len(process.phases))
    for number, phase in enumerate(process.phases[:-1]):
        low, high = phase.duration.low, phase.duration.high
        left = process.duration.high - sum(lengths) - sum(each.duration.low for each in process.phases[number + 1 :])
        level = values.get(_length_setting(number), MIDDLE)
        if high <= left:
            length = low + max(level, LEAST_LENGTH) * (high - low)
        else:
            length = low + max(2 * level, LEAST_LENGTH) * min(left - low, whole) / (len(process.phases) - number + 1)
        if low < high:
            longest = max(min(high, MOST_TAKEN * left, 1e6 * whole), low)
            length = _time_to_finish(process, values, lengths, longest) or length
        lengths.append(min(max(length, low), high))
    return tuple(lengths)


def _time_to_finish(process: FlatProcess, values: Mapping[str, float], earlier: list[float], longest: float) -> float:
    """When the next phase meets its final conditions, or comes nearest. It is 0 where they tell nothing."""
    phase = len(earlier)
    if not (conditions := [each for each in process.final if process.phase_of(each) == phase]):
        return 0.0
    edges = list(accumulate([*earlier, longest], initial=0.0))
    edges += edges[-1:] * (len(process.phases) - phase - 1)
    simulated = replay(process, _recipe(process, values, edges), accuracy=Accuracy.ROUGH)
    within = simulated.values[process.phase_names[phase]] == 1
    times = simulated.times[within]
    if len(times) < 2:
        return 0.0
    sampled = {name: each[within] for name, each in simulated.values.items()}
    constants = constants_of(process, simulated.recipe) | {process.phase_ends[phase]: times}
    series = Series(process, {**sampled, **constants, "t": times})
    misses = []  # of each condition that is not met at first, as shares of that miss
    for condition in conditions:
        difference = series(condition.left) - series(condition.right)
        if difference[0] > 0 or (condition.sense == "==" and difference[0] < 0):
            misses.append(np.nan_to_num(difference / difference[0], nan=math.inf))
    if not misses or (miss := np.max(misses, axis=0)).min() > 0.9:
        return 0.0
    target = 0.0 if miss.min() <= 0 else miss.min() + 0.02 * (1 - miss.min())
    met = int(np.argmax(miss <= target))
    return float(np.interp(target, miss[[met, met - 1]], times[[met, met - 1]])) - edges[phase]
