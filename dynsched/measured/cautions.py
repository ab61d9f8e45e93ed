"""Warnings of records, and of replans, that are allowed but probably not what was meant."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dynsched.measured.started_tasks import StartedTask, started_tasks
from dynsched.problems.errors import InputWarning
from dynsched.problems.flat import SAME_TIME
from dynsched.problems.records import RecordedBatch
from dynsched.problems.schedules import Recipe
from dynsched.scheduling.common.request import Request
from dynsched.verification.integration import Accuracy
from dynsched.verification.replay import replay

DISTANT = 0.6  # of a state's peak. A sample this far from the model is more often a slip than a slow batch


def _say(text: str) -> None:
    warnings.warn(f"measured: {text}", InputWarning, stacklevel=3)


def warn_of_unused_samples(records: Mapping[StartedTask, RecordedBatch]) -> None:
    unused = {name for task, record in records.items() for name in record.measurements if name not in task.flat.states}
    if unused:
        text = f"only states are taken from the records, so the samples of {', '.join(sorted(unused))} are not used."
        _say(f"{text} They count in a refit.")


def warn_of_distant_samples(
    records: Mapping[StartedTask, RecordedBatch], recipes: Mapping[StartedTask, Recipe]
) -> None:
    for task, record in records.items():
        found = replay(task.flat, recipes[task].model_copy(update={"past": None}), accuracy=Accuracy.ROUGH)
        for name in (each for each in record.measurements if each in task.flat.states and not found.failure):
            samples, peak = record.measurements[name], np.abs(found.values[name]).max()
            just_before = np.array(samples.times) - SAME_TIME * found.recipe.duration  # any dose at that time
            expected = np.interp(just_before, found.times, found.values[name])
            worst = int(np.abs(samples.values - expected).argmax())
            if abs(samples.values[worst] - expected[worst]) > DISTANT * peak:
                sample = f"{name} = {samples.values[worst]:g} at t = {samples.times[worst]:g} in {task}"
                _say(f"{sample} is far from the model's {expected[worst]:.4g}, and is taken as it is. Check its unit.")


def warn_of_a_lost_refit(request: Request, tasks: Sequence[StartedTask]) -> None:
    """A refit's values are in its result alone."""
    assert request.kept is not None
    earlier = started_tasks(replace(request, problem=request.kept.problem))
    before = {(each.batch, each.stage): each.flat.parameters for each in earlier if each.recipe.past}
    changes = {
        f"{name} = {old:.6g}"
        for task in tasks
        for name, old in before.get((task.batch, task.stage), {}).items()
        if task.flat.parameters.get(name, old) != old
    }
    if changes:
        cause = f"the earlier replan had {', '.join(sorted(changes)):.200}, and the problem's own values now count."
        _say(f"{cause} To keep a refit, ask for it again.")
