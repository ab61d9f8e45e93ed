"""What a recipe must satisfy before anything is integrated."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.flat import FlatControl, FlatProcess, FlatVariable
from dynsched.problems.parser import PREVIOUS
from dynsched.problems.results import Tolerances
from dynsched.problems.schedules import Past, Profile, Recipe
from dynsched.verification.past import as_steps_from, is_to_come
from dynsched.verification.timeline import phase_edges


def structural_faults(process: FlatProcess, recipe: Recipe, tolerances: Tolerances) -> Iterator[str]:
    """Faults that leave the batch undefined, so that it cannot be replayed."""
    if recipe.duration < 0:
        yield f"the duration {recipe.duration:g} is negative"
    for kind, wanted, given in (
        ("control", process.controls, recipe.controls),
        ("decision", process.decisions, recipe.decisions),
    ):
        yield from (f"the recipe lacks the {kind} {name}" for name in wanted if name not in given)
        yield from (f"the process has no {kind} {name}" for name in given if name not in wanted)
    for name, profile in recipe.controls.items():
        first, last = profile.times[0], profile.times[-1]
        if max(abs(first), abs(last - recipe.duration)) > _time_slack(recipe.duration, tolerances):
            yield f"control {name} runs from {first:.9g} to {last:.9g}, not from 0 to {recipe.duration:.9g}"
    yield from (f"the recipe lacks {name}" for name in process.previous if name[len(PREVIOUS) :] not in recipe.previous)
    yield from _phase_faults(process, recipe, _time_slack(recipe.duration, tolerances))
    if recipe.past:
        yield from _past_faults(process, recipe.past, recipe.duration + _time_slack(recipe.duration, tolerances))


def _past_faults(process: FlatProcess, past: Past, latest: float) -> Iterator[str]:
    if past.until > latest:
        yield f"the past lasts until {past.until:.9g}, which is after the batch's end"
    measured = dict.fromkeys(name for each in past.measurements for name in each.states)
    yield from (
        f"{name} was measured, but is no state of the process" for name in measured if name not in process.states
    )


def _phase_faults(process: FlatProcess, recipe: Recipe, slack: float) -> Iterator[str]:
    wanted = [phase.name for phase in process.phases if phase.name]
    if (given := [span.name for span in recipe.phases]) != wanted:
        yield f"the recipe's phases are {', '.join(given) or 'none'}, and the process's {', '.join(wanted) or 'none'}"
        return
    reached = 0.0
    for span in recipe.phases:
        if abs(span.start - reached) > slack or span.end < span.start - slack:
            yield f"the phase {span.name} runs from {span.start:.9g} to {span.end:.9g}, and not on from {reached:.9g}"
        reached = span.end
    if wanted and abs(reached - recipe.duration) > slack:
        yield f"the last phase ends at {reached:.9g}, and the batch at {recipe.duration:.9g}"


def limit_violations(process: FlatProcess, recipe: Recipe, tolerances: Tolerances) -> Iterator[str]:
    """Limits on the duration, the decisions and the controls. Of a replanned batch, only the rest has to keep them."""
    if recipe.past and not recipe.is_open:
        return
    slack = _time_slack(recipe.duration, tolerances)
    if not process.duration.low - slack <= recipe.duration <= process.duration.high + slack:
        allowed = f"{process.duration.low:g} to {process.duration.high:g}"
        yield f"the duration {recipe.duration:.9g} is outside its range, {allowed}"
    for name, decision in process.decisions.items():
        if name in recipe.decisions:
            yield from _outside(f"decision {name}", [recipe.decisions[name]], decision, tolerances)
    if len(recipe.phases) != len(process.phase_names):
        return
    for number, (phase, (start, end)) in enumerate(zip(process.phases, pairwise(phase_edges(recipe)), strict=True)):
        if not is_to_come(recipe, end):
            continue
        if phase.name and not phase.duration.low - slack <= end - start <= phase.duration.high + slack:
            allowed = f"{phase.duration.low:g} to {phase.duration.high:g}"
            yield f"the phase {phase.name} lasts {end - start:.9g}, which is outside its range, {allowed}"
        for name, control in phase.controls.items():
            if profile := recipe.controls.get(name):
                label = _control_label(name, phase.name)
                span = _PhaseTimes(start, end, slack)
                if (past := recipe.past) and past.until > 0:
                    profile = as_steps_from(profile, past.until)
                    if past.until >= start:
                        span = span._replace(start=past.until)
                        yield from _first_step(label, control, profile, span, tolerances)
                        control = replace(control, moves=control.moves and past.moves_left(control.moves))
                values = _values_within(profile, span) if phase.name or span.start else profile.values
                yield from _outside(label, values, control, tolerances)
                yield from _off_its_values(label, values, control, tolerances)
                yield from _moves(label, control, profile, span)
                yield from _rate(label, control, profile, span, tolerances, control.holds_in(number + 1))


def past_violations(process: FlatProcess, recipe: Recipe, tolerances: Tolerances) -> Iterator[str]:
    """Where the controls that were applied, or the decisions of a batch that is over, left their ranges."""
    if recipe.past is None:
        return
    for name, decision in process.decisions.items() if not recipe.is_open else ():
        yield from _outside(f"decision {name}", [recipe.decisions[name]], decision, tolerances)
    for phase, (start, end) in zip(process.phases, pairwise(phase_edges(recipe)), strict=True):
        span = _PhaseTimes(start, min(end, recipe.past.until), _time_slack(recipe.duration, tolerances))
        for name, control in phase.controls.items():
            values = _values_within(recipe.controls[name], span)
            yield from _outside(_control_label(name, phase.name), values, control, tolerances)


def _control_label(name: str, phase: str) -> str:
    return f"control {name} in the phase {phase}" if phase else f"control {name}"


class _PhaseTimes(NamedTuple):
    """Of a phase. Times that differ by less than `slack` are one."""

    start: float
    end: float
    slack: float

    def times_of(self, shares: Sequence[float]) -> Array:
        times: Array = self.start + np.array(shares) * (self.end - self.start)
        return times


def _values_within(profile: Profile, span: _PhaseTimes) -> list[float]:
    times, values = np.array(profile.times), np.array(profile.values)
    since, until = span.start + span.slack, span.end - span.slack
    if since >= until:
        return []
    if profile.interpolation == "constant":
        within: list[float] = values[(times[1:] > since) & (times[:-1] < until)].tolist()
        return within
    return [*values[(times > since) & (times < until)], *np.interp([since, until], times, values)]


def _time_slack(duration: float, tolerances: Tolerances) -> float:
    return tolerances.time * abs(duration)


def _outside(label: str, values: list[float], limits: FlatVariable, tolerances: Tolerances) -> Iterator[str]:
    if not values:
        return
    least, most = min(values), max(values)
    slack = tolerances.amount * max(abs(least), abs(most))
    if least < limits.low - slack:
        yield f"{label} is {least:.9g}, below its min of {limits.low:g}"
    if most > limits.high + slack:
        yield f"{label} is {most:.9g}, above its max of {limits.high:g}"


def _off_its_values(label: str, values: list[float], control: FlatControl, tolerances: Tolerances) -> Iterator[str]:
    if control.values is None:
        return
    slack = tolerances.amount * max(map(abs, control.values))
    for value in values:
        if min(abs(value - each) for each in control.values) > slack:
            yield f"{label} is {value:.9g}, which is none of its values {', '.join(f'{x:g}' for x in control.values)}"
            return


def _moves(label: str, control: FlatControl, profile: Profile, span: _PhaseTimes) -> Iterator[str]:
    if control.moves is None or span.end <= span.start:
        return
    times, allowed = np.array(profile.times), span.times_of(control.moves)
    for change in np.flatnonzero(np.diff(profile.values)):
        time = times[change + 1]
        since = times[change] if profile.interpolation == "linear" else time
        ramps = min(time, span.end) - max(since, span.start) > span.slack
        if ramps or (span.start < time < span.end and np.abs(allowed - time).min() > span.slack):
            kind = "equal moves" if np.ptp(np.diff(control.moves)) < 1e-12 else "moves"
            yield f"{label} changes at t = {time:.6g}, within one of its {len(control.moves) - 1} {kind}"
            return


def _first_step(
    label: str, control: FlatControl, profile: Profile, span: _PhaseTimes, tolerances: Tolerances
) -> Iterator[str]:
    """The step at the replanning instant, with which `span` starts. The interval before it counts."""
    instant = span._replace(start=span.start - 2 * span.slack, end=span.start)
    return _rate(label, replace(control, moves=None), profile, instant, tolerances, goes_on=True)


def _rate(
    label: str, control: FlatControl, profile: Profile, span: _PhaseTimes, tolerances: Tolerances, goes_on: bool
) -> Iterator[str]:
    """A step at the end of a phase is limited by that phase's rate, if the control `goes_on` after it."""
    if control.max_rate is None:
        return
    steps = np.abs(np.diff(profile.values))
    times = np.array(profile.times)
    when = times[1 : 1 + len(steps)]
    lengths = np.diff(times)[: len(steps)]
    if control.moves is not None:  # equal neighbours may have been written as one interval
        edges = span.times_of(control.moves)
        lengths = np.diff(edges)[np.clip(np.searchsorted(edges, when - span.slack) - 1, 0, len(edges) - 2)]
    allowed = control.max_rate * lengths
    excess = steps - allowed * (1 + tolerances.path) - 1e-2 * tolerances.amount * np.abs(profile.values).max()
    until = span.end + span.slack if goes_on else span.end - span.slack
    is_within = (when <= until) & ((when > span.start + span.slack) | (span.start == 0))
    if (excess[is_within] > 0).any():
        worst = int(np.argmax(np.where(is_within, excess, 0.0)))
        change = f"{label} changes by {steps[worst]:.6g} at t = {when[worst]:.6g}"
        yield f"{change}, where its max_rate of {control.max_rate:g} allows {allowed[worst]:.6g}"
