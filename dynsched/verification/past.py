"""Which part of a replanned batch its limits apply to, and how far it may pass them there."""

import numpy as np

from dynsched.problems.arrays import Array, Mask
from dynsched.problems.expressions import Condition
from dynsched.problems.schedules import Profile, Recipe


def is_to_come(recipe: Recipe, time: float) -> bool:
    """Whether this instant lies after the replanning."""
    return recipe.past is None or time > recipe.past.until


def samples_to_come(recipe: Recipe, times: Array) -> Mask:
    """The last sample at the replanning instant counts, as it has the states from which the rest starts."""
    if recipe.past is None:
        return np.ones(len(times), dtype=bool)
    later: Mask = times > recipe.past.until
    later[:-1] |= later[1:]
    return later


def granted(recipe: Recipe, condition: Condition, kind: str, times: Array) -> Array:
    """By how much a condition may be passed at these times."""
    allowance = recipe.past and recipe.past.allowance_for(condition, kind)
    if not allowance:
        return np.zeros(len(times))
    if allowance.until is None or kind == "final":
        return np.full(len(times), allowance.excess)
    return np.where(times < allowance.until, allowance.excess, 0.0)


def as_steps_from(profile: Profile, until: float) -> Profile:
    """A linear profile that only jumps from `until` on is a constant one there. Its earlier ramps give their ends."""
    if profile.interpolation == "constant":
        return profile
    times, values = np.array(profile.times), np.array(profile.values)
    lasts = np.diff(times) > 0
    if not lasts.any() or (lasts & (np.diff(values) != 0) & (times[1:] > until)).any():
        return profile
    return Profile(times=[times[0], *times[1:][lasts]], values=values[1:][lasts].tolist())
