"""What the plots and tables read from a replay, and the replays of a result's batches."""

import weakref
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dynsched.problems.problem import Problem
from dynsched.reporting.content import ProcessRun
from dynsched.verification.confirmation import Replayed, confirmed
from dynsched.verification.recipes import Replays
from dynsched.verification.replay import Replay
from dynsched.verification.timeline import TransitionKind
from dynsched.verification.tolerances import TOLERANCES


class Dose(NamedTuple):
    """The jump of a state at an event, or as a phase starts."""

    time: float
    state: str
    before: float
    after: float
    phase: str | None


_REPLAYS: dict[int, Replays] = {}


def replays_for(problem: Problem) -> Replays:
    """Shared by all the charts and tables of a problem's results, for as long as the problem lives."""
    if id(problem) not in _REPLAYS:
        _REPLAYS[id(problem)] = Replays()
        weakref.finalize(problem, _REPLAYS.pop, id(problem), None)
    return _REPLAYS[id(problem)]


def with_replays(runs: Iterable[ProcessRun], replays: Replays | None = None) -> Iterator[tuple[ProcessRun, Replay]]:
    """Each run with the replay that counts for the verifier. Equal runs share one, and `replays` learns of each."""
    known: dict[tuple[str, str], Replay] = {}
    for run in runs:
        key = run.process.digest, run.recipe.model_dump_json()
        if key not in known:
            known[key] = _confirmed_replay(run, replays or Replays())
        yield run, known[key]


def _confirmed_replay(run: ProcessRun, replays: Replays) -> Replay:
    found = replays.in_full(run.process, run.recipe, stop=lambda: False)
    if not (first := Replayed.of(found)).is_in_doubt(TOLERANCES):
        return found
    return confirmed(first, run.process, run.recipe, TOLERANCES)[1] or found


def doses_of(found: Replay) -> list[Dose]:
    """As far as the batch got. What happens to one state at one instant is one dose."""
    process = found.process
    doses = {}
    for transition in found.transitions:
        if transition.change is TransitionKind.EVENT:
            states = process.events[int(transition.subject)].set
        elif transition.change is TransitionKind.PHASE:
            states = process.phases[transition.phase].set
        else:
            continue
        samples = np.flatnonzero(found.times == transition.time)
        if len(samples) < 2:
            continue
        phase = process.phases[transition.phase].name or None
        for state in states:
            before, *later = found.values[state][samples].tolist()
            measured = _measured_value(found, state, transition.time)
            after = next((value for value in reversed(later) if value != measured), later[-1])
            doses[transition.time, state] = Dose(transition.time, state, before, after, phase)
    return list(doses.values())


def _measured_value(found: Replay, state: str, time: float) -> float | None:
    """A measurement at the time of a dose follows it, and is no part of it."""
    measurements = found.recipe.past.measurements if found.recipe.past else []
    return next((each.states.get(state) for each in measurements if each.time == time), None)
