"""The recipes of a plant's batches: each replayed once, and compared where they are shared."""

from collections.abc import Sequence
from typing import NamedTuple

from dynsched.problems.processes import Process
from dynsched.problems.schedules import Profile, Recipe
from dynsched.verification.replay import replay
from dynsched.verification.tolerances import TOLERANCES, show

MOST_REPLAYS_KEPT = 5000


class Replayed(NamedTuple):
    """What a schedule needs of a replay. The trajectories are let go, as thousands of these are kept."""

    violations: list[str]
    amount: float | None
    cost: float | None
    impact: float | None
    error: float | None


def _replay(process: Process, recipe: Recipe) -> Replayed:
    found = replay(process, recipe, TOLERANCES)
    return Replayed(found.violations, found.amount, found.cost, found.impact, found.error)


class Replays:
    """Replays by process and recipe, so that a shared or repeated recipe is integrated once."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, str], tuple[Process, Replayed]] = {}

    def of(self, process: Process, recipe: Recipe) -> Replayed:
        key = id(process), recipe.model_dump_json()
        # The entry keeps its process alive, and so keeps the id its own. The least recently used entry goes first.
        entry = self._known.pop(key, None) or (process, _replay(process, recipe))
        self._known[key] = entry
        if len(self._known) > MOST_REPLAYS_KEPT:
            del self._known[next(iter(self._known))]
        return entry[1]


def recipe_difference(ours: Recipe | None, theirs: Recipe | None) -> str | None:
    if ours is None or theirs is None or ours is theirs:
        return None
    for name in sorted(ours.decisions.keys() & theirs.decisions.keys()):
        if not _alike([ours.decisions[name]], [theirs.decisions[name]]):
            return f"{name}: {show(ours.decisions[name])} against {show(theirs.decisions[name])}"
    for name in sorted(ours.controls.keys() & theirs.controls.keys()):
        if not _same_profile(ours.controls[name], theirs.controls[name]):
            return f"the profile of {name}"
    return None


def _same_profile(one: Profile, other: Profile) -> bool:
    return _alike(one.times, other.times) and _alike(one.values, other.values)


def _alike(ones: Sequence[float], others: Sequence[float]) -> bool:
    pairs = zip(ones, others, strict=True)
    return len(ones) == len(others) and all(abs(a - b) <= TOLERANCES.amount * max(1.0, abs(a)) for a, b in pairs)
