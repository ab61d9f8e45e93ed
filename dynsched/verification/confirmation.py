"""Where a replay disagrees with the optimiser's states, a finer replay decides which of the two is wrong."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.flat import FlatProcess
from dynsched.problems.results import Tolerances
from dynsched.problems.schedules import Recipe
from dynsched.verification.integration import Accuracy
from dynsched.verification.replay import Excess, Replay, replay
from dynsched.verification.resources import LoadCurve

log = logging.getLogger(__name__)

LIMIT_SLACK = 1.1  # times a limit's tolerance: what the finer replay may find where the first kept the limit
AGREEMENT = 1e-6  # between the final states of two replays, relative to each state's peak


class Replayed(NamedTuple):
    """What a schedule needs of a replay. The trajectories are let go, as thousands of these are kept."""

    violations: list[str]
    amount: float | None
    cost: float | None
    impact: float | None
    error: float | None
    final: Array  # the states
    handed_over: Mapping[str, tuple[float, float]]  # by name, each final value and the size of its quantity
    warnings: list[str]
    loads: Mapping[str, LoadCurve]  # by resource
    excesses: list[Excess]
    note: str | None = None  # explains an error beyond its tolerance
    excused: tuple[str, ...] = ()  # the limits that a replanned batch passes without fault

    @classmethod
    def of(cls, found: Replay) -> "Replayed":
        final = np.array([found.final(name) for name in found.process.states])
        outcome = found.amount, found.cost, found.impact
        handed_over, loads = _handed_over(found), _loads(found)
        violations = list(found.violations)
        replayed = cls(violations, *outcome, found.error, final, handed_over, found.warnings, loads, found.excesses)
        return replayed._replace(excused=tuple(found.excused))

    def is_in_doubt(self, tolerances: Tolerances) -> bool:
        return self.note is None and (self.error or 0.0) > tolerances.states


def _handed_over(found: Replay) -> dict[str, tuple[float, float]]:
    if found.series is None:
        return {}
    return {name: (found.final(name), found.series.size(name)) for name in found.process.handed_over}


def _loads(found: Replay) -> dict[str, LoadCurve]:
    if found.series is None or found.failure:
        return {}
    loads, times = found.process.loads.items(), found.times.copy()  # a view would keep all the samples
    return {name: LoadCurve(times, found.series(load.rate), found.series(load.total)) for name, load in loads}


def confirmed(
    first: Replayed, process: FlatProcess, recipe: Recipe, tolerances: Tolerances
) -> tuple[Replayed, Replay | None]:
    """The replay that counts, with its note; and the finer one in full, if that has overruled the first."""
    finer = replay(process, recipe, tolerances, accuracy=Accuracy.FINE)
    second = Replayed.of(finer)
    if _agree(first, finer, second):
        return first._replace(note=_explanation(finer, "A finer replay confirms the first")), None
    log.warning("Two replays of one recipe disagree, so the finer one counts.")
    if second.is_in_doubt(tolerances):
        second = second._replace(note=_explanation(finer, "A first replay differed too, so a finer one counts"))
    return second, finer


def error_keys(replays: Iterable[Replayed]) -> dict[str, Any]:
    """The largest replay error with its note, and a warning for each cause, as a `Verification` holds them."""
    replays = list(replays)
    by_cause = {text.partition(",")[0]: text for each in replays for text in each.warnings}
    excused = [text for each in replays for text in each.excused]
    keys: dict[str, Any] = {"warnings": [*excused, *by_cause.values()] or None}
    worst = max((each for each in replays if each.error is not None), key=lambda each: each.error or 0.0, default=None)
    if worst is None:
        return keys
    return keys | {"replay_error": worst.error, "replay_note": worst.note}


def _agree(first: Replayed, finer: Replay, second: Replayed) -> bool:
    if finer.failure or (
        not first.violations and any(each.amount > LIMIT_SLACK * each.allowed for each in finer.excesses)
    ):
        return False
    peaks = np.array([np.abs(finer.values[name]).max() for name in finer.process.states])
    return bool((np.abs(first.final - second.final) <= AGREEMENT * peaks).all())


def _explanation(finer: Replay, finding: str) -> str:
    state, time = finer.furthest
    return (
        f"The optimiser's mesh was coarse for {state} near t = {time:.4g}. {finding}. "
        "Every figure and limit is the replay's, so the error can only cost optimality."
    )
