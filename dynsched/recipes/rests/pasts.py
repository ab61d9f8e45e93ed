"""A recipe of an earlier result, with the mark of how far its batch has run."""

from collections.abc import Sequence
from itertools import pairwise

from dynsched.problems.errors import InputError
from dynsched.problems.schedules import Measurement, Past, Recipe
from dynsched.recipes.rests.params import PARAMS
from dynsched.verification.timeline import phase_edges


def run_until(recipe: Recipe, elapsed: float, measurements: Sequence[Measurement] = ()) -> Recipe:
    """Its earlier measurements stay, unless a new one gives the same state at the same time."""
    earlier = recipe.past or Past(until=0.0)
    states: dict[float, dict[str, float]] = {}
    for each in (*earlier.measurements, *measurements):
        states.setdefault(each.time, {}).update(each.states)
    until = max(elapsed, PARAMS.least_past * recipe.duration if states else 0.0)
    if until >= recipe.duration * (1 - PARAMS.least_rest):
        until = recipe.duration
    known = max([earlier.until if recipe.is_open else 0.0, *states])
    if known > until + PARAMS.least_rest * recipe.duration:
        text = f"a batch of the earlier result is known up to {known:g} after its start, and now it has run {until:g}."
        raise InputError(f"{text} Replan from a later time, or keep an older result.", "keep")
    until = max(until, known)
    merged = [Measurement(time=time, states=states[time]) for time in sorted(states)]
    past = Past(until=until, measurements=merged, progress=_progress(recipe, until))
    return recipe.model_copy(update={"past": past})


def _progress(recipe: Recipe, until: float) -> float:
    """If the same phase was replanned before, its moves were spread from there."""
    for start, end in pairwise(phase_edges(recipe)):
        if until < end:
            past = recipe.past
            since, before = (past.until, past.progress) if past and start <= past.until <= until else (start, 0.0)
            return before + (1 - before) * (until - since) / (end - since)
    return 0.0
