"""A recipe as its batch has really run it, by the records."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from dynsched.measured.started_tasks import StartedTask
from dynsched.problems.errors import InputError
from dynsched.problems.recorded_batches import SAME_INSTANT
from dynsched.problems.records import ControlLog, RecordedBatch
from dynsched.problems.schedules import Measurement, PhaseSpan, Profile, Recipe
from dynsched.recipes.rests.pasts import run_until
from dynsched.recipes.rests.splicing import spliced
from dynsched.verification.integration import Accuracy
from dynsched.verification.replay import replay
from dynsched.verification.timeline import TransitionKind, phase_edges

OVERDUE_REST = 0.01  # of a phase's length so far: what the plan is taken to have left of one that is overdue


def as_applied(task: StartedTask, record: RecordedBatch | None) -> Recipe:
    """With its past. What the records do not give went as planned."""
    if record is None:
        return run_until(task.recipe, task.elapsed)
    _check_constants(task, record)
    recipe = _with_logged_phases(task, record)
    controls = dict(recipe.controls)
    for name, log in record.controls.items():
        if name in controls and log.times[0] < task.elapsed:
            logged = spliced(controls[name], _as_profile(log, recipe.duration), log.times[0])
            controls[name] = spliced(logged, controls[name], task.elapsed)
    recipe = recipe.model_copy(update={"controls": controls, "decisions": recipe.decisions | record.decisions})
    jumps = _jump_times(task, recipe)
    measurements = [
        Measurement(time=_before_any_jump(time, jumps, recipe.duration), states={name: value})
        for name, samples in record.measurements.items()
        if name in task.flat.states
        for time, value in zip(samples.times, samples.values, strict=True)
    ]
    return run_until(recipe, task.elapsed, measurements)


def _jump_times(task: StartedTask, recipe: Recipe) -> list[float]:
    if not any(True for _ in task.flat.new_values()):
        return []
    transitions = replay(task.flat, recipe, accuracy=Accuracy.ROUGH).transitions
    return [each.time for each in transitions if each.change in (TransitionKind.EVENT, TransitionKind.PHASE)]


def _before_any_jump(time: float, jumps: Sequence[float], duration: float) -> float:
    """In records a sample at the time of a dose was taken before it, and in a recipe after it."""
    slack = SAME_INSTANT * duration
    return max(min((jump - slack for jump in jumps if abs(jump - time) <= slack), default=time), 0.0)


def _as_profile(log: ControlLog, duration: float) -> Profile:
    values = log.values if log.interpolation == "constant" else [*log.values, log.values[-1]]
    return Profile(interpolation=log.interpolation, times=[*log.times, duration], values=values)


def _check_constants(task: StartedTask, record: RecordedBatch) -> None:
    """A result has no place for a parameter of one batch alone, nor for a hand-over that its replay does not give."""
    for name, value in record.parameters.items():
        own = task.flat.parameters.get(task.flat.varying.get(name, name), math.nan)
        if not math.isclose(value, own, rel_tol=1e-6):
            text = f"the records give {task} the parameter {name} = {value:g}, which the problem does not."
            raise InputError(f"{text} Give that value in the problem, or remove the column.", "measured")
    for name in record.previous:
        text = f"what {task} takes over follows from the process before it, so previous.{name} cannot be given."
        raise InputError(f"{text} Give a sample of that process, or of a state at t = 0.", "measured")
    for name, value in record.decisions.items():
        limits = task.flat.decisions[name]
        if not task.is_over and not limits.low <= value <= limits.high:
            text = (
                f"the records give {task} {name} = {value:g}, outside its range of {limits.low:g} to {limits.high:g}."
            )
            raise InputError(f"{text} Correct the records, or widen the range.", "measured")


def _with_logged_phases(task: StartedTask, record: RecordedBatch) -> Recipe:
    """The planned controls of each phase are stretched to the length that it has really had."""
    recipe = task.recipe
    if not record.phases or [span.name for span in recipe.phases] != [each.name for each in task.flat.phases]:
        return recipe
    planned, edges = phase_edges(recipe), _logged_edges(task, record)
    controls = {
        name: each.model_copy(update={"times": np.interp(each.times, planned, edges).tolist()})
        for name, each in recipe.controls.items()
    }
    spans = zip(recipe.phases, pairwise(edges), strict=True)
    phases = [PhaseSpan(name=span.name, start=start, end=end) for span, (start, end) in spans]
    return recipe.model_copy(
        update={"duration": edges[-1], "controls": controls, "phases": phases, "collocation": None}
    )


def _logged_edges(task: StartedTask, record: RecordedBatch) -> list[float]:
    """Phases that the log does not name have their planned lengths. One that it last shows overdue is still running."""
    spans = task.recipe.phases
    last = max(number for number, span in enumerate(spans) if span.name in record.phases)
    edges = [0.0]
    for number, span in enumerate(spans):
        end = edges[-1] + span.end - span.start
        if number < last:
            end = record.phases.get(spans[number + 1].name, end)
            end = min(end, *(record.phases.get(each.name, math.inf) for each in spans[number + 1 :]))
        elif number == last and end <= record.duration:
            end = record.duration if task.is_over else task.elapsed + OVERDUE_REST * (task.elapsed - edges[-1])
        edges.append(end)
    if task.is_over:
        return [*(min(edge, task.elapsed) for edge in edges[:-1]), task.elapsed]
    return [*edges[:-1], max(edges[-1], task.elapsed + OVERDUE_REST * (task.elapsed - edges[-2]))]
