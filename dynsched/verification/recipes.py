"""The recipes of a plant's batches: each replayed once, and compared where they are shared."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence

from dynsched.problems.flat import FlatProcess
from dynsched.problems.schedules import Profile, Recipe
from dynsched.verification.confirmation import Replayed, confirmed
from dynsched.verification.replay import Replay, replay
from dynsched.verification.tolerances import TOLERANCES, show

MOST_REPLAYS_KEPT = 5000


class Replays:
    """Replays by the content of process and recipe, so that each is integrated once. Threads may share one."""

    def __init__(self) -> None:
        self._known: OrderedDict[bytes, Replayed] = OrderedDict()
        self._lock = threading.Lock()

    def of(self, process: FlatProcess, recipe: Recipe) -> Replayed:
        """For a verdict. One that disagrees with the optimiser has been confirmed by a finer replay."""
        return self._of(process, recipe, confirms=True)

    def for_a_method(self, process: FlatProcess, recipe: Recipe) -> Replayed:
        """As `of`, but a finer replay waits until a verdict needs it."""
        return self._of(process, recipe, confirms=False)

    def _of(self, process: FlatProcess, recipe: Recipe, confirms: bool) -> Replayed:
        key = _key(process, recipe)
        with self._lock:
            known = self._known.get(key)
        known = known or Replayed.of(replay(process, recipe, TOLERANCES))
        if confirms and known.is_in_doubt(TOLERANCES):
            known, _ = confirmed(known, process, recipe, TOLERANCES)
        self._keep(key, known)
        return known

    def in_full(self, process: FlatProcess, recipe: Recipe, stop: Callable[[], bool]) -> Replay:
        """A new replay with its trajectories. `of` knows its verdict from then on, unless `stop` has cut it short."""
        found = replay(process, recipe, TOLERANCES, stop=stop)
        if not (found.failure and stop()):
            self._keep(_key(process, recipe), Replayed.of(found))
        return found

    def _keep(self, key: bytes, replayed: Replayed) -> None:
        with self._lock:
            self._known[key] = replayed
            self._known.move_to_end(key)
            if len(self._known) > MOST_REPLAYS_KEPT:
                self._known.popitem(last=False)


def _key(process: FlatProcess, recipe: Recipe) -> bytes:
    return hashlib.sha256((process.digest + recipe.model_dump_json()).encode()).digest()


def recipe_difference(ours: Recipe | None, theirs: Recipe | None) -> str | None:
    if ours is None or theirs is None or ours is theirs:
        return None
    for name in sorted(ours.decisions.keys() & theirs.decisions.keys()):
        if not _alike([ours.decisions[name]], [theirs.decisions[name]]):
            return f"{name}: {show(ours.decisions[name])} against {show(theirs.decisions[name])}"
    for one, other in zip(ours.phases, theirs.phases, strict=False):
        if abs(one.end - other.end) > TOLERANCES.time * ours.duration:
            return f"the end of the phase {one.name}: {show(one.end)} against {show(other.end)}"
    for name in sorted(ours.controls.keys() & theirs.controls.keys()):
        if not _same_profile(ours.controls[name], theirs.controls[name]):
            return f"the profile of {name}"
    return None


def _same_profile(one: Profile, other: Profile) -> bool:
    return _alike(one.times, other.times) and _alike(one.values, other.values)


def _alike(ones: Sequence[float], others: Sequence[float]) -> bool:
    allowed = TOLERANCES.amount * max(map(abs, ones))
    return len(ones) == len(others) and all(abs(a - b) <= allowed for a, b in zip(ones, others, strict=True))
